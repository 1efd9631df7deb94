"""A site's series as a whole: which come from files, and what those leave out."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

from mpc.config.errors import InputError, Mistake
from mpc.config.file_series import FileSeries
from mpc.config.files.tables.zones import local_text
from mpc.config.site import Site

PartT = TypeVar("PartT")


def file_series(site: Site) -> list[FileSeries]:
    candidates = [
        *(demand.flow for demand in site.demands),
        *(outlet.head for outlet in site.outlets),
        *(series for node in site.junctions for series in (node.min_pressure, node.max_pressure)),
        *((site.tariff.price, site.tariff.surcharge) if site.tariff else ()),
        *(series for point in site.points for series in (point.rest_head, point.min_head, point.max_head)),
        *(one.value for well in site.wells for one in well.quality),
        *(difference.minimum for difference in site.head_differences),
        *(series for group in site.groups for series in (group.min_flow, group.max_flow)),
    ]
    return [series for series in candidates if isinstance(series, FileSeries)]


def with_series(part: PartT, change: Callable[[FileSeries], FileSeries]) -> PartT:
    """A site, or a part of one, with each file series changed. What holds none stays the same object."""
    if isinstance(part, FileSeries):
        return cast(PartT, change(part))
    if isinstance(part, tuple):
        items = tuple(with_series(item, change) for item in part)
        return part if all(new is old for new, old in zip(items, part, strict=True)) else cast(PartT, items)
    if is_dataclass(part) and not isinstance(part, type):
        old: dict[str, Any] = {field.name: getattr(part, field.name) for field in fields(part)}
        changes = {
            name: new for name, value in old.items() if (new := with_series(value, change)) is not value
        }
        return cast(PartT, replace(part, **changes)) if changes else part
    return part


def has_files(site: Site) -> bool:
    return bool(file_series(site))


def gaps(site: Site, start: float, end: float) -> tuple[str, ...]:
    """In words, what is filled in rather than known in this span."""
    return tuple(words for series in file_series(site) if (words := series.gap(start, end)))


def require_cover(site: Site, start: float, end: float) -> None:
    """Refuse a span that lies wholly before or after a demand or price file: all of it would be made up."""
    mistakes = []
    for series in file_series(site):
        if series.source.kind in ("price", "demand") and (
            end <= series.starts[0] or start >= series.ends[-1]
        ):
            first, last, since, until = (
                local_text(time, site.zone) for time in (series.starts[0], series.ends[-1], start, end)
            )
            cause = f"its values run from {first} to {last}, and none is for {since} to {until}"
            remedy = f"Give a time within them, as in --start {first.replace(' ', 'T')}, or use another file"
            mistakes.append(Mistake(str(series.source.path), cause, remedy))
    if mistakes:
        raise InputError(mistakes)
