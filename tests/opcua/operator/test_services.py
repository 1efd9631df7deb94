"""The operator's server against OPC UA Part 4, request by request."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from mpc.control.status import Alarm
from tests.opcua.daemon import NOW, node
from tests.opcua.plc import WELLS
from tests.support import until

pytestmark = pytest.mark.asyncio(loop_scope="module")
HEAD = f"Wells.{WELLS[0]}.Head"
SERVER, BASE = ua.NodeId(ua.ObjectIds.Server), ua.NodeId(ua.ObjectIds.BaseEventType)
Op, Mode, Trigger = ua.FilterOperator, ua.MonitoringMode, ua.DataChangeTrigger
ABSOLUTE, PERCENT = 1, 2


class Scada:
    """A client that sends each request by hand, so that it decides when to publish and acknowledge."""

    def __init__(self, daemon, client):
        self.daemon, self.client = daemon, client

    async def ask(self, service, **parameters):
        """The response, or the name of the status with which the whole request was refused."""
        request = getattr(ua, f"{service}Request")()
        request.Parameters = replace(request.Parameters, **parameters)
        try:
            data = await self.client.uaclient.protocol.send_request(request)
        except ua.UaStatusCodeError as error:
            return ua.StatusCode(error.code).name
        return struct_from_binary(getattr(ua, f"{service}Response"), data)

    async def subscribe(self, **changes):
        usual = {"RequestedLifetimeCount": 10_000, "RequestedMaxKeepAliveCount": 1, "PublishingEnabled": True}
        created = (await self.ask("CreateSubscription", **usual | changes)).Parameters
        self.number = created.SubscriptionId
        return created

    async def on(self, service, **parameters):
        return await self.ask(service, SubscriptionId=self.number, **parameters)

    async def monitor(self, target, filter=None, mode=Mode.Reporting, **parameters):
        if isinstance(target, str):
            target = ua.ReadValueId(node(target), ua.AttributeIds.Value)
        asked = ua.MonitoringParameters(**{"Filter": filter, "QueueSize": 10} | parameters)
        item = ua.MonitoredItemCreateRequest(target, mode, asked)
        return (await self.on("CreateMonitoredItems", ItemsToCreate=[item])).Results[0]

    async def publish(self):
        return (await self.ask("Publish")).Parameters

    async def notifications(self):
        data = (await self.publish()).NotificationMessage.NotificationData
        return data[0] if data else None

    async def heads(self, *values):
        """What is reported once the head has taken these values. None is a bad measurement."""
        for value in values:
            await self.daemon.publish(head=np.nan if value is None else value)
        changes = await self.notifications()
        return [item.Value for item in changes.MonitoredItems] if changes else []

    async def events(self, *alarms):
        await self.daemon.publish(alarms=alarms)
        listed = await self.notifications()
        return [event.EventFields[0].Value.Text for event in listed.Events] if listed else []


@pytest_asyncio.fixture(loop_scope="module")
async def scada(daemon, anna):
    scada = Scada(daemon, anna)
    await scada.subscribe()
    yield scada
    await scada.ask("DeleteSubscriptions", SubscriptionIds=[scada.number])


def values(reported):
    return [one.Value.Value for one in reported]


async def test_a_deadband_counts_from_the_last_report_and_hides_no_status(scada):
    await scada.monitor(HEAD, ua.DataChangeFilter(Trigger.StatusValue, ABSOLUTE, 0.25))
    assert values(await scada.heads(12.6, 12.7, 12.8, 12.9, None, 12.9)) == [12.5, 12.8, None, 12.9]
    await scada.daemon.publish(head=12.9, data_age=60.0)
    assert [one.StatusCode.name for one in await scada.heads()] == ["UncertainNoCommunicationLastUsableValue"]


async def test_a_percent_deadband_is_of_the_range(scada):
    span = await scada.client.get_node(node(f"{HEAD}#EURange")).read_value()
    tenth = (span.High - span.Low) / 10
    await scada.monitor(HEAD, ua.DataChangeFilter(Trigger.StatusValue, PERCENT, 10))
    assert values(await scada.heads(12.5 + 0.9 * tenth, 12.5 + 1.1 * tenth)) == [12.5, 12.5 + 1.1 * tenth]


async def test_the_status_trigger_ignores_values(scada):
    await scada.monitor(HEAD, ua.DataChangeFilter(Trigger.Status))
    assert values(await scada.heads(13.0, None, 14.0, 15.0)) == [12.5, None, 14.0]


@pytest.mark.parametrize(
    ("size", "oldest", "kept", "flagged"),
    [(0, True, [3], []), (1, False, [3], []), (2, True, [2, 3], [2]), (2, False, [12.5, 3], [3])],
)
async def test_a_full_queue_discards_as_asked_and_flags_the_gap(scada, size, oldest, kept, flagged):
    assert (await scada.monitor(HEAD, QueueSize=size, DiscardOldest=oldest)).RevisedQueueSize == len(kept)
    reported = await scada.heads(1.0, 2.0, 3.0)
    assert values(reported) == kept
    assert values(one for one in reported if one.StatusCode.value == 0x0480) == flagged


async def test_a_slow_sampling_interval_gives_the_latest_value_later(scada):
    assert (await scada.monitor(HEAD, SamplingInterval=500)).RevisedSamplingInterval == 500
    reported = await scada.heads(1.0, 2.0)
    while len(reported) < 2:
        reported += await scada.heads()
    assert values(reported) == [12.5, 2.0]


async def test_sampling_queues_without_reporting_and_disabling_forgets(scada):
    item = (await scada.monitor(HEAD, mode=Mode.Sampling)).MonitoredItemId

    async def switch(*modes):
        for mode in modes:
            await scada.on("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=[item])

    assert await scada.heads(1.0) == []
    await switch(Mode.Reporting)
    assert values(await scada.heads()) == [12.5, 1.0]
    await switch(Mode.Disabled, Mode.Reporting)
    assert values(await scada.heads()) == [1.0]


async def test_a_modified_item_takes_its_new_handle_and_filter(scada):
    item = (await scada.monitor(HEAD, ua.DataChangeFilter(Trigger.Status))).MonitoredItemId
    await scada.heads()
    asked = [ua.MonitoredItemModifyRequest(n, ua.MonitoringParameters(77)) for n in (item, 0)]
    results = (await scada.on("ModifyMonitoredItems", ItemsToModify=asked)).Results
    assert [result.StatusCode.name for result in results] == ["Good", "BadMonitoredItemIdInvalid"]
    await scada.daemon.publish(head=1.0)
    assert (await scada.notifications()).MonitoredItems[0].ClientHandle == 77


def field(name):
    return ua.SimpleAttributeOperand(BASE, [ua.QualifiedName(name)], ua.AttributeIds.Value)


def event_filter(*elements):
    def operand(one):
        known = isinstance(one, ua.SimpleAttributeOperand | ua.ElementOperand)
        return one if known else ua.LiteralOperand(ua.Variant(one))

    where = [ua.ContentFilterElement(kind, [operand(one) for one in rest]) for kind, *rest in elements]
    return ua.EventFilter([field("Message")], ua.ContentFilter(where))


EVENTS = ua.ReadValueId(SERVER, ua.AttributeIds.EventNotifier)


@pytest.mark.parametrize(
    ("target", "asked", "status"),
    [
        ("Mode", ua.DataChangeFilter(Trigger.StatusValue, ABSOLUTE, 1), "BadFilterNotAllowed"),
        ("Cycle", ua.DataChangeFilter(Trigger.StatusValue, PERCENT, 1), "BadDeadbandFilterInvalid"),
        (HEAD, ua.DataChangeFilter(Trigger.StatusValue, PERCENT, 101), "BadDeadbandFilterInvalid"),
        (HEAD, ua.DataChangeFilter(Trigger.StatusValue, ABSOLUTE, -1), "BadDeadbandFilterInvalid"),
        (HEAD, ua.AggregateFilter(), "BadMonitoredItemFilterUnsupported"),
        (HEAD, event_filter(), "BadFilterNotAllowed"),
        ("Nothing", None, "BadNodeIdUnknown"),
        (
            ua.ReadValueId(node(HEAD), ua.AttributeIds.DisplayName),
            ua.DataChangeFilter(),
            "BadFilterNotAllowed",
        ),
        (ua.ReadValueId(node("WellField"), ua.AttributeIds.EventNotifier), event_filter(), "BadNotReadable"),
        (EVENTS, None, "BadMonitoredItemFilterInvalid"),
        (EVENTS, ua.EventFilter(), "BadEventFilterInvalid"),
        (EVENTS, event_filter((Op.Not, ua.ElementOperand(0))), "BadEventFilterInvalid"),
        (EVENTS, event_filter((Op.Equals, 1)), "BadEventFilterInvalid"),
        (EVENTS, event_filter((Op.OfType, SERVER)), "BadEventFilterInvalid"),
        (EVENTS, event_filter((Op.InView, SERVER)), "BadMonitoredItemFilterUnsupported"),
    ],
)
async def test_an_item_that_cannot_work_is_refused(scada, target, asked, status):
    assert (await scada.monitor(target, asked)).StatusCode.name == status


ALARMS = (Alarm("trip", "W1", "alarm", "W1 tripped", NOW), Alarm("worn", "W2", "warning", "W2 at 70%", NOW))


@pytest.mark.parametrize(
    ("elements", "passed"),
    [
        ([(Op.OfType, BASE)], [0, 1]),
        ([(Op.OfType, ua.NodeId(ua.ObjectIds.ConditionType))], []),
        ([(Op.GreaterThanOrEqual, field("Severity"), "800")], [0]),
        ([(Op.Between, field("Severity"), 400, 600.5)], [1]),
        ([(Op.Equals, field("Message"), "W1 tripped")], [0]),
        ([(Op.Like, field("Message"), "W[^1]_at%\\%")], [1]),
        ([(Op.InList, field("Kind"), "other", "worn")], [1]),
        ([(Op.Not, ua.ElementOperand(1)), (Op.Equals, field("Absent"), 1)], []),
        ([(Op.Or, ua.ElementOperand(1), field("Active")), (Op.Equals, field("Absent"), 1)], [0, 1]),
    ],
)
async def test_an_event_filter_passes_what_it_says(scada, elements, passed):
    assert (await scada.monitor(EVENTS, event_filter(*elements))).StatusCode.is_good()
    assert await scada.events(*ALARMS) == [ALARMS[n].text for n in passed]


async def test_lost_events_are_announced(scada):
    await scada.monitor(EVENTS, event_filter(), QueueSize=2)
    alarms = [Alarm("trip", name, "alarm", name, NOW) for name in "ABC"]
    assert await scada.events(*alarms) == ["Events were lost", "B", "C"]


async def test_messages_keep_to_their_size_and_are_kept_until_acknowledged(scada):
    revised = await scada.on("ModifySubscription", RequestedMaxKeepAliveCount=5, MaxNotificationsPerPublish=1)
    assert revised.Parameters.RevisedLifetimeCount == 15
    await scada.on("ModifySubscription", RequestedLifetimeCount=10_000, MaxNotificationsPerPublish=1)
    await scada.monitor(HEAD)
    await scada.monitor("Mode")
    first, second = await scada.publish(), await scada.publish()
    assert (first.MoreNotifications, second.MoreNotifications) == (True, False)
    assert second.AvailableSequenceNumbers == [1, 2]
    for _ in range(2):
        assert (
            await scada.on("Republish", RetransmitSequenceNumber=1)
        ).NotificationMessage.SequenceNumber == 1
    await scada.daemon.publish(head=1.0)
    acknowledged = [ua.SubscriptionAcknowledgement(scada.number, n) for n in (1, 9)]
    results = (await scada.ask("Publish", SubscriptionAcknowledgements=acknowledged)).Parameters.Results
    assert [status.name for status in results] == ["Good", "BadSequenceNumberUnknown"]
    assert await scada.on("Republish", RetransmitSequenceNumber=1) == "BadMessageNotAvailable"


async def test_a_subscription_that_nobody_attends_runs_out_and_says_so(scada):
    await scada.on("ModifySubscription", RequestedMaxKeepAliveCount=1)
    everyone = scada.daemon.server._server.iserver.all_subscriptions.members
    await until(lambda: not everyone)
    assert (await scada.notifications()).Status.name == "BadTimeout"
    assert await scada.ask("Publish") == "BadNoSubscription"


async def test_a_waiting_publish_request_ends_with_the_last_subscription(scada):
    await scada.on("ModifySubscription", RequestedPublishingInterval=60_000)
    waiting = scada.ask("Publish"), scada.ask("DeleteSubscriptions", SubscriptionIds=[scada.number])
    assert (await asyncio.gather(*waiting))[0] == "BadNoSubscription"


async def test_reading_honours_ranges_and_timestamps(scada):
    await scada.daemon.publish(alarms=ALARMS)
    asked = [("Alarms", "1"), ("Alarms", "5"), ("Alarms", "1:1"), ("Mode", "0:3"), (HEAD, "0")]
    items = [ua.ReadValueId(node(name), ua.AttributeIds.Value, part) for name, part in asked]
    read = (
        await scada.ask("Read", NodesToRead=items, TimestampsToReturn=ua.TimestampsToReturn.Server)
    ).Results
    assert [one.Value.Value or one.StatusCode.name for one in read] == [
        ["warning: W2 at 70%"],
        "BadIndexRangeNoData",
        "BadIndexRangeInvalid",
        "fall",
        "BadIndexRangeNoData",
    ]
    assert read[0].ServerTimestamp and not read[0].SourceTimestamp
    assert await scada.ask("Read") == "BadNothingToDo"
    assert await scada.ask("Read", NodesToRead=items, MaxAge=-1) == "BadMaxAgeInvalid"
    most = await scada.client.get_node(
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse
    ).read_value()
    assert (
        await scada.ask("Browse", NodesToBrowse=[ua.BrowseDescription()] * (most + 1))
        == "BadTooManyOperations"
    )


async def test_browsing_goes_on_from_a_continuation_point(scada):
    wells = ua.BrowseDescription(node("Wells"), ReferenceTypeId=ua.NodeId(ua.ObjectIds.Organizes))
    (first,) = (await scada.ask("Browse", NodesToBrowse=[wells], RequestedMaxReferencesPerNode=5)).Results
    answer = await scada.ask(
        "BrowseNext", ContinuationPoints=[first.ContinuationPoint] * 2, ReleaseContinuationPoints=False
    )
    rest, again = answer.Parameters.Results
    assert len(first.References) == 5
    assert [found.BrowseName.Name for found in first.References + rest.References] == WELLS
    assert (rest.ContinuationPoint, again.StatusCode.name) == (None, "BadContinuationPointInvalid")
