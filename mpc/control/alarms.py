"""Turns the present findings into alarms. An alarm is active for as long as its cause is found."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from mpc.control.status import Alarm

SHARE_TO_CLEAR = 0.4  # of the margin that raised a limit's alarm: it clears below this, and does not chatter


class Finding(NamedTuple):
    """Something that is wrong now."""

    kind: str
    subject: str
    severity: Literal["warning", "alarm"]
    text: str


def active_alarms(earlier: Iterable[Alarm], findings: Iterable[Finding], time: float) -> tuple[Alarm, ...]:
    """The findings as alarms, the most severe first. One that was already active keeps its start time."""
    since = {(alarm.kind, alarm.subject): alarm.since for alarm in earlier}
    alarms = {(f.kind, f.subject): Alarm(*f, since.get((f.kind, f.subject), time)) for f in findings}
    return tuple(sorted(alarms.values(), key=lambda alarm: (alarm.severity != "alarm", alarm.since)))
