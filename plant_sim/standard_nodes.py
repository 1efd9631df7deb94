"""OPC UA's standard nodes take seconds to build, so a process that runs many plants builds them once."""

from pathlib import Path

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData
from asyncua.server.internal_server import InternalServer

_built: dict[ua.NodeId, NodeData] = {}


def _copied(node: NodeData) -> NodeData:
    copy = NodeData(node.nodeid)
    copy.attributes = {key: AttributeValue(held.value) for key, held in node.attributes.items()}
    copy.references = list(node.references)
    return copy


class CachingInternalServer(InternalServer):  # type: ignore[misc]
    """An asyncua server that copies the standard nodes from the first one in its process."""

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        if _built:
            for name, node in _built.items():
                self.aspace[name] = _copied(node)
        else:
            await super().load_standard_address_space()
            _built.update((name, _copied(self.aspace[name])) for name in self.aspace.keys())  # noqa: SIM118
