"""Builds the operator's nodes, and keeps their values."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from asyncua import Node, Server, ua

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.opcua.operator import layout
from mpc.opcua.operator.layout import Variable
from mpc.opcua.operator.ranges import ranges_of

_UNECE_CODES = {"m": "MTR", "m³": "MTQ", "m³/h": "MQH", "%": "P1", "s": "SEC", "min": "MIN", "1": "C62"}
_READ, _READ_AND_WRITE = 1, 3  # values of AccessLevel


def _unit(symbol: str) -> ua.EUInformation:
    code = _UNECE_CODES.get(symbol)
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode(), "big") if code else -1,
        DisplayName=ua.LocalizedText(symbol),
        Description=ua.LocalizedText(symbol),
    )


@dataclass(frozen=True)
class _Object:
    """A well, a pump, a tank, an outlet or a junction."""

    identifier: str
    name: str
    parent: str
    variables: Mapping[str, Variable]


def _objects(site: Site) -> Iterator[_Object]:
    for well in site.wells:
        identifier = f"{layout.WELLS}.{well.name}"
        yield _Object(identifier, well.name, layout.WELLS, layout.WELL_VARIABLES)
        for name in (site.pumps[n].name for n in well.pumps if len(well.pumps) > 1):
            yield _Object(f"{layout.WELLS}.{name}", name, identifier, layout.PUMP_VARIABLES)
    for folder, variables in layout.NETWORK_VARIABLES.items():
        for identifier in layout.network_nodes(site, folder):
            yield _Object(identifier, identifier.removeprefix(f"{folder}."), folder, variables)


class AddressSpace:
    """The operator's nodes. Each is known by the text of its id, such as "Wells.W1.Head"."""

    def __init__(self, site: Site) -> None:
        self._objects = list(_objects(site))
        self.ranges = ranges_of(site)
        self.variables = dict(layout.FIELD_VARIABLES)
        for part in self._objects:
            self.variables |= {f"{part.identifier}.{name}": v for name, v in part.variables.items()}
        uses = Counter([*self.variables, *(part.identifier for part in self._objects)])
        for part in self._objects:
            if uses[part.identifier] > 1:
                place = f"{part.identifier.partition('.')[0].lower()}.{part.name}"
                raise InputError.at(place, "its node id would be that of another node", "Rename it")
        self.index = 0
        self._shown: dict[str, tuple[object, str]] = {}

    def name_of(self, node: ua.NodeId) -> str | None:
        ours = node.NamespaceIndex == self.index and isinstance(node.Identifier, str)
        return str(node.Identifier) if ours else None

    def exists(self, node: ua.NodeId) -> bool:
        return node in self._server.iserver.aspace

    def has_method(self, owner: ua.NodeId, method: ua.NodeId) -> bool:
        references = self._server.iserver.aspace[owner].references
        return any(
            r.IsForward and r.NodeId == method and r.NodeClass == ua.NodeClass.Method for r in references
        )

    async def build(self, server: Server) -> None:
        self._server = server
        self.index = await server.register_namespace(layout.NAMESPACE)
        root = await server.nodes.objects.add_object(*self._ids(layout.ROOT, layout.ROOT))
        for name in layout.FIELD_VARIABLES:
            await self._add_variable(root, name, name)
        for name, arguments in layout.METHODS.items():
            inputs = [
                ua.Argument(
                    Name=argument,
                    DataType=ua.NodeId(kind.value),
                    ValueRank=-1,
                    Description=ua.LocalizedText(text),
                )
                for argument, kind, text in arguments
            ]
            # Calls go to the session's `OrderHandler`, which is told the user.
            await root.add_method(*self._ids(name, name), None, inputs, [])
        parents: dict[str, Node] = {}
        for part in self._objects:
            if part.parent not in parents:
                parents[part.parent] = await root.add_folder(*self._ids(part.parent, part.parent))
            node = await parents[part.parent].add_object(*self._ids(part.identifier, part.name))
            parents[part.identifier] = node
            for name in part.variables:
                await self._add_variable(node, f"{part.identifier}.{name}", name)
        await self.show(dict.fromkeys(self.variables), absent="BadWaitingForInitialData")

    async def use_site(self, site: Site) -> None:
        before, self.ranges = self.ranges, ranges_of(site)
        for name, limits in self.ranges.items():
            if limits != before[name]:
                node = ua.NodeId(f"{name}#EURange", self.index)
                await self._server.write_attribute_value(node, ua.DataValue(ua.Variant(ua.Range(*limits))))

    async def show(
        self, values: Mapping[str, object], status: str = "Good", absent: str = "BadNoData"
    ) -> None:
        """Set these nodes' values where they have changed.

        None or NaN is no value, with the status `absent`.
        """
        now = datetime.now(UTC)
        for name, value in values.items():
            shown = (None, absent) if value is None or value != value else (value, status)
            if self._shown.get(name) != shown:
                self._shown[name] = shown
                variant = ua.Variant() if shown[0] is None else ua.Variant(value, self.variables[name].type)
                data = ua.DataValue(variant, ua.StatusCode(shown[1]), now, now)
                node = ua.NodeId(name, self.index)
                (
                    await self._server.iserver.aspace.write_attribute_value(node, ua.AttributeIds.Value, data)
                ).check()

    def _ids(self, identifier: str, name: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        return ua.NodeId(identifier, self.index), ua.QualifiedName(name, self.index)

    async def _add_variable(self, parent: Node, identifier: str, name: str) -> None:
        variable = self.variables[identifier]
        node, browse_name = self._ids(identifier, name)
        kind = ua.ObjectIds.AnalogItemType if variable.unit else ua.ObjectIds.BaseDataVariableType
        item = ua.AddNodesItem(
            ParentNodeId=parent.nodeid,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasComponent),
            RequestedNewNodeId=node,
            BrowseName=browse_name,
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=_attributes(name, variable),
            TypeDefinition=ua.NodeId(kind),
        )
        (result,) = await self._server.iserver.isession.add_nodes([item])
        result.StatusCode.check()
        if variable.unit:
            properties = {
                "EURange": ua.Range(*self.ranges[identifier]),
                "EngineeringUnits": _unit(variable.unit),
            }
            for key, value in properties.items():
                await self._server.get_node(node).add_property(
                    ua.NodeId(f"{identifier}#{key}", self.index), ua.QualifiedName(key, 0), value
                )


def _attributes(name: str, variable: Variable) -> ua.VariableAttributes:
    access = _READ_AND_WRITE if variable.writable else _READ
    return ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(variable.description),
        DataType=ua.NodeId(variable.type.value),
        ValueRank=1 if variable.is_list else -1,
        ArrayDimensions=[0] if variable.is_list else None,
        AccessLevel=access,
        UserAccessLevel=access,
    )
