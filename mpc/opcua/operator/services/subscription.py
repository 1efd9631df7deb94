"""One subscription: its publishing cycle and its messages (Part 4, Subscription model)."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from asyncua import ua

from mpc.opcua.operator.services import limits
from mpc.opcua.operator.services.monitored_items import MonitoredItem

_USUAL_KEEP_ALIVE_CYCLES = 10
_LEAST_KEEP_ALIVES_PER_LIFETIME = 3  # Part 4, CreateSubscription
_LARGEST_SEQUENCE_NUMBER = 2**32 - 1


class Subscription:
    """A subscription and its monitored items. `on_cycle` is called after each publishing interval."""

    def __init__(self, number: int, on_cycle: Callable[["Subscription"], None]) -> None:
        self.number = number
        self.items: dict[int, MonitoredItem] = {}
        self.enabled = True
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self.due = False  # a message waits for a Publish request
        self.cycles_unattended = 0  # without a request from the client
        self._on_cycle = on_cycle
        self._silent_cycles: int | None = None  # None until the first message
        self._sequence_number = 1
        self._timer: asyncio.TimerHandle | None = None

    def configure(self, asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        interval = max(limits.FASTEST_PUBLISHING_MS, asked.RequestedPublishingInterval)
        self.interval_ms: float = min(interval, limits.SLOWEST_INTERVAL_MS)
        most_cycles = int(limits.SLOWEST_INTERVAL_MS // self.interval_ms)
        self.keep_alive_count: int = min(
            asked.RequestedMaxKeepAliveCount or _USUAL_KEEP_ALIVE_CYCLES, most_cycles
        )
        least = _LEAST_KEEP_ALIVES_PER_LIFETIME * self.keep_alive_count
        self.lifetime_count: int = max(asked.RequestedLifetimeCount, least)
        most = limits.NOTIFICATIONS_PER_MESSAGE
        self._most_notifications: int = min(asked.MaxNotificationsPerPublish or most, most)
        self.priority: int = asked.Priority
        self._start_timer()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        for item in self.items.values():
            item.set_mode(ua.MonitoringMode.Disabled)

    def _start_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.interval_ms / 1000, self._cycle)

    def _cycle(self) -> None:
        self._start_timer()
        if self._silent_cycles is None:
            self.due = True
        else:
            self._silent_cycles += 1
            self.due |= self._silent_cycles >= self.keep_alive_count or self._has_notifications
        self._on_cycle(self)

    @property
    def _has_notifications(self) -> bool:
        return self.enabled and any(item.has_notifications for item in self.items.values())

    def next_message(self) -> ua.PublishResult:
        """The next message. One without notifications is a keep-alive, and uses no sequence number up."""
        taken: list[object] = []
        for number, item in list(self.items.items()) if self.enabled else ():
            if item.has_notifications and len(taken) < self._most_notifications:
                self.items[number] = self.items.pop(number)  # to the back, so that each gets its turn
            while item.has_notifications and len(taken) < self._most_notifications:
                taken.append(item.take())
        changes = [one for one in taken if isinstance(one, ua.MonitoredItemNotification)]
        events = [one for one in taken if isinstance(one, ua.EventFieldList)]
        data = [ua.DataChangeNotification(changes)] if changes else []
        data += [ua.EventNotificationList(events)] if events else []
        message = ua.NotificationMessage(self._sequence_number, datetime.now(UTC), data)
        if data:
            self.unacknowledged[self._sequence_number] = message
            self._sequence_number = self._sequence_number % _LARGEST_SEQUENCE_NUMBER + 1
            if len(self.unacknowledged) > limits.UNACKNOWLEDGED_MESSAGES:
                del self.unacknowledged[next(iter(self.unacknowledged))]
        self._silent_cycles, self.due = 0, self._has_notifications
        return ua.PublishResult(self.number, list(self.unacknowledged), self.due, message)

    def last_message(self) -> ua.PublishResult:
        """The message that tells the client that the subscription has run out."""
        notice = ua.StatusChangeNotification(ua.StatusCode("BadTimeout"))
        message = ua.NotificationMessage(self._sequence_number, datetime.now(UTC), [notice])
        return ua.PublishResult(self.number, [], False, message)
