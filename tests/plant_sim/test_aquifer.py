import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

from mpc.config.site import ResponseTable, UniformAquifer
from mpc.units import DAY, HOUR
from plant_sim.aquifer import Aquifer, step_responses
from plant_sim.grid import PlanGrid
from tests.support import case_site

TIMES = [60, 900, HOUR, DAY, 30 * DAY, 365 * DAY, 3650 * DAY]


def well_function(aquifer, distance, time):
    """Theis or Hantush–Jacob, in m per m³/s; and the argument u."""
    u = distance**2 * aquifer.storativity / (4 * aquifer.transmissivity * time)
    leak = (distance / aquifer.leakage_factor) ** 2 / 4 if aquifer.leakage_factor else 0
    w = quad(lambda z: np.exp(-np.exp(z) - leak / np.exp(z)), min(np.log(u), 6), 6)[0] if leak else exp1(u)
    return w / (4 * np.pi * aquifer.transmissivity), u


def distances_from(site, well):
    source = site.wells[well]
    return [max(np.hypot(p.x - source.x, p.y - source.y), source.radius) for p in site.points]


@pytest.mark.parametrize(
    "aquifer",
    [
        UniformAquifer(0.0045, 4e-4, None),
        UniformAquifer(0.0045, 4e-4, 2500.0),
        UniformAquifer(0.0005, 0.1, None),
        UniformAquifer(0.1, 1e-5, 800.0),
    ],
)
def test_drawdown_at_wells_and_monitors_is_within_2_percent_of_the_closed_form(aquifer):
    site = dataclasses.replace(case_site("sondersoe"), aquifer=aquifer)
    simulated, flow, compared = Aquifer(site), np.eye(len(site.wells))[3], 0
    for time, step in zip(TIMES, np.diff(TIMES, prepend=0), strict=True):
        for drawdown, distance in zip(simulated.pump(flow, step)[0], distances_from(site, 3), strict=True):
            exact, u = well_function(aquifer, distance, time)
            # Ahead of the cone, 2 % of next to nothing means nothing.
            floor = 0 if u < 2 else 1e-3 / (4 * np.pi * aquifer.transmissivity)
            assert drawdown == pytest.approx(exact, rel=0.02, abs=floor)
            compared += u < 2
    assert compared > 30


def test_recovery_follows_superposition():
    site = case_site("branched")
    aquifer, flow = Aquifer(site), np.eye(len(site.wells))[0]
    aquifer.pump(flow, DAY)
    radius = site.wells[0].radius
    exact = well_function(site.aquifer, radius, DAY + HOUR)[0] - well_function(site.aquifer, radius, HOUR)[0]
    assert aquifer.pump(0 * flow, HOUR)[0][0] == pytest.approx(exact, rel=0.02)


def test_the_plan_grid_matches_an_image_well_at_a_barrier():
    aquifer = UniformAquifer(0.005, 4e-4, None)
    places = np.array([[0.0, 0.0], [-600, 100], [-100, 300], [100, -300]])
    grid = PlanGrid.around(places, aquifer)
    first_tight = np.searchsorted(grid.x, 150)
    barrier = grid.x[first_tight - 1 : first_tight + 1].mean()
    factor = np.ones((len(grid.x), len(grid.y)))
    factor[first_tight:] = 1e-8
    drawdown = grid.response(aquifer, factor, places, 1, np.array([DAY]))[0, 1:, 0]
    exact = [
        sum(well_function(aquifer, np.hypot(x - source, y), DAY)[0] for source in (0, 2 * barrier))
        for x, y in places[1:]
    ]
    assert drawdown == pytest.approx(exact, rel=0.02)


def test_a_heterogeneous_aquifer_is_seeded_reciprocal_and_unlike_the_uniform_one():
    def response(**simulator):
        return step_responses(case_site("sondersoe", simulator=simulator), np.array([DAY]))[0, :11]

    patchy = response(heterogeneity=0.7, seed=4)
    assert patchy == pytest.approx(response(heterogeneity=0.7, seed=4))
    assert patchy == pytest.approx(patchy.T, rel=0.02)
    assert np.diag(patchy / response()).std() > 0.1


def test_a_table_made_from_theis_replays_as_theis_and_goes_on_past_its_end():
    site = case_site("branched", aquifer={"model": "theis", "leakage_factor_m": None})
    rows, wells = np.geomspace(600, 10 * DAY, 20), range(len(site.wells))
    distances = np.transpose([distances_from(site, well) for well in wells])
    table = ResponseTable(rows, np.array([well_function(site.aquifer, distances, time)[0] for time in rows]))
    replayed = Aquifer(dataclasses.replace(site, aquifer=table))
    for time in (HOUR, DAY, 100 * DAY):
        exact = well_function(site.aquifer, distances, time)[0]
        assert replayed.drawdown_after(time)[1] == pytest.approx(exact, rel=0.02)
