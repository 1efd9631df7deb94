"""The Read service, which also gives monitored items their samples."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from mpc.opcua.operator.services.limits import check_count
from mpc.opcua.statuses import content, service_fault, status_of

_INDEX_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_VIEWERS_RIGHTS = {
    ua.AttributeIds.UserAccessLevel: ua.Variant(1, ua.VariantType.Byte),
    ua.AttributeIds.UserExecutable: ua.Variant(False),
}
_Timestamps = ua.TimestampsToReturn


def check_timestamps(timestamps: ua.TimestampsToReturn) -> None:
    if timestamps == _Timestamps.Invalid:
        raise service_fault("BadTimestampsToReturnInvalid")


def _bad(status: str) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(status))


def _slices(index_range: str) -> list[slice] | None:
    """One for each dimension, or None if the text is no index range."""
    slices = []
    for part in index_range.split(","):
        match = _INDEX_RANGE.fullmatch(part)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            return None
        slices.append(slice(int(match[1]), int(match[2] or match[1]) + 1))
    return slices


def _cut(value: ua.DataValue, slices: list[slice]) -> ua.DataValue:
    """Part of an array or a text. A second dimension cuts each text of an array."""
    whole = value.Value.Value
    part: Any = whole[slices[0]] if isinstance(whole, list | str | bytes) else None
    if part and len(slices) > 1:
        texts = len(slices) == 2 and isinstance(part, list) and isinstance(part[0], str | bytes)
        part = [text[slices[1]] for text in part] if texts else None
    if not part:
        return _bad("BadIndexRangeNoData")
    return replace(value, Value=ua.Variant(part, value.Value.VariantType))


class NodeReader:
    """Reads for one session. HMIs grey out what their user may not do, if they are told."""

    def __init__(self, space: AddressSpace, is_operator: Callable[[], bool]) -> None:
        self._space, self._is_operator = space, is_operator

    def read(self, request: ua.ReadParameters) -> list[ua.DataValue]:
        check_count(request.NodesToRead, "MaxNodesPerRead")
        check_timestamps(request.TimestampsToReturn)
        if request.MaxAge < 0:
            raise service_fault("BadMaxAgeInvalid")
        return [
            _bad(refusal)
            if (refusal := self.refusal(item))
            else self.sample(item, request.TimestampsToReturn)
            for item in request.NodesToRead
        ]

    def refusal(self, item: ua.ReadValueId) -> str | None:
        """The status for an item that can never be read."""
        if (node := self._space.get(item.NodeId)) is None:
            return "BadNodeIdUnknown"
        if item.AttributeId not in node.attributes:
            return "BadAttributeIdInvalid"
        if item.IndexRange and _slices(item.IndexRange) is None:
            return "BadIndexRangeInvalid"
        if item.DataEncoding and item.DataEncoding.Name:
            held = self._space.read_attribute_value(item.NodeId, item.AttributeId).Value
            if (
                item.AttributeId != ua.AttributeIds.Value
                or held.VariantType != ua.VariantType.ExtensionObject
            ):
                return "BadDataEncodingInvalid"
            if item.DataEncoding.Name != "Default Binary":
                return "BadDataEncodingUnsupported"
        return None

    def sample(self, item: ua.ReadValueId, timestamps: ua.TimestampsToReturn) -> ua.DataValue:
        value = self._space.read_attribute_value(item.NodeId, item.AttributeId)
        if item.AttributeId in _VIEWERS_RIGHTS and content(value) and not self._is_operator():
            value = ua.DataValue(_VIEWERS_RIGHTS[item.AttributeId])
        if item.IndexRange and not status_of(value).is_bad():
            value = _cut(value, _slices(item.IndexRange) or [])
        source = (
            timestamps in (_Timestamps.Source, _Timestamps.Both) and item.AttributeId == ua.AttributeIds.Value
        )
        server = timestamps in (_Timestamps.Server, _Timestamps.Both)
        return ua.DataValue(
            value.Value,
            status_of(value),
            SourceTimestamp=value.SourceTimestamp if source else None,
            ServerTimestamp=datetime.now(UTC) if server else None,
        )
