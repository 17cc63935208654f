"""The model as a NodeSet2 file (OPC 10000-6, annex F), for tools that import tags or types offline."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any

from asyncua import ua
from lxml import etree

from microgrid_gateway import __version__
from microgrid_gateway.information_model.points.sample import Quality, Sample

from .attributes import browse_name
from .nodes import HISTORY, NAMESPACE, Id, Node, node_id
from .values import data_value

_NODESET = "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd"
_TYPES = "http://opcfoundation.org/UA/2008/02/Types.xsd"
_INDEX = 1  # of our namespace, within the file
# The first version of OPC UA's own namespace that has AnalogUnitType.
_REQUIRED = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04.4",
    "PublicationDate": "2020-01-08T00:00:00Z",
}

_Element = etree._Element


def nodeset(nodes: Mapping[str, Node], now: datetime) -> bytes:
    """It has the values that the site file fixes, and no measurements."""
    root = etree.Element(f"{{{_NODESET}}}UANodeSet", nsmap={None: _NODESET, "uax": _TYPES})  # type: ignore[dict-item]
    _child(_child(root, "NamespaceUris"), "Uri").text = NAMESPACE
    published = f"{now:%Y-%m-%dT%H:%M:%SZ}"
    model = _child(
        _child(root, "Models"), "Model", ModelUri=NAMESPACE, Version=__version__, PublicationDate=published
    )
    _child(model, "RequiredModel", **_REQUIRED)
    _child(root, "Aliases")
    for node in nodes.values():
        element = _child(root, f"UA{node.node_class.name}", **_attributes(node))
        _child(element, "DisplayName").text = node.name
        if node.description:
            _child(element, "Description").text = _printable(node.description)
        references = _child(element, "References")
        children = [(nodes[child].relation, child, True) for child in node.children]
        for relation, target, forward in (*node.own_references, *children):
            reference = _child(references, "Reference", ReferenceType=_id(relation))
            reference.text = _id(target)
            if not forward:
                reference.set("IsForward", "false")
        if value := _fixed_value(node, now):
            _variant(_child(element, "Value"), value)
    return etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True)


def _attributes(node: Node) -> dict[str, str]:
    name = browse_name(node, _INDEX).to_string().removeprefix("0:")
    attributes = {"NodeId": _id(node.id), "BrowseName": name}
    if node.node_class == ua.NodeClass.ObjectType:
        return attributes | {"IsAbstract": _text(node.abstract)}
    attributes["ParentNodeId"] = _id(node.parent)
    if node.node_class == ua.NodeClass.Variable:
        attributes |= {"DataType": _id(node.data_type), "ValueRank": _text(node.value_rank)}
        attributes |= {"ArrayDimensions": "0"} if node.is_array else {}
        attributes |= dict.fromkeys(("AccessLevel", "UserAccessLevel"), _text(node.access))
        attributes["Historizing"] = _text(bool(node.access & HISTORY))
    return attributes


def _fixed_value(node: Node, now: datetime) -> ua.Variant | None:
    point = node.point
    if point and point.ref == node.id and point.value is not None:
        return data_value(point.kind, Sample(point.value, Quality.GOOD, now), now).Value
    return node.constant


def _variant(parent: _Element, variant: ua.Variant) -> None:
    kind = variant.VariantType.name
    holder = _typed(parent, f"ListOf{kind}") if variant.is_array else parent
    for value in variant.Value if variant.is_array else [variant.Value]:
        element = _typed(holder, kind)
        if kind == "ExtensionObject":
            name = type(value).__name__
            _fill(_typed(element, "TypeId"), ua.NodeId(getattr(ua.ObjectIds, f"{name}_Encoding_DefaultXml")))
            element = _typed(_typed(element, "Body"), name)
        _fill(element, value)


def _fill(element: _Element, value: Any) -> None:
    if isinstance(value, ua.NodeId):
        _typed(element, "Identifier").text = value.to_string()
    elif is_dataclass(value):
        for field in fields(value):
            if field.init and (member := getattr(value, field.name)) not in (None, []):
                _fill(_typed(element, field.name), member)
    else:
        element.text = _text(value)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else _printable(str(value))


def _printable(text: str) -> str:
    """A site file may hold control characters that XML cannot."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def _id(id_: Id) -> str:
    return str(node_id(id_, _INDEX).to_string())


def _child(parent: _Element, tag: str, **attributes: str) -> _Element:
    return etree.SubElement(parent, f"{{{_NODESET}}}{tag}", attributes)


def _typed(parent: _Element, tag: str) -> _Element:
    return etree.SubElement(parent, f"{{{_TYPES}}}{tag}")
