import asyncio
import gc
import math
from contextlib import asynccontextmanager

import numpy as np
import psutil
import pytest
from asyncua import Client, ua

from mpc.control.link import LinkError
from mpc.opcua.plant import client
from mpc.opcua.plant.client import HeartbeatRefused, OpcUaLink
from mpc.opcua.plant.inspection import inspect_plant
from tests.opcua.plc import WELLS, Type, site_in
from tests.support import free_port, until

pytestmark = pytest.mark.asyncio(loop_scope="module")
A, B, C = WELLS[:3]
RUN = {"run": "nsu=urn:plant;s={name}.Run"}


def node(signal, **keys):
    return {"node": f"nsu=urn:plant;s={{name}}.{signal}", **keys}


def settings(*first):
    return np.array([*first, *[math.nan] * (len(WELLS) - len(first))])


@pytest.fixture
def linked(plc, tmp_path):
    @asynccontextmanager
    async def linked(**plant):
        link = OpcUaLink(site_in(tmp_path, plc.port, plant=plant))
        await link.connect()
        try:
            yield link
        finally:
            await link.close()

    return linked


async def test_a_scan_is_in_si_units(linked):
    async with linked() as link:
        scan = await link.read(123.0)
    assert (scan.time, scan.plant_heartbeat, scan.controller_heartbeat) == (123, 7, 0)
    assert list(scan.head[:3]) == [10, 11, 12]
    assert (scan.flow[0], scan.setting[0], scan.speed[0]) == pytest.approx((0.01, 0.5, 0.49))
    assert (scan.available == 1).all()
    assert np.isnan([*scan.power, scan.demand, *scan.volume, *scan.outlet_head]).all()


@pytest.mark.parametrize(
    "tag",
    [
        (3.0, Type.Float, "BadSensorFailure"),
        (3.0, Type.Float, "UncertainLastUsableValue"),
        (math.inf, Type.Float),
        ([1.0, 2.0], Type.Float),
        ("3.0", Type.String),
        None,
    ],
)
async def test_one_bad_tag_is_nan_and_spoils_no_other(plc, linked, tag):
    plc.set(f"{B}.Head", *tag) if tag else plc.tags.pop(f"{B}.Head")
    async with linked() as link:
        np.testing.assert_equal((await link.read(0)).head[:3], [10, math.nan, 12])


async def test_time_is_the_clock_tag_and_never_a_guess(plc, linked):
    plc.set("Clock", 1.7e9, Type.Double)
    async with linked(clock="nsu=urn:plant;s=Clock") as link:
        assert (await link.read(5)).time == 1.7e9
        plc.set("Clock", 1.7e9, Type.Double, "BadNoCommunication")
        assert math.isnan((await link.read(5)).time)


async def test_a_fault_bit_can_stand_for_available(plc, linked):
    plc.set(f"{B}.Available", False, Type.Boolean)
    async with linked(wells={"available": node("Available", scale=-1, offset=1)}) as link:
        assert list((await link.read(0)).available[:3]) == [0, 1, 0]


async def test_writes_have_the_tags_type_and_no_timestamp(plc, linked):
    plc.set(f"{B}.Setting", 0, Type.Int16)
    plc.declared[f"{A}.Setting"] = ua.NodeId(3001, 2)  # a vendor's REAL
    async with linked() as link:
        assert await link.write_settings(settings(0.625, 0.627)) == {}
        await link.write_heartbeat(32767)
        assert link.resolution[1] == 0.01
        assert 0 < link.resolution[0] < 1e-6
    assert plc.values_written() == {f"{A}.Setting": 62.5, f"{B}.Setting": 63, "Watchdog": 32767}
    assert all(v.SourceTimestamp is None and v.ServerTimestamp is None for _, v in plc.written)


async def test_values_out_of_range_never_leave(plc, linked):
    plc.set(f"{WELLS[3]}.Setting", 0, Type.SByte)
    async with linked(wells={"setting": node("Setting", unit="%", scale=0.1), **RUN}) as link:
        refused = await link.write_settings(settings(math.inf, 1.01, -0.01, 0.5))
    assert sorted(refused) == [0, 1, 2, 3]
    assert "500 does not fit its type, SByte" in refused[3]
    assert plc.written == []


async def test_a_pump_starts_only_on_an_accepted_setting_but_always_stops(plc, linked):
    plc.refuse = {f"{B}.Setting": "BadNotWritable", f"{C}.Setting": "BadNotWritable"}
    async with linked(wells=RUN) as link:
        refused = await link.write_settings(settings(0.75, 0.75, 0))
    assert list(plc.values_written().items()) == [
        (f"{A}.Setting", 75),
        (f"{A}.Run", True),
        (f"{C}.Run", False),
    ]
    assert sorted(refused) == [1, 2]
    assert "BadNotWritable" in refused[1]


async def test_a_refused_heartbeat_or_batch_leaves_the_link_up(plc, linked):
    async with linked() as link:
        plc.fault = "BadUserAccessDenied"
        assert sorted(await link.write_settings(settings(0.5, 0.5))) == [0, 1]
        with pytest.raises(HeartbeatRefused, match="BadUserAccessDenied"):
            await link.write_heartbeat(1)
        assert link.connected


@pytest.mark.parametrize(("limit", "stated"), [(1000, 3), (3, 0), (1, 100)])
async def test_small_batches_whether_stated_or_not(plc, linked, limit, stated):
    plc.limit, plc.stated_limit = limit, stated
    async with linked() as link:
        assert list((await link.read(0)).head[: len(WELLS)]) == [10 + n for n in range(len(WELLS))]
        assert await link.write_settings(np.full(len(WELLS), 0.5)) == {}
    assert max(plc.batches) <= 3
    assert len(plc.written) == len(WELLS)


@pytest.mark.parametrize("prefix", ["nsu=urn:plant", "ns=2"])
@pytest.mark.parametrize("restart", [True, False])
async def test_shifted_namespaces_never_give_another_tag(plc, linked, prefix, restart):
    async with linked(wells={"head": f"{prefix};s={{name}}.Head"}) as link:
        plc.namespaces.insert(2, "urn:newcomer")
        if restart:
            await link.connect()
        assert (await link.read(0)).head[0] == 10


async def test_a_tag_that_appears_later_is_found(plc, linked, monkeypatch):
    monkeypatch.setattr(client, "LOOK_AGAIN_SECONDS", 0)
    del plc.tags[f"{A}.Setting"]
    async with linked() as link:
        assert "no such tag" in (await link.write_settings(settings(0.5)))[0]
        plc.set(f"{A}.Setting", 25.0)
        assert (await link.read(0)).setting[0] == 0.25
        assert await link.write_settings(settings(0.5)) == {}


async def test_a_server_without_our_tags_is_named_with_its_namespaces(plc, tmp_path):
    plc.namespaces[2] = "urn:sewage"
    with pytest.raises(LinkError, match=r"none of the site's tags.*urn:sewage"):
        await OpcUaLink(site_in(tmp_path, plc.port)).connect()
    await until(lambda: not plc.server.iserver.asyncio_transports)


async def test_an_absent_plant_is_said_in_words(tmp_path):
    link = OpcUaLink(site_in(tmp_path, free_port()))
    with pytest.raises(LinkError, match="nothing listens there"):
        await link.connect()
    with pytest.raises(LinkError, match="Not connected"):
        await link.read(0)


async def test_a_plant_that_stops_answering_fails_in_time_and_is_let_go(plc, linked):
    async with linked(timeout="1500ms") as link:
        (transport,) = plc.server.iserver.asyncio_transports
        transport.pause_reading()
        with pytest.raises(LinkError, match="did not answer in time"):
            await link.read(0)
        assert not link.connected
        transport.resume_reading()
        await until(lambda: not plc.server.iserver.asyncio_transports)


async def test_a_cancelled_attempt_leaves_no_socket(tmp_path):
    accepted = asyncio.Queue()
    async with await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), "127.0.0.1", 0) as silent:
        link = OpcUaLink(site_in(tmp_path, silent.sockets[0].getsockname()[1]))
        attempt = asyncio.create_task(link.connect())
        reader, writer = await accepted.get()
        await reader.readexactly(3)
        attempt.cancel()
        await asyncio.wait_for(reader.read(), 30)
        writer.close()
    with pytest.raises(asyncio.CancelledError):
        await attempt


async def test_reconnections_leave_no_file_task_or_client_behind(plc, tmp_path):
    def held():
        gc.collect()
        clients = sum(isinstance(thing, Client) for thing in gc.get_objects())
        return np.array([psutil.Process().num_fds(), len(asyncio.all_tasks()), clients])

    link = OpcUaLink(site_in(tmp_path, plc.port))
    before = held()
    for attempt in range(30):
        await link.connect()
        await link.read(0)
        if attempt % 2:
            plc.cut()
            with pytest.raises(LinkError, match="Lost"):
                await link.read(0)
    await link.close()
    await until(lambda: (held() <= before).all())


async def test_inspection_names_each_tags_problem_and_writes_nothing(plc, tmp_path):
    del plc.tags[f"{A}.Flow"]
    plc.set(f"{B}.Head", 0.0, status="BadSensorFailure")
    plc.set("Watchdog", False, Type.Boolean)
    plc.refuse[f"{C}.Setting"] = "BadNotWritable"
    site = site_in(tmp_path, plc.port, plant={"wells": {"flow": node("Flow", unit="l/s")}, "monitors": None})
    reports = {report.tag.label: report for report in (await inspect_plant(site)).tags}
    problems = {label: report.problem for label, report in reports.items() if report.problem}
    assert set(problems) == {f"{A}.flow", f"{B}.head", f"{C}.setting", "controller_heartbeat"}
    assert "BadSensorFailure" in problems[f"{B}.head"]
    assert not reports[f"{A}.flow"].exists
    flow = reports[f"{B}.flow"]
    assert (flow.type, flow.raw, flow.value, flow.unit) == ("Float", 36, pytest.approx(129.6), "m3/h")
    assert plc.written == []
