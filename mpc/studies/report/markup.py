"""HTML in which every plain string is escaped, so that users' text cannot be forgotten."""

import math
from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Text that is markup already."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: object) -> Html:
    """An element, with its text and attributes escaped. Write `class_` for class."""
    parts = [part for child in children for part in ([child] if isinstance(child, str) else child)]
    inside = "".join(part if isinstance(part, Html) else escape(part) for part in parts)
    named = "".join(f' {key.rstrip("_")}="{escape(str(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{named}>" if name in ("img", "meta") else f"<{name}{named}>{inside}</{name}>\n")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    body = (
        tag("tr", tag("th", name, scope="row"), (tag("td", cell) for cell in cells)) for name, *cells in rows
    )
    head = tag("tr", (tag("th", heading) for heading in headings))
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), class_="table")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def flag(text: str) -> Html:
    return tag("span", f"▲ {text}", class_="flag")


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """A number as text. A narrow space groups the thousands, since a comma or a point could be misread."""
    if value is None or not math.isfinite(value):
        return "–"
    text = f"{value:z,.{digits}f}".replace(",", "\u202f").replace("-", "−")
    return f"{text}\u00a0{unit}" if unit else text
