from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

from mpc import api
from mpc.config.site import ResponseTable
from mpc.physics.aquifer import leaky_well_function, step_response
from mpc.units import DAY
from tests.support import case_site


def tabulated(site, times):
    return replace(site, aquifer=ResponseTable(times, step_response(site, times)))


@pytest.mark.parametrize("ratio", [1e-4, 0.05, 1.0, 6.0])
def test_leaky_well_function_is_hantush_s_integral(ratio):
    u = np.geomspace(1e-9, 20, 12)
    integrals = [quad(lambda s: np.exp(-np.exp(s) - ratio**2 / 4 * np.exp(-s)), np.log(x), 6)[0] for x in u]
    np.testing.assert_allclose(leaky_well_function(u, np.array(ratio)), integrals, rtol=1e-6, atol=1e-9)


def test_a_well_that_starts_and_stops_follows_theis_and_his_recovery():
    site = case_site("tariff")
    well, flow = site.wells[0], 0.01
    result = api.simulate_flows(site, {well.name: [flow] * 30 + [0] * 10})

    def theis(hours):
        return flow * exp1(0.2**2 * 3e-4 / (4 * 0.012 * 3600 * hours)) / (4 * np.pi * 0.012)

    losses = well.linear_loss * flow + well.quadratic_loss * flow**2
    assert result.head[29, 0] == pytest.approx(10.8 - theis(30) - losses, abs=1e-9)
    assert result.head[39, 0] == pytest.approx(10.8 - theis(40) + theis(10), abs=1e-9)


def test_a_table_made_from_theis_gives_the_same_plan():
    site = case_site("tariff")
    exact, table = api.plan(site), api.plan(tabulated(site, np.geomspace(1000, 2 * DAY, 40)))
    assert table.status == "optimal"
    assert table.cost == pytest.approx(exact.cost, rel=2e-5)
    np.testing.assert_allclose(table.flow * 3600, exact.flow * 3600, atol=0.05)


def test_a_table_runs_on_as_theis_does_for_decades():
    site = case_site("tariff")
    times = np.array([30, 365, 20_000]) * DAY
    ours = step_response(tabulated(site, np.geomspace(600, 10 * DAY, 30)), times)
    np.testing.assert_allclose(ours, step_response(site, times), rtol=0.005)


def test_a_table_that_has_levelled_off_stays_level():
    site = case_site("branched")
    table = tabulated(site, np.geomspace(600, 30 * DAY, 30))
    np.testing.assert_allclose(
        step_response(table, np.array([1e10]))[0], table.aquifer.drawdown[-1], rtol=1e-6
    )


@pytest.mark.parametrize("rows", [[3600.0], [3600.0, 7200.0, DAY]])
def test_a_table_rises_from_nothing_before_its_first_row(rows):
    response = step_response(tabulated(case_site("tariff"), np.array(rows)), np.geomspace(1e-9, 1e9, 200))
    assert (response >= 0).all()
    assert (np.diff(response, axis=0) >= -1e-12).all()
    assert response[0].max() < 1e-6
