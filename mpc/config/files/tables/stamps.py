"""The text of a time, in the many ways it is written."""

import re
from calendar import timegm
from datetime import date
from typing import NamedTuple

from mpc.units import HOUR, MINUTE

LEAST_HOURS = 23  # in a day, when the clock is put forward
_MONTHS = (
    *("ja", "fe|fé", "mar|mär|mrz|mrt", "ap|av", "may|maj|mai|mei", "jun|juin"),
    *("jul|juil", "au|ao", "se", "oc|ok", "no", "de|dé"),
)
_OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    "akdt": -8,
    "akst": -9,
    "hst": -10,
}
_WORD = r"[^\W\d_]"
_STAMP = re.compile(
    rf"['=\"]*(?:{_WORD}{{2,10}}\.?,? )??"  # a weekday
    rf"(\d{{1,4}}[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d?)(?![\d:])|(?:19|20|21)\d\d[01]\d[0-3]\d"
    rf"|\d\d?\.?[-/ ]?{_WORD}{{3,9}}\.?[-/ ]?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}{{3,9}}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
    r"(?:[T_]|,? +(?:[Kk]l\.? ?|klo |at )?|)([^\"]*)\"?"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?|uhr|h)?"
    r" ?\(?([a-z]{1,4})?(?:([-+])(\d\d?):?([0-5]\d)?)?\)?(?:\[.*\])?"
)
_BETWEEN = re.compile(r"\s+(?:[-–—]|to|bis|til)\s+|[–—]|(?<=[\dZ])/(?=\d{4}-)")


class Clock(NamedTuple):
    seconds: float  # since midnight
    offset: float  # from UTC; NaN where the text does not say


def split_stamp(text: str) -> tuple[str, str] | None:
    """The date, and all that follows it."""
    match = _STAMP.fullmatch(text)
    return match and (match[1], match[2])


def split_interval(text: str) -> tuple[str, str]:
    """What follows a date: the clock, and the interval's end where there is one."""
    parts = _BETWEEN.split(f" {text}", maxsplit=1)
    if len(parts) == 2 and not parts[0].strip() and split_stamp(parts[1]) is None:
        return parts[1], ""  # the dash parted date and clock
    if len(parts) == 2:
        return parts[0].strip(), parts[1].strip()
    return text, ""


def bare_interval(text: str) -> tuple[str, str] | None:
    """ "13:00-14:00" and "13-14", which could also be a clock with its offset from UTC."""
    match = re.fullmatch(r"(\d\d?(?:[:.]\d\d)?)h?-(\d\d?(?:[:.]\d\d)?)(?:h| Uhr)?", text)
    return match and (match[1], match[2])


def period_number(label: str) -> int | None:
    """The number in a market's label for a part of the day: "7", "Hour 7", "HE07", or "H2Q3" for 7."""
    if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", label):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    match = re.fullmatch(
        r"(?:(?:hour|hora|ora|hr|he|stunde|period|[hpq])\W*)?(\d{1,3})(?:h|[.,]0)?", label.lower()
    )
    return int(match[1]) if match else None


def counts_hours(numbers: list[int]) -> bool:
    """Whether the numbers begin with a whole day's hours, counted from 0 or from 1."""
    return any(numbers[:LEAST_HOURS] == list(range(first, first + LEAST_HOURS)) for first in (0, 1))


def clock_start(text: str) -> float | None:
    """Seconds since midnight of a time of day, or of the start of an interval such as 13-14."""
    clock = parse_clock((bare_interval(text) or split_interval(text))[0])
    return clock.seconds if clock else None


def is_zone(text: str) -> bool:
    return text.lower() in _OFFSET_HOURS or re.fullmatch(r"(?:UTC|GMT)?[-+]\d\d?(?::\d\d)?", text) is not None


def parse_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(" ".join(text.lower().split()) or "0")
    if match is None or (match[5] and match[5] not in _OFFSET_HOURS):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
    seconds = hour * HOUR + int(match[2] or 0) * MINUTE + float((match[3] or "0").replace(",", "."))
    offset = _OFFSET_HOURS[match[5]] * HOUR if match[5] else float("nan")
    if match[6]:
        offset = int(f"{match[6]}1") * (int(match[7]) * HOUR + int(match[8] or 0) * MINUTE)
    return Clock(seconds, offset) if seconds <= 24 * HOUR else None


def parse_date(text: str, *, day_first: bool) -> float | None:
    """Seconds from 1970 to this date's midnight, on a clock that never changes."""
    numbers = re.findall(r"\d+", text)
    if word := re.search(rf"{_WORD}{{3,}}", text.lower()):
        month = next((n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, word[0])), 0)
        day, year = map(int, numbers if len(numbers) == 2 else (0, 0))
    elif len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers)
        if not day_first:
            day, month = month, day
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return float(timegm(date(year, month, day).timetuple())) if 1900 <= year <= 2200 else None
    except ValueError:
        return None
