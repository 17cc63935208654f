"""In a grid outage: which loads to keep, and how much PV the island can take.

The grid-forming inverter balances the island. This only keeps that job within its means.
"""

from collections.abc import Iterable
from datetime import datetime

from microgrid_gateway.information_model.assets import Load
from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.regulation.pv_limits import shared_pv_limit

from .decision import Basis, Setpoints
from .limits import within_limits
from .snapshot import Snapshot
from .states import battery_states

# Shares of the inverters' power: loads are shed above the first, and restored only if they fit the second.
_SHED_ABOVE, _RESTORE_BELOW = 0.9, 0.7
# Shares of capacity: between the levels at which successive priorities are shed, and between shedding a
# load and restoring it.
_LEVEL_GAP, _HYSTERESIS = 0.05, 0.15
# A reading under this share of the load's rating, or without one under this power, may be a meter's offset.
_IDLE_SHARE, _IDLE_KW = 0.005, 0.2
# How long a close waits for a device that may still be starting after the outage.
_LONGEST_WAIT_S = 600


class Outage:
    def __init__(self, site: Site, hold_s: float) -> None:
        self.site = site
        self._hold_s = hold_s
        self.active = False
        self.shed: set[str] = set()
        self.overdue: list[str] = []  # loads that should be back on by now
        self._drew_kw: dict[str, float] = {}
        self._reconnecting: dict[str, datetime] = {}
        self._tried_s: dict[str, float] = {}
        self._left_open: set[str] = set()  # loads that did not come back, which a person must switch on
        self._closed_since: datetime | None = None
        self._settled = False

    @property
    def switched_off(self) -> set[str]:
        """Loads that are ours to reconnect. After a restart they are taken as shed."""
        return self.shed | self._reconnecting.keys()

    def watch(self, snapshot: Snapshot) -> None:
        """An outage starts when the breaker opens, and ends once it has stayed closed for a while."""
        now, control = snapshot.time, self.site.control
        self._closed_since = min(self._closed_since or now, now) if snapshot.on_grid else None
        closed_s = (now - self._closed_since).total_seconds() if self._closed_since else -1
        self._settled = closed_s >= control.recovery_s
        self.active = (self.active or snapshot.on_grid is False) and not self._settled
        for load in self._sheddable():
            if load.name in snapshot.switched_on or _draws(load, snapshot):
                self._reconnecting.pop(load.name, None)
                self._left_open.discard(load.name)
        self._give_up_closing(snapshot)
        late = (name for name in self._reconnecting if self._waited_s(name, now) > control.max_age_s)
        self.overdue = [*late, *sorted(self._left_open)]

    def restore(self, snapshot: Snapshot) -> dict[str, bool]:
        """On the grid: reconnects shed loads, one a cycle, the most important first."""
        waiting = [load for load in self._sheddable() if load.name in self.shed]
        if waiting and self._settled:
            self._reconnect(waiting[-1], snapshot)
        return self._switching()

    def setpoints(self, snapshot: Snapshot) -> Setpoints:
        site, states = self.site, battery_states(self.site, snapshot)
        known = len(states) == len(site.batteries)
        batteries = [(each, states[each.name]) for each in site.batteries if each.name in states]

        def deliverable_kwh(floors_pct: Iterable[float]) -> float:
            return sum(
                (snapshot.soc_range_pct.get(each.name, [state.soc_pct])[0] - floor)
                / 100
                * each.capacity_kwh
                * each.discharge_efficiency
                for (each, state), floor in zip(batteries, floors_pct, strict=True)
            )

        # Without a state of charge nothing is known to be spare, and critical loads come first.
        spare_kwh = deliverable_kwh(each.operating_band_pct[0] for each, _ in batteries) if known else 0
        if snapshot.mode is not Mode.OBSERVE:  # an observer sheds nothing, so it has nothing to restore
            self._shed_or_restore(snapshot, spare_kwh, sum(state.max_discharge_kw for _, state in batteries))

        least_kw, most_kw = self._connected_kw(snapshot)
        intake_kw = -sum(
            within_limits(-state.max_charge_kw, each, state, each.operating_band_pct, self._hold_s)
            for each, state in batteries
        )
        left_kwh = max(deliverable_kwh(each.soc_hard_pct[0] for each, _ in batteries), 0)
        time_left_s = 3600 * left_kwh / most_kw if known and least_kw == most_kw > 0 else None

        reason = "The grid is back; waiting to see that it stays" if snapshot.on_grid else "Grid outage"
        reason += ": the inverter balances the site"
        if self.shed:
            reason += f", with {' and '.join(sorted(self.shed))} shed"
        return Setpoints(
            Basis.ISLAND,
            reason + ".",
            dict.fromkeys((each.name for each in site.batteries), 0.0),
            shared_pv_limit(site, least_kw + _SHED_ABOVE * intake_kw),
            self._switching(),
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
            if load.name in self._left_open:
                continue
            # One that draws nothing may have been switched off by hand, and must not become ours to close.
            is_on = _draws(load, snapshot) is not False or load.name in self._reconnecting
            overloaded = self._connected_kw(snapshot)[1] > _SHED_ABOVE * supply_kw
            if is_on and load.name not in self.shed and (overloaded or margin_kwh(load) <= 0):
                self.shed.add(load.name)
                self._reconnecting.pop(load.name, None)
                if _draws(load, snapshot):
                    self._drew_kw[load.name] = snapshot.power_kw[load.name]
        if was_shed and len(was_shed) == len(self.shed) and not self._reconnecting:
            load = was_shed[-1]
            needs_kw = self._drew_kw.get(load.name, load.rated_kw or supply_kw)
            fits = self._connected_kw(snapshot)[1] + needs_kw < _RESTORE_BELOW * supply_kw
            if fits and margin_kwh(load) > _HYSTERESIS * capacity_kwh:
                self._reconnect(load, snapshot)

    def _sheddable(self) -> list[Load]:
        """In the order of shedding."""
        loads = [load for load in self.site.loads if load.shed_priority]
        return sorted(loads, key=lambda load: load.shed_priority or 0)

    def _connected_kw(self, snapshot: Snapshot) -> tuple[float, float]:
        """The least and the most that the loads which are not shed can be drawing."""
        site, power_kw = self.site, snapshot.power_kw
        connected = [load for load in site.loads if load.name not in self.shed]
        seen_kw = sum(power_kw[load.name] for load in connected if load.name in power_kw)
        unseen = [load for load in connected if load.name not in power_kw]
        sources = [each.name for each in (*site.batteries, *site.pv)]
        if unseen and all(name in power_kw for name in sources):
            # On an island, what the sources give and no meter accounts for is theirs at most.
            unseen_kw = sum(power_kw[name] for name in sources) - sum(
                power_kw.get(x.name, 0) for x in site.loads
            )
            return seen_kw, seen_kw + max(unseen_kw, 0)
        return seen_kw, seen_kw + sum(load.rated_kw or float("inf") for load in unseen)

    def _reconnect(self, load: Load, snapshot: Snapshot) -> None:
        self.shed.discard(load.name)
        self._reconnecting[load.name], self._tried_s[load.name] = snapshot.time, 0

    def _give_up_closing(self, snapshot: Snapshot) -> None:
        """A close that stood for good would take effect whenever someone at the switch let it."""
        control = self.site.control
        for name in list(self._reconnecting):
            if name in snapshot.power_kw and snapshot.mode is not Mode.OBSERVE:
                self._tried_s[name] += control.cycle_s
            waited_s = self._waited_s(name, snapshot.time)
            if self._tried_s[name] > control.max_age_s or waited_s > max(_LONGEST_WAIT_S, control.max_age_s):
                del self._reconnecting[name]
                self._left_open.add(name)

    def _waited_s(self, name: str, now: datetime) -> float:
        return abs((now - self._reconnecting[name]).total_seconds())

    def _switching(self) -> dict[str, bool]:
        return dict.fromkeys(self._reconnecting, True) | dict.fromkeys(self.shed, False)


def _draws(load: Load, snapshot: Snapshot) -> bool | None:
    if load.name not in snapshot.power_kw:
        return None
    return snapshot.power_kw[load.name] > (_IDLE_SHARE * load.rated_kw if load.rated_kw else _IDLE_KW)
