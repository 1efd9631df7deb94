"""The events that the Server object emits."""

import time
import uuid
from datetime import UTC, datetime

from asyncua import ua

from mpc.opcua.operator.services.event_filter import BASE_EVENT_TYPE, Event

SERVER = ua.NodeId(ua.ObjectIds.Server)
_OVERFLOW_TYPE = ua.NodeId(ua.ObjectIds.EventQueueOverflowEventType)
_OVERFLOW_SEVERITY = 500


def new_event(
    kind: ua.NodeId, source: ua.NodeId, source_name: str, message: str, severity: int, **own: object
) -> Event:
    """An event whose `kind` is derived directly from BaseEventType. `own` are the fields that it adds."""
    now = datetime.now(UTC)
    local = time.localtime(now.timestamp())
    fields = {
        "EventId": uuid.uuid4().bytes,
        "EventType": kind,
        "SourceNode": source,
        "SourceName": source_name,
        "Time": now,
        "ReceiveTime": now,
        "LocalTime": ua.TimeZoneDataType(local.tm_gmtoff // 60, local.tm_isdst > 0),
        "Message": ua.LocalizedText(message),
        **own,
    }
    variants = {name: ua.Variant(value) for name, value in fields.items()}
    return Event(
        (kind, BASE_EVENT_TYPE), variants | {"Severity": ua.Variant(severity, ua.VariantType.UInt16)}
    )


def overflow_event() -> Event:
    """The event that tells a client that others were lost."""
    return new_event(
        _OVERFLOW_TYPE, SERVER, "Internal/EventQueueOverflow", "Events were lost", _OVERFLOW_SEVERITY
    )
