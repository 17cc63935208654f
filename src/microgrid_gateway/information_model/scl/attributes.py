"""Lists the data attributes of the IEDs in an SCL file, so that an engineer can find what to map."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from lxml import etree

from microgrid_gateway.errors import InputError

from .document import parse

Element = etree._Element

# Types refer to types, so a small file can describe more attributes than any machine can list.
MAX_ELEMENTS = 2_000_000
_MAX_DEPTH = 16
# Quality, time and unit go with each value. The rest is the machinery of control, substitution and editing.
_UNLISTED = ("q", "t", "units", "SBO", "SBOw", "Cancel")
_UNLISTED_FCS = ("SV", "SE")
_TYPE_OF = {"LN0": "LNodeType", "LN": "LNodeType", "DO": "DOType", "SDO": "DOType"}
_MEMBERS = ("{*}DO", "{*}SDO", "{*}DA", "{*}BDA")
_INSTANCES = ("{*}DOI", "{*}SDI", "{*}DAI")


@dataclass(frozen=True, slots=True)
class Attribute:
    reference: str  # as a device's mapping in the site file takes it
    fc: str = ""
    cdc: str = ""
    type: str = ""
    unit: str = ""
    value: str = ""  # as configured in the file
    description: str = ""


@dataclass(frozen=True)
class Listing:
    attributes: list[Attribute]
    warnings: list[str]


def list_attributes(path: Path) -> Listing:
    """Whatever a flaw in the file hides is left out, with a warning."""
    root = parse(path)
    walk = _Walk(path, root)
    attributes = [each for ied in root.iterfind("{*}IED") for each in walk.ied(ied)]
    warnings = list(walk.warnings.values())
    if not attributes:
        raise InputError(
            f"{warnings[0] if warnings else path}: no IED in it has any data. "
            "Export the device's ICD or CID file, with its data type templates"
        )
    return Listing(attributes, warnings)


class _Walk:
    def __init__(self, path: Path, root: Element) -> None:
        self._path = path
        self._types = {
            (_tag(each), each.get("id")): each for each in root.iterfind("{*}DataTypeTemplates/{*}*")
        }
        self._members = {key: _by_name(each, _MEMBERS) for key, each in self._types.items()}
        self._visited = 0
        self.warnings: dict[str, str] = {}  # each cause once, at its first place

    def ied(self, ied: Element) -> Iterator[Attribute]:
        name = ied.get("name", "")
        for device in ied.iterfind("{*}AccessPoint/{*}Server/{*}LDevice"):
            if name == "TEMPLATE" and not device.get("ldName"):
                self._warn(ied, "the IED is a template. Put the device's own name in place of TEMPLATE")
            device_name = device.get("ldName") or name + device.get("inst", "")
            for node in device.iterchildren("{*}LN0", "{*}LN"):
                node_name = "".join(node.get(part, "") for part in ("prefix", "lnClass", "inst"))
                yield from self._expand(node, node, Attribute(f"{device_name}/{node_name}"), ())

    def _expand(
        self, declared: Element, instance: Element | None, so_far: Attribute, above: tuple[Element, ...]
    ) -> Iterator[Attribute]:
        """The leaves of a node, object or attribute. ``instance`` holds what one IED says of it."""
        so_far = replace(so_far, fc=declared.get("fc", so_far.fc))
        if so_far.fc in _UNLISTED_FCS:
            return
        kind, count = declared.get("bType"), declared.get("count", "0")
        is_leaf = count != "0" or (_tag(declared) not in _TYPE_OF and kind != "Struct")
        description = _joined(so_far.description, self._description(declared, instance))
        if is_leaf:
            kind = (kind or "Struct") + ("" if count == "0" else f"[{count}]")
            yield replace(so_far, type=kind, value=_value(declared, instance), description=description)
            return

        template = self._types.get(key := _type_key(declared))
        if template is None:
            self._warn(declared, f"the type {key[1]!r} is missing, so its data is left out")
            return
        if template in above or len(above) > _MAX_DEPTH:
            self._warn(declared, f"the type {key[1]!r} nests without end, so it is cut short")
            return
        so_far = replace(so_far, description=description)
        if cdc := template.get("cdc"):
            unit = "".join(self._literal(declared, instance, "units", n) for n in ("multiplier", "SIUnit"))
            so_far = replace(so_far, cdc=cdc, unit=unit)
        self._visited += len(self._members[key])
        if self._visited > MAX_ELEMENTS:
            raise InputError(f"{self._path}: its model is too large to list. Export one IED at a time")
        instances = _by_name(instance, _INSTANCES)
        for name, member in self._members[key].items():
            if name not in _UNLISTED and (declared.get("name") != "Oper" or name == "ctlVal"):
                inner = replace(so_far, reference=f"{so_far.reference}.{name}")
                if member.get("fc") in ("CF", "DC", "EX"):
                    inner = replace(inner, unit="")
                yield from self._expand(member, instances.get(name), inner, (*above, template))

    def _description(self, declared: Element, instance: Element | None) -> str:
        """Tools put it in one of four places."""
        texts = [instance.get("desc") if instance is not None else None]
        if _tag(declared) in ("DO", "SDO"):
            texts += [
                _value(*found) for name in ("dU", "d") if (found := self._find(declared, instance, name))
            ]
        return " ".join(next(filter(None, [*texts, declared.get("desc")]), "").split())

    def _literal(self, declared: Element, instance: Element | None, *path: str) -> str:
        """The value of an enumerated attribute, which some tools write as its number."""
        if not (found := self._find(declared, instance, *path)):
            return ""
        value, literals = _value(*found), self._types.get(("EnumType", found[0].get("type")), ())
        return next(((each.text or "").strip() for each in literals if each.get("ord") == value), value)

    def _find(
        self, declared: Element, instance: Element | None, *path: str
    ) -> tuple[Element, Element | None] | None:
        for name in path:
            member = self._members.get(_type_key(declared), {}).get(name)
            if member is None:
                return None
            declared, instance = member, _by_name(instance, _INSTANCES).get(name)
        return declared, instance

    def _warn(self, element: Element, cause: str) -> None:
        self.warnings.setdefault(cause, f"{self._path}, line {element.sourceline}: {cause}")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _type_key(declared: Element) -> tuple[str, str | None]:
    return _TYPE_OF.get(_tag(declared), "DAType"), declared.get("lnType") or declared.get("type")


def _by_name(parent: Element | None, tags: tuple[str, ...]) -> dict[str, Element]:
    return {} if parent is None else {each.get("name", ""): each for each in parent.iterchildren(*tags)}


def _value(declared: Element, instance: Element | None) -> str:
    """An instance's own value overrides its type's."""
    own = instance.findtext("{*}Val") if instance is not None else None
    return (declared.findtext("{*}Val", "") if own is None else own).strip()


def _joined(outer: str, inner: str) -> str:
    return f"{outer}: {inner}" if outer and inner and inner != outer else outer or inner
