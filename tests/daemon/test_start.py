"""What only affects cost, or only a server, never keeps the daemon from taking control."""

import socket

import pytest

from mpc.config.errors import InputError
from mpc.config.load import load_site
from mpc.opcua.security import files
from mpc.opcua.security.certificates import make_certificate
from tests.config.files import hourly
from tests.daemon.harness import daemon_for, plant_for, site_file
from tests.support import free_port, until, wellmpc

DAY_ONE = "2024-01-01T00:00Z"


def alarms(daemon):
    return {(alarm.kind, alarm.subject) for alarm in daemon.status().alarms}


async def test_an_emptied_price_file_gives_the_last_good_prices_or_else_a_flat_one(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text(hourly(DAY_ONE, [0.25] * 48))
    path = site_file(tmp_path, tariff={"file": "prices.csv"})
    async with plant_for(path) as server:
        async with daemon_for(path):
            prices.write_text("")
        for price in (0.25, 1.0):
            async with daemon_for(path) as daemon:
                await until(lambda: daemon.status().mode == "auto")
                assert alarms(daemon) == {("series_broken", "")}
                assert daemon.status().plan.conditions.price == pytest.approx(price)
            (copy,) = (daemon.site.state_dir / "series").iterdir()
            copy.write_bytes(copy.read_bytes()[:200])
        assert not server.received.unsafe
    assert wellmpc("user", path).returncode == 0  # nor does it lock the operators out


async def test_a_demand_that_was_never_good_stops_the_start(tmp_path):
    path = site_file(tmp_path, demand={"flow_m3_h": None, "file": "absent.csv"})
    with pytest.raises(InputError, match=r"site\.toml: demand: .*absent\.csv"):
        async with daemon_for(path):
            pass


async def test_servers_that_cannot_start_are_an_alarm_and_are_tried_again(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        servers = {
            "web": {"listen": f"127.0.0.1:{other.getsockname()[1]}"},
            "operator": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        }
        site = load_site(path := site_file(tmp_path, **servers))
        make_certificate(site)
        key = files.identity_files(site)[1]
        good = key.read_bytes()
        for file in (key, files.users_file(site)):
            file.write_text("")
        async with plant_for(path) as server, daemon_for(path) as daemon:
            await until(lambda: server.plant.following)
            assert alarms(daemon) == {("server_failed", name) for name in ("web", "operator", "users")}
            other.close()
            key.write_bytes(good)
            daemon.reload()
            await until(lambda: alarms(daemon) == {("server_failed", "users")})
