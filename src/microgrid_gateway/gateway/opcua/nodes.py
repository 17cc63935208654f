"""A node of the model's namespace, as the server and the NodeSet2 export both see it."""

from dataclasses import dataclass, field

from asyncua import ua

from microgrid_gateway.information_model.points.point import Point

NAMESPACE = "urn:microgrid-gateway:model"
READ, WRITE, HISTORY = 1, 2, 4  # the bits of an AccessLevel

# A number is a node of OPC UA's own namespace, and a string one of ours.
Id = int | str


@dataclass(slots=True, eq=False)
class Node:
    id: str
    node_class: ua.NodeClass
    name: str
    parent: Id
    relation: int  # the type of the reference from the parent
    type_id: Id | None = None
    description: str = ""
    standard_name: bool = False  # OPC UA defines the name, so it is in namespace 0
    abstract: bool = False
    rule: int | None = None  # the modelling rule of a type's member
    point: Point | None = None  # what a variable shows, or a method writes
    data_type: int = 0
    is_array: bool = False
    access: int = READ
    constant: ua.Variant | None = None
    children: list[str] = field(default_factory=list)

    @property
    def value_rank(self) -> int:
        return 1 if self.is_array else -1

    @property
    def own_references(self) -> list[tuple[int, Id, bool]]:
        """Type, target and whether it is forward, of every reference but those to its children."""
        references = [
            (self.relation, self.parent, False),
            (ua.ObjectIds.HasTypeDefinition, self.type_id, True),
            (ua.ObjectIds.HasModellingRule, self.rule, True),
        ]
        return [(relation, target, forward) for relation, target, forward in references if target]


def node_id(id_: Id, namespace: int) -> ua.NodeId:
    return ua.NodeId(id_, namespace if isinstance(id_, str) else 0)
