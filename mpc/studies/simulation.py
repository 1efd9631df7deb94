"""The closed loop over some days, beside conventional control."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from mpc.config.coverage import file_series, gaps
from mpc.config.series import LIST_START
from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.studies.comparison import BaselineCase, compare
from mpc.studies.foresight import as_known
from mpc.studies.loop import ClosedLoop
from mpc.studies.metering import Meter
from mpc.studies.outcome import Comparison

_ROUNDING = 1e-6  # of a step


@dataclass(frozen=True, eq=False)
class Simulation:
    """The controller's records over a simulated time, and its comparison with the baselines."""

    start: float
    end: float
    records: tuple[CycleRecord, ...]
    failed_cycles: int
    comparison: Comparison


def default_start(site: Site) -> float:
    """The first local midnight that the demand and price files cover; with lists alone, their first value."""
    firsts = [float(one.starts[0]) for one in file_series(site) if one.source.kind in ("price", "demand")]
    if not firsts:
        return LIST_START.replace(tzinfo=site.zone).timestamp()
    eve = datetime.fromtimestamp(max(firsts) - 1, site.zone)
    return (eve.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)).timestamp()


def simulate(
    site: Site, start: float, seconds: float, on_progress: Callable[[str, float], None] = lambda *_: None
) -> Simulation:
    """Run the controller and the baselines.

    `on_progress` gets what is running, and the share that is done.
    """
    end = start + seconds
    loop = ClosedLoop(site, start, seen=lambda time: as_known(site, time))
    meter, records = Meter(site), []
    meter.connect(loop.plant)
    for record in loop.run(end):
        meter.add(loop.plant, record.flow)
        records.append(record)
        on_progress("Controller", (record.end - start) / seconds)
    controller = meter.outcome("Controller", "The daemon's own cycle, in auto mode.")

    edges = np.linspace(start, end, math.ceil(seconds / site.control.step - _ROUNDING) + 1)
    case = BaselineCase(site, None, edges[:-1], edges[1:])
    comparison = compare(case, controller, lambda done: on_progress("Baselines", done))
    notes = list(gaps(site, start, end))
    if (away := seconds - sum(record.seconds_in_control for record in records)) > 1:
        notes.append(
            f"For {away / seconds:.1%} of the time the controller fell back to the PLC's own control."
        )
    comparison = replace(comparison, notes=(*notes, *comparison.notes))
    return Simulation(start, end, tuple(records), loop.failed_cycles, comparison)
