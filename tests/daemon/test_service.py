import asyncio
import json
import os
import signal
import socket
import threading

import pytest
from asyncua import ua

import plant_sim.tags
from mpc.config.load import load_site
from mpc.control.orders import OverrideWell
from mpc.planning.planner import Planner
from mpc.units import HOUR, MINUTE
from plant_sim.faults import Fault
from tests.daemon.harness import advance, daemon_for, plant_for, site_file
from tests.support import CASES, WELLMPC, until, wellmpc


async def test_a_wrong_model_is_corrected_over_real_sockets(tmp_path):
    simulator = {
        "transmissivity_factor": 0.7,
        "rest_head_shift_m": -2.0,
        "head_noise_m": 0.03,
        "flow_noise": 0.005,
        "wells": {"Ø5": {"pump_head_factor": 0.9}},
    }
    path = site_file(tmp_path, simulator=simulator, wells={"Ø3": {"min_head_m": 4.8}})
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: server.plant.following)
        await advance(server, daemon, 5 * HOUR, 5 * 12)
        for _ in range(3):
            before = server.plant.totals.pumped
            await advance(server, daemon, HOUR, 12)
            assert server.plant.totals.pumped - before == pytest.approx(270.0, rel=0.01)
            assert server.plant.truth.head[2] == pytest.approx(4.8, abs=0.1)
        assert server.received.unsafe_count == 0


class HeldBound(Planner):
    """Its bound is not done until the test says so, or the daemon gives it up."""

    def __init__(self, site):
        super().__init__(site)
        self.holding = threading.Event()

    def certify(self, plan, *, time_limit=None, abort=None):
        self.holding.set()
        while not abort():
            threading.Event().wait(0.01)
        return plan


async def test_the_bound_delays_neither_the_write_nor_the_plan_after_a_trip(tmp_path):
    path = site_file(tmp_path)
    planner = HeldBound(load_site(path))
    async with plant_for(path) as server, daemon_for(path, make_planner=lambda _: planner) as daemon:
        await until(lambda: planner.holding.is_set() and server.plant.following)
        beats = server.received.accepted["controller_heartbeat"]
        await until(lambda: server.received.accepted["controller_heartbeat"] > beats + 5)
        assert daemon.solving
        server.plant.plc.tripped[0] = True
        await advance(server, daemon, 5 * MINUTE, 5)
        assert server.plant.truth.flow.sum() * HOUR == pytest.approx(270.0, rel=0.1)
        assert daemon.status().plan.flow[0, 0] == 0


async def test_a_changed_demand_file_is_picked_up_and_a_broken_one_is_not(tmp_path):
    def write(flow, hours=48):
        rows = (f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00Z,{flow}" for hour in range(hours))
        (tmp_path / "new.csv").write_text("\n".join(["time,flow_m3_h", *rows]))
        (tmp_path / "new.csv").replace(tmp_path / "demand.csv")

    def planned():
        return round(daemon.status().plan.flow[0].sum() * HOUR) if daemon.status().plan else None

    def alarms():
        return {alarm.kind for alarm in daemon.status().alarms}

    write(200)
    path = site_file(tmp_path, demand={"flow_m3_h": None, "file": "demand.csv"}, control={"mode": "advisory"})
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: planned() == 200)
        write(250, hours=2)
        await until(lambda: planned() == 250 and alarms() == {"series_short"})
        write("oops")
        await until(lambda: "series_broken" in alarms())
        assert planned() == 250
        assert not server.received.accepted


async def test_an_override_and_the_history_outlive_a_restart(tmp_path):
    path = site_file(tmp_path)
    async with plant_for(path) as server:
        async with daemon_for(path) as daemon:
            await until(lambda: server.plant.following)
            await daemon.order(OverrideWell("Ø2", "off", 0.0, None), "operator")
            await advance(server, daemon, HOUR, 4)
        async with daemon_for(path) as daemon:
            await until(lambda: daemon.status().mode == "auto")
            await advance(server, daemon, HOUR, 4)
            assert server.plant.truth.flow[1] == 0
            assert daemon.status().overrides["Ø2"].by == "operator"
            assert sum(record.end - record.start for record in daemon.cycles()) == pytest.approx(2 * HOUR)
            assert any("Ø2" in entry.action for entry in daemon.audit())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_the_command_logs_json_tells_systemd_and_stops_cleanly(tmp_path, number):
    path, address = site_file(tmp_path), f"wellmpc-test-{os.getpid()}-{number}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{address}")
        manager.setblocking(False)
        async with plant_for(path) as server:
            environment = os.environ | {"NOTIFY_SOCKET": f"@{address}"}
            process = await asyncio.create_subprocess_exec(*WELLMPC, "run", path, stdout=-1, env=environment)
            try:
                events = []
                while not any(event["event"] == "cycle" for event in events):
                    events.append(json.loads(await process.stdout.readline()))
                await until(lambda: server.plant.following)
                if number == signal.SIGTERM:
                    second = await asyncio.to_thread(wellmpc, "run", path, timeout=120)
                    assert (second.returncode, "another daemon" in second.stderr) == (1, True)
                process.send_signal(number)
                events += map(json.loads, (await process.stdout.read()).splitlines())
                assert await process.wait() == 0
            finally:
                if process.returncode is None:
                    process.kill()
        assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    (cycle,) = (event for event in events if event["event"] == "cycle")
    assert (cycle["planned_m3_h"], events[-1]["event"]) == (270.0, "stopped")


def test_run_without_a_plant_table_says_what_to_add():
    result = wellmpc("run", CASES / "weak-pump.toml")
    assert (result.returncode, "plant" in result.stderr, "Traceback" in result.stderr) == (2, True, False)


async def test_a_coarse_setting_tag_that_appears_late_keeps_the_daemon_out(tmp_path, monkeypatch):
    monkeypatch.setattr("mpc.opcua.plant.client.LOOK_AGAIN_SECONDS", 0.1)
    monkeypatch.setitem(plant_sim.tags._TYPES, "setting", ua.VariantType.Int16)
    path = site_file(tmp_path, plant={"wells": {"setting": {"unit": None}}})
    async with plant_for(path) as server:
        await server.inject(Fault("tags_missing"))
        async with daemon_for(path) as daemon:
            await until(lambda: daemon.status().cycle)
            await server.clear()
            await until(lambda: "steps of 100%" in daemon.status().reason)
        assert not server.received.accepted


async def test_tags_may_be_elements_of_arrays(tmp_path):
    def tags(n):
        units = {"head": "m", "flow": "m3/h", "setting": "%"}
        return {s: {"node": f"nsu=urn:plant;s={s}", "element": n, "unit": unit} for s, unit in units.items()}

    path = site_file(tmp_path, wells={f"Ø{n}": {"tags": tags(n)} for n in range(1, 9)})
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: server.plant.following)
        await daemon.order(OverrideWell("Ø2", "off", 0.0, None), "operator")
        await advance(server, daemon, 10 * MINUTE, 5)
        assert list(server.plant.plc.setting > 0) == [n != 1 for n in range(8)]
        assert (server.received.unsafe_count, daemon.status().alarms) == (0, ())
