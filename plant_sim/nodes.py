"""The site's tags as OPC UA nodes, served as strictly as a PLC serves them."""

from dataclasses import replace

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User
from asyncua.server.address_space import AttributeService

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.config.tags import Tag
from plant_sim.faults import Faults
from plant_sim.tags import TagTable

_OTHER_PROGRAM = "urn:wellfield-mpc:simulator:other-program"
_READ_LIMIT = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
_MOST_NAMESPACES = 1000
_MOST_ELEMENTS = 10_000
_MOST_NODES_PER_READ = 10_000  # unless the fault read_limit lowers it

_Elements = dict[int | None, Tag]


def _split(site: Site, tag: Tag) -> tuple[str | int, ua.NodeId]:
    """A tag's namespace, as a URI or an index, and its identifier."""
    namespace, identifier = tag.node.split(";", 1)
    key, _, name = namespace.partition("=")
    try:
        node = ua.NodeId.from_string(identifier)
    except ua.UaError:
        raise InputError.at(site.path, f"{tag.label}'s node id is malformed", "Correct it") from None
    if key == "ns" and not 0 < int(name) < _MOST_NAMESPACES:
        cause = f"{tag.label} is in namespace {name}, which the simulated plant cannot serve"
        raise InputError.at(site.path, cause, f"Use nsu=, or an index from 1 to {_MOST_NAMESPACES - 1}")
    if (tag.element or 0) >= _MOST_ELEMENTS:
        cause = f"{tag.label} is element {tag.element}, which the simulated plant cannot serve"
        raise InputError.at(site.path, cause, f"Use one below {_MOST_ELEMENTS}")
    return int(name) if key == "ns" else name, node


class Nodes(AttributeService):  # type: ignore[misc]
    """Takes over the server's reads and writes.

    Each namespace URI has two indexes. A restart moves it to the other, and leaves behind tags of the same
    names that belong to another program. A client that remembers indexes would write to those.
    """

    def __init__(self, server: Server, site: Site, table: TagTable, faults: Faults) -> None:
        super().__init__(server.iserver.aspace)
        self._server, self._site, self._table, self._faults = server, site, table, faults
        # A tag that is written comes first, for a setting may be its own feedback.
        self._ids = {tag: _split(site, tag) for tag in sorted(site.tags or (), key=lambda t: not t.written)}
        spaces = dict.fromkeys(space for space, _ in self._ids.values())
        self._uris = [space for space in spaces if isinstance(space, str)]
        self._highest_fixed = max((space for space in spaces if isinstance(space, int)), default=1)
        # The tags of each node, by element; a node that is no array has its one tag under None.
        self._tags: dict[ua.NodeId, _Elements] = {}
        self._other_program: dict[ua.NodeId, _Elements] = {}
        self._first = 0
        self._shifted = False

    async def build(self) -> None:
        spaces = await self._server.get_namespace_array()
        spaces += [f"urn:wellfield-mpc:simulator:{n}" for n in range(len(spaces), self._highest_fixed + 1)]
        self._first = len(spaces)
        await self._server.nodes.namespace_array.write_value(spaces + [""] * 2 * len(self._uris))
        await self._lay_out()

    async def shift(self) -> None:
        self._shifted = not self._shifted
        await self._lay_out()

    async def _lay_out(self) -> None:
        others = [f"{_OTHER_PROGRAM}:{n}" for n in range(len(self._uris))]
        block = others + self._uris if self._shifted else self._uris + others
        spaces = await self._server.get_namespace_array()
        spaces[self._first : self._first + len(block)] = block
        await self._server.nodes.namespace_array.write_value(spaces)
        before, self._tags = self._tags, {}
        for tag, (space, name) in self._ids.items():
            index = space if isinstance(space, int) else self._first + block.index(space)
            self._tags.setdefault(ua.NodeId(name.Identifier, ua.Int16(index)), {}).setdefault(
                tag.element, tag
            )
        self._other_program = {node: tags for node, tags in before.items() if node not in self._tags}
        for node, tags in self._tags.items():
            if node not in self._aspace:
                first = next(iter(tags.values()))
                label = ua.QualifiedName(first.label, node.NamespaceIndex)
                variable = await self._server.nodes.objects.add_variable(node, label, self._show(tags).Value)
                await variable.set_writable(first.written)
        for node, tags in self._other_program.items():
            shown = self._show(tags).Value
            one = {ua.VariantType.Boolean: True, ua.VariantType.Int16: 1}.get(shown.VariantType, 1.0)
            ones = [one] * len(shown.Value) if shown.is_array else one
            await self._set(node, ua.DataValue(ua.Variant(ones, shown.VariantType)))

    def _show(self, tags: _Elements) -> ua.DataValue:
        """The value of a node.

        An array has one type and one status, and zeros where the site names no tag.
        """
        if None in tags:
            return self._table.show(tags[None])
        shown = {element or 0: self._table.show(tag) for element, tag in tags.items()}
        first = next(iter(shown.values()))
        convert = type(first.Value.Value)
        values = [convert(shown[n].Value.Value if n in shown else 0) for n in range(max(shown) + 1)]
        status = max((one.StatusCode for one in shown.values()), key=lambda code: code.value)
        variant = ua.Variant(values, first.Value.VariantType)
        return ua.DataValue(variant, status, SourceTimestamp=first.SourceTimestamp)

    async def _set(self, node: ua.NodeId, value: ua.DataValue) -> None:
        await self._aspace.write_attribute_value(node, ua.AttributeIds.Value, value)

    async def publish(self, *, counter_only: bool = False) -> None:
        self._table.scan()
        for node, tags in self._tags.items():
            if not counter_only or any(tag.signal == "plant_heartbeat" for tag in tags.values()):
                await self._set(node, self._show(tags))
        await self._set(_READ_LIMIT, ua.DataValue(ua.Variant(self._read_limit, ua.VariantType.UInt32)))

    @property
    def _read_limit(self) -> int:
        return int(self._faults.value("read_limit") or _MOST_NODES_PER_READ)

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        tags = [self._tags.get(item.NodeId) for item in params.NodesToRead]
        if len(tags) > self._read_limit and any(tags):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        return [
            self._as_read(own, item, value) if own and item.AttributeId == ua.AttributeIds.Value else value
            for own, item, value in zip(tags, params.NodesToRead, super().read(params), strict=True)
        ]

    def _as_read(self, tags: _Elements, item: ua.ReadValueId, value: ua.DataValue) -> ua.DataValue:
        if any(tag.written and self._faults.has("tags_missing", tag.label) for tag in tags.values()):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
        if None in tags:
            return self._table.as_read(tags[None], value)
        if not item.IndexRange or value.Value.Value is None:
            return value
        if not item.IndexRange.isdecimal() or int(item.IndexRange) >= len(value.Value.Value):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadIndexRangeNoData))
        return replace(
            value, Value=ua.Variant([value.Value.Value[int(item.IndexRange)]], value.Value.VariantType)
        )

    async def write(self, params: ua.WriteParameters, user: User | None = None) -> list[ua.StatusCode]:
        if user is self._server.iserver.isession.user:
            return list(await super().write(params))
        return [ua.StatusCode(ua.UInt32(await self._write_one(item))) for item in params.NodesToWrite]

    async def _write_one(self, item: ua.WriteValue) -> int:
        if (tags := self._tags.get(item.NodeId)) is not None:
            status = self._table.write(tags[None], item) if None in tags else self._write_array(tags, item)
            await self._set(item.NodeId, self._show(tags))
            return status
        text = f"{item.NodeId.to_string()} is no tag of this program"
        if item.NodeId in self._other_program:
            return self._table.received.note_unsafe(text, ua.StatusCodes.Good)
        known = item.NodeId in self._aspace
        status = ua.StatusCodes.BadNotWritable if known else ua.StatusCodes.BadNodeIdUnknown
        return self._table.received.note_unsafe(text, status)

    def _write_array(self, tags: _Elements, item: ua.WriteValue) -> int:
        """Write the whole array, or the one element that the index range names."""
        variant, index = item.Value.Value, item.IndexRange or ""
        elements = [int(index)] if index.isdecimal() else range(max(n or 0 for n in tags) + 1)
        if not variant.is_array or len(variant.Value) != len(elements) or not set(elements) <= set(tags):
            text = f"{item.NodeId.to_string()} was written beyond its tags, or not as an array"
            return self._table.received.note_unsafe(text, ua.StatusCodes.BadIndexRangeInvalid)
        parts = (replace(item.Value, Value=ua.Variant(value, variant.VariantType)) for value in variant.Value)
        return max(
            self._table.write(tags[element], replace(item, IndexRange=None, Value=part))
            for element, part in zip(elements, parts, strict=True)
        )
