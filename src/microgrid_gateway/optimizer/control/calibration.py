"""The batteries as the utility meter sees them, which is how a plan for the bill must see them too."""

from collections.abc import Mapping

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.strategy import BatteryState

# A change smaller than this is not worth building the optimizer's models anew.
_LEAST_CHANGE = 0.01
_SCALED = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "outage_reserve_kwh")


class Calibration:
    """A battery whose every kW shows as 0.97 kW is planned as one that is 3 % smaller."""

    def __init__(self) -> None:
        self._effects: Mapping[str, float] = {}

    def update(self, effects: Mapping[str, float]) -> bool:
        """Takes the kW at the utility meter for each kW of setpoint, and says whether they have changed."""
        changed = any(
            abs(each - self._effects.get(name, 1)) > _LEAST_CHANGE for name, each in effects.items()
        )
        if changed:
            self._effects = {**self._effects, **effects}
        return changed

    def site(self, site: Site) -> Site:
        batteries = tuple(
            each.model_copy(
                update={key: getattr(each, key) * self._effects.get(each.name, 1) for key in _SCALED}
            )
            for each in site.batteries
        )
        return site.model_copy(update={"batteries": batteries}) if self._effects else site

    def states(self, states: Mapping[str, BatteryState]) -> Mapping[str, BatteryState]:
        if not self._effects:
            return states
        return {
            name: BatteryState(each.soc_pct, each.max_charge_kw * effect, each.max_discharge_kw * effect)
            for name, each in states.items()
            for effect in [self._effects.get(name, 1)]
        }

    def setpoint_kw(self, battery: str, scheduled_kw: float) -> float:
        return scheduled_kw / self._effects.get(battery, 1)
