"""Who can change nothing on our own server."""

import asyncio
import logging
import threading
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from structlog.testing import capture_logs

from mpc.control.link import LinkError
from mpc.opcua.operator.remote import OperatorClient
from mpc.opcua.security import logins
from mpc.opcua.security.certificates import der
from mpc.opcua.security.files import users_file
from mpc.opcua.security.logins import Logins
from mpc.opcua.security.users import remove_user, set_user
from tests.opcua.daemon import StandIn, call, client_identity, node, read, write
from tests.opcua.plc import PASSWORD, WELLS

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def outcome(request):
    try:
        result = await request
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return result[0] if isinstance(result, list) else result


async def try_orders(client):
    return {
        await outcome(write(client, ("RequestedMode", "off"))),
        await outcome(write(client, (f"Wells.{WELLS[0]}.OverrideValue", 50.0))),
        await outcome(write(client, ("Reason", "All is well"))),
        await outcome(call(client, "Override", WELLS[0], "off", 0.0, 0.0)),
    }


@pytest.fixture
def unchanged(daemon, anna):
    async def unchanged():
        names = ("RequestedMode", f"Wells.{WELLS[0]}.OverrideValue", "Reason")
        return [await read(anna, n) for n in names] == ["auto", 0, "The link is lost"] and not daemon.orders

    return unchanged


@asynccontextmanager
async def channel(daemon, *, encrypted=True):
    """A connection that has not logged in."""
    session = daemon.session()
    if encrypted:
        await session._secure()
    await session.client.connect_sessionless()
    try:
        yield session.client
    finally:
        session.client.disconnect_socket()


@pytest.mark.parametrize("user", [None, "vera"])
async def test_an_anonymous_user_and_a_viewer_can_only_read(daemon, unchanged, user):
    async with daemon.client(user) as client:
        assert await read(client, "Mode") == "fallback"
        assert await try_orders(client) == {"BadUserAccessDenied"}
        assert await client.get_node(node("RequestedMode")).get_user_access_level() == {
            ua.AccessLevel.CurrentRead
        }
    assert await unchanged()


@pytest.mark.parametrize(("user", "password"), [("admin", "admin"), ("Admin", ""), ("anna", "not hers")])
async def test_a_wrong_password_opens_nothing(daemon, unchanged, user, password):
    async with channel(daemon) as client:
        await client.create_session()
        assert await outcome(client.activate_session(user, password)) == "BadUserAccessDenied"
        assert await try_orders(client) == {"BadSessionNotActivated"}
    assert await unchanged()


async def test_a_real_user_called_admin_is_no_more_than_its_role(daemon, unchanged):
    set_user(daemon.site, "admin", PASSWORD, "operator")
    async with daemon.client("admin") as client:
        assert await write(client, ("Reason", "All is well")) == ["BadNotWritable"]
        assert (
            await outcome(client.delete_nodes([client.get_node(node("Reason"))])) == "BadServiceUnsupported"
        )
        assert await outcome(client.nodes.objects.add_variable(2, "New", 1.0)) == "BadServiceUnsupported"
        remove_user(daemon.site, "admin")
        assert await try_orders(client) == {"BadUserAccessDenied"}
    assert await unchanged()


async def test_an_unencrypted_channel_serves_discovery_only(daemon, unchanged):
    async with channel(daemon, encrypted=False) as client:
        assert {e.SecurityMode for e in await client.get_endpoints()} == {
            ua.MessageSecurityMode.SignAndEncrypt
        }
        refusals = {
            await outcome(client.create_session()),
            await outcome(client.activate_session("anna", PASSWORD)),
        }
        assert refusals | await try_orders(client) == {"BadSecurityModeInsufficient"}
    assert await unchanged()


async def test_a_channel_that_only_signs_is_closed(daemon):
    session = daemon.session()
    await session._secure()
    session.client.security_policy.Mode = ua.MessageSecurityMode.Sign
    with pytest.raises(ConnectionError):
        await session.client.connect_sessionless()


async def test_a_connection_that_did_not_log_in_changes_nothing(daemon, unchanged):
    async with channel(daemon) as client:
        assert await try_orders(client) == {"BadSessionIdInvalid"}
        await client.create_session()
        assert await try_orders(client) == {"BadSessionNotActivated"}
    assert await unchanged()


async def test_a_session_is_of_no_use_on_another_connection(daemon, anna, unchanged):
    token = anna.uaclient.session.authentication_token
    assert len(token.Identifier) == 32
    async with channel(daemon) as client:
        client.uaclient.session.restore_authentication_token(token)
        assert {await outcome(client.activate_session())} | await try_orders(client) == {
            "BadSessionIdInvalid"
        }
    assert await unchanged()


async def test_an_operator_who_turns_anonymous_loses_the_role(daemon, unchanged):
    async with daemon.client("anna") as client:
        await client.activate_session()
        assert await try_orders(client) == {"BadUserAccessDenied"}
    assert await unchanged()


async def test_a_viewer_cannot_end_anothers_subscription(daemon, anna):
    subscription = await anna.create_subscription(0.001, SimpleNamespace())
    ids = [subscription.subscription_id]
    async with daemon.client() as client:
        assert (await client.delete_subscriptions(ids))[0].name == "BadSubscriptionIdInvalid"
        transfer = client.uaclient.transfer_subscriptions(ua.TransferSubscriptionsParameters(ids))
        assert await outcome(transfer) == "BadServiceUnsupported"
    revised = await anna.uaclient.update_subscription(ua.ModifySubscriptionParameters(ids[0], 0.001))
    assert revised.RevisedPublishingInterval == 100
    assert (await anna.delete_subscriptions(ids))[0].is_good()


async def test_an_oversized_chunk_is_not_buffered(daemon):
    address = Client(daemon.site.operator.endpoint).server_url
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    writer.write(b"HELF" + (2**30).to_bytes(4, "little") + bytes(70_000))
    try:
        assert await asyncio.wait_for(reader.read(), 20) == b""
    except ConnectionResetError:
        assert reader.exception()
    writer.close()


async def test_guessing_is_throttled_and_no_secret_is_logged(daemon, caplog):
    set_user(daemon.site, "bo", PASSWORD, "operator")
    caplog.set_level(logging.DEBUG)
    with capture_logs() as events:
        async with channel(daemon) as client:
            await client.create_session()
            guesses = [await outcome(client.activate_session("bo", f"guess-{n}")) for n in range(6)]
            await outcome(client.activate_session(PASSWORD, "typed into the wrong box"))
        with pytest.raises(LinkError, match="wait a minute"):
            await daemon.session("bo").open()
    assert guesses == ["BadUserAccessDenied"] * 5 + ["BadRequestNotAllowed"]
    assert [event["user"] for event in events] == ["bo"] * 5 + ["(unknown)"]
    for text in (caplog.text, str(events), users_file(daemon.site).read_text()):
        assert "guess-" not in text and "pumpehus" not in text


async def test_the_throttle_is_per_address_ends_and_keeps_off_the_event_loop(daemon, monkeypatch):
    def verify(account, password):
        assert threading.current_thread() is not threading.main_thread()
        return password == PASSWORD

    monkeypatch.setattr(logins, "verify", verify)
    now = 0.0
    door = Logins(users_file(daemon.site), lambda: now)
    guesses = await asyncio.gather(*(outcome(door.admit("here", f"user{n}", "guess")) for n in range(30)))
    assert guesses.count("BadUserAccessDenied") == 20
    assert await outcome(door.admit("here", "anna", PASSWORD)) == "BadRequestNotAllowed"
    assert (await door.admit("elsewhere", "anna", PASSWORD)).name == "anna"
    now = 60.0
    assert (await door.admit("here", "anna", PASSWORD)).name == "anna"


async def test_anonymous_reading_can_be_turned_off(tmp_path):
    daemon = StandIn(tmp_path, anonymous_read=False)
    await daemon.server.start()
    try:
        with pytest.raises(LinkError, match="needs a user"):
            await daemon.session().open()
        async with daemon.client("vera") as client:
            assert await read(client, "DemandOverride") == 0
    finally:
        await daemon.server.stop()


async def test_only_trusted_clients_are_served_and_each_at_a_limited_rate(tmp_path):
    daemon = StandIn(tmp_path, trust_dir="clients", max_requests_per_s=20)
    await daemon.server.start()
    try:
        with capture_logs() as events, pytest.raises(LinkError, match=r"BadSecurityChecksFailed.*thumbprint"):
            await daemon.session("anna").open()
        assert [event["event"] for event in events] == ["client_refused"]
        async with OperatorClient.for_site(daemon.site) as command:
            assert len((await command.status())["wells"]) == len(WELLS)
        (tmp_path / "clients").mkdir()
        (tmp_path / "clients" / "scada.der").write_bytes(der(client_identity().certificate))
        async with daemon.client() as client:
            began = time.monotonic()
            await asyncio.gather(*(read(client, "DemandOverride") for _ in range(40)))
            assert time.monotonic() - began >= 0.95  # 20 at once, and then 20 a second
    finally:
        await daemon.server.stop()
