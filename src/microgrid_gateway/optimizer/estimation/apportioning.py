"""Each load's and array's part in the net load that the utility meter shows."""

from collections.abc import Mapping

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.ranges import clip

# An array's meter is put right by no more than this share. Beyond it, the difference is unmetered load.
_PV_ERROR = 0.05
_ROUNDING_KW = 1e-6


def apportion(site: Site, power_kw: Mapping[str, float], net_kw: float) -> dict[str, float]:
    """Powers of loads and arrays, by name, with ``sum(loads) - sum(pv) = net_kw``.

    What the meters leave unexplained goes to the loads without a reading, or else to the arrays without one,
    or else to all in proportion. With both a load and an array unread, it returns the readings as they are.
    """
    loads = {x.name: power_kw[x.name] for x in site.loads if x.name in power_kw and not x.derived}
    pv = {each.name: power_kw[each.name] for each in site.pv if each.name in power_kw}
    unread_loads = {each.name: each.share for each in site.loads if each.name not in loads}
    unread_pv = {each.name: each.rated_kw for each in site.pv if each.name not in pv}
    if unread_loads and unread_pv:
        return loads | pv
    rest_kw = net_kw - sum(loads.values()) + sum(pv.values())
    if unread_loads:
        loads |= in_proportion(max(rest_kw, 0), unread_loads)
    elif unread_pv:
        pv |= in_proportion(clip(-rest_kw, 0, sum(unread_pv.values())), unread_pv)

    load_kw, pv_kw = sum(loads.values()), sum(pv.values())
    rest_kw = net_kw - load_kw + pv_kw
    if abs(rest_kw) > _ROUNDING_KW:
        error = clip(rest_kw / max(abs(load_kw) + abs(pv_kw), _ROUNDING_KW), -_PV_ERROR, _PV_ERROR)
        pv = {name: kw * (1 - error) for name, kw in pv.items()}
        weights = {name: max(kw, _ROUNDING_KW) for name, kw in loads.items()}
        loads = in_proportion(max(net_kw + sum(pv.values()), 0), weights)
    return loads | pv


def in_proportion(total_kw: float, weights: Mapping[str, float]) -> dict[str, float]:
    whole = sum(weights.values())
    return {name: total_kw * weight / whole for name, weight in weights.items()}
