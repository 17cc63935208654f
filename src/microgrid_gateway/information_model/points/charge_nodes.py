"""A logical node for each demand charge. The standard has none for tariffs, so it is the generic one."""

from collections.abc import Iterator
from functools import partial

from microgrid_gateway.information_model.site import UTILITY, Site

from .common_nodes import BEH
from .data_classes import ASG, MV, SPS, VSG, DataObject, logical_node
from .point import KW, Origin, Point, Right, Unit

_ours = partial(DataObject, origin=Origin.GATEWAY, private=True)


def charge_nodes(site: Site) -> dict[str, str]:
    """The reference of each charge's logical node, by the charge's name."""
    return {each.name: f"{UTILITY}/GGIO{n}" for n, each in enumerate(site.tariff.all_demand_charges, 1)}


def demand_charges(site: Site, most_kw: float) -> Iterator[Point]:
    currency = site.tariff.currency
    price = Unit(f"{currency}/kW", f"{currency} per kilowatt", None)
    for name, node in charge_nodes(site).items():
        yield from logical_node(
            UTILITY,
            node.partition("/")[2],
            BEH,
            DataObject("DmdNam", VSG, "The demand charge's name", value=name, private=True),
            _ours("DmdAct", SPS, f"{name}: whether it applies now"),
            _ours("PkW", MV, f"{name}: this billing period's own peak", unit=KW),
            _ours(
                "PkSet",
                ASG,
                f"{name}: that peak; write here to correct it",
                unit=KW,
                limits=(0, most_kw),
                right=Right.CONFIGURE,
            ),
            _ours("BilW", MV, f"{name}: billed demand so far, after the floor and the ratchet", unit=KW),
            _ours("PaidW", MV, f"{name}: the level up to which a window adds nothing to any bill", unit=KW),
            _ours("LimW", MV, f"{name}: the limit that control holds now", unit=KW),
            _ours("WinAvW", MV, f"{name}: mean import of the running window so far", unit=KW),
            _ours("MrgPrc", MV, f"{name}: what a kW above the paid level adds to all bills", unit=price),
        )
