"""Builds the operator's nodes, and keeps their values."""

from collections.abc import Mapping
from datetime import UTC, datetime

from asyncua import Node, Server, ua

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.opcua.operator import layout
from mpc.opcua.operator.layout import Variable, well_node
from mpc.units import HOUR

Range = tuple[float, float]

_UNECE_CODES = {"m": "MTR", "m³/h": "MQH", "%": "P1", "s": "SEC", "min": "MIN", "1": "C62"}


def _unit(symbol: str) -> ua.EUInformation:
    code = _UNECE_CODES.get(symbol)
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode(), "big") if code else -1,
        DisplayName=ua.LocalizedText(symbol),
        Description=ua.LocalizedText(symbol),
    )


def _ranges(site: Site) -> dict[str, Range]:
    capacity = (0.0, sum(well.max_flow for well in site.wells) * HOUR)
    ranges = {
        "Epsilon": (0.0, 1.0),
        "SolveSeconds": (0.0, site.control.step),
        "Demand": capacity,
        "DemandOverride": capacity,
    }
    for well in site.wells:
        flow = (0.0, well.max_flow * HOUR)
        either = (0.0, max(100.0, flow[1]))
        # Below this head the pump cannot reach the outlet; a head far above the outlet needs no pump.
        lift = max(well.pump.head)
        own = {
            "Head": (site.outlet_head - lift, site.outlet_head + lift / 2),
            "Flow": flow,
            "PlannedFlow": flow,
            "PlannedSetting": (0.0, 100.0),
            "OverrideValue": either,
            "OverriddenTo": either,
            "OverrideMinutes": (0.0, float(layout.LONGEST_MINUTES)),
        }
        ranges |= {well_node(well.name, name): limits for name, limits in own.items()}
    return ranges


class AddressSpace:
    """Nodes are known by the text of their ids, such as "Wells.W1.Head"."""

    def __init__(self, site: Site) -> None:
        self._wells = [well.name for well in site.wells]
        self.ranges = _ranges(site)
        self.variables = dict(layout.FIELD_VARIABLES)
        for well in self._wells:
            self.variables |= {well_node(well, name): v for name, v in layout.WELL_VARIABLES.items()}
        for well in self._wells:
            if f"{layout.WELLS}.{well}" in self.variables:
                raise InputError.at(
                    f"wells.{well}", "its node id would be another well's variable", "Rename it"
                )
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
            # Calls go to the session's order taker, which is told the user.
            await root.add_method(*self._ids(name, name), None, inputs, [])
        folder = await root.add_folder(*self._ids(layout.WELLS, layout.WELLS))
        for well in self._wells:
            parent = await folder.add_object(*self._ids(f"{layout.WELLS}.{well}", well))
            for name in layout.WELL_VARIABLES:
                await self._add_variable(parent, well_node(well, name), name)
        await self.show(dict.fromkeys(self.variables), absent="BadWaitingForInitialData")

    async def use_site(self, site: Site) -> None:
        before, self.ranges = self.ranges, _ranges(site)
        for name, limits in self.ranges.items():
            if limits != before[name]:
                node = ua.NodeId(f"{name}#EURange", self.index)
                await self._server.write_attribute_value(node, ua.DataValue(ua.Variant(ua.Range(*limits))))

    async def show(
        self, values: Mapping[str, object], status: str = "Good", absent: str = "BadNoData"
    ) -> None:
        """Only what has changed is written. None or NaN is shown as no value, with the status `absent`."""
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
    access = 3 if variable.writable else 1
    return ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(variable.description),
        DataType=ua.NodeId(variable.type.value),
        ValueRank=1 if variable.is_list else -1,
        ArrayDimensions=[0] if variable.is_list else None,
        AccessLevel=access,
        UserAccessLevel=access,
    )
