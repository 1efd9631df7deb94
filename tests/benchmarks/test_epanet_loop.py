import numpy as np
import pytest

from benchmarks.epanet_loop import run
from benchmarks.epanet_picture import draw
from benchmarks.epanet_plant import EpanetPlant, simulation_of
from mpc.commission.epanet.importer import import_epanet
from mpc.config.errors import InputError

# Synthetic. The model's own controls run the poor pump alone, from the second hour on.
MODEL = """
[JUNCTIONS]
A 10 20
B 10 25
C 10 15
[RESERVOIRS]
R1 10
R2 10
[TANKS]
T 40 2 0 6 12 0
[PIPES]
AB A B 400 200 120
BC B C 400 150 120
CA C A 600 150 120
CT C T 200 200 120
[PUMPS]
Good R1 A HEAD H
Poor R2 B HEAD H
[CURVES]
H 0 60
H 30 54
H 60 44
H 90 28
H 120 5
E 0 40
E 120 40
[ENERGY]
GLOBAL EFFICIENCY 80
PUMP Poor EFFICIENCY E
[STATUS]
Good CLOSED
Poor CLOSED
[CONTROLS]
LINK Poor OPEN AT TIME 1
[OPTIONS]
UNITS CMH
[END]
"""


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "synthetic.inp"
    path.write_text(MODEL)
    return path


def test_controller_keeps_the_tank_within_its_limits_for_less_energy_than_the_poor_pump(model):
    result = run(model, 0.25, min_level=["1.8"], max_level=["2.3"])
    ours, own = result["controller"], result["own_controls"]
    assert (result["cycles"], result["failed_cycles"], result["hours_out_of_control"]) == (6, 0, 0)
    assert own["tanks"]["T"]["lowest_m"] < 1.8 - 0.2
    assert 1.8 - 0.02 < ours["tanks"]["T"]["lowest_m"] <= ours["tanks"]["T"]["highest_m"] < 2.3 + 0.02
    assert ours["kwh_per_m3"] < 0.7 * own["kwh_per_m3"]
    # With the pumps off in the first hour, 60 m³ leave the tank of 113.1 m².
    assert (own["hourly_kwh"][0], own["tanks"]["T"]["hourly_m"][1]) == pytest.approx(
        (0, 2 - 60 / 113.1), abs=1e-3
    )
    assert sum(ours["hourly_kwh"]) == pytest.approx(ours["energy_kwh"])
    assert 30 < own["lowest_pressure_m"] < 30 + own["tanks"]["T"]["hourly_m"][1] + 0.1
    draw(result, picture := model.with_name("week.svg"))
    assert f"{ours['kwh_per_m3']:.3f} kWh/m³" in picture.read_text()


def test_tank_limits_that_exclude_the_initial_level_are_refused(model):
    with pytest.raises(InputError, match=r"tank T.*initial level, 2 m"):
        run(model, 0.25, min_level=["2.5"])


def test_plant_runs_the_pumps_as_written_and_not_by_the_models_controls(model):
    site = import_epanet(model).site
    with simulation_of(model, site, 7200, own_controls=False) as simulation:
        plant = EpanetPlant(simulation, site, 0.0)
        plant.write(np.array([0.9, 0.0]))
        plant.advance(7200)
        reading, meters = plant.read(), simulation.meters
    assert (reading.flow[1], list(meters.starts)) == (0, [1, 0])
    assert reading.demand * 3600 == pytest.approx(60)
    assert reading.volume[0] == pytest.approx(2 * 113.097 + meters.pumped_m3 - 2 * 60, abs=0.1)
    # At nine tenths of the speed, the curve gives 0.81 of its head at 0.9 of its flow.
    lift = 0.81 * np.interp(reading.flow[0] * 3600 / 0.9, [30, 60, 90], [54, 44, 28])
    assert reading.power[0] == pytest.approx(9807 * reading.flow[0] * lift / 0.8, rel=0.005)
