"""The point table as a tree of nodes, with their types. Modelled after OPC 10040.

Unlike there, a structure such as ``mag`` is an object with scalar leaves, which any client can trend.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from itertools import takewhile

from asyncua import ua

from microgrid_gateway.information_model.points.point import Enumeration, Kind, Point, Unit

from .nodes import HISTORY, NAMESPACE, READ, WRITE, Node
from .values import VARIANT_TYPES

_IDS, _CLASS = ua.ObjectIds, ua.NodeClass
_UNITS_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"

# No reference has a colon, so these cannot collide with an asset's name.
_TYPE = "type:{}"
_DEVICE, _LOGICAL_NODE, _DATA_OBJECT = map(_TYPE.format, ("LogicalDevice", "LogicalNode", "DataObject"))
_NO_CLASS = "Extension"


def model_nodes(points: Iterable[Point], is_writable: Callable[[Point], bool]) -> dict[str, Node]:
    """Every node by its identifier. A node comes after its parent and its type."""
    points, tree = list(points), _Tree()
    tree.add_types(points)
    for point in points:
        tree.add_point(point, is_writable(point))
    return tree.nodes


class _Tree:
    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}

    def add_types(self, points: list[Point]) -> None:
        """A type declares what its instances at this site have."""
        self._type(_DEVICE, _IDS.BaseObjectType, "A logical device of IEC 61850")
        self._type(_LOGICAL_NODE, _IDS.BaseObjectType, "A logical node of IEC 61850", abstract=True)
        self._type(_DATA_OBJECT, _IDS.BaseObjectType, "A data object of IEC 61850", abstract=True)
        self._type(_TYPE.format(_NO_CLASS), _DATA_OBJECT, "A data object that only OPC UA can carry")

        instances = Counter(cdc for cdc, *_ in {(p.cdc, p.device, p.node, p.data_object) for p in points})
        having = Counter((point.cdc, point.attribute) for point in points)

        def rule(point: Point) -> int:
            always = having[point.cdc, point.attribute] == instances[point.cdc] and point.fc != "CO"
            return int(_IDS.ModellingRule_Mandatory if always else _IDS.ModellingRule_Optional)

        for point in {(p.cdc, p.attribute): p for p in points if p.cdc}.values():
            owner = self._type(_TYPE.format(point.cdc), _DATA_OBJECT, f"The common data class {point.cdc}")
            self._attribute(owner, point, rule(point))
        for point in {(p.node_class, p.data_object, p.attribute): p for p in points}.values():
            name = point.node_class
            owner = self._type(_TYPE.format(name), _LOGICAL_NODE, f"The logical node class {name}")
            member = self._member(owner, point.data_object, _class_of(point), _IDS.ModellingRule_Optional)
            self._attribute(member, point, rule(point))

    def add_point(self, point: Point, writable: bool) -> None:
        device = self.nodes.get(point.device) or self._add(
            Node(point.device, _CLASS.Object, point.device, _IDS.ObjectsFolder, _IDS.Organizes, _DEVICE)
        )
        logical_node = self._member(device, point.node, _TYPE.format(point.node_class), separator="/")
        data_object = self._member(logical_node, point.data_object, _class_of(point))
        data_object.description = _in_common(data_object.description or point.description, point.description)
        if point.private:
            self._property(data_object, "dataNs", _IDS.String, ua.Variant(NAMESPACE), standard=False)

        variable = self._attribute(data_object, point)
        variable.point = point
        variable.description = point.description + (" (private)" if point.private else "")
        variable.access = READ | WRITE * writable | HISTORY * point.historized
        if point.enumeration:
            variable.type_id = _IDS.MultiStateValueDiscreteType
            self._property(variable, "EnumValues", _IDS.EnumValueType, _enum_values(point.enumeration))
            self._property(variable, "ValueAsText", _IDS.LocalizedText, None).point = point
            return
        if point.unit:
            variable.type_id = _IDS.AnalogUnitType
            self._property(variable, "EngineeringUnits", _IDS.EUInformation, _units(point.unit))
        if point.limits:
            variable.type_id = _IDS.AnalogItemType
            self._property(variable, "EURange", _IDS.Range, _range(point.limits))

    def _attribute(self, data_object: Node, point: Point, rule: int | None = None) -> Node:
        """With a rule, it is the member of a type."""
        *structures, leaf = point.attribute.split(".")
        parent = data_object
        for name in structures:
            parent = self._member(parent, name, _IDS.BaseObjectType, rule)
        variable = self._member(parent, leaf, _IDS.BaseDataVariableType, rule)
        variable.node_class, variable.data_type = _CLASS.Variable, VARIANT_TYPES[point.kind].value
        variable.is_array = point.kind in (Kind.FLOATS, Kind.TIMES)
        if structures[:1] == ["Oper"]:
            method = self._member(data_object, "Operate", None, rule)
            method.node_class, method.point = _CLASS.Method, None if rule else point
            method.description = "Commands the data object, as a write to its Oper.ctlVal does"
            self._property(method, "InputArguments", _IDS.Argument, _control_value(variable.data_type))
        return variable

    def _type(self, id_: str, parent: int | str, description: str, *, abstract: bool = False) -> Node:
        name = f"{id_.partition(':')[2]}Type"
        return self._add(
            Node(id_, _CLASS.ObjectType, name, parent, _IDS.HasSubtype, None, description, abstract=abstract)
        )

    def _member(
        self,
        parent: Node,
        name: str,
        type_id: int | str | None,
        rule: int | None = None,
        separator: str = ".",
    ) -> Node:
        id_ = f"{parent.id}{separator}{name}"
        return self.nodes.get(id_) or self._add(
            Node(id_, _CLASS.Object, name, parent.id, _IDS.HasComponent, type_id, rule=rule)
        )

    def _property(
        self, parent: Node, name: str, data_type: int, value: ua.Variant | None, *, standard: bool = True
    ) -> Node:
        node = self._member(parent, name, _IDS.PropertyType, parent.rule and _IDS.ModellingRule_Mandatory)
        node.node_class, node.relation, node.standard_name = _CLASS.Variable, _IDS.HasProperty, standard
        node.data_type, node.constant, node.is_array = data_type, value, bool(value and value.is_array)
        return node

    def _add(self, node: Node) -> Node:
        if node.id not in self.nodes:
            self.nodes[node.id] = node
            if isinstance(node.parent, str):
                self.nodes[node.parent].children.append(node.id)
        return self.nodes[node.id]


def _class_of(point: Point) -> str:
    return _TYPE.format(point.cdc or _NO_CLASS)


def _in_common(one: str, other: str) -> str:
    """The clauses that two descriptions start with."""
    if one == other:
        return one
    pairs = zip(*(re.split(r"(?=[,:] )", each) for each in (one, other)), strict=False)
    return "".join(clause for clause, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


@cache
def _units(unit: Unit) -> ua.Variant:
    """A UnitId is the letters of the UNECE code as the bytes of a number, and -1 where there is no code."""
    unit_id = int.from_bytes(unit.unece.encode()) if unit.unece else -1
    names = ua.LocalizedText(unit.symbol), ua.LocalizedText(unit.name)
    return ua.Variant(ua.EUInformation(_UNITS_NAMESPACE, unit_id, *names))


@cache
def _range(limits: tuple[float, float]) -> ua.Variant:
    return ua.Variant(ua.Range(*map(float, limits)))


@cache
def _enum_values(enumeration: Enumeration) -> ua.Variant:
    members = enumeration.members.items()
    return ua.Variant([ua.EnumValueType(number, ua.LocalizedText(name)) for number, name in members])


def _control_value(data_type: int) -> ua.Variant:
    argument = ua.Argument("ctlVal", ua.NodeId(data_type), -1, [], ua.LocalizedText("The value to command"))
    return ua.Variant([argument])
