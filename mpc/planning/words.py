"""Times and amounts as an operator says them."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from mpc.planning.conditions import Conditions
from mpc.units import Indexes

_MOST_SPANS = 3  # that one sentence lists
_DAYS_BY_NAME = 7  # within so many days of the start, the day of the week tells the date


def runs(steps: Sequence[int] | Indexes) -> list[range]:
    """Rising step indexes, as ranges without gaps."""
    parts = np.split(np.asarray(steps), np.flatnonzero(np.diff(steps) > 1) + 1)
    return [range(part[0], part[-1] + 1) for part in parts if len(part)]


def moment(now: Conditions, index: int) -> datetime:
    """When the step with this index begins, on the site's clock."""
    return datetime.fromtimestamp(now.start + index * now.site.control.step, now.site.zone)


def clock(now: Conditions, index: int, since: int = 0) -> str:
    """Such as "17:00"; with the day, if that is not the day of step `since`."""
    time = moment(now, index)
    if time.date() == moment(now, since).date():
        return f"{time:%H:%M}"
    days = (time.date() - moment(now, 0).date()).days
    if days < _DAYS_BY_NAME:
        return f"{time:%a %H:%M}"
    return f"day {days + 1} {time:%H:%M}" if now.from_opening else f"{time.day} {time:%b %H:%M}"


def when(now: Conditions, steps: Sequence[int] | Indexes) -> str:
    """Such as "from 17:00 to 20:00". `steps` are indexes, from 0."""
    if len(steps) == len(now.demand) > 1:
        return "throughout"

    def span(run: range) -> str:
        end = moment(now, run.stop)
        at_midnight = f"{end:%H:%M}" == "00:00" and (end.date() - moment(now, run.start).date()).days == 1
        until = "midnight" if at_midnight else clock(now, run.stop, run.start)
        return f"from {clock(now, run.start)} to {until}"

    spans = [span(run) for run in runs(steps)]
    return listed(spans if len(spans) <= _MOST_SPANS else [*spans[: _MOST_SPANS - 1], "at later times"])


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def rounded(value: float) -> str:
    """To two digits, or to a whole number."""
    return (
        f"{value:,.0f}"
        if abs(value) >= 9.95
        else np.format_float_positional(value, 2, fractional=False, trim="-")
    )
