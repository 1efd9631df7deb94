"""What a column's heading says: its words, its unit and its time zone."""

import re
import unicodedata
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from mpc.config.units import DAY, HOUR, MINUTE, UNITS, Quantity, unit_name

_PER = r"[ _]?(?:/|per|pr\.?|pro|_| )?[ _]?"
_CUBIC = r"(?:m[3?\ufffd]|cbm|cubic met(?:er|re)s?)"
_LITRE = r"(?:l|ltr|lit(?:er|re)s?)"
_SECOND, _HOUR, _DAY = r"(?:s|sec|second|sek)", r"(?:h|hr|hour|t|time|std|u)", r"(?:d|day|dag|døgn|tag)"
_SPELLINGS: dict[Quantity, dict[str, str]] = {
    "flow": {
        "m3/h": f"{_CUBIC}{_PER}{_HOUR}|cmh",
        "m3/s": f"{_CUBIC}{_PER}{_SECOND}|cms",
        "m3/min": f"{_CUBIC}{_PER}min",
        "m3/d": f"{_CUBIC}{_PER}{_DAY}|cmd",
        "l/s": f"{_LITRE}{_PER}{_SECOND}|lps",
        "l/min": f"{_LITRE}{_PER}min|lpm",
        "l/h": f"{_LITRE}{_PER}{_HOUR}",
        "gpm": f"(?:us)?gpm|gal{_PER}min",
        "mgd": "mgd",
        "cfs": f"cfs|ft3{_PER}s",
    },
    "head": {
        **{name: name for name in UNITS["head"]},
        "m": "m|met(?:er|re)s?|mwc|mws|mvs|mh2o|masl|maod",
        "ft": "ft|feet",
    },
    "setting": {"%": "%|pct|percent", "hz": "hz", "fraction": "fraction"},
    "power": {"kw": "kw", "w": "w", "hp": "b?hp"},
    "price": {
        "cents_per_kwh": f"(?:c|ct|cents?|eurocents?|øre|öre|ore|oere|p|pence|rp|¢){_PER}kwh",
        "per_mwh": "[a-z]*mwhe?",
        "per_kwh": "[a-z]*kwh",
    },
}
_ELAPSED = {
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": MINUTE,
    "h|hrs?|hours?": HOUR,
    "d|days?": DAY,
}
_ZONES = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "wet|bst": "Europe/London",
    "dk": "Europe/Copenhagen",
}


def plain(text: str) -> str:
    """For comparing names: without case, extra spaces, or a difference between ³ and 3."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("^", "").split())


def unguarded(cell: str) -> str:
    """A name that a spreadsheet would take for a formula is exported behind an apostrophe."""
    return re.sub(r"^'(?=[=+@-])", "", cell)


def without_unit(heading: str) -> str:
    return plain(re.sub(r"[(\[][^)\]]*[)\]]", " ", heading))


def says(heading: str, words: str) -> bool:
    """Whether one of `words`, a pattern, stands in the heading as a word of its own."""
    pattern = rf"(?<![^\W_])(?:{words})(?![^\W_])"
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return any(re.search(pattern, plain(text)) for text in (heading, spaced))


def unit_in(heading: str, quantity: Quantity) -> str | None:
    """The unit that a heading names, as `UNITS` spells it. What stands in brackets counts first."""
    if quantity == "setting" and "%" in heading:
        return "%"
    for text in (*reversed(re.findall(r"[(\[]([^)\]]*)", heading)), heading):
        for name, spellings in _SPELLINGS[quantity].items():
            if says(text, spellings):
                return name
    return None


def unit_named(text: str, quantity: Quantity) -> str | None:
    """The unit that a key names: "l/s", "per_mwh", "EUR/MWh"."""
    return unit_name(text) if unit_name(text) in UNITS[quantity] else unit_in(text, quantity)


def elapsed_unit(heading: str) -> float | None:
    """Seconds in the unit of a heading such as `time_min` or `Time (d)`."""
    return next((seconds for words, seconds in _ELAPSED.items() if says(heading, words)), None)


def is_unit(cell: str) -> bool:
    """Whether a cell holds nothing but a unit, as in a row of units under the headings."""
    text = plain(cell)
    units = [*_ELAPSED, *(spelling for group in _SPELLINGS.values() for spelling in group.values())]
    others = r"[(\[].*[)\]]|-|utc|cet.*|rpm|\S*/[mk]wh|(?:yyyy|dd|mm|hh)[-/.:].*"
    return bool(re.fullmatch("|".join([others, *units]), text))


def zone_in(heading: str) -> tzinfo | None:
    if shift := re.search(r"(?:UTC|GMT) ?([+-])(\d\d?)(?::?([0-5]\d))?", heading):
        offset = timedelta(hours=min(int(shift[2]), 23), minutes=int(shift[3] or 0))
        return timezone(offset if shift[1] == "+" else -offset)
    if says(heading, "utc|gmt") and not says(heading, "bst"):
        return UTC
    if named := re.search(r"(?:Europe|America|Asia|Africa|Australia|Pacific)/\w+", heading):
        try:
            return ZoneInfo(named[0])
        except (KeyError, ValueError, OSError):
            return None
    return next((ZoneInfo(name) for words, name in _ZONES.items() if says(heading, words)), None)
