"""A session's subscriptions, and the services that act on them. No other session can name them."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from asyncua import ua

from mpc.opcua.operator.services import limits
from mpc.opcua.operator.services.monitored_items import (
    DataItem,
    EventItem,
    ItemRefused,
    MonitoredItem,
    Sources,
)
from mpc.opcua.operator.services.reading import NodeReader, check_timestamps
from mpc.opcua.operator.services.subscription import Subscription
from mpc.opcua.statuses import service_fault

_Found = TypeVar("_Found")
_SPARE_PUBLISH_REQUESTS = 10  # beyond one for each subscription
_numbers = itertools.count(1)  # of subscriptions and items, in all sessions

Reply = Callable[[ua.PublishResponse | ua.ServiceFault], None]


@dataclass(frozen=True)
class _PublishRequest:
    reply: Reply
    acknowledged: list[ua.StatusCode]
    expires: float

    def answer(self, result: ua.PublishResult) -> None:
        result.Results = self.acknowledged
        self.reply(ua.PublishResponse(Parameters=result))

    def refuse(self, status: str) -> None:
        self.reply(ua.ServiceFault(ResponseHeader=ua.ResponseHeader(ServiceResult=ua.StatusCode(status))))


@dataclass
class AllSubscriptions:
    """The subscriptions of every session, which the server's limits count."""

    sources: Sources
    members: set[Subscription] = field(default_factory=set)


def _item_count(subscriptions: Iterable[Subscription]) -> int:
    return sum(len(subscription.items) for subscription in subscriptions)


def _for_each(
    numbers: Sequence[int], known: dict[int, _Found], act: Callable[[int, _Found], None], unknown: str
) -> list[ua.StatusCode]:
    limits.check_count(numbers)
    statuses = []
    for number in numbers:
        statuses.append(ua.StatusCode("Good" if number in known else unknown))
        if number in known:
            act(number, known[number])
    return statuses


class Subscriptions:
    """One session's subscriptions, and its waiting Publish requests."""

    def __init__(self, everyone: AllSubscriptions, reader: NodeReader) -> None:
        self._everyone, self._reader = everyone, reader
        self._own: dict[int, Subscription] = {}
        self._requests: deque[_PublishRequest] = deque()
        self._last_messages: deque[ua.PublishResult] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    def _find(self, number: int) -> Subscription:
        if number not in self._own:
            raise service_fault("BadSubscriptionIdInvalid")
        self._own[number].cycles_unattended = 0
        return self._own[number]

    def create(self, request: ua.CreateSubscriptionParameters) -> ua.CreateSubscriptionResult:
        everyone = self._everyone.members
        if len(everyone) >= limits.SUBSCRIPTIONS or len(self._own) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise service_fault("BadTooManySubscriptions")
        new = Subscription(next(_numbers), self._after_cycle)
        new.enabled = request.PublishingEnabled
        new.configure(request)
        self._own[new.number] = new
        everyone.add(new)
        return ua.CreateSubscriptionResult(
            new.number, new.interval_ms, new.lifetime_count, new.keep_alive_count
        )

    def modify(self, request: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        found = self._find(request.SubscriptionId)
        found.configure(request)
        return ua.ModifySubscriptionResult(found.interval_ms, found.lifetime_count, found.keep_alive_count)

    def set_publishing_mode(self, request: ua.SetPublishingModeParameters) -> list[ua.StatusCode]:
        def switch(number: int, _: Subscription) -> None:
            self._find(number).enabled = request.PublishingEnabled

        return _for_each(request.SubscriptionIds, self._own, switch, "BadSubscriptionIdInvalid")

    def delete(self, numbers: Sequence[int]) -> list[ua.StatusCode]:
        statuses = _for_each(numbers, self._own, lambda _, one: self._remove(one), "BadSubscriptionIdInvalid")
        while self._requests and not self._own:
            self._requests.popleft().refuse("BadNoSubscription")
        return statuses

    def close(self) -> None:
        for subscription in list(self._own.values()):
            self._remove(subscription)
        while self._requests:
            self._requests.popleft().refuse("BadSessionClosed")

    def _remove(self, subscription: Subscription) -> None:
        subscription.close()
        del self._own[subscription.number]
        self._everyone.members.discard(subscription)

    def publish(self, request: ua.PublishParameters, timeout_ms: int, reply: Reply) -> None:
        """Queue a Publish request. `reply` is called once there is something to tell."""
        if not self._own and not self._last_messages:
            raise service_fault("BadNoSubscription")
        for subscription in self._own.values():
            subscription.cycles_unattended = 0
        acknowledged = [self._acknowledge(one) for one in request.SubscriptionAcknowledgements or ()]
        expires = time.monotonic() + timeout_ms / 1000 if timeout_ms else math.inf
        self._requests.append(_PublishRequest(reply, acknowledged, expires))
        self._answer_requests()
        if len(self._requests) > len(self._own) + _SPARE_PUBLISH_REQUESTS:
            self._requests.popleft().refuse("BadTooManyPublishRequests")

    def _acknowledge(self, message: ua.SubscriptionAcknowledgement) -> ua.StatusCode:
        if (subscription := self._own.get(message.SubscriptionId)) is None:
            return ua.StatusCode("BadSubscriptionIdInvalid")
        known = subscription.unacknowledged.pop(message.SequenceNumber, None) is not None
        return ua.StatusCode("Good" if known else "BadSequenceNumberUnknown")

    def republish(self, request: ua.RepublishParameters) -> ua.NotificationMessage:
        message = self._find(request.SubscriptionId).unacknowledged.get(request.RetransmitSequenceNumber)
        if message is None:
            raise service_fault("BadMessageNotAvailable")
        return message

    def _after_cycle(self, subscription: Subscription) -> None:
        subscription.cycles_unattended = 0 if self._requests else subscription.cycles_unattended + 1
        if subscription.cycles_unattended >= subscription.lifetime_count:
            self._last_messages.append(subscription.last_message())
            self._remove(subscription)
        self._answer_requests()

    def _answer_requests(self) -> None:
        while self._requests:
            due = [subscription for subscription in self._own.values() if subscription.due]
            if not due and not self._last_messages:
                return
            request = self._requests.popleft()
            if time.monotonic() > request.expires:
                request.refuse("BadTimeout")
            elif self._last_messages:
                request.answer(self._last_messages.popleft())
            else:
                first = max(due, key=lambda subscription: subscription.priority)
                self._own[first.number] = self._own.pop(first.number)  # equals take turns
                request.answer(first.next_message())

    def create_items(self, request: ua.CreateMonitoredItemsParameters) -> list[ua.MonitoredItemCreateResult]:
        subscription = self._find(request.SubscriptionId)
        limits.check_count(request.ItemsToCreate)
        check_timestamps(request.TimestampsToReturn)
        room = len(subscription.items) + min(
            limits.MONITORED_ITEMS - _item_count(self._everyone.members),
            limits.MONITORED_ITEMS_PER_SESSION - _item_count(self._own.values()),
        )
        results = []
        for asked in request.ItemsToCreate:
            try:
                if len(subscription.items) >= room:
                    raise ItemRefused("BadTooManyMonitoredItems")
                item = self._new_item(asked.ItemToMonitor)
                item.configure(
                    asked.RequestedParameters, request.TimestampsToReturn, subscription.interval_ms
                )
            except ItemRefused as why:
                results.append(ua.MonitoredItemCreateResult(**_refused(why)))
            else:
                subscription.items[number := next(_numbers)] = item
                item.set_mode(asked.MonitoringMode)
                results.append(ua.MonitoredItemCreateResult(MonitoredItemId=number, **_revised(item)))
        return results

    def _new_item(self, target: ua.ReadValueId) -> MonitoredItem:
        if refusal := self._reader.refusal(target):
            raise ItemRefused(refusal)
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            return EventItem(self._everyone.sources, target)
        return DataItem(self._everyone.sources, self._reader, target)

    def modify_items(self, request: ua.ModifyMonitoredItemsParameters) -> list[ua.MonitoredItemModifyResult]:
        subscription = self._find(request.SubscriptionId)
        limits.check_count(request.ItemsToModify)
        check_timestamps(request.TimestampsToReturn)
        results = []
        for asked in request.ItemsToModify:
            try:
                if (item := subscription.items.get(asked.MonitoredItemId)) is None:
                    raise ItemRefused("BadMonitoredItemIdInvalid")
                item.configure(
                    asked.RequestedParameters, request.TimestampsToReturn, subscription.interval_ms
                )
                results.append(ua.MonitoredItemModifyResult(**_revised(item)))
            except ItemRefused as why:
                results.append(ua.MonitoredItemModifyResult(**_refused(why)))
        return results

    def set_monitoring_mode(self, request: ua.SetMonitoringModeParameters) -> list[ua.StatusCode]:
        def switch(_: int, item: MonitoredItem) -> None:
            item.set_mode(request.MonitoringMode)

        items = self._find(request.SubscriptionId).items
        return _for_each(request.MonitoredItemIds, items, switch, "BadMonitoredItemIdInvalid")

    def delete_items(self, request: ua.DeleteMonitoredItemsParameters) -> list[ua.StatusCode]:
        def delete(number: int, _: MonitoredItem) -> None:
            items.pop(number).set_mode(ua.MonitoringMode.Disabled)

        items = self._find(request.SubscriptionId).items
        return _for_each(request.MonitoredItemIds, items, delete, "BadMonitoredItemIdInvalid")


def _revised(item: MonitoredItem) -> dict[str, Any]:
    return {
        "RevisedSamplingInterval": item.sampling_ms,
        "RevisedQueueSize": item.queue_size,
        "FilterResult": item.filter_result,
    }


def _refused(why: ItemRefused) -> dict[str, Any]:
    return {"StatusCode": ua.StatusCode(why.status), "FilterResult": why.filter_result}
