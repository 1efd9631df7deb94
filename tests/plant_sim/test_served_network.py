import math

import pytest
from asyncua import Client

from mpc.opcua.plant.client import OpcUaLink
from plant_sim.faults import make_fault
from plant_sim.player import Failed, Player
from plant_sim.scenario import Step
from plant_sim.server import PlantServer
from tests.plant_sim.networks import MONDAY, pipe, site_of, tank
from tests.support import free_port, plant_table


async def test_each_part_of_a_network_is_served_and_can_be_named_in_faults_and_scenarios():
    tags = {
        table: {signal: f"nsu=urn:plant;s={{name}}.{signal}"}
        for table, signal in (("tanks", "level"), ("outlets", "flow"), ("junctions", "pressure"))
    }
    site = site_of(
        [pipe("W1", "A"), pipe("A", "Tower", check_valve=True), pipe("A", "North", 2000, 100)],
        wells={"W1": {"pump": ["P", "Fixed"]}},
        tanks={"Tower": tank(demand_m3_h=10)},
        outlets={"North": {"head_m": 35.0, "demand_m3_h": 5}},
        junctions={"A": {"elevation_m": 10.0, "min_pressure_m": 28.0}},
        plant=plant_table(free_port()) | tags,
    )
    server = PlantServer(site, MONDAY, speed=0)
    async with server.serving(), Client(server.endpoint, timeout=60, watchdog_intervall=60) as client:
        index, player = await client.get_namespace_index("urn:plant"), Player(server)

        async def read(name):
            return await client.get_node(f"ns={index};s={name}").read_value()

        await server.inject(make_fault(site, "trip", "W1/P"))
        await server.advance(60)
        truth = server.plant.truth
        assert await read("W1/P.Flow") == 0 < await read("W1/Fixed.Flow")
        shown = {
            "Tower.level": truth.volume[0] / 100,
            "North.flow": truth.outlet_flow[0] * 3600,
            "A.pressure": truth.pressure[0],
        }
        for label, value in shown.items():
            assert await read(label) == pytest.approx(value)
            await server.inject(make_fault(site, "sensor_nan", label))
            await server.advance(0)
            assert math.isnan(await read(label))
        await player.take(Step(expect="demand_met", within="0s"))

        await server.inject(make_fault(site, "trip", "W1"))
        await server.advance(60)
        await player.take(Step(expect="demand_met", target="Tower", within="0s"))
        for target, words in (("North", "5.0 m³/h short"), ("A", "pressure at A")):
            with pytest.raises(Failed, match=words):
                await player.take(Step(expect="demand_met", target=target, within="0s"))


async def test_an_analyser_is_served_and_read_by_the_daemons_link():
    analysed = {
        "quality": {"nitrate": [62.0, 70.0]},
        "quality_tags": {"nitrate": {"node": "nsu=urn:plant;s={name}.NO3", "scale": 0.1}},
    }
    site = site_of(
        [pipe("W1", "North")],
        wells={"W1": analysed},
        outlets={"North": {"head_m": 35.0, "demand_m3_h": 5}},
        plant=plant_table(free_port()),
    )
    server, link = PlantServer(site, MONDAY, speed=0), OpcUaLink(site)
    async with server.serving(), Client(server.endpoint, timeout=60, watchdog_intervall=60) as client:
        node = client.get_node(f"ns={await client.get_namespace_index('urn:plant')};s=W1.NO3")
        assert await node.read_value() == pytest.approx(620)
        await link.connect()
        try:
            await server.advance(3700)
            assert (await link.read(MONDAY)).quality == pytest.approx([70])
            await server.inject(make_fault(site, "sensor_bad", "W1.quality.nitrate"))
            await server.advance(0)
            assert math.isnan((await link.read(MONDAY)).quality[0])
        finally:
            await link.close()
