"""What each battery can do now, and which are in use."""

from datetime import datetime

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.strategy import BatteryState

from .decision import Loss, Lost
from .recovery import Recovery
from .snapshot import Snapshot

# A charge this little beyond a soft limit counts as on it, or every error of the reading would be chased.
_DEADBAND_PCT = 1
_ROUNDING_PCT = 0.01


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


class Fleet:
    """A battery that was lost comes back into use as the whole site does: once it has stayed well."""

    def __init__(self, site: Site) -> None:
        self._recovery_s = site.control.recovery_s
        self._recoveries = {each.name: Recovery(self._recovery_s) for each in site.batteries}

    def losses(self, now: datetime, losses: tuple[Loss, ...]) -> tuple[Loss, ...]:
        """With the batteries that must still wait."""
        lost = {each.part: each.what for each in losses if each.what.takes_battery}
        for name, recovery in self._recoveries.items():
            if lost.get(name) is Lost.SERVICE:
                self._recoveries[name] = Recovery(self._recovery_s)
            elif recovery.remaining_s(now, healthy=name not in lost) and name not in lost:
                text = f"{name} is well again, and must stay so before it is used"
                losses = (*losses, Loss(name, Lost.BATTERY, text))
        return losses


class Deadband:
    """A battery that has left the deadband returns all the way to its soft limit."""

    def __init__(self) -> None:
        self._returning: set[str] = set()

    def for_planning(self, battery: Battery, state: BatteryState | None) -> BatteryState:
        """A battery that is out of use stays in the plan, with no power."""
        low, high = battery.operating_band_pct
        if state is None:
            return BatteryState(battery.initial_soc_pct, 0, 0)
        inside_pct = min(max(state.soc_pct, low), high)
        if abs(state.soc_pct - inside_pct) > _DEADBAND_PCT:
            self._returning.add(battery.name)
        elif abs(state.soc_pct - inside_pct) < _ROUNDING_PCT:
            self._returning.discard(battery.name)
        if inside_pct == state.soc_pct or battery.name in self._returning:
            return state
        return BatteryState(inside_pct, state.max_charge_kw, state.max_discharge_kw)
