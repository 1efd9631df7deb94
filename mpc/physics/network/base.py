"""What every network gives, whatever its shape."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.units import Array, Indexes, Mask


class HydraulicsError(Exception):
    """No flows were found that balance. The message says why."""


class Outputs(NamedTuple):
    """What a network makes of the pumps' flows. Each is shaped (step, its own axis)."""

    discharge: Array  # V of eq. 5: the head in the pipe at each pump
    pressure: Array  # at each junction that has a limit
    filling: Array  # each tank's inflow less its demand
    surplus: Array  # each outlet's inflow less its demand; then the flow in each of `Network.one_way_pipes`


@dataclass(frozen=True, eq=False)
class NetworkState:
    """A tank's head is its mean over the step. Tables are shaped (step, their own axis)."""

    outputs: Outputs
    net_volume: Array  # in each tank at the step's end, if it could go below empty
    unmet: Array  # m³ that each tank has failed to give so far, being empty
    outlet_flow: Array
    pipe_flow: Array

    @property
    def volume(self) -> Array:
        return self.net_volume + self.unmet


class Weights(NamedTuple):
    """The weights of a sum over the steps, of a network's outputs and of the volumes at the steps' ends."""

    discharge: Array | None  # None for no weight
    pressure: Array
    volume: Array
    surplus: Array


class Gradient(NamedTuple):
    """Of a weighted sum, with what each step does to later ones through the tanks."""

    flow: Array  # (step, pump)
    demand: Array  # (step,): of all demands together, in their present shares
    filling: Array  # (step, tank)


class Linearisation(ABC):
    """The outputs' derivatives within each step, shaped (step, output, input).

    The inputs are the pumps' flows, then the tanks' volumes before the step, then the whole demand.
    """

    pressure: Array
    filling: Array
    surplus: Array
    seconds: Array

    @property
    @abstractmethod
    def discharge(self) -> Array: ...

    def gradient(self, weights: Weights) -> Gradient:
        steps, tanks, inputs = self.filling.shape
        pumps = inputs - tanks - 1
        by_input = np.einsum("ko,koi->ki", weights.pressure, self.pressure)
        by_input += np.einsum("ko,koi->ki", weights.surplus, self.surplus)
        if weights.discharge is not None:
            by_input += np.einsum("ko,koi->ki", weights.discharge, self.discharge)
        by_filling, by_volume = np.zeros((steps, tanks)), np.zeros(tanks)
        for step in reversed(range(steps if tanks else 0)):
            by_volume = by_volume + weights.volume[step]
            by_filling[step] = by_volume * self.seconds[step]
            by_input[step] += by_filling[step] @ self.filling[step]
            by_volume = by_volume + by_input[step, pumps:-1]
        return Gradient(by_input[:, :pumps], by_input[:, -1], by_filling)


class Approximation(ABC):
    """A quick model of a network near one solution, for the thousands of cases that a search tries.

    Each case is one step of that solution with other flows. Tables are shaped (case, their own axis).
    """

    @abstractmethod
    def cases(self, steps: Indexes, running: Mask, more_volume: Array) -> "Cases":
        """`more_volume` is what each tank holds before the step, beyond what it held in the solution."""


class Cases(ABC):
    """Each call carries on from the last, so that the network settles while the pumps' flows do."""

    @abstractmethod
    def discharge(self, flow: Array) -> Array: ...

    @abstractmethod
    def discharge_rise(self, more_flow: Array) -> Array:
        """The derivative of the last `discharge` in this direction."""

    @abstractmethod
    def outputs(self) -> Outputs:
        """For the last flows. NaN where the network has not settled."""


class Network(ABC):
    """Flows are shaped (step, pump)."""

    # Check valves with a demand behind them that only the pumps can meet. The model holds them open, so a
    # plan must keep their flow from reversing.
    one_way_pipes: tuple[int, ...] = ()

    def __init__(self, site: Site) -> None:
        self.site = site
        # (demand, outlet) and (demand, tank): 1 where the demand is taken after the water has left the pipes.
        self.demand_at_outlets = np.zeros((len(site.demands), len(site.outlets)))
        self.demand_behind_outlets = np.zeros((len(site.demands), len(site.tanks)))
        for index, demand in enumerate(site.demands):
            if demand.outlet is not None:
                self.demand_at_outlets[index, demand.outlet] = 1.0
            elif demand.tank is not None and site.tanks[demand.tank].area is None:
                self.demand_behind_outlets[index, demand.tank] = 1.0

    @abstractmethod
    def state(self, flow: Array, boundary: Boundary) -> NetworkState: ...

    @abstractmethod
    def linearisation(self, flow: Array, boundary: Boundary) -> Linearisation: ...

    @abstractmethod
    def approximation(self, flow: Array, boundary: Boundary) -> Approximation: ...

    def check_balance(self, flow: Array, boundary: Boundary) -> None:  # noqa: B027
        """Raises HydraulicsError if these flows could only balance through a closed valve."""


def tank_balance(filling: Array, boundary: Boundary) -> tuple[Array, Array]:
    """`NetworkState.net_volume` and `NetworkState.unmet`."""
    net_volume = boundary.volume + np.cumsum(filling * boundary.seconds[:, None], axis=0)
    return net_volume, np.maximum.accumulate(np.maximum(-net_volume, 0.0), axis=0)


def demand_shares(demand: Array) -> Array:
    """Each demand's share of a step's whole; equal shares where there is none."""
    whole = demand.sum(axis=1, keepdims=True)
    return np.where(whole > 0, demand / np.where(whole > 0, whole, 1.0), 1 / max(demand.shape[1], 1))
