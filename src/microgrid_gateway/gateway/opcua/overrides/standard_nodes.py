"""Builds OPC UA's own 6,000 nodes once in a process, where asyncua takes seconds for each server.

Importing this module makes every server of the process share them.
"""

import asyncio
import copy
import gc
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer


class SharedNodes(dict[ua.NodeId, NodeData]):
    """One server's nodes. It gets its own copy of a shared one when it first looks at it."""

    def __getitem__(self, id_: ua.NodeId) -> NodeData:
        node = super().__getitem__(id_)
        if node is _standard_nodes().get(id_):
            node = self[id_] = _copied(node)
        return node

    def get(self, id_: ua.NodeId, default: Any = None) -> Any:
        try:
            return self[id_]
        except KeyError:
            return default


def remove(space: AddressSpace, *roots: int) -> None:
    """Takes nodes out, with all that lies below them. asyncua would search every node for each."""
    downwards = {
        ua.NodeId(getattr(ua.ObjectIds, name)) for name in ("HasComponent", "HasProperty", "Organizes")
    }
    doomed = [ua.NodeId(root) for root in roots]
    for id_ in doomed:
        if (node := space.get(id_)) is None:
            continue
        del space[id_]
        for reference in node.references:
            if reference.IsForward and reference.ReferenceTypeId in downwards:
                doomed.append(reference.NodeId)
            elif not reference.IsForward and (above := space.get(reference.NodeId)):
                above.references = [each for each in above.references if each.NodeId != id_]


@cache
def _standard_nodes() -> dict[ua.NodeId, NodeData]:
    # They are half a million objects that live as long as the process. Looking through them for garbage
    # would slow the building, and later hold up the control cycle at each full collection.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from asyncua.server.standard_address_space.standard_address_space import fill_address_space

        space = AddressSpace()
        fill_address_space(NodeManagementService(space))
        gc.freeze()
    finally:
        if was_collecting:
            gc.enable()
    return dict(space._nodes)


def _copied(shared: NodeData) -> NodeData:
    """asyncua replaces attributes and references, but changes some values in place."""
    node = NodeData(shared.nodeid)
    node.references = list(shared.references)
    for attribute, slot in shared.attributes.items():
        value = copy.deepcopy(slot.value) if attribute == ua.AttributeIds.Value else slot.value
        node.attributes[attribute] = AttributeValue(value)
    return node


async def _load(server: InternalServer, _shelf_file: object = None) -> None:
    server.aspace._nodes = SharedNodes(await asyncio.to_thread(_standard_nodes))


InternalServer.load_standard_address_space = _load
