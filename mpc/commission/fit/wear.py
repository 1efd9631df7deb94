"""Each pump's head as a share of its catalogue curve, where speeds are logged."""

from dataclasses import dataclass

import numpy as np

from mpc.commission.fit.head_model import NoiseClass
from mpc.commission.fit.history import LEAST_SPEED, forward_filled
from mpc.commission.fit.observations import Observations, spread_rows
from mpc.commission.fit.statistics import critical_t
from mpc.commission.fit.timing import Timing
from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.units import Array, Indexes, Mask

_BLOCKS = 8  # two for each quarter of the history
_LEAST_ROWS = 2 * _BLOCKS
_MOST_ROWS = 400  # the network is solved for each
_MOST_SPEED = 1.3  # of full speed; more is a wrong signal
_LEAST_FLOW = 0.05  # of the curve's last point


@dataclass(frozen=True)
class Wear:
    """The head factor over the whole record with its 95 % interval, and in its first and last quarter."""

    head_factor: float
    interval: tuple[float, float]
    at_first: float
    at_last: float


@dataclass(frozen=True, eq=False)
class _PumpFlows:
    flow: Array  # (row, pump)
    is_known: Mask


def pump_wear(observations: Observations, timing: Timing, used: Mask, notes: list[str]) -> dict[str, Wear]:
    """Each pump's wear by its name, from the heads that are `used` and the lift that the pipes give."""
    site, history = observations.site, observations.history
    rows = np.maximum(observations.chosen - timing.flow_follows_head, 0)
    speed = _at(history.speed, rows)
    if np.isnan(speed).all():
        return {}
    field = Field(site)
    flows = _pump_flows(observations, rows, speed)
    flow = flows.flow
    last = np.array([pump.type.flow[-1] for pump in site.pumps])
    usable = flows.is_known & used[:, field.well_of] & (speed > LEAST_SPEED) & (speed < _MOST_SPEED)
    usable &= (flow > _LEAST_FLOW * last) & (flow <= speed * last)
    if timing.has_mean_flows:
        usable &= observations.noise_class[:, field.well_of] != NoiseClass.SWITCHING
    taken = spread_rows(usable, _MOST_ROWS)
    flow, speed, usable = flow[taken], speed[taken], usable[taken]
    discharge = _discharge_heads(
        field, observations, observations.chosen[taken], flow, flow > _LEAST_FLOW * last
    )
    lift = discharge - field.at_pumps(observations.head[taken])
    catalogue = field.curves.head(flow, np.where(usable, speed, 1.0))
    usable &= (catalogue > 0) & ~np.isnan(lift)
    found = {
        pump.name: _wear(lift[own, index] / catalogue[own, index])
        for index, (pump, own) in enumerate(zip(site.pumps, usable.T, strict=True))
        if own.sum() >= _LEAST_ROWS
    }
    levels = zip(site.tanks, history.level.T, strict=True)
    if found and (unread := [tank.name for tank, level in levels if tank.area and np.isnan(level).all()]):
        notes.append(
            f"No level is given for {', '.join(unread)}, so pump wear assumes the initial level throughout. "
            f"Add a column {unread[0]}.level_m."
        )
    return found


def _at(columns: Array, rows: Indexes) -> Array:
    """The last value given at or before each of these rows."""
    values = np.empty((len(rows), columns.shape[1]))
    for index, column in enumerate(columns.T):
        values[:, index] = forward_filled(column)[rows]
    return values


def _pump_flows(observations: Observations, rows: Indexes, speed: Array) -> _PumpFlows:
    """One meter for several running pumps only gives an estimate, for the pipes."""
    site, history = observations.site, observations.history
    metered = _at(history.pump_flow, rows)
    flow, is_known = np.zeros(speed.shape), np.ones(speed.shape, dtype=bool)
    for index, log in observations.logs.items():
        pumps = list(site.wells[index].pumps)
        whole = log.flow[np.maximum(np.searchsorted(log.times, history.times[rows], side="right") - 1, 0)]
        own = np.maximum(metered[:, pumps], 0.0)
        has_meters = ~np.isnan(own).any(axis=1, keepdims=True)
        running = ~(speed[:, pumps] <= LEAST_SPEED)  # a pump with no logged speed may run
        shares = np.where(has_meters, own, running * [site.pumps[n].type.flow[-1] for n in pumps])
        flow[:, pumps] = whole[:, None] * shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        is_known[:, pumps] = has_meters | (running.sum(axis=1, keepdims=True) == 1)
    return _PumpFlows(flow, is_known)


def _discharge_heads(
    field: Field, observations: Observations, rows: Indexes, flow: Array, running: Mask
) -> Array:
    """(row, pump); NaN where the network does not balance."""
    history, discharge = observations.history, np.full(flow.shape, np.nan)
    outlet_head, level = _at(history.outlet_head, rows), _at(history.level, rows)
    for n, time in enumerate(history.times[rows] + observations.time_offset):
        boundary = _boundary(field.site, time, outlet_head[n], level[n], running[n])
        try:
            discharge[n] = field.network.state(flow[n : n + 1], boundary).outputs.discharge[0]
        except HydraulicsError:
            continue
    return discharge


def _boundary(site: Site, time: float, outlet_head: Array, level: Array, running: Mask) -> Boundary:
    """Of one moment. What was not measured is as in the site file."""
    volume = level * [tank.area or np.nan for tank in site.tanks]
    written = [outlet.head.at(time) for outlet in site.outlets]
    return Boundary(
        seconds=np.zeros(1),
        free_head=np.zeros((1, len(site.points))),
        outlet_head=np.where(np.isnan(outlet_head), written, outlet_head)[None],
        demand=np.array([[demand.flow.at(time) for demand in site.demands]]),
        volume=np.where(np.isnan(volume), [tank.initial_volume for tank in site.tanks], volume),
        running=running[None],
    )


def _wear(shares: Array) -> Wear:
    blocks = np.array([np.median(block) for block in np.array_split(shares, _BLOCKS)])
    share = float(np.median(shares))
    width = float(critical_t(_BLOCKS - 1) * blocks.std(ddof=1) / np.sqrt(_BLOCKS))
    return Wear(share, (share - width, share + width), blocks[:2].mean(), blocks[-2:].mean())
