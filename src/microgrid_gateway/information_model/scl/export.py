"""The site as an ICD file, in the schema of edition 2.1 (2007B4)."""

import re
from collections.abc import Sequence

from lxml import etree

from microgrid_gateway import __version__
from microgrid_gateway.information_model.points.common_nodes import VENDOR, model_revision
from microgrid_gateway.information_model.points.data_classes import object_description
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site import Site

from .templates import E, Element, Templates, has_setting_range

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_VISIBLE_STRING = re.compile("[ -~]{0,255}")


def icd(site: Site) -> bytes:
    """Each logical device has an ldName, so that its references are the NodeIds whatever the IED is named."""
    tree: dict[str, dict[str, dict[str, list[Point]]]] = {}
    for point in point_table(site).values():
        if point.cdc:
            objects = tree.setdefault(point.device, {}).setdefault(point.node, {})
            objects.setdefault(point.data_object, []).append(point)

    templates, server = Templates(), E.Server(E.Authentication())
    for device, nodes in tree.items():
        server.append(logical_device := E.LDevice(inst=device, ldName=device))
        for node, objects in nodes.items():
            logical_device.append(
                E(
                    "LN0" if node == "LLN0" else "LN",
                    *map(_instance, objects.values()),
                    lnClass=node[:4],
                    inst=node[4:],
                    lnType=templates.node_type(node[:4], objects),
                )
            )

    name, revision = _NOT_IN_XML.sub(" ", site.name), model_revision(site)
    ied = E.IED(
        E.Services(nameLength="64"),  # it offers none: the model is served over OPC UA
        E.AccessPoint(server, name="AP1"),
        name="TEMPLATE",
        desc=name,
        manufacturer=VENDOR,
        configVersion=revision,
        originalSclVersion="2007",
        originalSclRevision="B",
        originalSclRelease="4",
    )
    header = E.Header(id=name, version=revision, toolID=f"{VENDOR} {__version__}")
    root = E.SCL(header, ied, templates.element(), version="2007", revision="B", release="4")
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _instance(points: Sequence[Point]) -> Element:
    """A data object's description, and the values that the site file fixes."""
    first = points[0]
    values = {each.attribute: text for each in points if (text := _text(each)) is not None}
    if first.limits and has_setting_range(first):
        values |= {"minVal.f": f"{first.limits[0]:.9g}", "maxVal.f": f"{first.limits[1]:.9g}"}
    instance: Element = E.DOI(name=first.data_object, desc=_NOT_IN_XML.sub(" ", object_description(first)))
    for attribute, text in values.items():
        *structures, leaf = attribute.split(".")
        element = E.DAI(E.Val(text), name=leaf)
        for name in reversed(structures):
            element = E.SDI(element, name=name)
        instance.append(element)
    return instance


def _text(point: Point) -> str | None:
    """None if there is no value, or if it is text that the standard's ASCII strings cannot hold."""
    value = point.value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int) and point.enumeration:
        return point.enumeration.members[value]
    if isinstance(value, int | float):
        return f"{value:.9g}"
    return value if isinstance(value, str) and _VISIBLE_STRING.fullmatch(value) else None
