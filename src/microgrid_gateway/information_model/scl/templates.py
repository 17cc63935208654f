"""The DataTypeTemplates of an ICD: each data object with the attributes that its common data class needs."""

from collections import Counter
from collections.abc import Mapping, Sequence

from lxml import etree
from lxml.builder import ElementMaker  # type: ignore[import-not-found]

from microgrid_gateway.information_model.points.enumerations import POSITION
from microgrid_gateway.information_model.points.point import Enumeration, Kind, Point, Unit

Element = etree._Element

SCL_NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
E = ElementMaker(namespace=SCL_NAMESPACE, nsmap={None: SCL_NAMESPACE})

PRIVATE_NAMESPACE = "microgrid-gateway:2026A"

_BASIC_TYPES = {
    Kind.FLOAT: "FLOAT32",
    Kind.INT: "INT32",
    Kind.COUNTER: "INT64",
    Kind.BOOL: "BOOLEAN",
    Kind.TEXT: "VisString255",
    Kind.TIME: "Timestamp",
}
_STRUCTURES = {"cVal": "Vector", "setMag": "AnalogueValueCtl", "ctlVal": "AnalogueValueCtl"}
_CONTROLLABLE = ("APC", "DPC", "ENC", "SPC")
_REPORTED_ON_UPDATE = ("CMV", "ENS", "INS", "MV", "TCS")

_STATUS_ONLY, _DIRECT = "status-only", "direct-with-normal-security"
_CONTROL_MODEL = Enumeration("CtlModelKind", {0: _STATUS_ONLY, 1: _DIRECT})
_ORIGINATOR = Enumeration(
    "OriginatorCategoryKind",
    {
        0: "not-supported",
        1: "bay-control",
        2: "station-control",
        3: "remote-control",
        4: "automatic-bay",
        5: "automatic-station",
        6: "automatic-remote",
        7: "maintenance",
        8: "process",
    },
)
_SI_UNIT = Enumeration(
    "SIUnitKind",
    {1: "", 4: "s", 5: "A", 29: "V", 33: "Hz", 38: "W", 61: "VA", 63: "VAr", 72: "Wh", 87: "percent/s"},
)
_MULTIPLIER = Enumeration("MultiplierKind", {0: "", 3: "k"})
_ORDER = ("LNodeType", "DOType", "DAType", "EnumType")


def has_setting_range(point: Point) -> bool:
    """Whether its limits are the standard's minVal and maxVal."""
    return point.cdc in ("APC", "ASG") and point.limits is not None


class Templates:
    """Collects types. Those of the same content are one type."""

    def __init__(self) -> None:
        self._ids: dict[bytes, str] = {}
        self._types: list[Element] = []
        self._uses: Counter[str] = Counter()

    def element(self) -> Element:
        in_order = sorted(self._types, key=lambda each: _ORDER.index(etree.QName(each).localname))
        templates: Element = E.DataTypeTemplates(*in_order)
        return templates

    def node_type(self, node_class: str, objects: Mapping[str, Sequence[Point]]) -> str:
        children = [E.DO(name=name, type=self._object_type(points)) for name, points in objects.items()]
        return self._identify(node_class, E.LNodeType(*children, lnClass=node_class))

    def _object_type(self, points: Sequence[Point]) -> str:
        first = points[0]
        assert first.cdc
        if first.cdc == "WYE":
            phase = self._attributes("CMV", first, first.attribute.split(".")[1:])
            phase_type = self._identify("CMV", E.DOType(*phase, cdc="CMV"))
            children = [E.SDO(name=each.attribute.split(".")[0], type=phase_type) for each in points]
        elif first.fc == "DC":
            children = [self._value("DA", each, [each.attribute], fc=each.fc) for each in points]
        else:
            command = next((each for each in points if each.fc == "CO"), None)
            children = self._attributes(first.cdc, first, first.attribute.split("."), command)
        if first.private:
            children.append(E.DA(E.Val(PRIVATE_NAMESPACE), name="dataNs", bType="VisString255", fc="EX"))
        return self._identify(first.cdc, E.DOType(*children, cdc=first.cdc))

    def _attributes(
        self, cdc: str, point: Point, path: list[str], command: Point | None = None
    ) -> list[Element]:
        """The value and what goes with it, in the standard's order: quality, time, control, unit, range."""
        triggers = {"dchg": "true", "dupd": "true"} if cdc in _REPORTED_ON_UPDATE else {"dchg": "true"}
        children = [self._value("DA", point, path, fc=point.fc, **triggers)]
        if point.fc in ("ST", "MX"):
            children.append(E.DA(name="q", bType="Quality", fc=point.fc, qchg="true"))
            children.append(E.DA(name="t", bType="Timestamp", fc=point.fc))
        if cdc in _CONTROLLABLE:
            children += self._control(command)
        if point.unit:
            children.append(E.DA(name="units", fc="CF", dchg="true", **self._unit(point.unit)))
        if cdc == "BCR":
            children.append(E.DA(E.Val("1"), name="pulsQty", bType="FLOAT32", fc="CF", dchg="true"))
        if has_setting_range(point):
            children += [
                self._value("DA", point, [end, "f"], fc="CF", dchg="true") for end in ("minVal", "maxVal")
            ]
        return children

    def _value(self, tag: str, point: Point, path: list[str], **more: str) -> Element:
        """The attribute at the start of the path. The point's value is at its end."""
        name, *rest = path
        if rest:
            kind = self._structure(_STRUCTURES.get(name, "AnalogueValue"), self._value("BDA", point, rest))
        elif point.enumeration is POSITION:
            kind = {"bType": "Dbpos"}
        elif point.enumeration:
            kind = self._enumeration(point.enumeration)
        else:
            kind = {"bType": "ObjRef" if point.cdc in ("ORG", "ORS") else _BASIC_TYPES[point.kind]}
        attribute: Element = E(tag, name=name, **kind, **more)
        return attribute

    def _control(self, command: Point | None) -> list[Element]:
        model = E.Val(_DIRECT if command else _STATUS_ONLY)
        children = [E.DA(model, name="ctlModel", fc="CF", dchg="true", **self._enumeration(_CONTROL_MODEL))]
        if command:
            originator = self._structure(
                "Originator",
                E.BDA(name="orCat", **self._enumeration(_ORIGINATOR)),
                E.BDA(name="orIdent", bType="Octet64"),
            )
            operate = self._structure(
                "Oper",
                self._value("BDA", command, command.attribute.split(".")[1:]),
                E.BDA(name="origin", **originator),
                E.BDA(name="ctlNum", bType="INT8U"),
                E.BDA(name="T", bType="Timestamp"),
                E.BDA(name="Test", bType="BOOLEAN"),
                E.BDA(name="Check", bType="Check"),
                E.ProtNs("IEC 61850-8-1:2003", type="8-MMS"),
            )
            children.append(E.DA(name="Oper", fc="CO", **operate))
        return children

    def _unit(self, unit: Unit) -> dict[str, str]:
        parts = (("SIUnit", _SI_UNIT, unit.si_unit), ("multiplier", _MULTIPLIER, unit.multiplier))
        return self._structure(
            "Unit",
            *(E.BDA(E.Val(kind.members[n]), name=name, **self._enumeration(kind)) for name, kind, n in parts),
        )

    def _structure(self, stem: str, *members: Element) -> dict[str, str]:
        return {"bType": "Struct", "type": self._identify(stem, E.DAType(*members))}

    def _enumeration(self, kind: Enumeration) -> dict[str, str]:
        literals = [E.EnumVal(literal, ord=str(number)) for number, literal in kind.members.items()]
        return {"bType": "Enum", "type": self._identify(kind.name, E.EnumType(*literals))}

    def _identify(self, stem: str, element: Element) -> str:
        content = stem.encode() + etree.tostring(element)
        if content not in self._ids:
            self._uses[stem] += 1
            self._ids[content] = stem if self._uses[stem] == 1 else f"{stem}_{self._uses[stem]}"
            element.set("id", self._ids[content])
            self._types.append(element)
        return self._ids[content]
