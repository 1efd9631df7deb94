"""A changed site file under a daemon that is in control, judged by the plant's true meters."""

import asyncio
import json
import signal
import threading
import tomllib

import aiohttp
import numpy as np
import pytest

from mpc.control.orders import OverrideWell
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from mpc.units import HOUR, MINUTE
from plant_sim.faults import Fault
from tests.daemon.harness import advance, daemon_for, plant_for, site_file
from tests.support import WELLMPC, merged, until, write_site


def edit(path, **changes):
    write_site(path.parent, merged(tomllib.loads(path.read_text(encoding="utf-8")), changes))


async def reload(daemon):
    daemon.reload()
    await until(lambda: daemon.settled)
    return {alarm.kind: alarm.text for alarm in daemon.status().alarms}


def modes_seen(daemon):
    return [entry.action.split(":")[0] for entry in daemon.audit() if "mode" in entry.action]


async def test_a_new_limit_and_step_take_effect_with_no_break_in_control(tmp_path):
    path = site_file(tmp_path, web={"listen": "127.0.0.1:0"})
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: server.plant.following)
        await daemon.order(OverrideWell("Ø2", "off", 0.0, None), "operator")
        await advance(server, daemon, 10 * MINUTE, 3)
        await server.inject(Fault("sensor_bad", "Ø4.head"))  # the model stands in, also after the reload
        await advance(server, daemon, MINUTE)
        settings, modes = server.plant.plc.setting.copy(), modes_seen(daemon)
        assert server.plant.truth.flow[0] * HOUR > 25
        edit(path, name="Renamed", wells={"Ø1": {"max_flow_m3_h": 20.0}}, control={"step": "15min"})
        assert list(await reload(daemon)) == ["bad_head"]
        assert server.plant.plc.setting == pytest.approx(settings)  # no time has passed for a ramp
        await advance(server, daemon, 5 * MINUTE, 5)
        assert server.plant.truth.flow[:2] * HOUR == pytest.approx([20, 0], abs=1.5)
        assert server.plant.truth.flow.sum() * HOUR == pytest.approx(270, rel=0.03)
        assert modes_seen(daemon) == modes and not server.plant.plc.fallbacks
        assert any("wells.Ø1.max_flow_m3_h = 20.0" in entry.action for entry in daemon.audit())
        async with aiohttp.ClientSession() as client, client.get(f"{daemon.web.url}api/site") as answer:
            assert (await answer.json())["name"] == "Renamed"


async def test_a_wrong_file_is_refused_whole_and_says_why(tmp_path):
    class Picky(Planner):
        def plan(self, conditions, **options):
            if self.field.site.name == "Unplannable":
                raise PlanningError("the test says so")
            return super().plan(conditions, **options)

    wrong = [
        ({"wells": {"Ø1": {"min_hed_m": 1}}}, "site_refused", "min_head_m"),
        ({"aquifer": {"transmissivity_m2_s": 900.0}}, "site_refused", "m²/d"),
        ({"control": {"scan": "1min"}}, "site_refused", "safety.watchdog"),
        ({"tariff": {"file": "absent.csv"}}, "site_refused", "absent.csv"),
        ({"name": "Unplannable"}, "site_refused", "No plan"),
        ({"monitors": {"New": {"x_m": 5e3, "y_m": 0, "rest_head_m": 9}}}, "restart_needed", "the monitors"),
        ({"plant": {"endpoint": "opc.tcp://127.0.0.1:1"}}, "restart_needed", "plant.endpoint"),
        ({"plant": {"wells": {"setting": {"unit": "Hz"}}}}, "restart_needed", "the tag Ø1.setting"),
    ]
    path = site_file(tmp_path)
    good = path.read_bytes()
    async with plant_for(path) as server, daemon_for(path, make_planner=Picky) as daemon:
        await until(lambda: server.plant.following)
        site, modes = daemon.site, modes_seen(daemon)
        for changes, kind, words in wrong:
            edit(path, demand={"flow_m3_h": 100.0}, **changes)
            alarms = await reload(daemon)
            assert list(alarms) == [kind] and words in alarms[kind] and daemon.site is site
            path.write_bytes(good)
        path.unlink()
        assert list(await reload(daemon)) == ["site_refused"]
        path.write_bytes(good)
        assert await reload(daemon) == {}
        assert modes_seen(daemon) == modes and not server.plant.plc.fallbacks


async def test_heartbeats_orders_and_trips_go_on_while_the_new_site_is_tried(tmp_path):
    trying, go_on = threading.Event(), threading.Event()

    class Slow(Planner):
        def plan(self, conditions, **options):
            if self.field.site.name == "Slow":
                trying.set()
                go_on.wait(60)
            return super().plan(conditions, **options)

    path = site_file(tmp_path)
    async with plant_for(path) as server, daemon_for(path, make_planner=Slow) as daemon:
        await until(lambda: server.plant.following)
        edit(path, name="Slow")
        daemon.reload()
        await until(trying.is_set)
        await daemon.order(OverrideWell("Ø2", "off", 0.0, None), "operator")
        await server.inject(Fault("trip", "Ø3"))
        beats = server.received.accepted["controller_heartbeat"]
        await until(lambda: server.received.accepted["controller_heartbeat"] > beats + 5)
        go_on.set()
        await advance(server, daemon, 5 * MINUTE, 5)
        assert daemon.site.name == "Slow" and list(np.flatnonzero(server.plant.truth.flow == 0)) == [1, 2]
        assert server.plant.truth.flow.sum() * HOUR == pytest.approx(270, rel=0.05)


async def test_a_measurements_tag_may_be_recalibrated(tmp_path):
    path = site_file(tmp_path, control={"mode": "advisory"})
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: daemon.status().plan)
        edit(path, plant={"wells": {"head": {"datum_m": 2.5}}})
        assert await reload(daemon) == {}
        assert daemon.status().measurements.head[0] == pytest.approx(
            server.plant.truth.head[0] + 2.5, abs=0.01
        )


async def test_the_command_reloads_on_sighup_even_without_a_plc(tmp_path):
    path = site_file(tmp_path)
    process = await asyncio.create_subprocess_exec(*WELLMPC, "run", path, stdout=-1)

    async def event(*names):
        while (found := json.loads(await process.stdout.readline()))["event"] not in names:
            pass
        return found

    try:
        await event("started")
        edit(path, demand={"flow_m3_h": 200.0})
        process.send_signal(signal.SIGHUP)
        assert (await event("reloaded", "reload_refused"))[
            "changes"
        ] == "demand.flow_m3_h = 200.0 (was 270.0)"
    finally:
        process.terminate()
        await process.communicate()
    assert process.returncode == 0
