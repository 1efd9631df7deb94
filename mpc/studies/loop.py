"""The daemon's own controller and planner against the simulated plant, without a wall clock or a network."""

import time
from collections.abc import Callable, Iterator

from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.control.controller import Controller
from mpc.control.heartbeats import LISTENING_SCANS
from mpc.control.orders import Order, SetMode
from mpc.control.records import CycleRecord
from mpc.control.signals import Measurements
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from plant_sim.plant import Plant

_SECONDS_PER_RAMP_SCAN = 10.0


class ClosedLoop:
    """`seen` gives, for a time, the site whose series the controller plans with.

    Each scan counts as `control.scan` real seconds, however much process time it spans.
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
        self._tick = 0.0
        self.order(SetMode("auto"))
        # The handshake with the PLC takes real time only.
        for _ in range(LISTENING_SCANS + 2):
            self._scan(0.0)
            self._act()

    def order(self, order: Order) -> None:
        controller = self.controller
        controller.adopt(controller.intent.after(order, "simulation", controller.time, self.site), order)

    def run(self, until: float) -> Iterator[CycleRecord]:
        """Go on to this time, and yield each cycle as it ends. `solve_seconds` includes the estimator."""
        while (left := until - self.plant.time) > 1e-3:
            self._act()
            yield from self._finished()
            now = self.plant.time
            into_step = now - step_start(now + 1e-3, self.site.control.step, self.site.zone)
            to_next_scan = self._interval - (into_step + 1e-3) % self._interval + 1e-3
            moving = self.controller.drives.moving
            self._scan(min(left, round(to_next_scan, 6), _SECONDS_PER_RAMP_SCAN if moving else left))
        self.controller.close_cycle()
        yield from self._finished()
        self.controller.ledger.open_cycle(self.plant.time)

    def _finished(self) -> list[CycleRecord]:
        return [record for record in self.controller.ledger.take() if isinstance(record, CycleRecord)]

    def _scan(self, seconds: float) -> None:
        self._tick += self.site.control.scan
        self.plant.advance(seconds, self.site.control.scan)
        self.controller.scan(Measurements(**vars(self.plant.read())), self._tick)
        for order in self.controller.intent.expired(self.controller.time):
            self.order(order)

    def _act(self) -> None:
        controller = self.controller
        if controller.cycle_due:
            self.cycle()
        if command := controller.command():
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
