import asyncio
import json
import re
import socket
import threading
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mpc.config.errors import InputError
from mpc.config.load import load_site, parse_site
from mpc.control.orders import Override
from mpc.control.quantities import TANK_LEVEL
from mpc.control.records import AuditEntry
from mpc.control.status import Alarm
from mpc.daemon.history import read_history
from mpc.web import server
from tests.support import CASES, ROOT, case_site
from tests.web import records
from tests.web.networks import looped_document
from tests.web.records import RELEASED
from tests.web.serving import ANY_PORT, serving

PATHS = ["api/site", "api/status", "api/plan", "api/history", "api/audit", "healthz"]


@pytest.fixture(scope="module")
def site():
    return case_site("sondersoe", web=ANY_PORT)


@pytest.fixture
def clock(monkeypatch):
    """The server's own monotonic clock, which stands still until a test moves it."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(server, "time", clock)
    return clock


async def ask(daemon, path, method="GET", **headers):
    async with aiohttp.request(method, daemon.url + path, headers=headers) as response:
        return SimpleNamespace(status=response.status, headers=response.headers, text=await response.text())


async def document(daemon, path):
    return json.loads((await ask(daemon, path)).text, parse_constant=pytest.fail)


async def metrics(daemon):
    families = text_string_to_metric_families((await ask(daemon, "metrics")).text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def test_status_is_in_users_units(site):
    override = Override("flow", 0.01, "anna", records.START, None)
    async with serving(site, overrides={"W2": override}) as daemon:
        status = await document(daemon, "api/status")
    assert status["supply_m3_h"] == status["demand_m3_h"] == 576  # 0.16 m³/s
    assert status["kwh_per_m3"] == pytest.approx(90 / 576, abs=1e-4)
    assert status["wells"]["W2"]["override"]["value"] == 36
    assert max(status["pipe_flow_m3_h"]) == 576
    assert status["wells"]["W1"]["lift_m"] == pytest.approx(daemon.status.plan.lift[0, 0], abs=1e-3)


async def test_a_network_shows_each_pump_tank_outlet_and_pressure():
    site = parse_site(looped_document(web=ANY_PORT), CASES / "looped.toml")
    async with serving(site, overrides={"A/duty": Override("off", 0.0, "anna", 0.0, None)}) as daemon:
        daemon.cycles.append(records.cycle(site, quantities={TANK_LEVEL: np.array([2.0, 4.0])}))
        status, plan, history = [await document(daemon, f"api/{n}") for n in ("status", "plan", "history")]
        samples = await metrics(daemon)
    shared, flows = status["wells"]["A"], status["pipe_flow_m3_h"]
    duty, standby = daemon.status.measurements.flow[:2] * 3600
    assert shared["pumps"]["standby"]["flow_m3_h"] == pytest.approx(standby, abs=1e-3)
    assert shared["flow_m3_h"] == flows[0] == pytest.approx(duty + standby, abs=1e-3)
    assert (shared["override"], shared["pumps"]["duty"]["override"]["by"]) == (None, "anna")
    assert flows[0] + flows[5] - flows[3] - flows[7] == pytest.approx(5, abs=0.01)  # the balance of J1
    assert status["storage_m3"] == 900
    assert status["tanks"]["West"].items() >= {"level_m": 3, "volume_m3": 300, "measured": True}.items()
    works = {"flow_m3_h": flows[8], "demand_m3_h": 10, "measured": False}
    assert status["outlets"]["Works"].items() >= works.items()
    assert status["junctions"]["J1"]["pressure_m"] == pytest.approx(39.2 + 3 - 15, abs=0.5)
    assert plan["junctions"]["J1"]["min_pressure_m"] == [20] * 4
    assert (history["tanks"]["West"]["level_m"], history["wells"]["A"]["flow_m3_h"]) == ([4], [30])
    assert samples["wellmpc_tank_level_meters", "East"] == 3
    assert samples["wellmpc_flow_cubic_meters_per_second", "A"] == pytest.approx((duty + standby) / 3600)
    assert samples["wellmpc_pump_flow_cubic_meters_per_second", "duty", "A"] == pytest.approx(duty / 3600)


def fields_of(value, path=()):
    """The path to every field, through objects and through the first entry of lists."""
    inside = (
        value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    )
    return {path}.union(*(fields_of(child, (*path, key)) for key, child in inside))


async def test_every_released_field_and_metric_is_still_served():
    site = load_site(RELEASED / "site.toml")
    async with serving(site, overrides={"W2": Override("off", 0.0, "anna", 0.0, None)}) as daemon:
        daemon.cycles.extend(read_history(site, RELEASED).cycles)
        served = {
            name: await document(daemon, f"api/{name}") for name in ("site", "status", "plan", "history")
        }
        samples = await metrics(daemon)
    released = {name: json.loads((RELEASED / f"{name}.json").read_bytes()) for name in served}
    assert fields_of(released) <= fields_of(served)
    for field in ("supply_m3_h", "storage_m3", "energy_kwh"):
        assert served["history"][field][:3] == released["history"][field][:3]
    families = text_string_to_metric_families((RELEASED / "metrics.txt").read_text(encoding="utf-8"))
    assert {(s.name, *s.labels.values()) for family in families for s in family.samples} <= samples.keys()


async def test_the_main_meter_gives_the_supply_where_pumps_have_no_meter(site):
    seen = records.status(site).measurements
    async with serving(site, measurements=replace(seen, flow=seen.flow * np.nan, total_flow=0.1)) as daemon:
        status, samples = await document(daemon, "api/status"), await metrics(daemon)
    assert (status["supply_m3_h"], status["kwh_per_m3"]) == (360, 90 / 360)
    assert samples["wellmpc_supply_cubic_meters_per_second",] == 0.1


async def test_a_failed_meter_is_null_and_hides_no_other_well(site):
    async with serving(site) as daemon:
        daemon.status.measurements.flow[10] = np.nan
        status, samples = await document(daemon, "api/status"), await metrics(daemon)
    assert status["wells"]["W11"]["flow_m3_h"] is status["supply_m3_h"] is status["kwh_per_m3"] is None
    assert status["wells"]["W1"]["lift_m"] > 0
    assert ("wellmpc_flow_cubic_meters_per_second", "W1") in samples
    assert ("wellmpc_flow_cubic_meters_per_second", "W11") not in samples


async def test_everything_answers_before_the_first_scan(site):
    nothing = dict.fromkeys(["measurements", "data_age", "plan", "solve_seconds"])
    async with serving(site, power=np.nan, estimate=None, quantities={}, **nothing) as daemon:
        answers = {path: await document(daemon, path) for path in PATHS}
        assert (await metrics(daemon))["wellmpc_healthy",] == 0
    assert answers["api/plan"] is None
    assert answers["api/status"]["stale"] is True
    assert answers["api/history"]["wells"]["W1"]["flow_m3_h"] == []


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({}, 200, ""),
        ({"mode": "advisory", "requested_mode": "advisory"}, 200, ""),
        ({"mode": "advisory", "unhealthy": "The solver hangs"}, 503, "The solver hangs"),
        ({"mode": "fallback", "reason": "Link lost"}, 503, "Link lost"),
        ({"data_age": 61.0}, 503, "61 s old"),
    ],
)
async def test_health_fails_when_the_loop_does(site, clock, changes, code, words):
    async with serving(site, **changes) as daemon:
        answer = await ask(daemon, "healthz")
        assert (await metrics(daemon))["wellmpc_healthy",] == (code == 200)
    assert answer.status == code
    assert words in answer.text


async def test_a_hung_loop_that_repeats_its_last_status_turns_unhealthy(site, clock):
    async with serving(site) as daemon:
        daemon.hung = True
        assert (await ask(daemon, "healthz")).status == 200
        clock.now += 11
        assert (await ask(daemon, "healthz")).status == 503


async def test_clients_are_answered_without_the_daemons_event_loop(site):
    async with serving(site) as daemon:
        with closing(HTTPConnection(urlsplit(daemon.url).netloc, timeout=60)) as blocking:
            blocking.request("GET", "/api/site")
            assert json.load(blocking.getresponse())["name"] == site.name
    assert "web" not in [thread.name for thread in threading.enumerate()]


async def test_many_clients_share_one_look_at_the_daemon(site, clock):
    async with serving(site) as daemon:
        answers = await asyncio.gather(*(ask(daemon, "api/status") for _ in range(50)))
    assert ({answer.status for answer in answers}, daemon.asked) == ({200}, 1)


async def test_revisions_change_only_with_their_documents(site, clock):
    async with serving(site) as daemon:
        before = (await document(daemon, "api/status"))["revisions"]
        daemon.cycles.append(records.cycle(site))
        daemon.audit.append(AuditEntry(records.START, "anna", "mode auto"))
        clock.now += 1
        after = (await document(daemon, "api/status"))["revisions"]
        assert {name for name in after if after[name] != before[name]} == {"history", "audit"}
        for name, code in (("plan", 304), ("history", 200)):
            assert (await ask(daemon, f"api/{name}", **{"If-None-Match": f'"{before[name]}"'})).status == code


async def test_the_server_is_read_only_and_serves_only_its_own_files(site):
    async with serving(site) as daemon:
        for method in ("POST", "PUT", "DELETE"):
            assert (await ask(daemon, "api/status", method)).status == 405
        for path in ("server.py", "..%2fserver.py", "static/"):
            assert (await ask(daemon, path)).status == 404
        assert "default-src 'none'" in (await ask(daemon, "")).headers["Content-Security-Policy"]


async def test_a_malformed_request_leaves_no_traceback_in_the_log(site, caplog):
    async with serving(site) as daemon:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(daemon.url).port)
        writer.write(b"GET / HTTP/1.1\r\nno colon here\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert not caplog.records


async def test_hostile_names_stay_text_in_metrics_and_json():
    site = parse_site(records.hostile_document(web=ANY_PORT), CASES / "hostile.toml")
    alarms = tuple(Alarm("tripped", name, "alarm", name, 0.0) for name in records.HOSTILE)
    async with serving(site, alarms=alarms) as daemon:
        samples, answer = await metrics(daemon), await ask(daemon, "api/status")
    assert "<" not in answer.text
    for name in records.HOSTILE:
        assert ("wellmpc_head_meters", name) in samples
        assert any(key[0] == "wellmpc_alarm" and name in key for key in samples)
        assert name in json.loads(answer.text)["wells"]


async def test_the_alert_rules_and_the_manual_name_what_is_served():
    site = parse_site(looped_document(web=ANY_PORT), CASES / "looped.toml")
    async with serving(site, alarms=(Alarm("tripped", "", "alarm", "", 0.0),)) as daemon:
        daemon.cycles.append(records.cycle(site))
        served = set(re.findall(r"# TYPE (wellmpc_\w+)", (await ask(daemon, "metrics")).text))
        fields = {key for path in PATHS if path != "api/audit" for key in await document(daemon, path)}
    manual = (ROOT / "docs/reference/http.md").read_text(encoding="utf-8")
    rules = (ROOT / "deploy/prometheus-alerts.yml").read_text(encoding="utf-8")
    assert set(re.findall(r"wellmpc_\w+", rules)) <= served == set(re.findall(r"wellmpc_\w+", manual))
    assert fields <= set(re.findall(r"`(\w+)`", manual))


async def test_a_port_in_use_is_named(site):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        taken = replace(site, web=site.web.model_copy(update={"listen": f"127.0.0.1:{port}"}))
        with pytest.raises(InputError, match=rf"web\.listen.*port {port}.*in use"):
            async with serving(taken):
                pass


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost", "127.0.0.1:70000", "http://127.0.0.1:80"])
def test_a_wrong_listen_address_is_refused_when_the_site_is_read(listen):
    with pytest.raises(InputError, match=r"web\.listen"):
        case_site("sondersoe", web={"listen": listen})
