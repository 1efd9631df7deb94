"""The daemon's own controller and planner against the simulated plant, without a wall clock or a network."""

import json
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.control.controller import Controller
from mpc.control.heartbeats import LISTENING_SCANS
from mpc.control.orders import Order, SetMode
from mpc.control.records import CycleRecord
from mpc.control.signals import Measurements
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from mpc.units import MINUTE, SAME_TIME
from plant_sim.plant import Plant

_SHORTEST_SCAN = 10.0  # s
# Near a limit, the scans after a plan or a large move begin short and grow.
_SCAN_GROWTH = 4  # times the time since that plan or move
_LARGE_MOVE = 0.05  # of full speed
_LONGEST_SCAN_NEAR_A_LIMIT = 15 * MINUTE
_MOST_SCANS_NEAR_A_LIMIT = 24  # in one step, which lengthens them where steps are long


class ClosedLoop:
    """Runs a `Controller` in auto mode on a `Plant`.

    `seen` gives, for a time, the site whose series the controller plans with. Each scan counts as
    `control.scan` real seconds, however much process time it spans.
    """

    def __init__(
        self,
        site: Site,
        start: float,
        *,
        plant: Plant | None = None,
        planner: Planner | None = None,
        seen: Callable[[float], Site] | None = None,
        certify: bool = False,
        scans_per_step: int = 4,
    ) -> None:
        self.site = site
        self.plant = plant or Plant(site, start)
        self.planner = planner or Planner(site)
        self.controller = Controller(self.planner.field, start)
        self.failed_cycles = 0
        self._seen, self._certify = seen, certify
        self._interval = site.control.step / scans_per_step
        self._tick, self._moved_at = 0.0, start
        self.order(SetMode("auto"))
        self._take_control()

    def restart(self) -> None:
        """Replace the controller with one that has only the stored state, as after the daemon's restart."""
        old, self.planner = self.controller, Planner(self.site)
        self.controller = Controller(self.planner.field, self.plant.time)
        self.controller.restore_operator_state(old.operator_state)
        self.controller.restore(json.loads(json.dumps(old.saved())))
        self._take_control()

    def _take_control(self) -> None:
        """Scan until the controller has taken control from the PLC. No process time passes."""
        for _ in range(LISTENING_SCANS + 2):
            self._scan(0.0)
            self._plan_and_write()

    def order(self, order: Order) -> None:
        controller = self.controller
        controller.apply_order(
            controller.operator_state.after(order, "simulation", controller.time, self.site), order
        )

    def run(self, until: float) -> Iterator[CycleRecord]:
        """Go on to this time, and yield each cycle as it ends. `solve_seconds` includes the estimator."""
        while (left := until - self.plant.time) > SAME_TIME:
            now = self.plant.time
            into_step = now - step_start(now + SAME_TIME, self.site.control.step, self.site.zone)
            to_next_scan = self._interval - (into_step + SAME_TIME) % self._interval + SAME_TIME
            hold = min(left, round(to_next_scan, 6))
            self._plan_and_write(hold)
            yield from self._finished()
            self._scan(min(hold, self._longest_scan()))
        self.controller.close_cycle()
        yield from self._finished()
        self.controller.recorder.open_cycle(self.plant.time)

    def _longest_scan(self) -> float:
        """The longest time until the next scan. Scans are close only while that makes a difference."""
        controller = self.controller
        if controller.drives.moving or controller.awaits_confirmation:
            return _SHORTEST_SCAN
        if controller.trim is None or not controller.trim.is_near:
            return math.inf
        longest = max(_LONGEST_SCAN_NEAR_A_LIMIT, self.site.control.step / _MOST_SCANS_NEAR_A_LIMIT)
        return min(max(_SCAN_GROWTH * (self.plant.time - self._moved_at), _SHORTEST_SCAN), longest)

    def _finished(self) -> list[CycleRecord]:
        return [record for record in self.controller.recorder.take() if isinstance(record, CycleRecord)]

    def _scan(self, seconds: float) -> None:
        self._tick += self.site.control.scan
        self.plant.advance(seconds, self.site.control.scan)
        self.controller.scan(Measurements(**vars(self.plant.read())), self._tick)
        for order in self.controller.operator_state.expired(self.controller.time):
            self.order(order)

    def _plan_and_write(self, hold: float = 0.0) -> None:
        controller = self.controller
        if controller.cycle_due:
            self.cycle()
            self._moved_at = self.plant.time
        if command := controller.command(hold):
            if (np.abs(command.setting - self.plant.truth.speed) > _LARGE_MOVE).any():
                self._moved_at = self.plant.time
            self.plant.write(command.setting, command.heartbeat if controller.written({}) else None)

    def cycle(self) -> None:
        controller = self.controller
        if self._seen:
            controller.use_series(self._seen(controller.time))
        began = time.perf_counter()
        conditions = controller.begin_cycle()
        try:
            plan = self.planner.plan(conditions, time_limit=self.site.planner.time_limit)
        except PlanningError as error:
            self.failed_cycles += 1
            controller.fail_cycle(str(error), time.perf_counter() - began)
            return
        controller.finish_cycle(plan, time.perf_counter() - began)
        if self._certify:
            controller.plans.certified(self.planner.certify(plan))
