"""``snapshot -> decision``: plan once a step, and in every cycle regulate and apply the last check."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from math import inf

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.optimizer.estimation.net_load import Load, is_held_back
from microgrid_gateway.optimizer.estimation.persistence import Persistence
from microgrid_gateway.optimizer.forecasting.forecast import Forecaster
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.regulation.breaches import Breach, LimitWatch
from microgrid_gateway.optimizer.regulation.dispatch import Flows
from microgrid_gateway.optimizer.regulation.margin import Margin
from microgrid_gateway.optimizer.regulation.regulator import IDLE_KW, Regulator, Request
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, step_start
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Strategy

from . import metering
from .decision import Basis, Decision, Loss, Lost, Setpoints, Solve
from .explanation import action
from .flows import asset_kw, exact_load, forecast_flows, known_kw, live_flows
from .limits import clamp, last_check
from .metering import DemandCount, DemandMeter
from .outage import Outage
from .planner import Planner, Present
from .recorder import Recorder
from .recovery import Recovery
from .scheduled import Scheduled, scheduled_step
from .snapshot import Snapshot
from .states import Fleet, battery_states

# While the utility meter's counter contradicts its power, the last sound load serves for this long.
_BLIND_S = 120
DISPUTED = "the utility meter's power contradicts its energy counter"
_GUESSED_PRICES = Loss(EMS, Lost.PRICES, "prices are missing, so a flat one is guessed")


class Controller:
    """Call ``decide`` once in every cycle."""

    def __init__(
        self,
        site: Site,
        forecaster: Forecaster,
        prices: Prices,
        *,
        cycle_s: float = STEP_S,
        hold_s: float = STEP_S,
        make_strategy: Callable[[Site], Strategy] = strategy_for,
        timer: Callable[[], float] = float,
    ) -> None:
        """``hold_s`` is the longest that a setpoint can stay in force. ``timer`` only times the solves."""
        self._forecaster, self._prices, self._make_strategy = forecaster, prices, make_strategy
        self._cycle_s, self._hold_s, self._is_live = cycle_s, hold_s, cycle_s < STEP_S
        self.planner = Planner(site, make_strategy(site), forecaster, prices, timer)
        self.meter = DemandMeter(site)
        self.recorder = Recorder(site, self.meter, hold_s)
        self.outage = Outage(site, hold_s)
        self._take(site)
        self._fleet, self._recovery = Fleet(site), Recovery(site.control.recovery_s)
        self._margin = Margin(max(cycle_s, 2 * site.control.max_delay_s))
        self._disputed = Persistence()
        self._sound_load: Load | None = None
        self.is_blind = False
        self._last: Decision | None = None
        self._solved: tuple[object, ...] | None = None  # what the last solve was for
        self._scheduled: Scheduled | None = None

    def reconfigure(self, site: Site) -> None:
        """Takes changed limits for the same assets, and plans again."""
        self._take(site)
        self.planner.strategy = self._make_strategy(site)
        self.planner.plan_again()
        self._solved = None

    def set_peak(self, at: datetime, peak_kw: float) -> DemandCount:
        """Returns the count as it was."""
        before, self._solved = self.meter.count, None
        self.meter.set_peak(at, peak_kw)
        return before

    def observe(self, past: Series) -> None:
        """Learns from 5-minute means of what the loads and arrays have done, and of the prices if given."""
        self._forecaster.observe(past)
        self.planner.recent.observe(past)

    def decide(self, snapshot: Snapshot) -> Decision:
        ended = self._record(snapshot)
        self.outage.watch(snapshot)
        load = self._load(snapshot)
        losses = self._fleet.losses(snapshot.time, snapshot.losses)
        problems = snapshot.problems or ((DISPUTED,) if self.is_blind else self._missing(snapshot))
        wait_s = self._recovery.remaining_s(snapshot.time, healthy=not problems)

        solves: list[Solve] = []
        solved_before = self._solved
        if self.outage.active:
            self.planner.plan_again()
            setpoints = self.outage.setpoints(snapshot)
        elif problems or load is None:
            more = f", and {len(problems) - 1} more" if len(problems) > 1 else ""
            setpoints = self._stand_by(problems[0] + more)
        elif wait_s:
            setpoints = self._stand_by("inputs are good again, and must stay so before control resumes")
        else:
            setpoints, solves = self._control(snapshot, load, losses)
            losses += (_GUESSED_PRICES,) * (self.planner.guesses_prices and setpoints.basis.is_scheduled)
            if losses and setpoints.basis is not Basis.STANDBY:
                degraded = "; ".join(each.text for each in losses)
                setpoints = replace(setpoints, reason=f"{setpoints.reason} Degraded: {degraded}.")
        if problems or wait_s or self.outage.active:
            self._solved = None
        if not self.outage.active and (switching := self.outage.restore(snapshot)):
            setpoints = replace(setpoints, connect=switching)

        basis = setpoints.basis
        self._last = Decision(
            time=snapshot.time,
            valid=basis not in (Basis.STANDBY, Basis.ISLAND) and snapshot.mode is not Mode.OBSERVE,
            setpoints=setpoints,
            plan=self.planner.plan_at(snapshot.time),
            correction=self.planner.correction if basis is Basis.CORRECTION else None,
            month_peak_kw=self.meter.month_peak_kw(snapshot.time),
            solver_fault=self.planner.fault,
            losses=losses,
            breaches=self._breaches(snapshot, load) if self._is_live else (),
            asleep=snapshot.asleep,
            solves=tuple(solves),
            near_forecast=self.planner.near_forecast if self._solved not in (None, solved_before) else None,
            ended=ended,
        )
        return self._last

    def stand_by(self, at: datetime, why: str) -> Decision:
        """A decision for when ``decide`` cannot be asked, or its answer cannot be used."""
        plan, peak_kw = self.planner.plan_at(at), self.meter.month_peak_kw(at)
        return Decision(at, False, self._stand_by(why), plan, None, peak_kw, self.planner.fault)

    def _take(self, site: Site) -> None:
        self.site = self.outage.site = site
        self._regulator, self._watch = Regulator(site, self._cycle_s, is_live=self._is_live), LimitWatch(site)

    def _load(self, snapshot: Snapshot) -> Load | None:
        counter = self.recorder.counter
        self.is_blind = self._disputed.lasted(counter.disputes, snapshot.monotonic_s or 0, _BLIND_S)
        if UTILITY not in snapshot.power_kw:
            return None
        load = snapshot.load or exact_load(self.site, snapshot.power_kw)
        if counter.disputes:
            return self._sound_load or load
        if counter.has_just_changed:
            self._sound_load = load
        return load

    def _missing(self, snapshot: Snapshot) -> tuple[str, ...]:
        spared = {each.part for each in snapshot.losses if each.what.takes_readings} | snapshot.asleep
        spared.update(load.name for load in self.site.loads if load.derived)
        names = (UTILITY, *(each.name for each in self.site.assets if each.name not in spared))
        missing = [f"the power of {name}" for name in names if name not in snapshot.power_kw]
        missing += [
            f"the charge of {each.name}"
            for each in self.site.batteries
            if each.name not in snapshot.soc_pct and each.name not in spared
        ]
        if snapshot.on_grid is None:
            missing.append("the position of the utility breaker")
        return tuple(f"{what} is unknown" for what in missing)

    def _stand_by(self, why: str) -> Setpoints:
        """With the load unknown, only PV held to the limits themselves is sure to keep them."""
        battery_kw = dict.fromkeys((each.name for each in self.site.batteries), 0.0)
        pv_limit_kw = self._regulator.pv_limits.blind_kw
        return Setpoints(Basis.STANDBY, f"Standing by: {why}.", battery_kw, pv_limit_kw)

    def _control(
        self, snapshot: Snapshot, load: Load, losses: tuple[Loss, ...]
    ) -> tuple[Setpoints, list[Solve]]:
        site, out_of_use = self.site, [each for each in losses if each.what.takes_battery]
        states = battery_states(site, snapshot)
        for each in out_of_use:
            states.pop(each.part, None)
        if site.batteries and not states:
            self._solved = None
            return self._without_batteries(snapshot, load, out_of_use[0].text), []
        planned = {
            each.name: self._fleet.for_planning(each, states.get(each.name)) for each in site.batteries
        }
        due = step_start(snapshot.time), snapshot.mode, snapshot.revision, *states
        solves = self._solve(snapshot, load, planned, due) if due != self._solved else []

        intent = None
        if snapshot.mode is Mode.MANUAL:
            battery_kw = {name: snapshot.manual_kw.get(name, 0.0) for name in states}
            reason = f"{action(sum(battery_kw.values()))} on an operator's command."
            wanted = Setpoints(Basis.MANUAL, reason, battery_kw, self._regulator.pv_limits.ratings_kw)
        elif self._scheduled:
            wanted, intent = self._scheduled.setpoints, self._scheduled.intent
        else:
            return self._without_batteries(snapshot, load, self.planner.fault or "there is no plan"), solves

        allowed_kw = {
            each.name: last_check(
                each, states[each.name], snapshot.soc_range_pct.get(each.name), self._hold_s
            )
            for each in site.batteries
            if each.name in states
        }
        asked_kw = _within(wanted.battery_kw, allowed_kw)
        demand = self._demand(snapshot.time, with_doubted=True)
        flows = self._flows(snapshot, load, states, demand)
        request = Request(asked_kw, wanted.pv_limit_kw, intent)
        regulated = self._regulator.regulate(request, flows, planned, allowed_kw, demand)
        battery_kw = dict.fromkeys(planned, 0.0) | _within(regulated.battery_kw, allowed_kw)

        reason = wanted.reason
        if regulated.purpose:
            reason = f"{action(sum(battery_kw.values()))} {regulated.purpose}."
        elif any(abs(kw - wanted.battery_kw[name]) >= IDLE_KW for name, kw in asked_kw.items()):
            asker = "An operator" if wanted.basis is Basis.MANUAL else "The schedule"
            reason = (
                f"{action(sum(battery_kw.values()))}. {asker} asks for more than the battery's limits allow."
            )
        return Setpoints(wanted.basis, reason, battery_kw, regulated.pv_limit_kw), solves

    def _without_batteries(self, snapshot: Snapshot, load: Load, why: str) -> Setpoints:
        """The utility meter is sound, so a site that carries on lets its PV follow the load."""
        standby = self._stand_by(why)
        if not (self.site.control.carries_on and self._is_live):
            return standby
        request = Request({}, self._regulator.pv_limits.ratings_kw, None)
        flows = live_flows(self.site, snapshot, load, ())
        return replace(
            standby, pv_limit_kw=self._regulator.regulate(request, flows, {}, {}, Demand()).pv_limit_kw
        )

    def _solve(
        self, snapshot: Snapshot, load: Load, states: Mapping[str, BatteryState], due: tuple[object, ...]
    ) -> list[Solve]:
        self._solved, self._scheduled, start = due, None, step_start(snapshot.time)
        contradicted_kw, previous_kw = (
            self.recorder.contradicted_kw(snapshot),
            self.recorder.previous_utility_kw,
        )
        if previous_kw is None:
            previous_kw = snapshot.power_kw[UTILITY] - contradicted_kw
        power_kw = asset_kw(self.site, snapshot, load.net_kw - contradicted_kw, self.planner.near_forecast)
        # A load that was shed, or an array at its limit, does not show what it will do.
        for name in self._held_back(snapshot):
            power_kw.pop(name, None)
        present = Present(start, power_kw, states, previous_kw, self._demand)
        solves = self.planner.run(present, correct=snapshot.mode is not Mode.MANUAL)
        self._scheduled = scheduled_step(self.site, self.planner, present)
        return solves

    def _demand(self, at: datetime, *, with_doubted: bool = False) -> Demand:
        demand = self.meter.demand(at, with_doubted=with_doubted)
        margin_kw, gain = self._margin.kw, self.recorder.counter.gain if with_doubted else 1
        return Demand(demand.month_peak_kw, demand.quarter_kwh, demand.quarter_elapsed_s, margin_kw, gain)

    def _flows(self, snapshot: Snapshot, load: Load, in_use: Mapping[str, object], demand: Demand) -> Flows:
        elapsed_s, forecast, scheduled = demand.quarter_elapsed_s, self.planner.near_forecast, self._scheduled
        if self._is_live or forecast is None or scheduled is None:
            self._margin.watch(elapsed_s, load.net_kw, load.net_kw)
            return live_flows(self.site, snapshot, load, in_use)
        # In a quarter-hour's last step, too low a guess could no longer be made up for.
        is_last = elapsed_s + STEP_S >= QUARTER_S and scheduled.intent.target_kw < inf
        more_kw = max(load.net_kw - scheduled.net_kw, 0) * is_last
        self._margin.watch(elapsed_s, load.net_kw, scheduled.net_kw + more_kw)
        return forecast_flows(self.site, forecast, more_kw)

    def _breaches(self, snapshot: Snapshot, load: Load | None) -> tuple[Breach, ...]:
        in_charge = load and snapshot.mode is not Mode.OBSERVE and not self.outage.active
        is_sound = not (self.recorder.counter.disputes or self.recorder.contradicted_kw(snapshot))
        power_kw = known_kw(self.site, snapshot, load) if load and in_charge and is_sound else {}
        return self._watch.breaches(snapshot.monotonic_s or 0, power_kw, self.meter.demand(snapshot.time))

    def _record(self, snapshot: Snapshot) -> Series | None:
        """Returns the means of a step that has just ended, having learned from them."""
        closed = self.recorder.record(snapshot, self._last, self._held_back(snapshot))
        if closed is None:
            return None
        start, means = closed
        means |= {metering.SOC.format(name): pct for name, pct in snapshot.soc_pct.items()}
        prices = self._prices.over(start, 1).columns
        means |= {name: float(price[0]) for name, price in prices.items()}
        ended = metering.one_row(start, means)
        self.observe(Series(start, ended.step, {**metering.learnable(self.site, ended).columns, **prices}))
        return ended

    def _held_back(self, snapshot: Snapshot) -> list[str]:
        if self._last is None or snapshot.mode is Mode.OBSERVE:
            return []
        setpoints = self._last.setpoints
        curtailed = [
            each.name
            for each in self.site.pv
            if each.name in setpoints.pv_limit_kw
            and each.name not in snapshot.asleep
            and is_held_back(each, snapshot.power_kw.get(each.name, inf), setpoints.pv_limit_kw[each.name])
        ]
        return curtailed + list(setpoints.connect)


def _within(
    battery_kw: Mapping[str, float], allowed_kw: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    return {name: clamp(battery_kw[name], each) for name, each in allowed_kw.items()}
