"""What each battery can do now."""

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.strategy import BatteryState

from .snapshot import Snapshot


def battery_states(site: Site, snapshot: Snapshot) -> dict[str, BatteryState]:
    """The batteries whose state of charge is known, each with the lowest limits that apply to it."""
    return {
        each.name: BatteryState(
            snapshot.soc_pct[each.name],
            min(each.max_charge_kw, snapshot.max_charge_kw.get(each.name, each.max_charge_kw)),
            min(each.max_discharge_kw, snapshot.max_discharge_kw.get(each.name, each.max_discharge_kw)),
        )
        for each in site.batteries
        if each.name in snapshot.soc_pct
    }
