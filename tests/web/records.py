"""Synthetic records for the tests of store, page and report."""

import dataclasses

import numpy as np

from mpc.control.records import CycleRecord, Sample

START = 1_735_689_600.0  # 2025-01-01T00:00Z


def sample(site, start=START, span=300.0, **changes):
    wells, points = len(site.wells), len(site.points)
    values = {
        "flow": np.arange(1, wells + 1) / 360,
        "speed": np.full(wells, 0.8),
        "head": np.arange(points) / 2,
    }
    return Sample(start, start + span, **(values | changes))


def cycle(site, number=0, **changes):
    step, wells = site.control.step, len(site.wells)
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
        starts=np.zeros(wells),
        planned_flow=measured.flow,
        planned_setting=measured.speed,
        given_up=(),
        epsilon=1e-4,
        solve_seconds=0.1,
        head_factor=np.ones(wells),
        head_error=np.zeros(len(site.points)),
        extra_loss=np.zeros(wells),
    )
    return dataclasses.replace(record, **changes)
