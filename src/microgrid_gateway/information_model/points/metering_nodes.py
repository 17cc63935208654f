"""Logical nodes for meters (IEC 61850-7-4)."""

from collections.abc import Collection, Iterator

from microgrid_gateway.information_model.assets import Quantity

from .common_nodes import BEH, measured
from .data_classes import BCR, MV, WYE, logical_node
from .data_classes import DataObject as Do
from .point import AMPERE, HERTZ, KVA, KVAR, KW, PERCENT, RATIO, VOLT, WH, Origin, Point

_MAIN_METER: tuple[Quantity, ...] = ("frequency",)
_FREQUENCIES_HZ = (0, 70)


def meter(
    device: str,
    number: int,
    label: str,
    positive: str,
    limits_kw: tuple[float, float],
    extras: Collection[Quantity] = _MAIN_METER,
    total: Origin = Origin.FIELD,
) -> Iterator[Point]:
    """An MMXU, and an MHAI of the same number if the meter measures distortion."""
    most = max(-limits_kw[0], limits_kw[1])
    objects = [
        Do("TotW", MV, f"{label} active power, positive when {positive}", total, KW, limits_kw),
        measured("TotVAr", MV, f"{label} reactive power", KVAR, (-most, most)),
        measured("TotVA", MV, f"{label} apparent power", KVA, (0, 2 * most)),
        measured("TotPF", MV, f"{label} power factor", RATIO, (-1, 1)),
        measured("PhV", WYE, f"{label} voltage to earth", VOLT, (0, 500_000)),
        measured("A", WYE, f"{label} current", AMPERE, (0, 100_000)),
    ]
    if "frequency" in extras:
        objects.append(measured("Hz", MV, f"{label} frequency", HERTZ, _FREQUENCIES_HZ))
    yield from logical_node(device, f"MMXU{number}", BEH, *objects)

    distortion = []
    if "harmonics" in extras:
        distortion.append(measured("ThdPhV", WYE, f"{label} voltage distortion", PERCENT, (0, 1000)))
        distortion.append(measured("ThdA", WYE, f"{label} current distortion", PERCENT, (0, 1000)))
    if "crest_factor" in extras:
        distortion.append(measured("HCfA", WYE, f"{label} current crest factor", RATIO, (0, 100)))
    if distortion:
        fundamental = measured("Hz", MV, f"{label} fundamental frequency", HERTZ, _FREQUENCIES_HZ)
        yield from logical_node(device, f"MHAI{number}", BEH, fundamental, *distortion)


def energy_counters(device: str, supplied: str, demanded: str) -> Iterator[Point]:
    """The standard's supply flows towards the busbar. Ours is the site's, so import is supply."""
    return logical_node(
        device,
        "MMTR1",
        BEH,
        measured("SupWh", BCR, f"Energy {supplied}", WH),
        measured("DmdWh", BCR, f"Energy {demanded}", WH),
    )
