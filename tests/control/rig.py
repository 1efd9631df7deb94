"""The controller against the simulated plant, scan by scan, with a hand on every measurement."""

from dataclasses import replace

import numpy as np

from mpc.control.controller import Controller
from mpc.control.signals import Measurements
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from mpc.units import HOUR
from plant_sim.plant import Plant
from tests.support import case_site, merged

MONDAY = 1_704_067_200.0  # 2024-01-01 00:00 UTC


def small_site(**changes):
    """Eight wells, a steady demand, a short horizon, and a field that is already pumping."""
    base = {
        "control": {"horizon": 4, "mode": "auto"},
        "demand": {"flow_m3_h": 300.0},
        "simulator": {"pumped_for": "100d", "ramp": "0s"},
        "safety": {"resume_after": "3s"},
    }
    return case_site("branched", **merged(base, changes))


class Rig:
    def __init__(self, site, start=MONDAY, truth=None):
        self.site, self.plant, self.planner = site, Plant(truth or site, start), Planner(site)
        self.controller = Controller(self.planner.field, start)
        self.tick = 0.0
        self.writes = []
        self.refused = {}
        self.spoil = None  # takes the scan, and returns the fields to replace
        self.solver_fails = False
        self.causes = []

    def scan(self, seconds=1.0, count=1):
        for _ in range(count):
            self.tick += 1.0
            self.plant.advance(seconds, 1.0)
            scan = Measurements(**vars(self.plant.read()))
            self.controller.scan(replace(scan, **self.spoil(scan)) if self.spoil else scan, self.tick)
            for order in self.controller.operator_state.expired(self.controller.time):
                self.order(order)
            self._cycle()
            if command := self.controller.command():
                setting = command.setting.copy()
                setting[list(self.refused)] = np.nan
                beats = self.controller.written(self.refused)
                self.plant.write(setting, command.heartbeat if beats else None)
                self.writes.append(command)
        return self.controller.status()

    def _cycle(self):
        if cause := self.controller.cycle_due:
            self.causes.append(cause)
            conditions = self.controller.begin_cycle()
            try:
                if self.solver_fails:
                    raise PlanningError("made to fail")
                self.controller.finish_cycle(self.planner.plan(conditions), 0.1)
            except PlanningError as error:
                self.controller.fail_cycle(str(error), 0.1)

    def take_control(self):
        self.scan(count=8)
        status = self.scan(60.0, 3)
        assert status.mode == "auto", status.reason
        return self

    def reload(self):
        """Change over to a new controller for the same site, as the daemon does."""
        old, self.controller = self.controller, Controller(self.planner.field, self.controller.time)
        self.controller.take_over(old, old.plans.current)

    def order(self, order):
        controller = self.controller
        controller.apply_order(
            controller.operator_state.after(order, "tester", controller.time, self.site), order
        )

    @property
    def alarms(self):
        return {(alarm.kind, alarm.subject) for alarm in self.controller.status().alarms}

    @property
    def delivered_m3_h(self):
        return self.plant.truth.flow.sum() * HOUR


def with_value(array, index, value):
    changed = array.copy()
    changed[index] = value
    return changed
