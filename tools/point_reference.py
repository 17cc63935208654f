"""Writes docs/points.md from the point table. Run it after changing the model."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.information_model.assets import Meter
from microgrid_gateway.information_model.demand_charge import DemandCharge
from microgrid_gateway.information_model.points.point import Enumeration, Kind, Origin, Point
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.information_model.tariff import Tariff

from .markdown import table

PAGE = Path(__file__).parents[1] / "docs" / "points.md"

_INTRODUCTION = """\
# Point reference

<!-- Written by tools/point_reference.py. Change the model, and run `make docs`. -->

A point's reference, which is also its OPC UA NodeId, is `<device>/<node>.<point>`, such as
`ESS1/DSTO1.UseSocPct.mag.f`. `microgrid-gateway points SITE` lists those of your own site, with their ranges.
[iec61850.md](iec61850.md) explains the signs and the model's choices.

| Source | The value is | `[devices.points]` can map it |
|---|---|---|
| site | fixed by the site file, or by a setting that overrides it | no |
| none | mandatory in the standard but in no site file, so always of bad quality | no |
| field | read from a device, or written by a SCADA with the `feed` right | yes |
| gateway | worked out by the gateway | no |
| output | worked out by the gateway, and written to each device that maps it | yes |
| command | written by a client | no |

Write names the right that a client needs. † marks a private point. `#` stands for a number, and `phs*` for
`phsA`, `phsB` and `phsC`."""

_DEVICES = {
    "ESS1": "Each battery",
    "PV1": "Each PV array",
    "General": "Each load",
    "Utility": "`Utility`",
    "EMS": "`EMS`",
}
_NODES = {
    "LLN0": "The logical device.",
    "LPHD": "The physical device. In `EMS` that is the gateway, which supplies these itself.",
    "DSTO": "The battery.",
    "DWGC": "The battery's active power function.",
    "MMXU": "A meter, here a battery's. A load's sub-meters are `MMXU2` onwards, in the site file's order, "
    "and its\n`MMXU1.TotW` is then their sum. A sub-meter has `Hz` if its `extras` include `frequency`.",
    "MMTR": "Energy counters, here a battery's.",
    "FSCH": "A schedule. `FSCH1` is the day-ahead plan, and `FSCH2` the hour-ahead correction.",
    "FSCC": "The schedule controller. `Schd01` and `Schd02` refer to the two schedules.",
    "DGEN": "The PV array.",
    "DWMX": "Curtailment, for an array that is `curtailable`.",
    "DLOD": "The load.",
    "CSWI": "The switch of a load that has a `shed_priority`.",
    "MHAI": "Distortion, for a sub-meter whose `extras` include `harmonics` or `crest_factor`. "
    "It has the number of\nthe sub-meter's MMXU.",
    "DPCC": "The point of common coupling.",
    "XCBR": "The utility breaker. The gateway reads it, and never operates it.",
    "GGIO": "A demand charge, here one named `peak`. They are numbered in the site file's order, with\n"
    "`demand_charge_per_kw` first. [OPC UA](opcua.md#demand-charges) says when a value is bad.",
    "DPMC": "The energy management. Arrays and `Feed` exist in OPC UA only. "
    "Prices are in the tariff's currency.",
}


def page() -> str:
    points = _example_points()
    first_of: dict[str, tuple[str, str]] = {}
    for point in points:
        first_of.setdefault(point.node_class, (point.device, point.node))

    parts = [_INTRODUCTION, "## Logical devices", table(("Device", "Logical nodes"), _device_rows(points))]
    for node_class, place in first_of.items():
        rows: dict[str, Sequence[str]] = {}
        for point in points:
            if (point.device, point.node) == place:
                row = _row(point)
                rows.setdefault(row[0], row)
        heads = ("Point", "CDC", "Unit or states", "Source", "Write", "Description")
        parts += [f"## {node_class}", _NODES[node_class], table(heads, rows.values())]
    kinds = dict.fromkeys(point.enumeration for point in points if point.enumeration)
    parts += ["## Enumerations", table(("Type", "Values"), map(_enumeration_row, kinds))]
    return "\n\n".join(parts) + "\n"


def _example_points() -> list[Point]:
    site = load_site(CAMPUS)
    meter = Meter(name="(its name)", extras=("frequency", "harmonics", "crest_factor"))
    load = site.loads[0].model_copy(update={"meters": (meter,)})
    utility = site.utility.model_copy(update={"nominal_v": 400})
    tariff = Tariff(
        currency=site.tariff.currency, demand_charges=(DemandCharge(name="peak", price_per_kw=1),)
    )
    points = point_table(site.model_copy(update={"loads": (load,), "utility": utility, "tariff": tariff}))
    return sorted(points.values(), key=lambda point: list(_DEVICES).index(point.device))


def _device_rows(points: Sequence[Point]) -> Iterator[Sequence[str]]:
    for device, label in _DEVICES.items():
        nodes = dict.fromkeys(point.node for point in points if point.device == device)
        yield label, ", ".join(f"[{node}](#{node[:4].lower()})" for node in nodes)


def _row(point: Point) -> Sequence[str]:
    name = re.sub(r"\d+$", "#", point.data_object) + "." + re.sub("^phs.", "phs*", point.attribute)
    unit = point.enumeration.name if point.enumeration else point.unit.symbol if point.unit else ""
    return (
        f"`{name}`" + " †" * point.private,
        point.cdc or ("array" if point.kind in (Kind.FLOATS, Kind.TIMES) else ""),
        unit,
        "none" if point.origin is Origin.SITE and point.value is None else point.origin,
        point.right if point.right and point.origin is not Origin.FIELD else "",
        re.sub(", phase A$", "", re.sub("entry 1$", "entry #", point.description)),
    )


def _enumeration_row(kind: Enumeration) -> Sequence[str]:
    return kind.name, "; ".join(f"{number} {literal}" for number, literal in kind.members.items())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
