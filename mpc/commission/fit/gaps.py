"""What was pumped during gaps in the log, from its trace in the heads that follow.

A flow that is wrongly held through a gap would otherwise bias the aquifer for days afterwards.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mpc.commission.fit.history import is_logged
from mpc.commission.fit.model import bounded_solve
from mpc.commission.fit.record import Record, Timing
from mpc.commission.fit.search import Stage, without_spikes
from mpc.units import Array

_MOST_GAPS = 400
_MOST_SLOPES = 10_000_000  # gaps times rows times points
_HEADS_PER_GAP = 12


@dataclass(frozen=True)
class _Gap:
    well: int
    start: float
    end: float
    spread: float  # how far the flow may be from the one that was held


def with_gaps_filled(record: Record, stage: Stage, timing: Timing, notes: list[str]) -> Stage:
    model = stage.model
    most = min(_MOST_GAPS, _MOST_SLOPES // stage.weight.size, (stage.weight > 0).sum() // _HEADS_PER_GAP)
    gaps = [gap for well in range(record.flows.shape[1]) for gap in _gaps(record, well, timing)]
    gaps = sorted(gaps, key=lambda gap: -gap.spread * (gap.end - gap.start))[:most]
    if not gaps:
        return stage
    weights = model.memory.weights(model.response(stage.trial.vector, model.memory.lags))
    slopes = np.array([-(_states(record, gap) @ weights[:, :, gap.well]).T for gap in gaps])
    flows = _solve(stage, slopes, np.array([gap.spread for gap in gaps]))
    states = model.rows.states.copy()
    for gap, flow in zip(gaps, flows, strict=True):
        states[:, :, gap.well] += flow * _states(record, gap)
    filled = stage.refitted(model.varied(rows=replace(model.rows, states=states)))
    if filled.cost > 0.85 * stage.cost:
        return stage
    notes.append("What was pumped during gaps in the log was estimated from the heads that followed.")
    return without_spikes(filled)


def _gaps(record: Record, well: int, timing: Timing) -> list[_Gap]:
    times, flow = record.memory.times, record.flows[:, well]
    given = np.flatnonzero(~np.isnan(record.history.flow[:, well]))
    if not is_logged(record.history.flow[:, well]) or len(given) < 20 or not flow.any():
        return []
    steps = np.diff(times)
    usual = np.median(steps)
    # Where rows come at uneven times, a long wait between two is no sign of missing ones.
    longest = 1.5 * usual if np.isclose(steps, usual, rtol=0.1).mean() > 0.7 else np.inf
    steps = np.where(steps > longest, usual, steps)
    one, other = given[:-1], given[1:]
    if timing is Timing.SNAPSHOT:
        starts, ends = times[one], times[other] - steps[other - 1]
    else:
        starts, ends = times[one] + steps[one], times[other]
    wander = np.diff(flow).std() * np.sqrt(np.maximum(ends - starts, 0) / usual)
    spreads = np.maximum(np.abs(flow[other] - flow[one]), np.minimum(wander, flow.max() / 2))
    gaps = []
    for n in np.flatnonzero((ends - starts > usual / 100) & (spreads > 0.01 * flow.max())):
        # The end of a long gap matters most to the heads just after it.
        edges = np.array([0, 0.6, 0.9, 1] if ends[n] - starts[n] > 4 * usual else [0, 1])
        edges = starts[n] + edges * (ends[n] - starts[n])
        gaps += [_Gap(well, start, end, spreads[n]) for start, end in pairwise(edges)]
    return gaps


def _states(record: Record, gap: _Gap) -> Array:
    """(row, constant): the filtered flow that a unit flow in this gap leaves."""
    times, constants = record.memory.times[record.chosen, None], record.memory.constants
    since_end, since_start = np.maximum(times - gap.end, 0), np.maximum(times - gap.start, 0)
    return np.asarray(np.exp(-since_end / constants) - np.exp(-since_start / constants))


def _solve(stage: Stage, slopes: Array, spreads: Array) -> Array:
    """Together with a step in the parameters, as those have bent to make up for the gaps."""
    model, count = stage.model, len(stage.trial.vector)
    sought = np.concatenate([stage.free, np.ones(count - len(stage.free) + len(spreads), dtype=bool)])
    blocks = [
        (point, [*entries, *range(count, len(sought))], np.hstack([columns, slopes[:, n].T]))
        for n, (point, entries, columns) in enumerate(model.sensitivities(stage.trial))
    ]
    step, error = np.zeros(len(sought)), stage.trial.error
    # Heads just after a gap look like spikes until it is filled, so at first large errors only count less.
    for power in (0.5, 1.0, 1.0):
        normal, gradient = np.diag(np.append(model.stiffness, 1 / spreads) ** 2), np.zeros(len(sought))
        for point, entries, columns in blocks:
            own, full = np.nan_to_num(error[:, point]), stage.weight[:, point].max()
            size = np.abs(own - columns @ step[entries]) * full
            weight = ~np.isnan(error[:, point]) * (np.abs(own) < 50) * full / np.maximum(size / 2, 1) ** power
            weighted = columns * weight[:, None]
            normal[np.ix_(entries, entries)] += weighted.T @ weighted
            gradient[entries] += weighted.T @ (own * weight)
        step[sought] = bounded_solve(
            normal[np.ix_(sought, sought)], gradient[sought], np.full(sought.sum(), -np.inf)
        )
    return step[count:]
