"""Checks a pump's speed, its flow and its well's head, each against the other two.

Two laws join them: the pump's curve, and the aquifer's response. A true change keeps both, or is a change in
one of them. A faulty flow meter or head sensor breaks both at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpc.control.estimation.network import NetworkEstimator
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.validation import CrossCheck
from mpc.control.estimation.wear import PumpWear
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.units import Array, Mask

# Shares of a pump's largest flow.
FLOWING_SHARE = 0.02  # above it, a pump counts as running
CLEAR_FLOW_SHARE = 0.1  # more than a meter's drift
_DISAGREEING_SHARE = 0.15  # between meter and curve
_SOLVED_SHARE = 1e-3  # the tolerance of a flow that is found from the curve
_MOST_METERED = 2.0  # a larger reading is clipped to this before the model is run on it

_MOST_ITERATIONS = 12
_FIRST_DAMPING = 0.7  # of the fixed-point iteration on the flows. It is halved when a flow overshoots
_LEAST_TURNING_SPEED = 0.02  # of full speed: more than a speed signal's zero error
_HYSTERESIS = 0.5  # a rejected meter is accepted again within this share of `_DISAGREEING_SHARE`
_NEAR = 0.35  # a measurement supports one of two values if it is within this share of the way to the other
_SPREADS = 3.0  # standard deviations by which a head must differ from the model's, to count as evidence
_LEAST_EVIDENCE = 0.2  # m between the heads that the two flows would give

HeadsAt = Callable[[Array], Array]  # from the pumps' flows to each point's head by the corrected model


@dataclass(frozen=True, eq=False)
class PumpReadings:
    """Each pump's readings, before they are validated."""

    speed: Array  # its setting, where there is no feedback
    flow: Array
    head: Array


class MeterChecks(NamedTuple):
    """What the cross-check says of each pump's flow meter, and of its speed signal."""

    flows: CrossCheck
    speeds: CrossCheck


class PumpChecks(Stored):
    """Cross-checks the pumps' sensors, and finds a flow from the curve where its meter has failed."""

    STORED = ("discharge", "_meter_contradicted", "_flows_unturned_for")

    def __init__(self, field: Field, wear: PumpWear, network: NetworkEstimator) -> None:
        self._field, self._wear, self._network = field, wear, network
        pumps = field.site.pumps
        self.turning_speed = np.array([max(_LEAST_TURNING_SPEED, pump.type.min_speed / 2) for pump in pumps])
        self.discharge: Array = np.full(len(pumps), np.nan)  # at the last scan
        self._meter_contradicted = np.zeros(len(pumps), dtype=bool)
        self._flows_unturned_for = np.zeros(len(pumps))

    def by_curves(self, flow: Array, pumps: Mask, speed: Array, heads: HeadsAt, boundary: Boundary) -> Array:
        """A copy of `flow` in which `pumps` have the flows that curve, pipes and aquifer give at `speed`."""
        flow, largest = np.where(pumps & (speed < self.turning_speed), 0.0, flow), self._field.max_flow
        pumps = pumps & (speed >= self.turning_speed)
        damping, before = np.full(len(flow), _FIRST_DAMPING), np.zeros(len(flow))
        for _ in range(_MOST_ITERATIONS if pumps.any() else 0):
            running = (pumps | (flow > FLOWING_SHARE * largest))[None]
            discharge = self._network.state(flow, replace(boundary, running=running)).outputs.discharge[0]
            lift = discharge - self._field.at_pumps(heads(flow))
            change = np.where(pumps, self._wear.flows_at(pumps, speed, lift) - flow, 0.0)
            damping, before = np.where(change * before < 0, damping / 2, damping), change
            flow = flow + damping * change
            if (np.abs(change) < _SOLVED_SHARE * largest).all():
                break
        return flow

    def check_meters(
        self,
        read: PumpReadings,
        last_flow: Array,
        heads: HeadsAt,
        head_spread: Callable[[Array], Array],
        boundary: Boundary,
        seconds: float,
    ) -> MeterChecks:
        """Cross-check the flows and the speeds.

        Where a flow meter and the pump's curve disagree, the well's head decides. `head_spread` gives the
        standard deviation of `heads`.
        """
        field, largest = self._field, self._field.max_flow
        metered = np.isfinite(read.flow + read.speed)
        lift = self.discharge - read.head
        expected = self._wear.flows_at(metered & np.isfinite(lift), read.speed, lift)
        agrees = np.abs(read.flow - expected) < _DISAGREEING_SHARE * largest
        contradicted, confirmed = np.zeros((2, len(largest)), dtype=bool)
        if (suspect := metered & (~agrees | self._meter_contradicted)).any():
            by_meter = np.where(np.isfinite(read.flow), read.flow.clip(0, _MOST_METERED * largest), last_flow)
            start = np.where(suspect, last_flow, by_meter)
            by_curve = self.by_curves(start, suspect, read.speed, heads, boundary)
            # A meter stays suspect until it is well back, so that its alarm does not chatter.
            allowed = _DISAGREEING_SHARE * largest * np.where(self._meter_contradicted, _HYSTERESIS, 1.0)
            suspect &= np.abs(by_meter - by_curve) > allowed
            if_metered = field.at_pumps(heads(by_meter))
            gap, off = field.at_pumps(heads(by_curve)) - if_metered, read.head - if_metered
            toward_curve = off / np.where(np.abs(gap) > _LEAST_EVIDENCE, gap, np.nan)
            # No flow from a turning pump is so unlikely that even an uncertain model may reject the meter.
            is_zero = by_meter < FLOWING_SHARE * largest
            informative = is_zero | (np.abs(off) > _SPREADS * field.at_pumps(head_spread(by_meter)))
            confirmed = suspect & (toward_curve < _NEAR)
            contradicted = suspect & ((informative & (toward_curve > 1 - _NEAR)) | self._meter_contradicted)
            contradicted &= ~confirmed
        self._meter_contradicted = contradicted
        # Water does not run uphill through a pump that stands still. Late sensors may show it for a while.
        unturned = confirmed & (read.speed < self.turning_speed) & (lift > 0)
        self._flows_unturned_for = np.where(unturned, self._flows_unturned_for + seconds, 0.0)
        speed_failed = self._flows_unturned_for > field.site.safety.sensor_lag
        return MeterChecks(CrossCheck(contradicted, confirmed | agrees), CrossCheck(speed_failed))

    def check_heads(self, head: Array, modelled: Array, flow: Array, speed: Array) -> CrossCheck:
        """Cross-check each head that is far from the model's, by the lift that its pump's flow implies."""
        field, off = self._field, np.abs(head - modelled)
        contradicted, confirmed = np.zeros((2, len(head)), dtype=bool)
        informative = (flow > CLEAR_FLOW_SHARE * field.max_flow) & (speed >= self.turning_speed)
        is_far = field.at_pumps(off) > field.site.safety.max_head_jump_m / 2
        for pump in np.flatnonzero(informative & is_far).tolist():
            well = field.well_of[pump]
            lift = (
                self._wear.head_factor[pump] * field.curves[pump].alone.head(flow[pump], speed[pump]).item()
            )
            toward_model = (self.discharge[pump] - lift - head[well]) / (modelled[well] - head[well])
            confirmed[well] |= toward_model < _NEAR
            contradicted[well] |= abs(toward_model - 1) < _NEAR
        return CrossCheck(contradicted & ~confirmed, confirmed)
