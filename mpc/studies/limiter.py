"""The override controllers that keep a conventionally run field within its limits."""

from dataclasses import dataclass

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.physics.pump import PumpCurve
from mpc.studies.works_rules import FLOW_MARGIN, FlowBounds
from mpc.units import HOUR, Array, Mask
from plant_sim.hydraulics import Flows
from plant_sim.plant import Plant
from plant_sim.surroundings import SeriesArray

_MARGIN = 0.01  # m kept to a limit on a head or a pressure
_INFLOW_SLACK = 0.5 / HOUR  # m³/s by which a tank or an outlet may get more than it can use
_ROUNDS = 20  # of slowing pumps and trying the result
_WELL_LOOK_AHEAD, _MONITOR_LOOK_AHEAD = HOUR, 12 * HOUR  # at which the heads are judged
_SOON = HOUR / 4  # at which the flows are judged
_ABOVE_LEAST_FLOW = 1.02  # times its least flow, to which a pump is slowed at most
_AT_LEAST_FLOW = 1.01  # times that, within which it can be slowed no further
_DEEPEST_CUT = 0.01  # the least share of its flow that a pump keeps in one round
_BLIND_STEP = 0.9  # times its setting, where the curve gives none for the wanted flow
_NEARLY = 0.99  # of the mean effect on an inflow, which a pump must have to be slowed for it
_ROUNDING, _NO_FLOW, _NO_EFFECT, _SETTING_TOLERANCE = 1e-12, 1e-9, 1e-6, 1e-6  # numerical tolerances


@dataclass(frozen=True, eq=False)
class MostInflow:
    """What each tank and each outlet can take without waste; infinite where that is no concern."""

    tank: Array
    outlet: Array


class Limiter:
    """Slows the pumps that most affect a limit until it holds, as a level or flow controller settles.

    It tries settings on the plant itself, so it has no model error. It cannot keep a highest head.
    A least pressure is among the needs that the pumps are trimmed to.
    """

    def __init__(self, site: Site) -> None:
        wells, pumps, points, differences = site.wells, site.pumps, site.points, site.head_differences
        # A monitoring well answers late, so its limit must be seen coming.
        distant = bool(differences) or any(monitor.min_head for monitor in site.monitors)
        self._look_ahead = _MONITOR_LOOK_AHEAD if distant else _WELL_LOOK_AHEAD
        self._horizon = site.control.step * site.control.horizon
        self._may_give_up = distant and not site.planner.monitor_stops_field
        self._wells, well_of = len(wells), [pump.well for pump in pumps]
        self._curves = [PumpCurve(pump.type).alone for pump in pumps]
        self._min_speed, self._min_flow = np.array([(p.type.min_speed, p.type.min_flow) for p in pumps]).T
        drawdown = step_response(site, np.array([self._look_ahead]))[0]
        drawdown[: len(wells)] += np.diag([w.linear_loss + w.quadratic_loss * w.max_flow for w in wells])
        self._own_drawdown = drawdown[well_of, well_of]

        each = np.eye(len(points))
        self._of_heads = np.array([*each, *(each[pair.higher] - each[pair.lower] for pair in differences)])
        self._least = SeriesArray([*(p.min_head for p in points), *(d.minimum for d in differences)], -np.inf)
        self._of_wells = np.eye(len(wells))[:, well_of]
        curve_ends = self._of_wells @ [pump.type.flow[-1] for pump in pumps]
        most = np.array([well.max_flow for well in wells])
        self._most = np.where(most < curve_ends - _ROUNDING, most * (1 - FLOW_MARGIN), np.inf)
        self._head_effect = self._of_heads @ drawdown[:, well_of]
        self._most_pressure = SeriesArray([junction.max_pressure for junction in site.junctions], np.inf)
        self._no_most_inflow = MostInflow(
            np.full(len(site.tanks), np.inf), np.full(len(site.outlets), np.inf)
        )
        limited = any(point.min_head for point in points) or distant or site.groups
        pressed = any(junction.max_pressure for junction in site.junctions)
        self._is_needed = bool(limited or pressed or np.isfinite(self._most).any())

    def limit(
        self,
        plant: Plant,
        setting: Array,
        stoppable: Mask,
        seconds: float,
        works: FlowBounds,
        inflow: MostInflow | None = None,
    ) -> Array:
        """The settings for the next `seconds`, lowered where needed. A pump may stop if `stoppable`.

        `works` has the upper bounds of the groups.
        """
        if not self._is_needed and inflow is None:
            return setting
        process, soon = plant.process, min(seconds, _SOON)
        least = self._least.means(plant.time, self._look_ahead)
        least = np.maximum(least, self._least.means(plant.time, 1.0)) + _MARGIN
        if self._may_give_up:
            # Like the controller, it keeps the supply if even a stopped field would not bring a monitor back.
            at_rest = self._of_heads @ process.trial(0 * setting, self._horizon)[1]
            least[self._wells :][(at_rest < least)[self._wells :]] = -np.inf
        of_flows, most = np.vstack([self._of_wells, works.rows]), np.append(self._most, works.bound)
        effect = np.vstack([self._head_effect, of_flows])
        slack = np.concatenate([np.full(len(least), _MARGIN / 2), FLOW_MARGIN / 2 * self._most, works.slack])
        for _ in range(_ROUNDS):
            flows, head = process.trial(setting, soon)
            flow, lowest = flows.flow, self._of_heads @ head
            if np.isfinite(least).any():
                # Only a well's own level can be mended at once; to try that elsewhere would stop every pump.
                lowest[self._wells :] = np.inf
                lowest = np.minimum(lowest, self._of_heads @ process.trial(setting, self._look_ahead)[1])
            excess = np.concatenate([least - lowest, of_flows @ flow - most])
            cut = np.maximum(
                _cuts(flow, excess[excess > slack], effect[excess > slack]),
                self._network_cuts(plant, setting, flows, soon, inflow or self._no_most_inflow),
            )
            lowered = setting.copy()
            for pump in np.flatnonzero(cut):
                lowered[pump] = self._slowed(int(pump), setting[pump], flow[pump], cut[pump], stoppable[pump])
            if np.allclose(lowered, setting, rtol=0, atol=_SETTING_TOLERANCE):
                break
            setting = self._one_stop(setting, lowered, flow) if inflow or len(flows.pressure) else lowered
        return setting

    def _network_cuts(
        self, plant: Plant, setting: Array, flows: Flows, seconds: float, inflow: MostInflow
    ) -> Array:
        """The cuts for the highest pressures and inflows, on which a pump's effect depends on the flows."""
        over_pressure = flows.pressure - self._most_pressure.means(plant.time, seconds) + _MARGIN
        over_inflow = np.concatenate([flows.tank_inflow - inflow.tank, flows.outlet_flow - inflow.outlet])
        broken = np.concatenate([over_pressure > _MARGIN / 2, over_inflow > _INFLOW_SLACK])
        if not broken.any():
            return np.zeros(len(setting))
        slopes = plant.process.slopes_at(setting, seconds)
        # Only the pumps nearer to it are slowed for an inflow, so that the others can make up for them.
        of_inflow = np.vstack([slopes.tank_inflow, slopes.outlet_flow])
        usual = of_inflow @ flows.flow / max(flows.flow.sum(), _NO_FLOW)
        effect = np.vstack([slopes.pressure, np.where(of_inflow >= _NEARLY * usual[:, None], of_inflow, 0.0)])
        return _cuts(flows.flow, np.concatenate([over_pressure, over_inflow])[broken], effect[broken])

    @staticmethod
    def _one_stop(setting: Array, lowered: Array, flow: Array) -> Array:
        """Let only the weakest pump stop, since nearly all pumps bear on a pressure or an inflow."""
        stopped = np.flatnonzero((lowered == 0) & (setting > 0))
        kept = stopped[np.argsort(flow[stopped])[1:]]
        lowered[kept] = setting[kept]
        return lowered

    def _slowed(self, pump: int, setting: float, flow: float, cut: float, stoppable: bool) -> float:
        curve, slowest = self._curves[pump], self._min_speed[pump]
        least_flow = _ABOVE_LEAST_FLOW * self._min_flow[pump]
        at_its_least = flow <= _AT_LEAST_FLOW * least_flow or setting <= slowest
        if stoppable and (at_its_least or cut == 1):
            return 0.0
        wanted = max(flow * (1 - cut), least_flow, _DEEPEST_CUT * flow)
        lift = curve.head(np.array(flow), np.array(setting)) - self._own_drawdown[pump] * (flow - wanted)
        by_curve = curve.setting(np.array(wanted), lift)
        slowed = float(np.nan_to_num(by_curve.item(), nan=_BLIND_STEP * setting))
        return min(max(slowed, slowest), setting)


def _cuts(flow: Array, excesses: Array, effects: Array) -> Array:
    """The share of each pump's flow to take away, given each broken limit's excess and its slope by flow."""
    cut = np.zeros(len(flow))
    for excess, effect in zip(excesses, np.where(flow > 0, effects, 0.0), strict=True):
        if effect.max() > _NO_EFFECT:
            strongest = effect >= effect.max() / 2
            cut = np.maximum(cut, strongest * min(excess / (effect @ (flow * strongest)), 1.0))
    return cut
