"""What the planner and the regulator are told of the loads and arrays."""

from collections.abc import Collection, Mapping

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.apportioning import apportion
from microgrid_gateway.optimizer.estimation.net_load import Load
from microgrid_gateway.optimizer.regulation.dispatch import Flows
from microgrid_gateway.optimizer.series import Series, column_of

from .snapshot import Snapshot


def exact_load(site: Site, power_kw: Mapping[str, float]) -> Load:
    """From meters that are exact and read at one instant."""
    net_kw = power_kw[UTILITY] + sum(power_kw.get(each.name, 0) for each in site.batteries)
    pv_kw = {each.name: power_kw[each.name] for each in site.pv if each.curtailable and each.name in power_kw}
    return Load(net_kw, net_kw + sum(pv_kw.values()), pv_kw)


def asset_kw(
    site: Site, snapshot: Snapshot, net_kw: float, forecast: Series | None = None
) -> dict[str, float]:
    """The loads and arrays, put right by the utility meter. A forecast stands in for an array that cannot
    be told from an unread load, so that the net load is still the true one."""
    power_kw = {**snapshot.power_kw, **dict.fromkeys(snapshot.asleep, 0.0)}
    if forecast and any(load.derived or load.name not in power_kw for load in site.loads):
        row = min(max((snapshot.time - forecast.start) // forecast.step, 0), len(forecast) - 1)
        power_kw = {
            each.name: forecast.columns[column_of(each.name)].item(row) for each in site.pv
        } | power_kw
    return apportion(site, power_kw, net_kw)


def live_flows(site: Site, snapshot: Snapshot, load: Load, in_use: Collection[str]) -> Flows:
    """Whatever a battery does that is out of use, it is part of the load."""
    power_kw = snapshot.power_kw
    idle_kw = sum(power_kw.get(each.name, 0) for each in site.batteries if each.name not in in_use)
    metered_kw = {x.name: power_kw[x.name] for x in site.loads if x.name in power_kw and not x.derived}
    return Flows(
        load.gross_kw - idle_kw,
        load.available_kw,
        known_kw(site, snapshot, load),
        load.behind,
        metered_kw,
        load.ripple_kw,
    )


def known_kw(site: Site, snapshot: Snapshot, load: Load) -> dict[str, float]:
    """Each asset's own reading, or else what the others leave for it."""
    return asset_kw(site, snapshot, load.net_kw) | dict(snapshot.power_kw)


def forecast_flows(site: Site, forecast: Series, more_kw: float) -> Flows:
    """Over a whole step, the forecast is a better guess than the last reading."""
    power_kw = {each.name: forecast.columns[column_of(each.name)].item(0) for each in (*site.loads, *site.pv)}
    load_kw = sum(power_kw[each.name] for each in site.loads)
    load_kw -= sum(power_kw[each.name] for each in site.pv if not each.curtailable)
    return Flows(load_kw + more_kw, {a.name: power_kw[a.name] for a in site.pv if a.curtailable}, power_kw)
