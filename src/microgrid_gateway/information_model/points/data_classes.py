"""Common data classes (IEC 61850-7-3): which attributes a data object has. Each attribute is a point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from .point import Enumeration, Kind, Origin, Point, Right, Unit
from .sample import Value


@dataclass(frozen=True)
class DataClass:
    name: str | None
    fc: str
    kind: Kind
    attributes: tuple[str, ...]
    control: str | None = None  # the attribute that a client writes to operate it


MV = DataClass("MV", "MX", Kind.FLOAT, ("mag.f",))
WYE = DataClass("WYE", "MX", Kind.FLOAT, tuple(f"phs{phase}.cVal.mag.f" for phase in "ABC"))
BCR = DataClass("BCR", "ST", Kind.COUNTER, ("actVal",))
SPS = DataClass("SPS", "ST", Kind.BOOL, ("stVal",))
INS = DataClass("INS", "ST", Kind.INT, ("stVal",))
ENS = DataClass("ENS", "ST", Kind.INT, ("stVal",))
VSS = DataClass("VSS", "ST", Kind.TEXT, ("stVal",))
ORS = DataClass("ORS", "ST", Kind.TEXT, ("stVal",))
TCS = DataClass("TCS", "ST", Kind.TIME, ("stVal",))
APC = DataClass("APC", "MX", Kind.FLOAT, ("mxVal.f",), "Oper.ctlVal.f")
SPC = DataClass("SPC", "ST", Kind.BOOL, ("stVal",), "Oper.ctlVal")
ENC = DataClass("ENC", "ST", Kind.INT, ("stVal",), "Oper.ctlVal")
DPC = DataClass("DPC", "ST", Kind.INT, ("stVal",))
ASG = DataClass("ASG", "SP", Kind.FLOAT, ("setMag.f",))
ING = DataClass("ING", "SP", Kind.INT, ("setVal",))
ENG = DataClass("ENG", "SP", Kind.INT, ("setVal",))
SPG = DataClass("SPG", "SP", Kind.BOOL, ("setVal",))
VSG = DataClass("VSG", "SP", Kind.TEXT, ("setVal",))
ORG = DataClass("ORG", "SP", Kind.TEXT, ("setSrcRef",))
TSG = DataClass("TSG", "SP", Kind.TIME, ("setTm",))
LPL = DataClass("LPL", "DC", Kind.TEXT, ("vendor", "swRev"))
DPL = DataClass("DPL", "DC", Kind.TEXT, ("vendor",))
# Ours, for what only OPC UA can carry.
NUMBERS = DataClass(None, "MX", Kind.FLOATS, ("val",))
INSTANTS = DataClass(None, "MX", Kind.TIMES, ("val",))
DOCUMENT = DataClass(None, "CO", Kind.TEXT, ("val",))

_NAMESPACES = ("ldNs", "lnNs")
# What tells the attributes of one data object apart in their descriptions.
_PARTS = {
    **{attribute: f", phase {attribute[3]}" for attribute in WYE.attributes},
    "vendor": ": maker",
    "swRev": ": software version",
    "configRev": ": revision of the model",
    **dict.fromkeys(_NAMESPACES, ": namespace"),
}


@dataclass(frozen=True)
class DataObject:
    name: str
    data_class: DataClass
    description: str
    origin: Origin = Origin.SITE
    unit: Unit | None = None
    limits: tuple[float, float] | None = None
    enumeration: Enumeration | None = None
    value: Value | dict[str, Value] | None = None  # a dict names the attributes, each with its value
    right: Right | None = None
    private: bool = False


def object_description(point: Point) -> str:
    """The description of the data object that a point is the first attribute of."""
    return point.description.removesuffix(_PARTS.get(point.attribute, ""))


def logical_node(device: str, node: str, *objects: DataObject) -> Iterator[Point]:
    """The points of a logical node. A controllable object that someone may operate gets a command point."""
    for each in objects:
        cdc = each.data_class
        for attribute in each.value if isinstance(each.value, dict) else cdc.attributes:
            point = Point(
                device,
                node,
                each.name,
                attribute,
                cdc.name,
                "EX" if attribute in _NAMESPACES else cdc.fc,
                cdc.kind,
                each.description + _PARTS.get(attribute, "") if len(cdc.attributes) > 1 else each.description,
                each.origin,
                each.unit,
                each.limits,
                each.enumeration,
                each.value[attribute] if isinstance(each.value, dict) else each.value,
                Right.FEED if each.origin is Origin.FIELD else None if cdc.control else each.right,
                each.private or cdc.name is None,
            )
            yield point
            if cdc.control and each.right:
                yield replace(
                    point,
                    attribute=cdc.control,
                    fc="CO",
                    origin=Origin.COMMAND,
                    right=each.right,
                    description=f"{each.description}: write here to command it",
                )
