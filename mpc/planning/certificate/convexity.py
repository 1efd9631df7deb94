"""A sufficient test that eq. 16 is convex over the whole range of flows, at the prices at hand.

The cost's Hessian is bounded from below by one matrix that does not depend on the flows. A Riccati
recursion over the aquifer's states then tells if that matrix is positive definite, in time that is linear
in the horizon. docs/method.md derives the bound.
"""

import numpy as np

from mpc.physics.field import Field
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.conditions import Conditions
from mpc.planning.explain import spans
from mpc.planning.nlp.reduced_aquifer import own_response, realise
from mpc.units import Array

# Each pipe's loss φ has w·φ″ ≥ this·φ′: 0.852 for Hazen–Williams, and above 0.6 for Darcy–Weisbach.
PIPE_CURVATURE = 0.5
_MARGINS = (0.6, 0.25, 0.05, 0.0)  # shares of each well's own curvature to try to spare


class NotConvexError(Exception):
    """The message says why, as a clause."""


def tree_of(field: Field) -> TreeNetwork:
    """The test covers the paper's layout alone: a tree to one fixed head, with one pump in each well."""
    if not isinstance(field.network, TreeNetwork):
        raise NotConvexError("the network is not a plain tree to one fixed head")
    if field.has_shared_wells:
        raise NotConvexError("several pumps share a well")
    return field.network


def _pipe_concavity(field: Field, weight: Array) -> Array:
    """The most that pipes shared by pumps of unequal efficiency can take from the Hessian."""
    tree = tree_of(field)
    paths = tree.on_path
    mean = weight @ paths / np.maximum(paths.sum(axis=0), 1)
    spread = (weight[:, None] - mean) * paths
    steepest = tree.head_loss.at(field.max_flow @ paths).slope
    return np.asarray((spread * steepest / (2 * mean + PIPE_CURVATURE * weight.min())) @ spread.T)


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
    def __init__(self, field: Field) -> None:
        tree_of(field)
        _, points, wells = field.pulse.shape
        self._field = field
        self._own = own_response(field)
        self._weight = np.array([1 / curve.efficiencies.max() for curve in field.curves])
        self._memory = realise(field, np.eye(wells, points) / self._own[:, None], 1e-4, 64)
        self._pipes = _pipe_concavity(field, self._weight)
        root = np.sqrt(self._own)
        unmodelled = self._memory.remainder[:, :wells] * (self._weight / root)[:, None] / root
        self._unmodelled = np.linalg.norm(unmodelled, axis=(1, 2))

    def margin(self, conditions: Conditions) -> Array:
        """m(step, well) ≥ 0 such that the Hessian of Σ price·q·lift/η is at least diag(m).

        NotConvexError if none is found.
        """
        price = conditions.price * conditions.seconds / self._field.site.control.step
        correction, wells = conditions.correction, len(self._own)
        if (price <= 0).any():
            raise NotConvexError(
                f"the price is zero or negative in {spans((np.flatnonzero(price <= 0) + 1).tolist())}"
            )
        _check_limits(self._field, conditions)
        gain = correction.response_gain
        response = gain * self._field.pulse[0, :wells] + np.diag(
            self._field.linear_loss + correction.extra_loss
        )
        own = np.maximum(2 * self._weight * np.diagonal(response), 0.0)
        within_step = self._weight[:, None] * response
        within_step = within_step + within_step.T - self._pipes
        later = np.convolve(price[::-1], self._unmodelled)[: len(price)][::-1]
        doubt = gain * np.outer(price * self._unmodelled.sum() + later, self._own)
        for share in _MARGINS:
            margin = share * np.outer(price, own)
            if self._is_positive(price, gain, within_step, doubt + margin):
                return margin
        if np.linalg.eigvalsh(within_step).min() <= 0:
            raise NotConvexError("pumps of unequal efficiency share a pipe or an aquifer too closely")
        raise NotConvexError(
            "pumping in one step lowers the heads of later ones too much"
            + (", for prices as unequal as these" if np.ptp(price) else "")
        )

    def _is_positive(self, price: Array, gain: float, within_step: Array, taken: Array) -> bool:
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
        Convexity(field).margin(conditions)
    except NotConvexError as error:
        return str(error)
    return None
