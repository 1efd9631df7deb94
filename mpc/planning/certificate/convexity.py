"""A sufficient test that eq. 16 is convex over the whole range of flows, at the prices at hand.

The cost's Hessian is bounded from below by one matrix that does not depend on the flows. A Riccati
recursion over the aquifer's states then tells if that matrix is positive definite, in time that is linear
in the horizon. docs/explanation/certificate.md derives the bound.

The test takes the first step's effect on later ones in full. With a share of it, the Hessian is a mean of
that one and of its two diagonal blocks, so it passes too.
"""

from bisect import bisect_left

import numpy as np

from mpc.physics.field import Field
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.certificate.prices import Prices, energy_prices
from mpc.planning.conditions import Conditions
from mpc.planning.nlp.reduced_aquifer import own_response, realise
from mpc.planning.words import when
from mpc.units import Array

# Each pipe's loss φ has w·φ″ ≥ this·φ′: 0.852 for Hazen–Williams, and above 0.6 for Darcy–Weisbach.
PIPE_CURVATURE = 0.5
_MARGINS = (0.6, 0.25, 0.05, 0.0)  # shares of each well's own curvature to try to spare
# Shares of it that the background lift may lack. The first that passes is found by bisection.
_DEFICITS = np.geomspace(1 / 128, 4, 28)
# Of the aquifer's reduced model. What it leaves out, a share of a well's own response, is allowed for.
_MEMORY_ERROR, _MOST_STATES = 1e-4, 64


class NotConvexError(Exception):
    """The message says why, as a clause."""


def tree_of(field: Field) -> TreeNetwork:
    """The test covers the paper's layout alone: a tree to one fixed head, with one pump in each well."""
    if not isinstance(field.network, TreeNetwork):
        raise NotConvexError("the network is not a plain tree to one fixed head")
    if field.has_shared_wells:
        raise NotConvexError("several pumps share a well")
    return field.network


def _pipe_concavity(field: Field, weight: Array, largest_flow: Array, curvature: float) -> Array:
    """The most that pipes shared by pumps of unequal efficiency can take from the Hessian."""
    tree = tree_of(field)
    paths = tree.on_path
    mean = weight @ paths / np.maximum(paths.sum(axis=0), 1)
    spread = (weight[:, None] - mean) * paths
    steepest = tree.head_loss.at(largest_flow @ paths).slope
    return np.asarray((spread * steepest / (2 * mean + curvature * weight.min())) @ spread.T)


def _check_limits(field: Field, conditions: Conditions) -> None:
    site = field.site
    for i in np.flatnonzero(field.quadratic_loss > 0):
        name = site.wells[i].name
        if (conditions.max_head[:, i] < conditions.free_head[:, i]).any():
            raise NotConvexError(
                f"a highest head in {name}, which has a quadratic loss, is not a convex limit"
            )
        if any(pair.lower == i for pair in site.head_differences):
            raise NotConvexError(
                f"a head difference over {name}, which has a quadratic loss, is not a convex limit"
            )


class Convexity:
    """The test for one field. Raises NotConvexError for a layout that it does not cover."""

    def __init__(self, field: Field) -> None:
        tree_of(field)
        _, points, wells = field.pulse.shape
        self._field = field
        self._own = own_response(field)
        self._weight = np.array([1 / curve.efficiencies.max() for curve in field.curves])
        self._memory = realise(field, np.eye(wells, points) / self._own[:, None], _MEMORY_ERROR, _MOST_STATES)
        root = np.sqrt(self._own)
        unmodelled = self._memory.remainder[:, :wells] * (self._weight / root)[:, None] / root
        self._unmodelled = np.linalg.norm(unmodelled, axis=(1, 2))

    def margin(self, prices: Prices, largest_flow: Array) -> Array:
        """m(step, well) ≥ 0 such that the Hessian of Σ price·q·lift/η is at least diag(m).

        η is each pump's best efficiency. NotConvexError if no m is found.
        """
        conditions, price = prices.conditions, prices.of_power
        if (price <= 0).any():
            raise NotConvexError(
                f"the price is zero or negative {when(conditions, np.flatnonzero(price <= 0))}"
            )
        _check_limits(self._field, conditions)
        within_step = self._within_step(conditions, largest_flow, PIPE_CURVATURE)
        own = np.outer(price, np.maximum(np.diagonal(self._response(conditions)), 0.0))
        for share in _MARGINS:
            if self._is_positive(conditions, price, within_step, 2 * share * own):
                return np.asarray(2 * share * own)
        if np.linalg.eigvalsh(within_step).min() <= 0:
            raise NotConvexError("pumps of unequal efficiency share a pipe or an aquifer too closely")
        raise NotConvexError(
            "pumping in one step lowers the heads of later ones too much"
            + (", for prices as unequal as these" if np.ptp(price) else "")
        )

    def deficit(self, prices: Prices, largest_flow: Array) -> Array:
        """κ(step, well) such that Σ (price·q/η + μ)·(background lift) is above its tangent less Σ κ·Δq².

        That holds for any μ that leaves the bracket at or above zero where the tangent is taken. Such a μ may
        use up the pipes' own curvature, so none is counted on. NotConvexError if no κ is found.
        """
        conditions, price = prices.conditions, prices.of_power
        within_step = self._within_step(conditions, largest_flow, 0.0)
        own = np.outer(price, np.diagonal(self._response(conditions)))
        unit = np.outer(price, self._weight * self._own)
        first = bisect_left(
            _DEFICITS,
            True,
            key=lambda share: self._is_positive(conditions, price, within_step, 2 * (own - share * unit)),
        )
        if first == len(_DEFICITS):
            raise NotConvexError("the pumps share their pipes or the aquifer too closely")
        return np.asarray(_DEFICITS[first] * unit)

    def _response(self, conditions: Conditions) -> Array:
        """The rise of lift/η with the flows of the same step, in the aquifer and by the linear loss."""
        correction, field = conditions.correction, self._field
        in_aquifer = correction.response_gain * field.pulse[0, : len(self._own)]
        return np.asarray(
            self._weight[:, None] * (in_aquifer + np.diag(field.linear_loss + correction.extra_loss))
        )

    def _within_step(self, conditions: Conditions, largest_flow: Array, pipe_curvature: float) -> Array:
        response = self._response(conditions)
        return np.asarray(
            response + response.T - _pipe_concavity(self._field, self._weight, largest_flow, pipe_curvature)
        )

    def _is_positive(self, conditions: Conditions, price: Array, within_step: Array, margin: Array) -> bool:
        gain = conditions.correction.response_gain
        later = np.convolve(price[::-1], self._unmodelled)[: len(price)][::-1]
        taken = margin + gain * np.outer(price * self._unmodelled.sum() + later, self._own)
        decay, inflow = self._memory.decay, self._memory.inflow
        outflow = gain * self._weight[:, None] * self._memory.outflow[: len(within_step)]
        to_go = np.zeros_like(decay)
        for step in reversed(range(len(price))):
            pushed = inflow.T @ to_go
            try:
                root = np.linalg.cholesky(price[step] * within_step - np.diag(taken[step]) + pushed @ inflow)
            except np.linalg.LinAlgError:
                return False
            coupling = np.linalg.solve(root, price[step] * outflow + pushed @ decay)
            to_go = decay.T @ to_go @ decay - coupling.T @ coupling
        return bool(np.isfinite(to_go).all())


def why_not_convex(field: Field, conditions: Conditions) -> str | None:
    """None if plans under these conditions get a certificate; else the reason, as a clause."""
    try:
        Convexity(field).margin(energy_prices(conditions), field.max_flow)
    except NotConvexError as error:
        return str(error)
    return None
