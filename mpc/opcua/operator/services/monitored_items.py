"""Monitored items: sampling, filters and queues (Part 4, MonitoredItem model)."""

import asyncio
import copy
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from mpc.opcua.operator.services import limits
from mpc.opcua.operator.services.browsing import subtypes
from mpc.opcua.operator.services.event_filter import BASE_EVENT_TYPE, Event, EventFilter
from mpc.opcua.operator.services.events import SERVER, overflow_event
from mpc.opcua.operator.services.reading import NodeReader
from mpc.opcua.statuses import content

_OVERFLOW_BITS = 0x0480  # InfoType "DataValue", and its Overflow flag
_LEAST_EVENT_QUEUE = 100
_NUMBER = ua.NodeId(ua.ObjectIds.Number)
_Trigger, _Deadband = ua.DataChangeTrigger, ua.DeadbandType


class ItemRefused(Exception):
    """An item cannot be created or modified. `status` names the status that the client gets."""

    def __init__(self, status: str, filter_result: object = None) -> None:
        super().__init__(status)
        self.status, self.filter_result = status, filter_result


@dataclass
class Sources:
    """What the monitored items of all sessions draw on."""

    space: AddressSpace
    event_items: set["EventItem"] = field(default_factory=set)

    @cached_property
    def event_types(self) -> set[ua.NodeId]:
        return subtypes(self.space, BASE_EVENT_TYPE)

    @cached_property
    def number_types(self) -> set[ua.NodeId]:
        return subtypes(self.space, _NUMBER)

    def emit(self, event: Event) -> None:
        for item in self.event_items:
            item.offer(event)


class MonitoredItem(ABC):
    """What data items and event items share: a mode, and a queue of notifications."""

    def __init__(self) -> None:
        self.mode = ua.MonitoringMode.Disabled
        self.client_handle = 0
        self.sampling_ms = 0.0
        self.queue_size = 1
        self.filter_result: object = None
        self._discard_oldest = True
        self._queue: deque[Any] = deque()

    @abstractmethod
    def configure(
        self, asked: ua.MonitoringParameters, timestamps: ua.TimestampsToReturn, publishing_ms: float
    ) -> None:
        """Take new parameters. If it raises `ItemRefused`, nothing has changed."""

    @abstractmethod
    def take(self) -> Any:
        """The oldest notification, which leaves the queue."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @property
    def has_notifications(self) -> bool:
        return self.mode == ua.MonitoringMode.Reporting and bool(self._queue)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_disabled, self.mode = self.mode == ua.MonitoringMode.Disabled, mode
        if mode != ua.MonitoringMode.Disabled and was_disabled:
            self._start()
        elif mode == ua.MonitoringMode.Disabled and not was_disabled:
            self._stop()
            self._queue.clear()

    def _trim(self) -> bool:
        """Discard what does not fit, and say whether there was any. The newest entry always stays."""
        excess = len(self._queue) - self.queue_size
        for _ in range(excess):
            del self._queue[0 if self._discard_oldest else -2]
        return excess > 0


class DataItem(MonitoredItem):
    """An item that samples when its node changes, but no more often than its sampling interval."""

    def __init__(self, sources: Sources, reader: NodeReader, target: ua.ReadValueId) -> None:
        super().__init__()
        self._sources, self._reader, self._target = sources, reader, target
        self._timestamps = ua.TimestampsToReturn.Both
        self._trigger = _Trigger.StatusValue
        self._deadband: float | None = None
        self._last: ua.DataValue | None = None  # the last that was queued, with its source's timestamp
        self._sampled_at = -math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._callback = 0

    def configure(
        self, asked: ua.MonitoringParameters, timestamps: ua.TimestampsToReturn, publishing_ms: float
    ) -> None:
        self._trigger, self._deadband = self._checked(asked.Filter)
        self.client_handle, self._timestamps = asked.ClientHandle, timestamps
        interval = asked.SamplingInterval
        self.sampling_ms = min(interval, limits.SLOWEST_INTERVAL_MS) if interval >= 0 else publishing_ms
        self.queue_size = min(max(asked.QueueSize, 1), limits.QUEUE_SIZE)
        self._discard_oldest = asked.DiscardOldest
        self._trim_and_flag()
        if self._timer:  # it was set for the earlier interval
            self._sample()

    def _checked(self, asked: object) -> tuple[ua.DataChangeTrigger, float | None]:
        """The trigger, and the deadband in the value's own unit."""
        if not asked:
            return _Trigger.StatusValue, None
        if self._target.AttributeId != ua.AttributeIds.Value or isinstance(asked, ua.EventFilter):
            raise ItemRefused("BadFilterNotAllowed")
        if not isinstance(asked, ua.uaprotocol_auto.DataChangeFilter):  # as it is decoded
            raise ItemRefused("BadMonitoredItemFilterUnsupported")
        if asked.DeadbandType == _Deadband.None_:
            return asked.Trigger, None
        space, node = self._sources.space, self._target.NodeId
        if (
            content(space.read_attribute_value(node, ua.AttributeIds.DataType))
            not in self._sources.number_types
        ):
            raise ItemRefused("BadFilterNotAllowed")
        if asked.DeadbandType == _Deadband.Absolute and asked.DeadbandValue >= 0:
            return asked.Trigger, asked.DeadbandValue
        ranges = [r.NodeId for r in space[node].references if r.IsForward and r.BrowseName.Name == "EURange"]
        if asked.DeadbandType == _Deadband.Percent and 0 <= asked.DeadbandValue <= 100 and ranges:
            span = space.read_attribute_value(ranges[0], ua.AttributeIds.Value).Value.Value
            if span is not None:
                return asked.Trigger, asked.DeadbandValue / 100 * (span.High - span.Low)
        raise ItemRefused("BadDeadbandFilterInvalid")

    def take(self) -> ua.MonitoredItemNotification:
        return ua.MonitoredItemNotification(self.client_handle, self._queue.popleft())

    def _start(self) -> None:
        target, self._last = self._target, None
        _, self._callback = self._sources.space.add_datachange_callback(
            target.NodeId, target.AttributeId, self._changed
        )
        self._sample()

    def _stop(self) -> None:
        self._sources.space.delete_datachange_callback(self._callback)
        self._cancel_timer()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    async def _changed(self, *_: object) -> None:
        wait = self._sampled_at + self.sampling_ms / 1000 - time.monotonic()
        if wait <= 0:
            self._sample()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(wait, self._sample)

    def _sample(self) -> None:
        self._cancel_timer()
        self._sampled_at = time.monotonic()
        value = self._reader.sample(self._target, ua.TimestampsToReturn.Source)
        if self._last is None or self._has_changed(self._last, value):
            # asyncua changes a structure, such as the server's status, in place.
            structure = value.Value.VariantType == ua.VariantType.ExtensionObject
            self._last = copy.deepcopy(value) if structure else value
            self._queue.append(self._reader.sample(self._target, self._timestamps))
            self._trim_and_flag()

    def _has_changed(self, last: ua.DataValue, value: ua.DataValue) -> bool:
        if last.StatusCode != value.StatusCode or self._trigger == _Trigger.Status:
            return bool(last.StatusCode != value.StatusCode)
        before, after = last.Value.Value, value.Value.Value
        if self._deadband is not None and isinstance(before, int | float) and isinstance(after, int | float):
            return abs(after - before) > self._deadband
        timed = self._trigger == _Trigger.StatusValueTimestamp and self._deadband is None
        return bool(before != after or (timed and last.SourceTimestamp != value.SourceTimestamp))

    def _trim_and_flag(self) -> None:
        if self._trim() and self.queue_size > 1:
            beside_gap = 0 if self._discard_oldest else -1
            value = self._queue[beside_gap]
            flagged = ua.StatusCode(value.StatusCode.value | _OVERFLOW_BITS)
            self._queue[beside_gap] = replace(value, StatusCode=flagged)


class EventItem(MonitoredItem):
    """An item that queues the events which pass its filter."""

    def __init__(self, sources: Sources, target: ua.ReadValueId) -> None:
        super().__init__()
        if target.NodeId != SERVER:
            raise ItemRefused("BadNotReadable")
        self._sources = sources
        self._overflowed = False

    def configure(
        self, asked: ua.MonitoringParameters, timestamps: ua.TimestampsToReturn, publishing_ms: float
    ) -> None:
        if not isinstance(asked.Filter, ua.EventFilter):
            raise ItemRefused("BadFilterNotAllowed" if asked.Filter else "BadMonitoredItemFilterInvalid")
        checked = EventFilter(asked.Filter, self._sources.event_types)
        if checked.status != "Good":
            raise ItemRefused(checked.status, checked.result)
        self._filter, self.filter_result = checked, checked.result
        self.client_handle, self._discard_oldest = asked.ClientHandle, asked.DiscardOldest
        # For events, 0 asks for the server's usual size and 1 for its least.
        sizes = {0: limits.QUEUE_SIZE, 1: _LEAST_EVENT_QUEUE}
        self.queue_size = sizes.get(asked.QueueSize, min(asked.QueueSize, limits.QUEUE_SIZE))
        self._overflowed |= self._trim()

    def offer(self, event: Event) -> None:
        if self._filter.passes(event):
            self._queue.append(event)
            self._overflowed |= self._trim()

    def take(self) -> ua.EventFieldList:
        """The oldest event.

        The notice of an overflow stands where events are missing, whatever the filter.
        """
        if self._overflowed and (self._discard_oldest or len(self._queue) == 1):
            self._overflowed, event = False, overflow_event()
        else:
            event = self._queue.popleft()
        return ua.EventFieldList(self.client_handle, self._filter.fields(event))

    def _start(self) -> None:
        self._sources.event_items.add(self)

    def _stop(self) -> None:
        self._sources.event_items.discard(self)
        self._overflowed = False
