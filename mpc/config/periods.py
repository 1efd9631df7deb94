"""The calendar periods of permits and of the peak charge, by the site's clock."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from mpc.units import DAY, HOUR

Length = Literal["day", "week", "month", "year"]

# A clock change takes an hour off.
SHORTEST: dict[Length, float] = {
    "day": DAY - HOUR,
    "week": 7 * DAY - HOUR,
    "month": 28 * DAY - HOUR,
    "year": 365 * DAY - HOUR,
}


@dataclass(frozen=True)
class Period:
    """A span between two POSIX times."""

    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start

    def holds(self, moment: float) -> bool:
        return self.start <= moment < self.end


def period_at(moment: float, length: Length, zone: ZoneInfo, first_day: str | None = None) -> Period:
    """The period that holds `moment`.

    Weeks begin on Monday. Years begin on `first_day`, given as "MM-DD", and months on its day.
    """
    today = datetime.fromtimestamp(moment, zone).date()
    if length in ("day", "week"):
        first = today - timedelta(days=today.weekday() if length == "week" else 0)
        last = first + timedelta(days=7 if length == "week" else 1)
    else:
        month, day = map(int, (first_day or "01-01").split("-"))
        months = 12 if length == "year" else 1
        count = 12 * today.year + (month if length == "year" else today.month) - 1
        count -= months * (_day_of(count, day) > today)
        first, last = _day_of(count, day), _day_of(count + months, day)
    return Period(*(datetime.combine(one, time(), zone).timestamp() for one in (first, last)))


def _day_of(months: int, day: int) -> date:
    """That day of the month which is `months` after January of year 0, or its last day if it is too short."""
    year, month = months // 12, months % 12 + 1
    return date(year, month, min(day, monthrange(year, month)[1]))
