"""Time in control, and the limits that gave way."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.planning.plan import GivenUp
from mpc.studies.report.markup import Html, note, number, table, tag
from mpc.units import HOUR


def local_time(site: Site, time: float) -> str:
    return f"{datetime.fromtimestamp(time, site.zone):%Y-%m-%d %H:%M}"


def _period(records: Sequence[CycleRecord]) -> float:
    """The seconds that the records cover. After a clock is set back, that is more than the calendar shows."""
    span = max(record.end for record in records) - min(record.start for record in records)
    return max(span, sum(record.end - record.start for record in records))


def share_in_control(records: Sequence[CycleRecord]) -> float:
    """The share of the whole period that was in control. Time with no record counts against it."""
    return min(1.0, sum(record.seconds_in_control for record in records) / _period(records))


def control_section(records: Sequence[CycleRecord]) -> Html:
    spent = dict.fromkeys(("In control", "Advisory", "Fallback", "Off", "Taking control"), 0.0)
    for record in records:
        spent["In control"] += record.seconds_in_control
        rest = max(0.0, record.end - record.start - record.seconds_in_control)
        spent["Taking control" if record.mode == "auto" else record.mode.capitalize()] += rest
    period = _period(records)
    spent["No record: daemon or link down"] = period - sum(spent.values())
    rows = [
        [name, number(seconds / HOUR, 1), number(100 * seconds / period, 1)]
        for name, seconds in spent.items()
        if name == "In control" or seconds >= 1
    ]
    gaps = [record.epsilon for record in records if np.isfinite(record.epsilon)]
    solves = [record.solve_seconds for record in records if np.isfinite(record.solve_seconds)]
    words = f"{number(len(records))} cycles."
    if solves:
        words += f" The median solve took {np.median(solves):.2f} s, and the longest {max(solves):.2f} s."
    if gaps:
        words += (
            f" {number(len(gaps))} plans were certified, with a median ε of {100 * np.median(gaps):.3f} %."
        )
    return tag("section", tag("h2", "Time in control"), table(["Mode", "Hours", "%"], rows), note(words))


def given_up_section(site: Site, records: Sequence[CycleRecord]) -> Html:
    cases: dict[tuple[str, str | None], list[tuple[CycleRecord, GivenUp]]] = defaultdict(list)
    for record in records:
        for entry in record.given_up:
            cases[entry.limit, entry.name].append((record, entry))
    rows = []
    for (limit, name), found in cases.items():
        when, worst = max(found, key=lambda case: case[1].amount)
        rows.append(
            [
                limit.replace("_", " ").capitalize() + (f", {name}" if name else ""),
                number(sum(record.end - record.start for record, _ in found) / HOUR, 1),
                number(worst.amount, 2, worst.unit.replace("m3", "m³")),
                *(local_time(site, record.start) for record in (when, found[0][0], found[-1][0])),
            ]
        )
    headings = ["Limit", "Hours", "At worst by", "Worst at", "First", "Last"]
    body = (
        table(headings, rows) if rows else tag("p", "None: no plan gave up a limit in the step that was due.")
    )
    return tag("section", tag("h2", "Limits given up"), body)
