"""Finds the site's tags in a server, and converts their values to and from SI units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from asyncua import ua

from mpc.config.tags import Tag
from mpc.opcua.plant.batches import Batches, write_item
from mpc.opcua.statuses import content, status_of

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
_LARGEST_FLOAT = 1e38  # fits a Float of 32 bits


class Unwritable(Exception):
    """A value cannot be put into a tag."""


@dataclass(frozen=True)
class ResolvedTag:
    """A tag as one server has it. `node` is None if it lacks the tag, and `kind` if the type is unknown."""

    tag: Tag
    node: ua.NodeId | None
    kind: ua.VariantType | None
    read_as: ua.VariantType | None = None  # the type of its value, which need not be the declared one
    length: int | None = None  # of the array that the node holds
    takes_ranges: bool = False  # whether the server can address one element of that array

    @property
    def complete(self) -> bool:
        """Whether all that we need to know of the tag is known."""
        return self.kind is not None and (self.tag.element is None or self.length is not None)

    def differs_from(self, value: ua.DataValue) -> bool:
        """Whether this reading shows that the tag has gone, or has been declared anew."""
        if (raw := content(value)) is None:
            return status_of(value).value in _ABSENT
        return (value.Value.VariantType, _length(raw)) != (self.read_as, self.length)

    @property
    def resolution(self) -> float:
        """The least step of a setting's tag, as a fraction."""
        if self.kind in _FLOATS:
            widest = max(abs(self.tag.to_raw(0)), abs(self.tag.to_raw(1)))
            return _FLOATS[self.kind] * widest * abs(self.tag.gain)
        return abs(self.tag.gain) if self.kind in _INTEGERS else 0.0

    def raw(self, value: ua.DataValue) -> object:
        """The PLC's own value. An array is read whole, which every server can do."""
        raw, element = content(value), self.tag.element
        if element is None:
            return raw
        return raw[element] if isinstance(raw, list) and element < len(raw) else None

    def decode(self, value: ua.DataValue) -> float:
        """The value in SI units, or NaN unless it is a finite number with a Good status."""
        raw = self.raw(value)
        number = self.tag.to_si(raw) if isinstance(raw, int | float) else math.nan
        return number if math.isfinite(number) else math.nan

    def encode(self, value: float) -> float:
        """The value in the tag's own unit and type. Raises `Unwritable`."""
        if self.node is None or self.kind is None:
            raise Unwritable("the plant has no such tag, or does not tell its type")
        if mismatch := self.shape_mismatch():
            raise Unwritable(mismatch)
        raw = float(self.tag.to_raw(value))
        if not math.isfinite(raw):
            raise Unwritable(f"{raw} is not a finite number")
        if self.kind == ua.VariantType.Boolean and self.tag.signal == "run":
            return bool(round(raw))
        if round(raw) in _INTEGERS.get(self.kind, ()):
            return round(raw)
        if self.kind in _FLOATS and abs(raw) < _LARGEST_FLOAT:
            return raw
        raise Unwritable(f"{raw:g} does not fit its type, {self.kind.name}")

    def shape_mismatch(self) -> str | None:
        """Why the tag's `element` does not fit its node, if it does not."""
        if self.tag.element is None:
            return None if self.length is None else "it is an array; say which `element` is meant"
        if self.length is None:
            return "it has an `element`, but is no array"
        if self.tag.element >= self.length:
            return f"its array has {self.length} elements, which are counted from 0"
        return None


@dataclass(frozen=True)
class Writes:
    """What is sent for some tags. Each item goes with the tags that it sets."""

    items: list[tuple[ua.WriteValue, list[Tag]]]
    refused: dict[Tag, str]


def prepare_writes(values: Mapping[ResolvedTag, float]) -> Writes:
    """The write requests for these values.

    An array is written whole only if all of it is given. No other element of it is ever written back.
    """
    writes = Writes([], {})
    by_node: dict[ua.NodeId, dict[ResolvedTag, float]] = {}
    for resolved, value in values.items():
        try:
            raw = resolved.encode(value)
        except Unwritable as why:
            writes.refused[resolved.tag] = str(why)
        else:
            by_node.setdefault(resolved.node, {})[resolved] = raw
    for node, raws in by_node.items():
        elements = sorted(raws, key=lambda resolved: resolved.tag.element or 0)
        if len(elements) == elements[0].length:
            whole = ua.Variant([raws[resolved] for resolved in elements], elements[0].kind)
            writes.items.append((write_item(node, whole), [resolved.tag for resolved in elements]))
            continue
        for resolved in elements:
            if resolved.tag.element is None:
                writes.items.append(
                    (write_item(node, ua.Variant(raws[resolved], resolved.kind)), [resolved.tag])
                )
            elif resolved.takes_ranges:
                part = ua.Variant([raws[resolved]], resolved.kind)
                writes.items.append((write_item(node, part, str(resolved.tag.element)), [resolved.tag]))
            else:  # such a server would put the one value in place of the whole array
                writes.refused[resolved.tag] = "the server cannot write one element of an array alone"
    return writes


class Resolver:
    """Finds tags in a server whose namespaces may have moved since the last time."""

    def __init__(self, tags: Sequence[Tag]) -> None:
        self.tags = tags
        # After a shift, `ns=3` would be another namespace's tag, with a Good status.
        # So an index keeps the meaning that it had when we first found a tag there.
        self._first_meaning: dict[str, str] = {}

    async def resolve(self, batches: Batches, namespaces: list[str]) -> list[ResolvedTag]:
        tags = self.tags
        nodes = {tag: node for tag in tags if (node := self._node(tag, namespaces)) is not None}
        values = await batches.read(list(nodes.values()))
        declared = await batches.read(list(nodes.values()), ua.AttributeIds.DataType)
        written_arrays = dict.fromkeys(
            n for tag, n in nodes.items() if tag.written and tag.element is not None
        )
        takes_ranges = {node: _length(await batches.read_optional(node, "0")) == 1 for node in written_arrays}
        found = {}
        for (tag, node), value, data_type in zip(nodes.items(), values, declared, strict=True):
            if status_of(value).value not in _ABSENT:
                found[tag] = ResolvedTag(
                    tag,
                    node,
                    _kind(value, data_type),
                    read_as=None if content(value) is None else value.Value.VariantType,
                    length=_length(content(value)),
                    takes_ranges=takes_ranges.get(node, False),
                )
                self._first_meaning.setdefault(tag.node.partition(";")[0], namespaces[node.NamespaceIndex])
        return [found.get(tag) or ResolvedTag(tag, None, None) for tag in tags]

    def _node(self, tag: Tag, namespaces: list[str]) -> ua.NodeId | None:
        """The tag's node id among the present namespaces, or None if its namespace is not there."""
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


def _length(raw: object) -> int | None:
    return len(raw) if isinstance(raw, list) else None


def _kind(value: ua.DataValue, data_type: ua.DataValue) -> ua.VariantType | None:
    """A node's built-in type. Where a vendor declares a subtype, such as REAL, the value shows it."""
    declared = content(data_type)
    if isinstance(declared, ua.NodeId) and declared in _DECLARED:
        return _DECLARED[declared]
    return value.Value.VariantType if value.Value and value.Value.Value is not None else None
