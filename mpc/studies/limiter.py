"""The override controllers that keep a conventionally run field within its limits."""

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.physics.pump import PumpCurve
from mpc.units import HOUR, Array, Mask
from plant_sim.plant import Plant
from plant_sim.surroundings import Several

_MARGIN = 0.01  # m kept to a head limit
_FLOW_MARGIN = 0.002  # share kept to a flow limit
_ROUNDS = 20


class Limiter:
    """Slows the pumps that most affect a limit until it holds, as a level or flow controller settles.

    It tries settings on the plant itself, so it has no model error. A highest head is beyond it.
    """

    def __init__(self, site: Site) -> None:
        wells, points, differences = site.wells, site.points, site.head_differences
        # A monitoring well answers late, so its limit must be seen coming.
        distant = bool(differences) or any(monitor.min_head for monitor in site.monitors)
        self._outlook = 12 * HOUR if distant else HOUR
        self._curves = [PumpCurve(well.pump) for well in wells]
        self._min_speed, self._min_flow = np.array([(w.pump.min_speed, w.pump.min_flow) for w in wells]).T
        self._drawdown = step_response(site, np.array([self._outlook]))[0]
        self._drawdown[: len(wells)] += np.diag(
            [w.linear_loss + w.quadratic_loss * w.max_flow for w in wells]
        )

        each = np.eye(len(points))
        self._of_heads = np.array([*each, *(each[pair.higher] - each[pair.lower] for pair in differences)])
        self._least = Several([*(p.min_head for p in points), *(d.minimum for d in differences)], -np.inf)
        members = [np.isin(np.arange(len(wells)), group.wells) for group in site.groups]
        self._of_flows = np.array([*np.eye(len(wells)), *members])
        self._most = Several([*[None] * len(wells), *(group.max_flow for group in site.groups)], np.inf)
        horizon = site.control.step * site.control.horizon
        self._permitted = np.array(
            [well.max_flow if well.max_flow < well.pump.flow[-1] else np.inf for well in wells]
            + [np.inf if group.max_volume is None else group.max_volume / horizon for group in site.groups]
        )
        self._effect = np.vstack([self._of_heads @ self._drawdown, self._of_flows])
        limited = any(point.min_head for point in points) or distant or site.groups
        self.needed = bool(limited or np.isfinite(self._permitted).any())

    def ease(self, plant: Plant, setting: Array, stoppable: Mask, seconds: float) -> Array:
        """The settings for the next `seconds`, lowered where needed. A pump may stop if `stoppable`."""
        if not self.needed:
            return setting
        least = self._least.means(plant.time, self._outlook)
        least = np.maximum(least, self._least.means(plant.time, 1.0)) + _MARGIN
        most = np.minimum(self._most.means(plant.time, 1.0), self._permitted) * (1 - _FLOW_MARGIN)
        slack = np.concatenate([np.full(len(least), _MARGIN), _FLOW_MARGIN * most]) / 2
        for _ in range(_ROUNDS):
            flows, soon = plant.process.trial(setting, min(seconds, HOUR / 4))
            flow = flows.flow
            lowest = self._of_heads @ plant.process.trial(setting, self._outlook)[1]
            # Only a well's own level can be mended at once; to try that for the rest would stop every pump.
            lowest[: len(flow)] = np.minimum(lowest, self._of_heads @ soon)[: len(flow)]
            excess = np.concatenate([least - lowest, self._of_flows @ flow - most])
            cut = np.zeros(len(flow))
            for row in np.flatnonzero(excess > slack):
                effect = np.where(flow > 0, self._effect[row], 0.0)
                if effect.max() > 0:
                    culprits = effect >= effect.max() / 2
                    cut = np.maximum(cut, culprits * min(excess[row] / (effect @ (flow * culprits)), 1.0))
            eased = setting.copy()
            for well in np.flatnonzero(cut):
                eased[well] = self._slowed(int(well), setting[well], flow[well], cut[well], stoppable[well])
            if np.allclose(eased, setting, rtol=0, atol=1e-6):
                break
            setting = eased
        return setting

    def _slowed(self, well: int, setting: float, flow: float, cut: float, stoppable: bool) -> float:
        curve, slowest = self._curves[well], self._min_speed[well]
        least_flow = 1.02 * self._min_flow[well]
        at_its_least = flow <= 1.01 * least_flow or setting <= slowest
        if stoppable and (at_its_least or cut == 1):
            return 0.0
        wanted = max(flow * (1 - cut), least_flow, 0.01 * flow)
        lift = curve.head(np.array(flow), np.array(setting)) - self._drawdown[well, well] * (flow - wanted)
        slowed = float(np.nan_to_num(curve.setting(np.array(wanted), np.asarray(lift)), nan=0.9 * setting))
        return min(max(slowed, slowest), setting)
