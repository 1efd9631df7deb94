import numpy as np
import pytest

from mpc.units import DAY, HOUR
from plant_sim.faults import Faults, make_fault
from plant_sim.plant import Plant
from tests.plant_sim.networks import CURVE, MONDAY, epanet_state, pipe, random_site, site_of, tank

pytestmark = pytest.mark.filterwarnings("ignore:WARNING")


def after(site, speeds, seconds):
    plant = Plant(site, MONDAY)
    plant.drive(np.array(speeds, dtype=float))
    plant.advance(seconds)
    return plant


def resistance(length, diameter):
    return 10.667 * length / (120**1.852 * (diameter / 1000) ** 4.871)


def imbalance(plant):
    totals = plant.totals
    gain = plant.truth.volume.sum() - sum(tank.initial_volume for tank in plant.site.tanks)
    return totals.pumped + totals.unmet - totals.demanded - totals.spilled - totals.exchanged - gain


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_agree_with_epanet_at_once_and_after_three_hours(tmp_path, seed):
    site, draw = random_site(seed), np.random.default_rng(seed)
    speeds = draw.uniform(0.8, 0.95, len(site.pumps)) * (draw.random(len(site.pumps)) > 0.3)
    speeds[1] = speeds[1] > 0
    truth, expected = after(site, speeds, 0.01).truth, epanet_state(site, speeds, tmp_path)
    for name in ("flow", "outlet_flow"):
        assert getattr(truth, name) == pytest.approx(expected[name], rel=1e-3, abs=0.02 / HOUR)
    assert truth.pressure == pytest.approx(expected["pressure"], abs=0.003)
    levels = after(site, speeds, 3 * HOUR).truth.volume / [tank.area for tank in site.tanks]
    assert levels == pytest.approx(epanet_state(site, speeds, tmp_path, hours=3)["level"], abs=0.01)


@pytest.mark.parametrize("streets", [15, 23])  # Newton's matrix is dense for one, and sparse for the other
def test_a_town_with_hundreds_of_loops_agrees_with_epanet(tmp_path, streets):
    side = range(streets)
    pipes = [pipe(f"{x}-{y}", f"{x + 1}-{y}", 100 + 9 * y, 100) for x in side[:-1] for y in side]
    pipes += [pipe(f"{x}-{y}", f"{x}-{y + 1}", 200 - 7 * x, 80) for x in side for y in side[:-1]]
    junctions = {f"{x}-{y}": {"demand_m3_h": 0.1 * (1 + (x * y) % 7)} for x in side for y in side}
    junctions["14-0"]["min_pressure_m"] = 1.0
    site = site_of([*pipes, pipe("W1", "0-0"), pipe("14-14", "T")], tanks={"T": tank()}, junctions=junctions)
    truth, expected = after(site, [0.9], 0.01).truth, epanet_state(site, [0.9], tmp_path)
    assert truth.flow == pytest.approx(expected["flow"], rel=1e-3)
    assert truth.pressure == pytest.approx(expected["pressure"], abs=0.003)
    dry = after(site, [0], 6 * HOUR)
    assert dry.totals.unmet == pytest.approx(dry.totals.demanded - 200, abs=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_harsh_networks_are_solved_and_lose_no_water(seed):
    site, draw = random_site(seed, harsh=True), np.random.default_rng(seed)
    plant = Plant(site, MONDAY)
    one_way = [not outlet.two_way for outlet in site.outlets]
    for _ in range(6):
        plant.drive(draw.uniform(0.3, 1.1, len(site.pumps)) * (draw.random(len(site.pumps)) > 0.4))
        plant.advance(float(draw.choice([0.01, 60, HOUR])))
        assert (plant.truth.outlet_flow[one_way] >= 0).all()
    assert imbalance(plant) == pytest.approx(0, abs=0.05)


def test_a_pipe_without_loss_between_two_reservoirs_does_not_stop_the_solver():
    outlets = {name: {"head_m": head, "two_way": True} for name, head in (("High", 45.3), ("Low", 40.1))}
    outlets["Dry"] = {"head_m": 60.0}
    pipes = [pipe("W1", "A"), pipe("A", "Dry"), pipe("High", "Dry", 0), pipe("Dry", "Low", 0)]
    truth = after(site_of(pipes, outlets=outlets), [1], 60).truth
    assert truth.flow[0] > 0 and truth.outlet_flow[2] == 0
    assert truth.outlet_flow.sum() == pytest.approx(truth.flow[0], abs=1e-6)


def test_twin_mains_carry_what_one_main_of_their_joint_capacity_does():
    twins = [pipe("W1", "Works", 3000, 150), pipe("Works", "W1", 2000, 100)]
    joint = (resistance(3000, 150) ** (-1 / 1.852) + resistance(2000, 100) ** (-1 / 1.852)) ** -1.852
    flow = after(site_of(twins, outlets={"Works": {"head_m": 50.0}}), [1], 1).truth.flow[0]
    assert np.interp(flow * HOUR, CURVE["flow_m3_h"], CURVE["head_m"]) == pytest.approx(
        40 + joint * flow**1.852, abs=1e-3
    )


def test_a_tank_drains_to_an_outlet_as_the_closed_form_says_and_then_gives_nothing():
    pipes = [pipe("W1", "T"), pipe("T", "Works", 1000, 150)]
    site = site_of(pipes, tanks={"T": tank(level=4.0)}, outlets={"Works": {"head_m": 38.0}})
    # area·dh/dt = −(h/r)^(1/1.852), with h above the outlet
    power = 1 - 1 / 1.852
    head = (6**power - power * 3 * HOUR / (100 * resistance(1000, 150) ** (1 / 1.852))) ** (1 / power)
    plant = after(site, [0], 3 * HOUR)
    assert plant.truth.volume[0] / 100 == pytest.approx(head - 2, abs=1e-3)
    plant.advance(DAY)
    assert (plant.truth.volume[0], plant.truth.outlet_flow[0]) == (0, 0)
    assert plant.totals.received[0] == pytest.approx(400, abs=0.01)


def test_a_full_tank_overflows_at_the_head_of_its_brim():
    plant = after(site_of([pipe("W1", "T", 0)], tanks={"T": tank(floor=57.0)}), [1], DAY)
    assert plant.truth.overflow * HOUR == pytest.approx([66], abs=0.01)  # the curve's flow at 52 m
    assert plant.totals.overflowed == pytest.approx([plant.totals.pumped - 300])


@pytest.mark.parametrize("two_way", [False, True])
def test_only_a_two_way_outlet_gives_water_back(two_way):
    outlets = {"Works": {"head_m": 40.0, "two_way": two_way}}
    site = site_of(
        [pipe("W1", "A"), pipe("A", "Works")], outlets=outlets, junctions={"A": {"demand_m3_h": 30}}
    )
    totals = after(site, [0], HOUR).totals
    assert (totals.unmet, totals.exchanged) == pytest.approx((0, -30) if two_way else (30, 0), abs=1e-3)


def test_a_high_junction_gets_what_the_pump_can_lift_to_it():
    junctions = {"Hill": {"demand_m3_h": 80, "elevation_m": 77.0}}
    pipes = [pipe("W1", "Hill", 0), pipe("Hill", "Works")]
    plant = after(site_of(pipes, outlets={"Works": {"head_m": 90.0}}, junctions=junctions), [1], HOUR)
    assert plant.totals.unmet == pytest.approx(80 - 44, abs=0.3)  # the curve gives 44 m³/h at 67 m


def test_each_outlet_s_shortfall_is_counted_though_the_other_has_too_much():
    outlets = {"Low": {"head_m": 40.0, "demand_m3_h": 10}, "High": {"head_m": 60.0, "demand_m3_h": 25}}
    totals = after(site_of([pipe("W1", "Low"), pipe("W1", "High")], outlets=outlets), [1], HOUR).totals
    assert totals.unmet_by_demand == pytest.approx([0, 25])
    assert totals.spilled == pytest.approx(totals.pumped - 10, abs=1e-3)


def two_pumps(**tables):
    wells = {"W1": {"pump": ["P", "Fixed"], "linear_loss_s_m2": 300}}
    return site_of([pipe("W1", "Works", 0)], wells=wells, outlets={"Works": {"head_m": 50.0}}, **tables)


def test_two_pumps_in_a_well_share_its_drawdown():
    truth = after(two_pumps(), [1, 0.5], 1).truth  # the fixed-speed pump runs at full speed
    drawdown = 300 * truth.flow.sum()
    assert truth.head[0] == pytest.approx(10 - drawdown, abs=1e-3)
    assert np.interp(truth.flow * HOUR, CURVE["flow_m3_h"], CURVE["head_m"]) == pytest.approx(
        [40 + drawdown] * 2, abs=1e-3
    )


@pytest.mark.parametrize(("target", "running"), [("W1/Fixed", [True, False]), ("W1", [False, False])])
def test_a_fault_names_one_pump_or_its_whole_well(target, running):
    plant = after(two_pumps(), [1, 1], 1)
    Faults(plant).inject(make_fault(plant.site, "trip", target))
    plant.advance(1)
    assert list(plant.truth.flow > 0) == running


def test_one_pump_of_a_well_can_be_worn():
    flow = after(two_pumps(simulator={"wells": {"W1/P": {"pump_head_factor": 0.9}}}), [1, 1], 1).truth.flow
    assert flow[0] < 0.95 * flow[1]


def test_own_control_supplies_every_tank_and_outlet():
    pipes = [pipe("W1", "A"), pipe("W2", "A"), pipe("W3", "A"), pipe("A", "Near"), pipe("A", "Far", 900, 150)]
    tanks = {"Near": tank(demand_m3_h=40), "Far": tank(floor=41.0, demand_m3_h=[10] * 12 + [40] * 12)}
    outlets = {"Works": {"head_m": 41.5, "demand_m3_h": 30}}
    site = site_of([*pipes, pipe("A", "Works", 900, 150)], ("W1", "W2", "W3"), tanks=tanks, outlets=outlets)
    plant = Plant(site, MONDAY)
    plant.advance(DAY)
    assert plant.totals.unmet < 1e-3 * plant.totals.demanded
    assert (plant.totals.lowest_volume > 50).all()
    assert not plant.totals.overflowed.any()
