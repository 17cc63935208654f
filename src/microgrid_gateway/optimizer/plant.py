"""The physics of a site, for the virtual plant and for backtests. It shares no code with the optimizer."""

import math
from collections.abc import Collection, Mapping

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import UTILITY, Site

_UNMETERED = ""  # a load that no asset's name can stand for


class BatteryModel:
    """It stops only when empty or full: keeping the hard limits is the controller's job, to be shown."""

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.soc_pct = battery.initial_soc_pct
        self.max_charge_kw, self.max_discharge_kw = battery.max_charge_kw, battery.max_discharge_kw
        self._power_kw = 0.0

    def room_kw(self, seconds: float) -> tuple[float, float]:
        """The least and most power that it can hold for so long."""
        each = self.battery
        kw_per_pct = each.capacity_kwh / 100 / (seconds / 3600)
        return (
            -min(self.max_charge_kw, (100 - self.soc_pct) * kw_per_pct / each.charge_efficiency),
            min(self.max_discharge_kw, self.soc_pct * kw_per_pct * each.discharge_efficiency),
        )

    def step(self, setpoint_kw: float, seconds: float, *, ramp: bool = True) -> float:
        """Moves towards the setpoint, and returns the mean power."""
        each = self.battery
        self.soc_pct *= (1 - each.self_discharge_pct_per_day / 100) ** (seconds / 86_400)
        least_kw, most_kw = self.room_kw(seconds)
        begin_kw = min(max(self._power_kw, least_kw), most_kw)
        mean_kw = self._power_kw = min(max(setpoint_kw, least_kw), most_kw)
        if ramp and each.ramp_kw_per_s:
            ramp_s = min(abs(mean_kw - begin_kw) / each.ramp_kw_per_s, seconds)
            if ramp_s == seconds:
                self._power_kw = begin_kw + math.copysign(each.ramp_kw_per_s * seconds, mean_kw - begin_kw)
            mean_kw = self._power_kw - (self._power_kw - begin_kw) / 2 * ramp_s / seconds
        drawn_kw = mean_kw / each.discharge_efficiency if mean_kw > 0 else mean_kw * each.charge_efficiency
        self.soc_pct = min(max(self.soc_pct - 100 * drawn_kw * seconds / 3600 / each.capacity_kwh, 0), 100)
        return mean_kw


class Plant:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.batteries = {each.name: BatteryModel(each) for each in site.batteries}

    @property
    def soc_pct(self) -> dict[str, float]:
        return {name: model.soc_pct for name, model in self.batteries.items()}

    def step(
        self,
        seconds: float,
        natural_kw: Mapping[str, float],
        battery_kw: Mapping[str, float],
        pv_limit_kw: Mapping[str, float],
        *,
        shed: Collection[str] = (),
        on_grid: bool = True,
        unmetered_kw: float = 0,
    ) -> dict[str, float]:
        """Mean power of every asset and the utility: ``utility = load - pv - battery``.

        ``natural_kw`` is what each load and array would do if left alone. A gap (NaN) in it stays a gap,
        and makes the utility power one too. Off the grid the batteries ignore their setpoints and balance.
        ``unmetered_kw`` is drawn besides the loads, and is not among the results.
        """
        loads = {each.name: 0.0 if each.name in shed else natural_kw[each.name] for each in self._site.loads}
        loads[_UNMETERED] = unmetered_kw
        pv = {
            each.name: min(natural_kw[each.name], pv_limit_kw.get(each.name, math.inf))
            for each in self._site.pv
        }
        if not on_grid:
            battery_kw = self._form_grid(loads, pv, seconds)
        batteries = {
            name: model.step(battery_kw.get(name, 0), seconds, ramp=on_grid)
            for name, model in self.batteries.items()
        }
        utility_kw = sum(loads.values()) - sum(pv.values()) - sum(batteries.values())
        del loads[_UNMETERED]
        return loads | pv | batteries | {UTILITY: utility_kw if on_grid else 0.0}

    def _form_grid(self, loads: dict[str, float], pv: dict[str, float], seconds: float) -> dict[str, float]:
        """Shares the net load among the batteries. What they cannot meet is cut from ``loads`` or ``pv``."""
        net_kw = sum(loads.values()) - sum(pv.values())
        if math.isnan(net_kw):
            return {}
        room_kw = {name: model.room_kw(seconds)[net_kw > 0] for name, model in self.batteries.items()}
        total_kw = sum(room_kw.values())
        if abs(net_kw) > abs(total_kw):
            cut = loads if net_kw > 0 else pv
            whole_kw = sum(cut.values())
            kept = 1 - abs(net_kw - total_kw) / whole_kw if whole_kw > 0 else 0
            cut.update({name: kw * kept for name, kw in cut.items()})
            return room_kw
        return {name: kw * net_kw / total_kw for name, kw in room_kw.items() if kw}
