"""What every logical device and logical node has."""

import zlib
from collections.abc import Iterator

from microgrid_gateway import __version__
from microgrid_gateway.information_model.site import Site

from . import enumerations as enums
from .data_classes import DPL, ENC, ENS, LPL, SPS, DataClass, logical_node
from .data_classes import DataObject as Do
from .point import Enumeration, Origin, Point, Unit
from .sample import Value

VENDOR = "microgrid-gateway"

BEH = Do("Beh", ENS, "Behaviour", enumeration=enums.BEHAVIOUR, value=enums.ON)
# In place of BEH, for a node that commands equipment.
OUTPUT_MODE = tuple(
    Do(name, data_class, f"{what}: blocked while only observing", Origin.GATEWAY, enumeration=enums.BEHAVIOUR)
    for name, data_class, what in (("Beh", ENS, "Behaviour"), ("Mod", ENC, "Mode"))
)


def _name_plate(**more: Value) -> Do:
    return Do("NamPlt", LPL, "Name plate", value={"vendor": VENDOR, "swRev": __version__, **more})


# A node of 7-420 says so, as its logical device is in the namespace of 7-4.
DER_NAME_PLATE = _name_plate(lnNs="IEC 61850-7-420:2019A")


def model_revision(site: Site) -> str:
    """Changes with each part of the site file that shapes the model."""
    shape = site.model_dump_json(include={"name", "utility", "batteries", "pv", "loads", "scheduling"})
    shape += "".join(repr(each.name) for each in site.tariff.all_demand_charges)
    return f"{zlib.crc32(f'{__version__} {shape}'.encode()):08x}"


def measured(
    name: str,
    data_class: DataClass,
    description: str,
    unit: Unit | None = None,
    limits: tuple[float, float] | None = None,
    enumeration: Enumeration | None = None,
) -> Do:
    return Do(name, data_class, description, Origin.FIELD, unit, limits, enumeration)


def system_nodes(site: Site, device: str, *, proxy: bool = True) -> Iterator[Point]:
    yield from logical_node(
        device,
        "LLN0",
        BEH,
        Do("Mod", ENC, "Mode", enumeration=enums.BEHAVIOUR, value=enums.ON),
        Do("Health", ENS, "Health, by the worst active alarm", Origin.GATEWAY, enumeration=enums.HEALTH),
        _name_plate(ldNs="IEC 61850-7-4:2007B", configRev=model_revision(site)),
    )
    origin = Origin.FIELD if proxy else Origin.GATEWAY
    yield from logical_node(
        device,
        "LPHD1",
        Do("PhyNam", DPL, "Maker of the physical device", value=None if proxy else VENDOR),
        Do("PhyHealth", ENS, "Health of the physical device", origin, enumeration=enums.HEALTH),
        Do("Proxy", SPS, "Whether this stands for a device elsewhere", value=proxy),
    )
