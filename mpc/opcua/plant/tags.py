"""A tag as one server has it: its node and type, and its values to and from SI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from asyncua import ua

from mpc.config.tags import Tag
from mpc.opcua.plant.batches import Batches, content, status_of

NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_INTEGERS = {
    ua.VariantType.SByte: range(-(2**7), 2**7),
    ua.VariantType.Byte: range(2**8),
    ua.VariantType.Int16: range(-(2**15), 2**15),
    ua.VariantType.UInt16: range(2**16),
    ua.VariantType.Int32: range(-(2**31), 2**31),
    ua.VariantType.UInt32: range(2**32),
    ua.VariantType.Int64: range(-(2**63), 2**63),
    ua.VariantType.UInt64: range(2**64),
}
_FLOATS = {ua.VariantType.Float: 2.0**-23, ua.VariantType.Double: 2.0**-52}  # relative precision
NUMBERS = (*_INTEGERS, *_FLOATS)
_DECLARED = {ua.NodeId(kind.value): kind for kind in (*NUMBERS, ua.VariantType.Boolean)}
_ABSENT = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class Unwritable(Exception):
    """A value cannot be put into a tag."""


@dataclass(frozen=True)
class TagPoint:
    """`node` is None if the server lacks the tag, and `kind` is None if its type is not known."""

    tag: Tag
    node: ua.NodeId | None
    kind: ua.VariantType | None

    @property
    def resolution(self) -> float:
        """The least step of a setting's tag, as a fraction."""
        if self.kind in _FLOATS:
            widest = max(abs(self.tag.to_raw(0)), abs(self.tag.to_raw(1)))
            return _FLOATS[self.kind] * widest * abs(self.tag.gain)
        return abs(self.tag.gain) if self.kind in _INTEGERS else 0.0

    def decode(self, value: ua.DataValue) -> float:
        raw = content(value)
        number = self.tag.to_si(raw) if isinstance(raw, int | float) else math.nan
        return number if math.isfinite(number) else math.nan

    def encode(self, value: float) -> tuple[ua.NodeId, ua.Variant]:
        if self.node is None or self.kind is None:
            raise Unwritable("the plant has no such tag, or does not tell its type")
        raw = float(self.tag.to_raw(value))
        if not math.isfinite(raw):
            raise Unwritable(f"{raw} is not a finite number")
        if self.kind == ua.VariantType.Boolean and self.tag.signal == "run":
            return self.node, ua.Variant(bool(round(raw)), self.kind)
        if round(raw) in _INTEGERS.get(self.kind, ()):
            return self.node, ua.Variant(round(raw), self.kind)
        if self.kind in _FLOATS and abs(raw) < 1e38:
            return self.node, ua.Variant(raw, self.kind)
        raise Unwritable(f"{raw:g} does not fit its type, {self.kind.name}")


class Resolver:
    """Finds tags in a server whose namespaces may have moved since the last time."""

    def __init__(self, tags: Sequence[Tag]) -> None:
        self._tags = tags
        # After a shift, `ns=3` would be another namespace's tag, with a Good status.
        # So an index keeps the meaning that it had when we first found a tag there.
        self._first_meaning: dict[str, str] = {}

    async def resolve(self, batches: Batches, namespaces: list[str]) -> list[TagPoint]:
        nodes = {tag: node for tag in self._tags if (node := self._node(tag, namespaces)) is not None}
        values = await batches.read(list(nodes.values()))
        declared = await batches.read(list(nodes.values()), ua.AttributeIds.DataType)
        found = {}
        for (tag, node), value, data_type in zip(nodes.items(), values, declared, strict=True):
            if status_of(value).value not in _ABSENT:
                found[tag] = TagPoint(tag, node, _kind(value, data_type))
                self._first_meaning.setdefault(tag.node.partition(";")[0], namespaces[node.NamespaceIndex])
        return [found.get(tag) or TagPoint(tag, None, None) for tag in self._tags]

    def _node(self, tag: Tag, namespaces: list[str]) -> ua.NodeId | None:
        prefix, _, identifier = tag.node.partition(";")
        form, _, name = prefix.partition("=")
        if prefix in self._first_meaning:
            uri = self._first_meaning[prefix]
        elif form == "nsu":
            uri = name if name in namespaces else unquote(name)
        elif int(name) < len(namespaces):
            uri = namespaces[int(name)]
        else:
            return None
        if uri not in namespaces:
            return None
        same_place = form == "ns" and namespaces[int(name) : int(name) + 1] == [uri]
        try:
            return ua.NodeId.from_string(f"ns={name if same_place else namespaces.index(uri)};{identifier}")
        except ua.UaError:
            return None


def _kind(value: ua.DataValue, data_type: ua.DataValue) -> ua.VariantType | None:
    """Vendors declare subtypes of their own, such as REAL; then the value shows the built-in type."""
    declared = content(data_type)
    if isinstance(declared, ua.NodeId) and declared in _DECLARED:
        return _DECLARED[declared]
    return value.Value.VariantType if value.Value and value.Value.Value is not None else None
