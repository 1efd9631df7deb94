"""The daemon's own samples and cycles as a history to fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpc.commission.fit.history import History, Measure, Signal, gather
from mpc.commission.fit.step_function import StepFunction
from mpc.commission.fit.timing import Timing
from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.control.estimation.unmetered import unmetered_pumps
from mpc.control.records import CycleRecord, Sample
from mpc.units import Array


def from_daemon(site: Site, place: str, samples: Sequence[Sample], cycles: Sequence[CycleRecord]) -> History:
    """Flows and speeds are means from a sample's start, and heads are at its end."""
    if not samples:
        raise InputError.at(
            place, "the daemon has recorded nothing yet", "Let it run, or name a file with --history"
        )
    starts, ends = np.array([(sample.start, sample.end) for sample in samples]).T
    flow, speed, head = (np.array([getattr(s, name) for s in samples]) for name in ("flow", "speed", "head"))
    estimated = np.flatnonzero(unmetered_pumps(site))
    if len(estimated) and not cycles:
        cause = "the flows of pumps without a meter are kept with each cycle, and none has ended yet"
        raise InputError.at(place, cause, "Let the daemon run")
    for pump in estimated:
        estimate = speed[:, pump] * _flow_per_speed(cycles, int(pump), starts, ends)
        estimate[speed[:, pump] == 0] = 0.0
        flow[:, pump] = np.where(np.isnan(flow[:, pump]), estimate, flow[:, pump])

    flow_measure: Measure = "pump_flow" if len(site.pumps) > len(site.wells) else "flow"
    signals = [Signal(flow_measure, index, starts, column) for index, column in enumerate(flow.T)]
    signals += [Signal("speed", index, starts, column) for index, column in enumerate(speed.T)]
    signals += [Signal("head", index, ends, column) for index, column in enumerate(head.T)]
    history = replace(gather(site, place, signals), timing=Timing.FLOW_MEANS_FROM)
    if not len(estimated):
        return history
    warning = (
        f"There is no flow meter on {', '.join(site.pumps[pump].name for pump in estimated)}, so "
        "the daemon's estimates from the pump curves and the main meter were used. "
        "The intervals leave their error out."
    )
    return replace(history, warnings=(warning,))


def _flow_per_speed(cycles: Sequence[CycleRecord], pump: int, starts: Array, ends: Array) -> Array:
    """In each sample; NaN where no cycle saw the pump run.

    A cycle keeps only the mean of the estimated flow. The samples' speeds tell when it was pumped.
    """
    times = np.maximum.accumulate(np.ravel([(cycle.start, cycle.end) for cycle in cycles]))
    means = np.zeros((len(times), 2))  # zero from each cycle's end until the next begins
    means[::2] = np.nan_to_num([(cycle.flow[pump], cycle.speed[pump]) for cycle in cycles])
    flow, speed = (StepFunction(times, values).mean(starts, ends) for values in means.T)
    return np.asarray(flow / np.where(speed > 0, speed, np.nan))
