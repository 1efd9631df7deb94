"""Alarms stand for as long as their cause does."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from mpc.control.status import Alarm


class Finding(NamedTuple):
    """Something that is wrong now."""

    kind: str
    subject: str
    severity: Literal["warning", "alarm"]
    text: str


def standing(earlier: Iterable[Alarm], findings: Iterable[Finding], time: float) -> tuple[Alarm, ...]:
    """The findings as alarms, the gravest first. One that already stood keeps its time."""
    since = {(alarm.kind, alarm.subject): alarm.since for alarm in earlier}
    alarms = {(f.kind, f.subject): Alarm(*f, since.get((f.kind, f.subject), time)) for f in findings}
    return tuple(sorted(alarms.values(), key=lambda alarm: (alarm.severity != "alarm", alarm.since)))
