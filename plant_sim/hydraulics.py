"""Pumps, check valves and pipes: the flows that given speeds produce."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from mpc.config.site import Site
from mpc.config.tree import wells_behind
from mpc.units import DENSITY, GRAVITY, Array

_TOLERANCE = 1e-8  # m³/s
_BOLD_STEPS = 8
_NUDGE = 1e-7  # m³/s, for slopes


class Pipes:
    def __init__(self, site: Site) -> None:
        pipes = site.pipes
        self._carries = np.zeros((len(pipes), len(site.wells)))
        for row, wells in enumerate(wells_behind(site)):
            self._carries[row, wells] = 1
        length, bore = np.array([(pipe.length, pipe.diameter) for pipe in pipes]).T
        velocity_head = 8 / (GRAVITY * np.pi**2 * bore**4)
        c_factor = np.array([pipe.hazen_williams_c or np.inf for pipe in pipes])
        self._hazen = 10.667 * length / (c_factor**1.852 * bore**4.871)
        self._darcy = np.where(np.isinf(c_factor), velocity_head * length / bore, 0.0)
        self._any_darcy = bool(self._darcy.any())
        self._minor = velocity_head * np.array([pipe.minor_loss for pipe in pipes])
        self._roughness = np.array([pipe.roughness or 0.0 for pipe in pipes]) / (3.7 * bore)
        self._reynolds = 4 / (np.pi * bore * site.viscosity)
        self._outlet_head = site.outlet_head

    def _loss(self, flow: Array) -> Array:
        loss = self._hazen * flow**1.852 + self._minor * flow**2
        if self._any_darcy:
            reynolds = np.maximum(flow * self._reynolds, 1e-9)
            swamee_jain = 0.25 / np.log10(self._roughness + 5.74 / np.maximum(reynolds, 4000) ** 0.9) ** 2
            turbulent = np.clip(reynolds / 2000 - 1, 0, 1)
            friction = (1 - turbulent) * 64 / np.minimum(reynolds, 2000) + turbulent * swamee_jain
            loss += self._darcy * friction * flow**2
        return np.asarray(loss)

    def heads(self, flow: Array) -> tuple[Array, Array]:
        """The head in the pipe at each well, and its slope by each well's flow."""
        carried = self._carries @ flow
        loss, nudged = self._loss(np.array([carried, carried + _NUDGE]))
        slope = (self._carries.T * ((nudged - loss) / _NUDGE)) @ self._carries
        return self._outlet_head + loss @ self._carries, slope


class Pumps:
    def __init__(self, site: Site, head_factor: Array) -> None:
        pumps = [well.pump for well in site.wells]
        shape = len(pumps), max(len(pump.flow) for pump in pumps)
        self._flow, self._head, self._efficiency = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape)
        self._corners = np.full(shape, np.inf)
        for row, pump in enumerate(pumps):
            count = len(pump.flow)
            self._flow[row, :count], self._efficiency[row, :count] = pump.flow, pump.efficiency
            self._head[row, :count] = head_factor[row] * np.array(pump.head)
            self._corners[row, : count - 2] = pump.flow[1:-1]
        self._rows = np.arange(len(pumps))
        self._exponent = np.array([2.0 * (pump.speed_law == "affinity") for pump in pumps])
        self._first_flow = self._flow[:, 0]
        self.last_flow = np.array([pump.flow[-1] for pump in pumps])

    def _read(self, curve: Array, flow: Array) -> tuple[Array, Array]:
        left = (flow[:, None] > self._corners).sum(axis=1)
        start, value = self._flow[self._rows, left], curve[self._rows, left]
        slope = (curve[self._rows, left + 1] - value) / (self._flow[self._rows, left + 1] - start)
        return value + slope * (flow - start), slope

    def lift(self, flow: Array, speed: Array) -> tuple[Array, Array]:
        """The lift at a speed above zero, and its slope by flow."""
        head, slope = self._read(self._head, flow / speed)
        scale = speed**self._exponent
        return scale * head, scale * slope / speed

    def power(self, flow: Array, speed: Array, lift: Array) -> Array:
        at_full_speed = np.clip(flow / np.maximum(speed, 1e-6), self._first_flow, self.last_flow)
        efficiency = np.maximum(self._read(self._efficiency, at_full_speed)[0], 1e-6)
        return np.asarray(DENSITY * GRAVITY * flow * np.maximum(lift, 0) / efficiency)


class Hydraulics:
    def __init__(self, site: Site, head_factor: Array) -> None:
        self.pipes = Pipes(site)
        self.pumps = Pumps(site, head_factor)
        self._linear = np.array([well.linear_loss for well in site.wells])
        self._quadratic = np.array([well.quadratic_loss for well in site.wells])

    def well_loss(self, flow: Array) -> Array:
        return np.asarray((self._linear + self._quadratic * flow) * flow)

    def solve(self, speed: Array, free_head: Array, gain: Array, guess: Array) -> tuple[Array, Array]:
        """Flows and heads in the pipe, where the aquifer's head at the wells is `free_head - gain @ flow`.

        Newton's method, on the wells that are neither behind a shut check valve nor at the curve's end.
        """
        most = np.where(speed > 0, self.pumps.last_flow, 0.0)
        speed = np.maximum(speed, 1e-6)

        def balance(flow: Array) -> tuple[Array, Array, Array]:
            pipe_head, pipe_slope = self.pipes.heads(flow)
            lift, lift_slope = self.pumps.lift(flow, speed)
            surplus = lift + free_head - gain @ flow - self.well_loss(flow) - pipe_head
            slope = pipe_slope + gain
            slope.flat[:: len(flow) + 1] += self._linear + 2 * self._quadratic * flow - lift_slope + 1e-3
            return surplus, slope, pipe_head

        flow = np.minimum(guess, most)
        for iteration in range(100 + 10 * len(flow)):
            surplus, slope, pipe_head = balance(flow)
            step = _newton_step(flow, most, surplus, slope)
            if np.abs(step).max() < _TOLERANCE:
                return flow, pipe_head
            # Full steps can leap back and forth over a corner of a pump curve for ever.
            if iteration >= _BOLD_STEPS:
                step *= _best_share(lambda trial: balance(trial)[0], flow, step, most)
            flow = np.minimum(np.where(flow + step > 1e-14, flow + step, 0.0), most)
        raise ArithmeticError("the simulated plant's flows did not converge")


def _newton_step(flow: Array, most: Array, surplus: Array, slope: Array) -> Array:
    empty, full = flow <= 0, flow >= most - 1e-14
    free = ~((empty & (surplus <= 0)) | (full & (surplus >= 0)))
    while True:
        step = np.zeros_like(flow)
        step[free] = np.linalg.solve(slope[free][:, free], surplus[free])
        blocked = (empty & (step < 0)) | (full & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked


def _best_share(surplus: Callable[[Array], Array], flow: Array, step: Array, most: Array) -> float:
    """How much of a step brings the heads nearest to balance, within the flows' range."""

    def pull(share: float) -> float:
        return float(surplus(np.maximum(flow + share * step, 0)) @ step)

    moving = step != 0
    longest = min(1.0, float(((np.where(step > 0, most, 0) - flow)[moving] / step[moving]).min()))
    return float(brentq(pull, 0, longest)) if pull(0) > 0 > pull(longest) else longest
