"""Pumping that is not in the log: during its gaps, and before it began. It is fitted with the rest."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpc.commission.fit.flow_log import FlowLog
from mpc.units import Array, Mask

_PART_ROWS = np.array([2, 8, 32, 128])  # before a gap's end: the latest flow matters most to the next heads
_SHORT_ROWS = 3.5  # across a gap of up to three rows, the flows at its ends are a good guess
_HIDDEN_CHANGE = 0.05  # of a well's largest flow; a smaller one in a gap does not spoil the heads
_LEAST_GAP = 0.01  # of a row; less is rounding


@dataclass(frozen=True)
class UnloggedFlow:
    """A well's mean flow from `start` to `end`, beyond the `assumed` one that the model's flows hold."""

    well: int
    start: float
    end: float
    assumed: float
    likely: float
    deviation: float  # standard deviation about the likely flow


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps in one well's log. `row` is the time between two rows there."""

    start: Array
    end: Array
    row: Array
    flow: Array  # the most likely
    deviation: Array
    hides_change: Mask  # so the heads during it are of no use

    @property
    def is_long(self) -> Mask:
        return self.end - self.start > _SHORT_ROWS * self.row


def gaps_in(log: FlowLog, first: float, last: float, *, is_test: bool) -> Gaps:
    """A test's flow most likely held. A field's tends toward its mean, the longer the gap."""
    flow = log.flow
    start, end = np.append(first, log.following), np.append(log.times, last)
    one, other = np.append(flow[0], flow), np.append(flow, flow[-1])
    row = np.append(log.following[0] - log.times[0], log.following - log.times)
    found = end - start > row * _LEAST_GAP
    found[[0, -1]] &= np.isfinite(log.following[-1]) and not is_test
    start, end, one, other, row = (values[found] for values in (start, end, one, other, row))
    variation = max(float(flow.std()), 1e-12)
    # The flow is taken for a random walk, which goes no further than the log as a whole does.
    walk = np.minimum(np.diff(flow, prepend=flow[0]).std() * np.sqrt((end - start) / row), variation)
    toward_mean = (walk / variation) ** 2 * (end - start > _SHORT_ROWS * row)
    likely = one if is_test else (1 - toward_mean) * (one + other) / 2 + toward_mean * flow.mean()
    differs = np.abs(other - one) > _HIDDEN_CHANGE * flow.max()
    hides = differs | (
        (end - start > _SHORT_ROWS * row) & (walk > _HIDDEN_CHANGE * flow.max()) & (not is_test)
    )
    return Gaps(start, end, row, likely, np.maximum(np.abs(other - one) / 2, walk), hides)


def during_gaps(gaps: dict[int, Gaps], most: int) -> list[UnloggedFlow]:
    """The parts of the gaps that may hide the most water, as many as can be afforded."""
    volumes = [
        (own.deviation * (own.end - own.start) * (own.hides_change | own.is_long)) for own in gaps.values()
    ]
    ranked = sorted(
        (
            (volume[n], well, n)
            for well, volume in zip(gaps, volumes, strict=True)
            for n in np.argsort(-volume)[:most]
        ),
        reverse=True,
    )
    parts: list[UnloggedFlow] = []
    for volume, well, n in ranked:
        own = gaps[well]
        inner = own.end[n] - own.row[n] * _PART_ROWS[2 * _PART_ROWS * own.row[n] <= own.end[n] - own.start[n]]
        edges = [own.end[n], *inner, own.start[n]]
        if volume > 1e-6 and len(parts) + len(inner) < most:
            parts += [
                UnloggedFlow(well, a, b, own.flow[n], own.flow[n], own.deviation[n])
                for b, a in pairwise(edges)
            ]
    return parts


def before_history(logs: dict[int, FlowLog], earlier_times: Array) -> list[UnloggedFlow]:
    """Earlier flows were most likely as in the record."""
    return [
        UnloggedFlow(well, start, end, 0.0, float(log.flow.mean()), float(log.flow.max()) / 2)
        for end, start in pairwise(earlier_times)
        for well, log in logs.items()
    ]
