import math
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Client, ua

from plant_sim.remote import connect
from plant_sim.server import PlantServer
from tests.support import case_site, free_port, merged, plant_table, until

START = 1_700_000_000.0
GUID = "72962b91-fa75-4ae6-8d28-b404dc7daf63"
ODD_TAGS = {
    "clock": f"ns=4;g={GUID}",
    "demand": {"node": "ns=4;i=17", "unit": "l/s"},
    "outlet_head": {"node": 'ns=3;s="DB"."Outlet"', "unit": "ft"},
    "wells": {
        "setting": {"node": "nsu=urn:plant;s={name}.Setting", "unit": "Hz"},
        "head": {"node": "nsu=urn:plant;s={name}.Head", "scale": -1, "datum_m": 30},
        "run": "nsu=urn:plant;s={name}.Run",
    },
}
on_shared_loop = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def running():
    site = case_site("sondersoe", plant=merged(plant_table(free_port()), ODD_TAGS))
    server = PlantServer(site, START, speed=0)
    async with server.serving():
        yield server


@pytest_asyncio.fixture(loop_scope="module")
async def server(running):
    await running.clear()
    running.plant.plc.restart()
    await running.advance(3600)
    return running


def client_of(server):
    return Client(server.endpoint, timeout=60, watchdog_intervall=60)


async def tag(client, name):
    return client.get_node(f"ns={await client.get_namespace_index('urn:plant')};s={name}")


async def write(node, value, kind, **extra):
    await node.write_attribute(ua.AttributeIds.Value, ua.DataValue(ua.Variant(value, kind), None, **extra))


@on_shared_loop
async def test_tags_are_served_in_the_sites_own_ids_and_units(server):
    truth = server.plant.truth
    async with client_of(server) as client:
        assert await client.get_node("ns=4;i=17").read_value() == pytest.approx(160)
        assert await client.get_node(f"ns=4;g={GUID}").read_value() == truth.time
        feet = await client.get_node('ns=3;s="DB"."Outlet"').read_value()
        assert feet == pytest.approx(server.site.outlets[0].head.at(START) / 0.3048)
        depth = await tag(client, "W1.Head")
        assert await depth.read_value() == pytest.approx(30 - truth.head[0])
        assert await depth.read_data_type_as_variant_type() == ua.VariantType.Float


@on_shared_loop
async def test_a_setting_needs_its_start_bit_and_a_heartbeat(server):
    async with client_of(server) as client, connect(server.endpoint) as remote:
        for well in ("W1", "W2"):
            await write(await tag(client, f"{well}.Setting"), 45.0, ua.VariantType.Float)
        await write(await tag(client, "W1.Run"), True, ua.VariantType.Boolean)
        await remote.advance(60)
        assert server.plant.truth.speed[0] == server.plant.truth.speed[1] != pytest.approx(0.9)
        await write(await tag(client, "Watchdog"), 7, ua.VariantType.Int16)
        await remote.advance(60)
        assert server.plant.truth.speed[:2] == pytest.approx([0.9, 0])


@on_shared_loop
async def test_a_heartbeat_over_the_cleared_tag_of_a_running_pump_is_unsafe(server):
    before, plc = server.received.unsafe_count, server.plant.plc
    async with client_of(server) as client:
        for well in server.site.wells[1:]:
            await write(await tag(client, f"{well.name}.Setting"), 45.0, ua.VariantType.Float)
        await write(await tag(client, "Watchdog"), 1, ua.VariantType.Int16)
        assert server.received.unsafe_count == before + 1 and plc.following
        assert server.received.unsafe[-1].endswith(server.site.wells[0].name)
        await write(await tag(client, f"{server.site.wells[0].name}.Setting"), 45.0, ua.VariantType.Float)
        await write(await tag(client, "Watchdog"), 2, ua.VariantType.Int16)
        assert server.received.unsafe_count == before + 1


@on_shared_loop
async def test_writes_that_a_real_plc_refuses_are_refused_and_counted(server):
    errors, kinds, before = ua.uaerrors, ua.VariantType, server.received.unsafe_count
    async with client_of(server) as client:
        for name, value, kind, extra, error in (
            (
                "W1.Setting",
                40.0,
                kinds.Float,
                {"SourceTimestamp": datetime.now(UTC)},
                errors.BadWriteNotSupported,
            ),
            ("W1.Setting", 40.0, kinds.Double, {}, errors.BadTypeMismatch),
            ("W1.Setting", [40.0], kinds.Float, {}, errors.BadTypeMismatch),
            ("W1.Setting", math.nan, kinds.Float, {}, errors.BadOutOfRange),
            ("W1.Setting", 50.1, kinds.Float, {}, errors.BadOutOfRange),
            ("W1.Flow", 1.0, kinds.Float, {}, errors.BadNotWritable),
        ):
            with pytest.raises(error):
                await write(await tag(client, name), value, kind, **extra)
    assert server.received.unsafe_count == before + 6
    assert not server.plant.plc.setting.any()


@on_shared_loop
async def test_in_lock_step_time_stands_still_while_the_plc_counts(server):
    async with connect(server.endpoint) as remote:
        before, count = await remote.truth(), server.plant.plc.counter
        await until(lambda: server.plant.plc.counter > count + 1)
        assert (await remote.truth())["time"] == before["time"]
        await remote.advance(1800)
        after = await remote.truth()
        assert after["time"] - before["time"] == pytest.approx(1800)
        assert after["demanded_m3"] - before["demanded_m3"] == pytest.approx(0.16 * 1800)
        for wrong in (remote.advance(-1), remote.set_speed(math.nan), remote.inject("trip", "nobody")):
            with pytest.raises(ua.uaerrors.BadInvalidArgument):
                await wrong


@on_shared_loop
async def test_faults_injected_over_opc_ua_show_in_the_tags(server):
    async with client_of(server) as client, connect(server.endpoint) as remote:
        nodes = [await tag(client, f"W{n}.Flow") for n in range(1, 6)]
        before = await client.read_values(nodes)
        for n, kind in enumerate(("trip", "sensor_bad", "sensor_nan", "sensor_frozen", "sensor_spike"), 1):
            await remote.inject(kind, f"#{n}" if kind == "trip" else f"W{n}.flow", 1.0)
        await remote.advance(600)
        tripped, bad, nan, frozen, spike = await client.read_attributes(nodes)
        assert tripped.Value.Value == 0 and not await (await tag(client, "W1.Available")).read_value()
        assert bad.StatusCode.is_bad() and math.isnan(nan.Value.Value)
        assert frozen.Value.Value == before[3] != pytest.approx(server.plant.truth.flow[3] * 3600)
        assert spike.Value.Value - await nodes[4].read_value() == pytest.approx(3600)
        await remote.inject("read_limit", value=4)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await client.read_values(nodes)


@on_shared_loop
async def test_after_a_restart_the_old_namespace_index_holds_other_tags(server):
    async with client_of(server) as client:
        old = (await tag(client, "W1.Setting")).nodeid
    async with connect(server.endpoint) as remote:
        await remote.inject("plc_restart", seconds=0.05)
    await until(lambda: server._nodes._shifted and not server.faults.has("plc_restart"))
    before = server.received.unsafe_count
    async with client_of(server) as client:
        assert (await tag(client, "W1.Setting")).nodeid != old
        await write(client.get_node(old), 40.0, ua.VariantType.Float)
    assert server.received.unsafe_count == before + 1
    assert server.plant.plc.setting[0] == 0
