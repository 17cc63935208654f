"""What every logical device and logical node has."""

from collections.abc import Iterator

from microgrid_gateway import __version__

from . import enumerations as enums
from .data_classes import DPL, ENC, ENS, LPL, SPS, DataClass, logical_node
from .data_classes import DataObject as Do
from .point import Enumeration, Origin, Point, Unit

VENDOR = "microgrid-gateway"

BEH = Do("Beh", ENS, "Behaviour", enumeration=enums.BEHAVIOUR, value=enums.ON)


def measured(
    name: str,
    data_class: DataClass,
    description: str,
    unit: Unit | None = None,
    limits: tuple[float, float] | None = None,
    enumeration: Enumeration | None = None,
) -> Do:
    return Do(name, data_class, description, Origin.FIELD, unit, limits, enumeration)


def system_nodes(device: str, *, proxy: bool = True) -> Iterator[Point]:
    yield from logical_node(
        device,
        "LLN0",
        BEH,
        Do("Mod", ENC, "Mode", enumeration=enums.BEHAVIOUR, value=enums.ON),
        Do("Health", ENS, "The worst active alarm of this device", Origin.GATEWAY, enumeration=enums.HEALTH),
        Do("NamPlt", LPL, "Name plate", value={"vendor": VENDOR, "swRev": __version__}),
    )
    origin = Origin.FIELD if proxy else Origin.GATEWAY
    yield from logical_node(
        device,
        "LPHD1",
        Do("PhyNam", DPL, "Maker of the physical device", value=None if proxy else VENDOR),
        Do("PhyHealth", ENS, "Health of the physical device", origin, enumeration=enums.HEALTH),
        Do("Proxy", SPS, "Whether this stands for a device elsewhere", value=proxy),
    )
