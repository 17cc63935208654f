"""Shows the model's nodes to asyncua without storing them its way, which takes 8 kB for each."""

from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue

from microgrid_gateway.gateway.opcua.attributes import Attributes, browse_name
from microgrid_gateway.gateway.opcua.nodes import Id, Node, node_id

from .standard_nodes import SharedNodes

_NODES_WITH_CACHED_REFERENCES = 256


def attach_model(space: AddressSpace, attributes: Attributes) -> None:
    nodes = space._nodes = _WithModel(space._nodes, attributes)
    for node in attributes.nodes.values():
        if isinstance(node.parent, int):
            nodes[ua.NodeId(node.parent)].references.append(nodes.reference(node.relation, node.id, True))


class _WithModel(SharedNodes):
    def __init__(self, standard: SharedNodes, attributes: Attributes) -> None:
        super().__init__(standard.items())
        self.attributes = attributes
        self.references = lru_cache(_NODES_WITH_CACHED_REFERENCES)(self._references)

    def __contains__(self, id_: Any) -> bool:
        return self.attributes.find(id_) is not None or super().__contains__(id_)

    def __getitem__(self, id_: ua.NodeId) -> Any:
        node = self.attributes.find(id_)
        return _View(node, self) if node else super().__getitem__(id_)

    def reference(self, relation: int, target: Id, forward: bool) -> ua.ReferenceDescription:
        namespace = self.attributes.namespace
        if isinstance(target, str):
            node = self.attributes.nodes[target]
            name, node_class, type_id = browse_name(node, namespace), node.node_class, node.type_id or 0
        else:
            standard = self[ua.NodeId(target)]
            name = standard.attributes[ua.AttributeIds.BrowseName].value.Value.Value
            node_class = standard.attributes[ua.AttributeIds.NodeClass].value.Value.Value
            is_rule = relation == ua.ObjectIds.HasModellingRule
            folder = ua.ObjectIds.FolderType if target == ua.ObjectIds.ObjectsFolder else 0
            type_id = ua.ObjectIds.ModellingRuleType if is_rule else folder
        return ua.ReferenceDescription(
            ReferenceTypeId=ua.NodeId(relation),
            IsForward=forward,
            NodeId=node_id(target, namespace),
            BrowseName=name,
            DisplayName=ua.LocalizedText(name.Name),
            NodeClass=node_class,
            TypeDefinition=node_id(type_id, namespace),
        )

    def _references(self, node: Node) -> list[ua.ReferenceDescription]:
        children = [(self.attributes.nodes[child].relation, child, True) for child in node.children]
        return [self.reference(*each) for each in (*children, *node.own_references)]


class _View:
    """Stands in for a ``NodeData``, and for its dictionary of attributes."""

    def __init__(self, node: Node, nodes: _WithModel) -> None:
        self._node, self._nodes = node, nodes

    @property
    def references(self) -> list[ua.ReferenceDescription]:
        return self._nodes.references(self._node)

    @property
    def attributes(self) -> "_View":
        return self

    def __contains__(self, _attribute: int) -> bool:
        return True  # one that the node lacks reads as Bad_AttributeIdInvalid

    def __getitem__(self, attribute: int) -> AttributeValue:
        return AttributeValue(self._nodes.attributes.read(self._node, attribute))
