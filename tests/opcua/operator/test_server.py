import math
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from asyncua import ua

from mpc.config.errors import InputError
from mpc.control.orders import (
    Override,
    OverrideDemand,
    OverrideWell,
    Refused,
    ReleaseDemand,
    ReleaseWell,
    SetMode,
)
from mpc.control.status import Alarm
from mpc.opcua.operator.server import OperatorServer
from tests.opcua.daemon import NOW, call, node, read, write
from tests.opcua.plc import WELLS, Type
from tests.support import until
from tests.web.records import plan

pytestmark = pytest.mark.asyncio(loop_scope="module")
A, B, C, D = (f"Wells.{name}" for name in WELLS[:4])


async def quality(client, name):
    return (await client.read_attributes([client.get_node(node(name))]))[0].StatusCode.name


async def test_values_are_in_engineering_units(daemon, anna):
    table = np.ones((2, len(WELLS)))
    made = plan(daemon.site)
    state, certificate = replace(made.state, flow=0.02 * table), replace(made.certificate, epsilon=1e-4)
    await daemon.publish(plan=replace(made, state=state, setting=0.75 * table, certificate=certificate))
    expected = {"RequestedMode": "auto", "Mode": "fallback", "Reason": "The link is lost", "Alarms": []}
    expected |= {
        "Cycle": 3,
        "Epsilon": 1e-4,
        "SolveSeconds": 0.25,
        "Demand": 180,
        "DemandOverrideActive": False,
    }
    expected |= {f"{A}.Head": 12.5, f"{A}.Flow": 36, f"{A}.PlannedFlow": 72, f"{A}.PlannedSetting": 75}
    assert {name: await read(anna, name) for name in expected} == expected


async def test_missing_and_stale_values_are_not_good(daemon, anna):
    assert [await quality(anna, name) for name in (f"{B}.Head", "Epsilon")] == ["BadNoData"] * 2
    await daemon.publish(data_age=60.0)
    assert (await quality(anna, f"{A}.Head")).startswith("Uncertain")


async def test_every_analogue_value_has_a_unit_and_a_range(daemon, anna):
    units = {}
    for parent in ("WellField", A):
        for variable in await anna.get_node(node(parent)).get_variables():
            if await variable.read_data_type() == ua.NodeId(ua.ObjectIds.Double):
                limits = await (await variable.get_child("0:EURange")).read_value()
                assert limits.Low < limits.High
                unit = await (await variable.get_child("0:EngineeringUnits")).read_value()
                units[variable.nodeid.Identifier] = unit.UnitId
    # The OPC Foundation's table of UNECE units.
    assert (units[f"{A}.Head"], units[f"{A}.Flow"], units[f"{A}.PlannedSetting"]) == (5067858, 5067080, 20529)


async def test_staged_values_take_effect_with_the_kind(daemon, anna):
    assert await write(anna, (f"{A}.OverrideValue", 36), (f"{A}.OverrideMinutes", 30.0)) == ["Good"] * 2
    assert daemon.orders == []
    assert await write(anna, (f"{A}.OverrideKind", "flow")) == ["Good"]
    assert await read(anna, f"{A}.OverriddenBy") == "anna"
    assert await read(anna, f"{A}.OverrideUntil") == datetime(2025, 6, 15, 15, 36, 40, tzinfo=UTC)
    assert await write(anna, (f"{A}.OverrideKind", "none"), ("RequestedMode", "Off")) == ["Good"] * 2
    orders = [
        OverrideWell(WELLS[0], "flow", pytest.approx(0.01), 1800),
        ReleaseWell(WELLS[0]),
        SetMode("off"),
    ]
    assert daemon.orders == [(order, "anna") for order in orders]
    assert (await read(anna, f"{A}.OverriddenBy"), await read(anna, "RequestedMode")) == ("", "off")


async def test_one_request_applies_its_own_value_or_nothing(daemon, anna):
    assert await write(anna, (f"{B}.OverrideKind", "setting"), (f"{B}.OverrideValue", 75.0)) == ["Good"] * 2
    refused = await write(anna, (f"{B}.OverrideValue", -1.0), (f"{B}.OverrideKind", "flow"))
    assert refused == ["BadOutOfRange", "BadInvalidState"]
    assert daemon.orders == [(OverrideWell(WELLS[1], "setting", 0.75, None), "anna")]


@pytest.mark.parametrize("refused", ["OverrideValue", "OverrideMinutes"])
async def test_a_refused_value_does_not_let_a_later_kind_apply_the_earlier_one(daemon, anna, refused):
    await write(anna, (f"{B}.OverrideValue", 75.0), (f"{B}.OverrideMinutes", 0.0))
    assert await write(anna, (f"{B}.{refused}", -1.0)) == ["BadOutOfRange"]
    assert await write(anna, (f"{B}.OverrideKind", "setting")) == ["BadInvalidState"]
    assert await write(anna, (f"{B}.OverrideKind", "none")) == ["Good"]
    assert daemon.orders == [(ReleaseWell(WELLS[1]), "anna")]
    await write(anna, (f"{B}.{refused}", 60.0))
    assert await write(anna, (f"{B}.OverrideKind", "setting")) == ["Good"]


@pytest.mark.parametrize(
    ("owner", "method", "status"),
    [
        (node(A), node("Release"), "BadMethodInvalid"),
        (ua.NodeId(ua.ObjectIds.Server), node("Release"), "BadMethodInvalid"),
        (node("Nothing"), node("Release"), "BadNodeIdUnknown"),
        (node("WellField"), node("Mode"), "BadMethodInvalid"),
        (ua.NodeId(ua.ObjectIds.Server), ua.NodeId(ua.ObjectIds.Server_ResendData), "BadNotImplemented"),
    ],
)
async def test_a_call_on_the_wrong_object_is_refused(daemon, anna, owner, method, status):
    (result,) = await anna.uaclient.call([ua.CallMethodRequest(owner, method, [ua.Variant(WELLS[0])])])
    assert (result.StatusCode.name, daemon.orders) == (status, [])


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        (f"{C}.OverrideValue", math.nan, "BadOutOfRange"),
        (f"{C}.OverrideValue", 1e9, "BadOutOfRange"),
        (f"{C}.OverrideValue", [1.0, 2.0], "BadTypeMismatch"),
        (f"{C}.OverrideValue", None, "BadTypeMismatch"),
        (f"{C}.OverrideValue", "50", "BadTypeMismatch"),
        (f"{C}.OverrideValue", True, "BadTypeMismatch"),
        (f"{C}.OverrideValue", ua.DataValue(5.0, ua.StatusCode("BadNoData")), "BadWriteNotSupported"),
        (f"{C}.OverrideMinutes", -5.0, "BadOutOfRange"),
        (f"{C}.OverrideKind", "full", "BadOutOfRange"),
        (f"{C}.OverrideKind", "flow", "BadInvalidState"),
        ("DemandOverrideActive", True, "BadInvalidState"),
        ("DemandOverride", math.inf, "BadOutOfRange"),
        ("RequestedMode", "fallback", "BadOutOfRange"),
        ("RequestedMode", ua.Variant(None, Type.String), "BadTypeMismatch"),
        ("Mode", "auto", "BadNotWritable"),
        (f"{C}.Head#EURange", ua.Range(0, 1), "BadNotWritable"),
    ],
)
async def test_a_wrong_value_is_refused_and_changes_nothing(daemon, anna, name, value, status):
    before = await read(anna, name)
    assert await write(anna, (name, value), ("Nothing", 1.0)) == [status, "BadNodeIdUnknown"]
    assert (await read(anna, name), daemon.orders) == (before, [])


async def test_the_demand_follows_its_override_while_that_is_active(daemon, anna):
    await write(anna, ("DemandOverride", 72.0))
    await write(anna, ("DemandOverrideActive", True))
    await daemon.publish(demand_override=Override("flow", 0.02, "anna", NOW, NOW + 600))
    await write(anna, ("DemandOverride", 144.0))
    await write(anna, ("DemandOverrideActive", False))
    await write(anna, ("DemandOverride", 36.0))
    assert [order for order, _ in daemon.orders] == [
        OverrideDemand(pytest.approx(0.02), None),
        OverrideDemand(pytest.approx(0.04), 600),
        ReleaseDemand(),
    ]


async def test_methods_give_the_same_orders(daemon, anna):
    assert await call(anna, "Override", WELLS[0], "off", 0.0, 1) == "Good"
    assert await call(anna, "Release", WELLS[0]) == "Good"
    assert daemon.orders == [(OverrideWell(WELLS[0], "off", 0, 60), "anna"), (ReleaseWell(WELLS[0]), "anna")]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ((WELLS[0], "setting", 101.0, 0.0), "BadOutOfRange"),
        ((WELLS[0], "setting", 0.8, 0.0), "BadOutOfRange"),
        ((WELLS[0], "flow", math.inf, 0.0), "BadOutOfRange"),
        ((WELLS[0], "flow", 5.0, math.nan), "BadOutOfRange"),
        (("", "off", 0.0, 0.0), "BadOutOfRange"),
        (("Nowhere", "off", 0.0, 0.0), "BadNotFound"),
        ((WELLS[0], "flow", "5", 0.0), "BadInvalidArgument"),
        ((WELLS[0], "flow"), "BadArgumentsMissing"),
    ],
)
async def test_a_wrong_call_is_refused(daemon, anna, arguments, status):
    assert (await call(anna, "Override", *arguments), daemon.orders) == (status, [])


@pytest.mark.parametrize(
    ("refusal", "status"),
    [
        (Refused("not_stored", "The disk is full"), "BadResourceUnavailable"),
        (Refused("out_of_range", "Too slow"), "BadOutOfRange"),
        (RuntimeError("a fault"), "BadInternalError"),
    ],
)
async def test_an_order_that_the_daemon_refuses_is_not_shown(daemon, anna, refusal, status):
    daemon.refusal = refusal
    assert await write(anna, (f"{A}.OverrideKind", "off")) == [status]
    assert await read(anna, f"{A}.OverrideKind") == "none"


async def test_an_override_from_before_a_restart_is_shown_until_it_expires(daemon, anna):
    await daemon.publish(overrides={WELLS[3]: Override("setting", 0.7, "bo", NOW, None)})
    names = ("OverrideKind", "OverrideValue", "OverriddenTo", "OverriddenBy")
    assert [await read(anna, f"{D}.{name}") for name in names] == ["setting", 70, 70, "bo"]
    await daemon.publish()
    assert await read(anna, f"{D}.OverrideKind") == "none"


async def test_an_alarm_is_one_event_when_it_comes_and_one_when_it_clears(daemon, anna):
    events = []
    subscription = await anna.create_subscription(100, SimpleNamespace(event_notification=events.append))
    await subscription.subscribe_events(anna.nodes.server, node("AlarmEventType"))
    for _ in range(2):
        await daemon.publish(alarms=(Alarm("trip", "W1", "alarm", "W1 has tripped", NOW),))
    assert await read(anna, "Alarms") == ["alarm: W1 has tripped"]
    await daemon.publish()
    await until(lambda: events and not events[-1].Active)
    await subscription.delete()
    assert [(e.Message.Text, e.Severity, e.SourceName, e.Kind) for e in events] == [
        ("W1 has tripped", 800, "W1", "trip"),
        ("Cleared: W1 has tripped", 100, "W1", "trip"),
    ]


async def test_a_port_in_use_is_named(daemon):
    second = OperatorServer(daemon.site, daemon.submit)
    with pytest.raises(InputError, match=r"operator.endpoint: cannot listen .* already in use"):
        await second.start()
    await second.stop()
