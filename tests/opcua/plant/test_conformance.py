"""The link against servers that use the freedom which the OPC UA specification gives them."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.connection import SecureConnection
from asyncua.server.uaprocessor import UaProcessor

from mpc.control.link import LinkError
from mpc.opcua.plant import session
from mpc.opcua.plant.client import OpcUaLink
from mpc.opcua.plant.inspection import inspect_plant
from mpc.opcua.plant.offers import MODES, Unacceptable, choose_endpoint, choose_token_policy
from tests.opcua.plc import PASSWORD, WELLS, Type, site_in
from tests.support import until

pytestmark = pytest.mark.asyncio(loop_scope="module")
A = WELLS[0]
POLICY = "http://opcfoundation.org/UA/SecurityPolicy#"
DENIED = ua.DataValue(StatusCode=ua.StatusCode("BadUserAccessDenied"))


@asynccontextmanager
async def linked(site):
    link = OpcUaLink(site)
    await link.connect()
    try:
        yield link
    finally:
        await link.close()


def long_ids(plc, folder):
    """A site whose scan takes a request of about 17 kB."""
    path = "Application." * 170
    for n, well in enumerate(WELLS):
        plc.set(f"{path}{well}", 10.0 + n)
    return site_in(folder, plc.port, plant={"wells": {"head": f"nsu=urn:plant;s={path}{{name}}"}})


@pytest.mark.parametrize(
    "limits",
    [{"max_message_size": 8192}, {"max_recv_buffer": 8192, "max_send_buffer": 8192, "max_chunk_count": 1}],
)
async def test_requests_keep_to_the_announced_size(plc, tmp_path, limits):
    vars(plc.server.limits).update(limits)
    async with linked(long_ids(plc, tmp_path)) as link:
        assert list((await link.read(0)).head[:3]) == [10, 11, 12]


async def test_the_limit_on_requests_is_not_applied_to_responses(plc, tmp_path):
    plc.server.limits.max_message_size = 8192
    plc.set("Levels", [1.5] * 5000)
    site = site_in(tmp_path, plc.port, plant={"demand": {"node": "nsu=urn:plant;s=Levels", "element": 4999}})
    async with linked(site) as link:
        assert (await link.read(0)).demand * 3600 == pytest.approx(1.5)


async def test_a_size_on_which_the_server_hangs_up_is_remembered(plc, tmp_path, monkeypatch):
    monkeypatch.setattr(plc, "_check", lambda items: len(items) > 12 and plc.cut())
    link = OpcUaLink(site_in(tmp_path, plc.port))
    for _ in range(4):
        with suppress(LinkError):
            await link.connect()
    assert (await link.read(0)).head[0] == 10
    await link.close()


def endpoint(policy, mode, *tokens):
    offers = [
        ua.UserTokenPolicy(name, ua.UserTokenType.UserName, SecurityPolicyUri=name and POLICY + name)
        for name in tokens
    ]
    return ua.EndpointDescription(
        "opc.tcp://plc",
        SecurityMode=MODES[mode],
        SecurityPolicyUri=POLICY + policy,
        UserIdentityTokens=offers,
    )


@pytest.mark.parametrize(
    ("mode", "offered", "taken"),
    [
        ("sign", ["Basic128Rsa15", "None", "ECC_nistP256", "Basic256Sha256"], "Basic256Sha256"),
        ("sign", ["Basic256Sha256", "Aes256_Sha256_RsaPss"], "Aes256_Sha256_RsaPss"),
        ("sign", ["None", ""], ""),
        ("sign", ["None"], "None"),
        ("sign", ["None", "Basic128Rsa15"], None),
        ("sign", ["ECC_nistP256"], None),
        ("sign_and_encrypt", ["Basic128Rsa15", "None"], "None"),
        ("none", ["None", "Basic128Rsa15", "Basic256"], "Basic256"),
    ],
)
async def test_the_best_token_policy_is_taken(mode, offered, taken):
    arguments = [endpoint("Basic256Sha256", mode, *offered)], ua.UserTokenType.UserName, MODES[mode]
    if taken is None:
        with pytest.raises(Unacceptable, match=offered[-1]):
            choose_token_policy(*arguments)
    else:
        assert choose_token_policy(*arguments).PolicyId == taken


async def test_an_endpoint_that_admits_our_user_goes_before_a_stronger_one():
    offers = [endpoint("Aes256_Sha256_RsaPss", "sign"), endpoint("Basic256Sha256", "sign", "")]
    assert choose_endpoint(offers, "sign", ua.UserTokenType.UserName) is offers[1]


async def test_a_login_passes_over_a_first_policy_that_we_lack(plc, tmp_path, monkeypatch):
    offers = endpoint("None", "none", "ECC_nistP256", "Basic256Sha256").UserIdentityTokens
    monkeypatch.setattr(plc.server.iserver.endpoints[0], "UserIdentityTokens", offers)
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    async with linked(site_in(tmp_path, plc.port, plant={"user": "mpc", "password_env": "PLC_PASSWORD"})):
        assert plc.logins[0][0] == "mpc"


async def test_an_answer_under_the_old_token_is_taken_whatever_the_plcs_clock(plc, tmp_path, monkeypatch):
    plain = SecureConnection.open

    def a_day_behind(self, params, server):
        result = plain(self, params, server)
        token = result.SecurityToken
        return replace(result, SecurityToken=replace(token, CreatedAt=token.CreatedAt - timedelta(days=1)))

    monkeypatch.setattr(SecureConnection, "open", a_day_behind)
    async with linked(site_in(tmp_path, plc.port)) as link:
        client = link._link[0].client
        old = client._channel.security_token.TokenId
        await client.open_secure_channel(renew=True)
        client.uaclient.revolve_security_token()
        client._channel._check_sym_header(ua.SymmetricAlgorithmHeader(old))
        assert (await link.read(0)).head[0] == 10


async def test_the_keep_alive_needs_no_right_to_the_servers_state(plc, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_SESSION_SECONDS", 0.3)
    monkeypatch.setattr(plc.server.iserver, "min_session_timeout_ms", 3000)
    plc.standard[ua.ObjectIds.Server_ServerStatus_State] = DENIED
    async with linked(site_in(tmp_path, plc.port)) as link:
        reads = len(plc.batches)
        await until(lambda: len(plc.batches) > reads + 1)
        assert (await link.read(0)).head[0] == 10


async def test_one_slow_step_may_take_most_of_the_time_for_connecting(plc, tmp_path, monkeypatch):
    plain = UaProcessor.process

    async def slow(self, header, body):
        await asyncio.sleep(2.1 * (header.MessageType == ua.MessageType.SecureOpen))
        return await plain(self, header, body)

    monkeypatch.setattr(UaProcessor, "process", slow)
    async with linked(site_in(tmp_path, plc.port, plant={"timeout": "1s"})) as link:
        assert link.connected
    with pytest.raises(LinkError, match="longer `timeout`"):
        await OpcUaLink(site_in(tmp_path, plc.port, plant={"timeout": "50ms"})).connect()


async def test_inspection_names_a_status_with_limit_bits_and_a_wrong_clock(plc, tmp_path):
    plc.set(f"{A}.Head", 9.0, status=ua.StatusCodes.BadSensorFailure | 0x0500)
    plc.set(f"{A}.Flow", 9.0, status=0x8FF10000)
    behind = datetime.now(UTC) - timedelta(hours=1)
    plc.standard[ua.ObjectIds.Server_ServerStatus_CurrentTime] = ua.DataValue(behind)
    found = await inspect_plant(site_in(tmp_path, plc.port))
    reports = {report.tag.label: report for report in found.tags}
    assert reports[f"{A}.head"].quality == "BadSensorFailure"
    assert "0x8FF10000" in reports[f"{A}.flow"].problem
    assert [warning.cause for warning in found.warnings] == ["the PLC's clock is 1h behind this machine's"]


async def test_a_tag_that_is_declared_anew_is_derived_anew_before_the_next_write(plc, tmp_path):
    async with linked(site_in(tmp_path, plc.port)) as link:
        plc.set(f"{A}.Setting", 50, Type.Int16)
        await link.read(0)
        assert link.resolution[0] == 0.01
        assert await link.write_settings(np.full(len(WELLS), 0.75)) == {}


def array_site(plc, folder, length):
    plc.set("Levels", [20.0 + n for n in range(length)])
    plc.set("Speeds", [0] * length, Type.Int16)

    def tags(element):
        head = {"node": "nsu=urn:plant;s=Levels", "element": element}
        return {"head": head, "setting": {"node": "nsu=urn:plant;s=Speeds", "element": element, "unit": "%"}}

    return site_in(
        folder, plc.port, wells={well: {"tags": tags(n)} for n, well in enumerate(reversed(WELLS))}
    )


async def test_an_array_that_is_all_ours_is_written_whole(plc, tmp_path):
    plc.takes_ranges = False
    async with linked(array_site(plc, tmp_path, 8)) as link:
        assert list((await link.read(0)).head) == [27, 26, 25, 24, 23, 22, 21, 20]
        assert await link.write_settings(np.arange(8) / 10) == {}
    assert (plc.values_written(), plc.ranges_written) == ({"Speeds": [70, 60, 50, 40, 30, 20, 10, 0]}, [None])


async def test_elements_of_a_shared_array_are_written_by_range_or_not_at_all(plc, tmp_path):
    site = array_site(plc, tmp_path, 9)
    async with linked(site) as link:
        assert await link.write_settings(np.full(8, 0.5)) == {}
        assert (plc.values_written(), plc.ranges_written) == ({"Speeds": [50]}, list("01234567"))
        plc.takes_ranges, plc.written = False, []
        await link.connect()
        assert len(await link.write_settings(np.full(8, 0.5))) == 8
    assert plc.written == []
    problems = {report.tag.label: report.problem for report in (await inspect_plant(site)).tags}
    assert "one element" in problems[f"{A}.setting"]


async def test_an_element_beyond_its_array_is_named(plc, tmp_path):
    reports = (await inspect_plant(array_site(plc, tmp_path, 7))).tags
    assert {r.tag.label for r in reports if "has 7 elements" in str(r.problem)} == {
        f"{A}.head",
        f"{A}.setting",
    }
