"""While control goes on: plan once a step, and in every cycle regulate and apply the last check."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import inf

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.net_load import Load
from microgrid_gateway.optimizer.ranges import Range
from microgrid_gateway.optimizer.regulation.dispatch import Flows
from microgrid_gateway.optimizer.regulation.margin import Margin
from microgrid_gateway.optimizer.regulation.regulator import IDLE_KW, Regulator, Request
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, step_start
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Strategy

from .calibration import Calibration
from .decision import Basis, Loss, Setpoints, Solve
from .explanation import action
from .flows import asset_kw, forecast_flows, live_flows
from .limits import clamp, last_check
from .planner import Planner, Present
from .recorder import Recorder
from .scheduled import Scheduled, scheduled_step
from .snapshot import Snapshot
from .states import Deadband, battery_states


@dataclass(eq=False, slots=True)
class Steered:
    setpoints: Setpoints
    solves: list[Solve] | None = None  # None if the planner was not asked


class Steering:
    def __init__(
        self,
        site: Site,
        planner: Planner,
        recorder: Recorder,
        make_strategy: Callable[[Site], Strategy],
        cycle_s: float,
        hold_s: float,
    ) -> None:
        self._planner, self._recorder, self._make_strategy = planner, recorder, make_strategy
        self._calibration = Calibration()
        self._cycle_s, self._hold_s, self._is_live = cycle_s, hold_s, cycle_s < STEP_S
        self._deadband, self._margin = Deadband(), Margin(max(cycle_s, 2 * site.control.max_delay_s))
        self._scheduled: Scheduled | None = None
        self._take(site)

    def reconfigure(self, site: Site) -> None:
        self._planner.strategy = self._make_strategy(self._calibration.site(site))
        self._take(site)

    def _take(self, site: Site) -> None:
        self._site, self._regulator = site, Regulator(site, self._cycle_s, is_live=self._is_live)
        self.solve_again()

    @property
    def limits_kw(self) -> Mapping[str, float]:
        return self._scheduled.intent.limits_kw if self._scheduled else {}

    def solve_again(self) -> None:
        self._solved: tuple[object, ...] | None = None  # what the last solve was for

    def stand_by(self, why: str) -> Setpoints:
        """With the load unknown, only PV held to the limits themselves is sure to keep them."""
        battery_kw = dict.fromkeys((each.name for each in self._site.batteries), 0.0)
        return Setpoints(
            Basis.STANDBY, f"Standing by: {why}.", battery_kw, self._regulator.pv_limits.blind_kw
        )

    def steer(
        self, snapshot: Snapshot, load: Load, losses: tuple[Loss, ...], held_back: list[str]
    ) -> Steered:
        site, out_of_use = self._site, [each for each in losses if each.what.takes_battery]
        states = battery_states(site, snapshot)
        for each in out_of_use:
            states.pop(each.part, None)
        if site.batteries and not states:
            self.solve_again()
            return Steered(self._without_batteries(snapshot, load, out_of_use[0].text))

        planned = {b.name: self._deadband.for_planning(b, states.get(b.name)) for b in site.batteries}
        due, solves = (step_start(snapshot.time), snapshot.mode, snapshot.revision, *states), None
        if due != self._solved:
            self._solved, solves = due, self._solve(snapshot, load, planned, held_back)
        if snapshot.mode is not Mode.MANUAL and self._scheduled is None:
            why = self._planner.fault or "there is no plan"
            return Steered(self._without_batteries(snapshot, load, why), solves)
        allowed_kw = {
            each.name: last_check(
                each, states[each.name], snapshot.soc_range_pct.get(each.name), self._hold_s
            )
            for each in site.batteries
            if each.name in states
        }
        return Steered(self._regulate(snapshot, load, planned, allowed_kw), solves)

    def _solve(
        self, snapshot: Snapshot, load: Load, states: Mapping[str, BatteryState], held_back: list[str]
    ) -> list[Solve]:
        planner, recorder, self._scheduled = self._planner, self._recorder, None
        # Tracking stays the published method.
        if self._site.strategy == "economic" and self._calibration.update(load.effects):
            planner.strategy = self._make_strategy(self._calibration.site(self._site))
        states, previous_kw = self._calibration.states(states), recorder.previous_utility_kw
        if previous_kw is None:
            previous_kw = snapshot.power_kw[UTILITY] - recorder.contradicted_kw
        power_kw = snapshot.power_kw
        if not snapshot.is_exact:
            net_kw = load.net_kw + load.offset_kw - recorder.contradicted_kw
            power_kw = asset_kw(self._site, snapshot, net_kw, planner.near_forecast)
        # A load that was shed, or an array at its limit, does not show what it will do.
        free_kw = {name: kw for name, kw in power_kw.items() if name not in held_back}
        present = Present(
            step_start(snapshot.time),
            free_kw,
            states,
            previous_kw,
            self._demand,
        )
        solves = planner.run(present, correct=snapshot.mode is not Mode.MANUAL)
        self._scheduled = scheduled_step(self._site, planner, present, self._calibration)
        return solves

    def _regulate(
        self,
        snapshot: Snapshot,
        load: Load,
        states: Mapping[str, BatteryState],
        allowed_kw: Mapping[str, Range],
    ) -> Setpoints:
        """The regulator works inside the last check, which is applied to its answer all the same."""
        if self._scheduled and snapshot.mode is not Mode.MANUAL:
            wanted, intent, asker = self._scheduled.setpoints, self._scheduled.intent, "The schedule"
        else:
            wanted, intent, asker = self._manual(snapshot, allowed_kw), None, "An operator"
        asked_kw = _within(wanted.battery_kw, allowed_kw)
        demand = self._demand(snapshot.time, with_doubted=True)
        flows = self._flows(snapshot, load, allowed_kw, demand.quarter.elapsed_s)
        request = Request(asked_kw, wanted.pv_limit_kw, intent)
        regulated = self._regulator.regulate(request, flows, states, allowed_kw, demand)
        battery_kw = dict.fromkeys(states, 0.0) | _within(regulated.battery_kw, allowed_kw)

        reason = wanted.reason
        if regulated.purpose:
            reason = f"{action(sum(battery_kw.values()))} {regulated.purpose}."
        elif any(abs(kw - wanted.battery_kw[name]) >= IDLE_KW for name, kw in asked_kw.items()):
            doing = action(sum(battery_kw.values()))
            reason = f"{doing}. {asker} asks for more than the battery's limits allow."
        return Setpoints(wanted.basis, reason, battery_kw, regulated.pv_limit_kw)

    def _manual(self, snapshot: Snapshot, in_use: Collection[str]) -> Setpoints:
        battery_kw = {name: snapshot.manual_kw.get(name, 0.0) for name in in_use}
        reason = f"{action(sum(battery_kw.values()))} on an operator's command."
        return Setpoints(Basis.MANUAL, reason, battery_kw, self._regulator.pv_limits.ratings_kw)

    def _without_batteries(self, snapshot: Snapshot, load: Load, why: str) -> Setpoints:
        """The utility meter is sound, so a site that carries on lets its PV follow the load."""
        standby = self.stand_by(why)
        if not (self._site.control.carries_on and self._is_live):
            return standby
        request, flows = (
            Request({}, self._regulator.pv_limits.ratings_kw, None),
            live_flows(self._site, snapshot, load, ()),
        )
        regulated = self._regulator.regulate(request, flows, {}, {}, Demand())
        return Setpoints(standby.basis, standby.reason, standby.battery_kw, regulated.pv_limit_kw)

    def _demand(self, at: datetime, *, with_doubted: bool = False) -> Demand:
        gain = self._recorder.counter.gain if with_doubted else 1
        return self._recorder.meter.demand(
            at, with_doubted=with_doubted, margin_kw=self._margin.kw, gain=gain
        )

    def _flows(self, snapshot: Snapshot, load: Load, in_use: Collection[str], elapsed_s: float) -> Flows:
        forecast, scheduled = self._planner.near_forecast, self._scheduled
        if self._is_live or forecast is None or scheduled is None:
            if self._recorder.is_sound:
                self._margin.watch(elapsed_s, load.net_kw, load.net_kw)
            else:
                self._margin.interrupt()
            return live_flows(self._site, snapshot, load, in_use)
        more_kw = 0.0
        if scheduled.intent.target_kw < inf:
            if elapsed_s + STEP_S >= QUARTER_S:  # too low a guess could no longer be made up for
                more_kw = max(load.net_kw - scheduled.net_kw, 0)
            self._margin.watch(elapsed_s, load.net_kw, scheduled.net_kw + more_kw)
        return forecast_flows(self._site, forecast, more_kw)


def _within(battery_kw: Mapping[str, float], allowed_kw: Mapping[str, Range]) -> dict[str, float]:
    return {name: clamp(battery_kw[name], each) for name, each in allowed_kw.items()}
