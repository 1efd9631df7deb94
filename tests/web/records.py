"""Synthetic records for the tests of store, page and report."""

import dataclasses
from pathlib import Path

import numpy as np

from mpc.control.estimation.observer import Observer
from mpc.control.estimation.prediction_errors import ErrorTracker
from mpc.control.quantities import of_network, of_predictions
from mpc.control.records import CycleRecord, Sample
from mpc.control.signals import Measurements
from mpc.control.status import Status
from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from mpc.planning.plan import Binding, Certificate, Plan
from tests.support import case_document

START = 1_735_689_600.0  # 2025-01-01T00:00Z
# A synthetic field, run for four hours by commit 242cb02: its store, exports and answers over HTTP.
RELEASED = Path(__file__).parent / "released"


def sample(site, start=START, span=300.0, **changes):
    pumps, points = len(site.pumps), len(site.points)
    values = {
        "flow": np.arange(1, pumps + 1) / 360,
        "speed": np.full(pumps, 0.8),
        "head": np.arange(points) / 2,
    }
    return Sample(start, start + span, **(values | changes))


def cycle(site, number=0, **changes):
    step, pumps = site.control.step, len(site.pumps)
    measured = sample(site, START + number * step, step)
    record = CycleRecord(
        **vars(measured),
        cycle=number + 1,
        mode="auto",
        seconds_in_control=step,
        demand=float(measured.flow.sum()),
        price=0.5,
        energy_kwh=40.0,
        volume=np.nan,
        starts=np.zeros(pumps),
        planned_flow=measured.flow,
        planned_setting=measured.speed,
        given_up=(),
        epsilon=1e-4,
        solve_seconds=0.1,
        head_factor=np.ones(pumps),
        head_error=np.zeros(len(site.points)),
        extra_loss=np.zeros(len(site.wells)),
    )
    return dataclasses.replace(record, **changes)


def plan(site, start=START, **changes):
    """Not an optimum: the demand, shared unevenly, on the site's own physics."""
    field, conditions = Field(site), at_rest(site, start)
    steps, pumps = site.control.horizon, len(site.pumps)
    share = field.max_flow * (1 + 0.3 * np.sin(np.add.outer(np.arange(steps) / 3, np.arange(pumps))))
    flow = share / share.sum(axis=1, keepdims=True) * conditions.demand[:, None]
    state = field.state(flow, conditions.boundary)
    setting = field.curves.setting(flow, state.lift)
    energy = field.energy_kwh(state, setting, conditions.seconds)
    name, cost = site.wells[0].name, float(energy @ conditions.price)
    binding = (Binding("min_head", name, (1,), 2.0, "m", f"{name} is at its limit."),)
    bound = Certificate(cost * (1 - 1.2e-4), 1.2e-4, "")
    made = Plan(conditions, state, setting, energy, cost, (), binding, None, bound, 5)
    return dataclasses.replace(made, **changes)


def predictions(site, head=0.02, volume=5.0, steps=100):
    """The quantities after so many steps, each with these errors."""
    tracker = ErrorTracker(Field(site))
    for _ in range(steps):
        tracker.head.add(np.zeros(len(site.points)) + head)
        tracker.volume.add(np.zeros(len(site.tanks)) + volume)
    return of_predictions(site, tracker.summary(), tracker.margins())


def status(site, **changes):
    """A field in automatic control that follows its plan."""
    followed, pumps = changes.get("plan") or plan(site), len(site.pumps)
    now = followed.conditions.start + 60
    seen = Measurements(
        time=now,
        head=followed.head[0].copy(),
        flow=followed.flow[0].copy(),
        speed=followed.setting[0].copy(),
        setting=followed.setting[0],
        available=np.ones(pumps),
        power=np.full(pumps, np.nan),
        demand=np.nan,
        volume=np.array([tank.initial_volume for tank in site.tanks]),
        outlet_head=np.full(len(site.outlets), np.nan),
        outlet_flow=np.full(len(site.outlets), np.nan),
        pressure=np.full(len(site.junctions), np.nan),
        plant_heartbeat=1,
        controller_heartbeat=1,
    )
    estimate = Observer(Field(site)).scan(seen, 0.0, was_outage=True)
    made = Status(
        time=now,
        requested_mode="auto",
        mode="auto",
        reason="In control",
        unhealthy=None,
        alarms=(),
        cycle=7,
        measurements=seen,
        estimate=estimate,
        quantities=of_network(site, estimate) | predictions(site),
        data_age=0.4,
        demand=float(followed.conditions.demand[0]),
        power=90_000.0,
        well_states=("running",) * len(site.wells),
        pump_states=tuple("running" if flow else "stopped" for flow in seen.flow),
        plan=followed,
        solve_seconds=0.05,
        overrides={},
        demand_override=None,
        reconnections=2,
        seconds_in_control=3600.0,
    )
    return dataclasses.replace(made, **changes)


HOSTILE = [
    '<img src=x onerror="alert(1)">',
    "=cmd|' /C calc'!A0",
    '$\\bad{"},\\n$',
    "__proto__",
    "</svg></style>",
    "7",
]


def hostile_document(**changes):
    """A site whose name, currency and wells would each break a page, a plot or a spreadsheet."""
    document = case_document(
        "tariff", name="<script>alert(2)</script>", tariff={"currency": "<b>"}, **changes
    )
    names = dict(zip(document["wells"], HOSTILE, strict=False))

    def renamed(table):
        return {key: names.get(value, value) for key, value in table.items()}

    return document | {
        "wells": {names.get(name, name): well for name, well in document["wells"].items()},
        "pipes": [renamed(pipe) for pipe in document["pipes"]],
        "head_differences": [renamed(pair) for pair in document.get("head_differences", [])],
    }
