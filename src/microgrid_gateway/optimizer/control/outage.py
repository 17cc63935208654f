"""In a grid outage: which loads to keep, and how much PV the island can take.

The grid-forming inverter balances the island. This only keeps that job within its means.
"""

from collections.abc import Iterable
from datetime import datetime

from microgrid_gateway.information_model.assets import Load
from microgrid_gateway.information_model.site import Site

from .decision import Basis, Setpoints
from .limits import within_limits
from .snapshot import Snapshot
from .states import battery_states

# Shares of the inverters' power: loads are shed above the first, and restored only if they fit the second.
_SHED_ABOVE, _RESTORE_BELOW = 0.9, 0.7
# Shares of capacity: between the levels at which successive priorities are shed, and between shedding a
# load and restoring it.
_LEVEL_GAP, _HYSTERESIS = 0.05, 0.15
# A load is told to reconnect until it draws power, but not for ever: someone may want it off.
_RECONNECT_FOR_S = 900


class Outage:
    def __init__(self, site: Site, hold_s: float) -> None:
        self.site = site
        self._hold_s = hold_s
        self.active = False
        self.shed: set[str] = set()  # kept across restarts
        self._drew_kw: dict[str, float] = {}
        self._reconnecting: dict[str, datetime] = {}
        self._back_since: datetime | None = None

    def watch(self, snapshot: Snapshot) -> None:
        """An outage starts when the breaker opens, and ends once it has stayed closed for a while."""
        if not snapshot.on_grid:
            self.active |= snapshot.on_grid is False
            self._back_since = None
        elif self.active:
            self._back_since = min(self._back_since or snapshot.time, snapshot.time)
            self.active = (snapshot.time - self._back_since).total_seconds() < self.site.control.recovery_s

    def restore(self, snapshot: Snapshot) -> dict[str, bool]:
        """On the grid: reconnects shed loads, one a cycle, the most important first."""
        waiting = [load for load in self._sheddable() if load.name in self.shed]
        if waiting and snapshot.on_grid:
            self._reconnect(waiting[-1], snapshot)
        return self._switching(snapshot)

    def setpoints(self, snapshot: Snapshot) -> Setpoints:
        site, states = self.site, battery_states(self.site, snapshot)
        known = len(states) == len(site.batteries)
        batteries = [(each, states[each.name]) for each in site.batteries if each.name in states]

        def deliverable_kwh(floors_pct: Iterable[float]) -> float:
            return sum(
                (state.soc_pct - floor) / 100 * each.capacity_kwh * each.discharge_efficiency
                for (each, state), floor in zip(batteries, floors_pct, strict=True)
            )

        # Without a state of charge nothing is known to be spare, and critical loads come first.
        spare_kwh = deliverable_kwh(each.operating_band_pct[0] for each, _ in batteries) if known else 0
        self._shed_or_restore(snapshot, spare_kwh, sum(state.max_discharge_kw for _, state in batteries))

        load_kw = self._connected_kw(snapshot)
        intake_kw = -sum(
            within_limits(-state.max_charge_kw, each, state, each.operating_band_pct, self._hold_s)
            for each, state in batteries
        )
        left_kwh = max(deliverable_kwh(each.soc_hard_pct[0] for each, _ in batteries), 0)
        measured = all(load.name in snapshot.power_kw or load.name in self.shed for load in site.loads)
        time_left_s = 3600 * left_kwh / load_kw if known and measured and load_kw > 0 else None

        reason = "The grid is back; waiting to see that it stays" if snapshot.on_grid else "Grid outage"
        reason += ": the inverter balances the site"
        if self.shed:
            reason += f", with {' and '.join(sorted(self.shed))} shed"
        return Setpoints(
            Basis.ISLAND,
            reason + ".",
            dict.fromkeys((each.name for each in site.batteries), 0.0),
            shared_pv_limit(site, load_kw + _SHED_ABOVE * intake_kw),
            self._switching(snapshot),
            time_left_s,
        )

    def _shed_or_restore(self, snapshot: Snapshot, spare_kwh: float, supply_kw: float) -> None:
        """PV counts for nothing in the power check, as a cloud is faster than a cycle."""
        loads = self._sheddable()
        capacity_kwh = sum(each.capacity_kwh * each.discharge_efficiency for each in self.site.batteries)
        levels = sorted({load.shed_priority or 0 for load in loads}, reverse=True)

        def margin_kwh(load: Load) -> float:
            return spare_kwh - levels.index(load.shed_priority or 0) * _LEVEL_GAP * capacity_kwh

        was_shed = [load for load in loads if load.name in self.shed]
        for load in loads:
            overloaded = self._connected_kw(snapshot) > _SHED_ABOVE * supply_kw
            if load.name not in self.shed and (overloaded or margin_kwh(load) <= 0):
                self.shed.add(load.name)
                self._reconnecting.pop(load.name, None)
                if load.name in snapshot.power_kw:
                    self._drew_kw[load.name] = snapshot.power_kw[load.name]
        if was_shed and len(was_shed) == len(self.shed) and not self._reconnecting:
            load = was_shed[-1]
            needs_kw = self._drew_kw.get(load.name, load.rated_kw)
            fits = (
                needs_kw is not None and self._connected_kw(snapshot) + needs_kw < _RESTORE_BELOW * supply_kw
            )
            if fits and margin_kwh(load) > _HYSTERESIS * capacity_kwh:
                self._reconnect(load, snapshot)

    def _sheddable(self) -> list[Load]:
        """In the order of shedding."""
        loads = [load for load in self.site.loads if load.shed_priority]
        return sorted(loads, key=lambda load: load.shed_priority or 0)

    def _connected_kw(self, snapshot: Snapshot) -> float:
        """What the loads that are on draw. One without a reading counts at its rating, if it has one."""
        connected = (load for load in self.site.loads if load.name not in self.shed)
        return sum(snapshot.power_kw.get(load.name, load.rated_kw or 0) for load in connected)

    def _reconnect(self, load: Load, snapshot: Snapshot) -> None:
        self.shed.discard(load.name)
        self._reconnecting[load.name] = snapshot.time

    def _switching(self, snapshot: Snapshot) -> dict[str, bool]:
        switching = dict.fromkeys(self._reconnecting, True) | dict.fromkeys(self.shed, False)
        self._reconnecting = {
            name: since
            for name, since in self._reconnecting.items()
            if snapshot.power_kw.get(name, 0) <= 0
            and abs((snapshot.time - since).total_seconds()) < _RECONNECT_FOR_S
        }
        return switching


def shared_pv_limit(site: Site, total_kw: float | None) -> dict[str, float]:
    """Limits for the curtailable arrays that hold all PV to ``total_kw``, whatever the sun does."""
    arrays = [each for each in site.pv if each.curtailable]
    if total_kw is None:
        return {each.name: each.rated_kw for each in arrays}
    left_kw = max(total_kw - sum(each.rated_kw for each in site.pv if not each.curtailable), 0)
    rated_kw = sum(each.rated_kw for each in arrays)
    return {each.name: each.rated_kw * min(left_kw / rated_kw, 1) for each in arrays}
