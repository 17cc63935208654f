"""``snapshot -> decision``."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.forecasting.forecast import Forecaster
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP_S, step_start
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import BatteryState, Cycle, Strategy

from . import metering
from .decision import Basis, Decision, Setpoints, Solve
from .explanation import action, explain
from .limits import within_limits
from .metering import DemandMeter, StepMeans
from .outage import Outage, shared_pv_limit
from .planner import Planner, Present
from .recovery import Recovery
from .snapshot import Snapshot
from .states import battery_states

# An array this near its limit is being held back by it.
_AT_LIMIT = 0.97
# Kept from each hard limit, so that rounding and a few hours of self-discharge do not cross it.
_CLEARANCE_PCT = 0.05


class Controller:
    """Call ``decide`` at least once in every 5-minute step. It solves once a step, and guards in between."""

    def __init__(
        self,
        site: Site,
        forecaster: Forecaster,
        prices: Prices,
        *,
        hold_s: float = STEP_S,
        make_strategy: Callable[[Site], Strategy] = strategy_for,
        timer: Callable[[], float] = float,
    ) -> None:
        """``hold_s`` is the longest that a setpoint can stay in force. ``timer`` only times the solves."""
        self.site, self._forecaster, self._prices = site, forecaster, prices
        self._hold_s, self._make_strategy = hold_s, make_strategy
        self.planner = Planner(site, make_strategy(site), forecaster, prices, timer)
        self.meter = DemandMeter(site)
        self.outage = Outage(site, hold_s)
        self._means = StepMeans()
        self._recovery = Recovery(site.control.recovery_s)
        self._last: Decision | None = None
        self._previous_utility_kw: float | None = None
        self._solved: tuple[datetime, Mode] | None = None
        self._scheduled: tuple[Schedule, Setpoints] | None = None

    def reconfigure(self, site: Site) -> None:
        """Takes changed limits for the same assets, and plans again."""
        self.site = self.outage.site = site
        self.planner.strategy = self._make_strategy(site)
        self.planner.plan_again()
        self._solved = None

    def observe(self, past: Series) -> None:
        """Learns from 5-minute means of what the loads and arrays have done, and of the prices if given."""
        self._forecaster.observe(past)
        self.planner.recent.observe(past)

    def decide(self, snapshot: Snapshot) -> Decision:
        ended = self._record(snapshot)
        self.outage.watch(snapshot)
        problems = snapshot.problems or self._missing(snapshot)
        wait_s = self._recovery.remaining_s(snapshot.time, healthy=not problems)

        solves: list[Solve] = []
        solved_before = self._solved
        if self.outage.active:
            self.planner.plan_again()
            setpoints = self.outage.setpoints(snapshot)
        elif problems:
            more = f", and {len(problems) - 1} more" if len(problems) > 1 else ""
            setpoints = self._stand_by(problems[0] + more)
        elif wait_s:
            setpoints = self._stand_by("inputs are good again, and must stay so before control resumes")
        else:
            states = battery_states(self.site, snapshot)
            solves = self._solve_if_due(snapshot, states)
            setpoints = self._checked(self._wanted(snapshot, states), snapshot, states)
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
            solves=tuple(solves),
            near_forecast=self.planner.near_forecast if self._solved not in (None, solved_before) else None,
            ended=ended,
        )
        return self._last

    def stand_by(self, at: datetime, why: str) -> Decision:
        """A decision for when ``decide`` cannot be asked, or its answer cannot be used."""
        plan, peak_kw = self.planner.plan_at(at), self.meter.month_peak_kw(at)
        return Decision(at, False, self._stand_by(why), plan, None, peak_kw, self.planner.fault)

    def _missing(self, snapshot: Snapshot) -> tuple[str, ...]:
        names = (UTILITY, *(each.name for each in self.site.assets))
        missing = [f"the power of {name}" for name in names if name not in snapshot.power_kw]
        missing += [
            f"the charge of {each.name}" for each in self.site.batteries if each.name not in snapshot.soc_pct
        ]
        if snapshot.on_grid is None:
            missing.append("the position of the utility breaker")
        return tuple(f"{what} is unknown" for what in missing)

    def _stand_by(self, why: str) -> Setpoints:
        """With the load unknown, only PV held to the export limit itself is sure to keep that limit."""
        battery_kw = dict.fromkeys((each.name for each in self.site.batteries), 0.0)
        pv_limit_kw = shared_pv_limit(self.site, self.site.utility.export_limit_kw)
        return Setpoints(Basis.STANDBY, f"Standing by: {why}.", battery_kw, pv_limit_kw)

    def _solve_if_due(self, snapshot: Snapshot, states: Mapping[str, BatteryState]) -> list[Solve]:
        start = step_start(snapshot.time)
        if self._solved == (start, snapshot.mode):
            return []
        self._solved, self._scheduled = (start, snapshot.mode), None
        previous_kw = self._previous_utility_kw
        if previous_kw is None:
            previous_kw = snapshot.power_kw[UTILITY]
        # A load that was shed, or an array at its limit, does not show what it will do.
        held_back = self._held_back(snapshot)
        free_kw = {name: kw for name, kw in snapshot.power_kw.items() if name not in held_back}
        present = Present(start, free_kw, states, previous_kw, self.meter.demand)
        solves = self.planner.run(present, correct=snapshot.mode is not Mode.MANUAL)
        self._scheduled = self._from_schedule(start, states)
        return solves

    def _from_schedule(
        self, start: datetime, states: Mapping[str, BatteryState]
    ) -> tuple[Schedule, Setpoints] | None:
        plan, correction = self.planner.plan_at(start), self.planner.correction
        if plan is None:
            return None
        schedule = correction or plan
        basis = (
            Basis.CORRECTION
            if correction
            else Basis.FALLBACK
            if self.planner.correction_failed
            else Basis.PLAN
        )
        now = schedule.steps.index(start) or 0
        battery_kw = {name: float(kw[now]) for name, kw in schedule.battery_kw.items()}
        for each in self.site.batteries if correction is None else ():
            # The plan does not know today's state of charge, so it may leave the soft limits only on purpose.
            planned_pct, (low, high) = float(plan.soc_pct[each.name][now]), each.operating_band_pct
            band = min(low, planned_pct), max(high, planned_pct)
            battery_kw[each.name] = within_limits(
                battery_kw[each.name], each, states[each.name], band, STEP_S
            )
        reason = explain(self.site, basis, sum(battery_kw.values()), schedule, plan, start)
        pv_limit_kw = {name: float(kw[now]) for name, kw in schedule.pv_limit_kw.items()}
        return schedule, Setpoints(basis, reason, battery_kw, pv_limit_kw)

    def _wanted(self, snapshot: Snapshot, states: Mapping[str, BatteryState]) -> Setpoints:
        site = self.site
        if snapshot.mode is Mode.MANUAL:
            battery_kw = {each.name: snapshot.manual_kw.get(each.name, 0.0) for each in site.batteries}
            reason = f"{action(sum(battery_kw.values()))} on an operator's command."
            return Setpoints(
                Basis.MANUAL, reason, battery_kw, shared_pv_limit(site, site.utility.export_limit_kw)
            )
        if self._scheduled is None:
            return self._stand_by(self.planner.fault or "there is no plan")
        schedule, setpoints = self._scheduled
        power_kw = snapshot.power_kw
        net_load_kw = sum(power_kw[each.name] for each in site.loads) - sum(
            power_kw[each.name] for each in site.pv
        )
        cycle = Cycle(setpoints.battery_kw, states, net_load_kw, self.meter.demand(snapshot.time))
        if (adjusted := self.planner.strategy.guard(schedule, cycle)) is None:
            return setpoints
        reason = f"{action(sum(adjusted.battery_kw.values()))} {adjusted.purpose}."
        return replace(setpoints, battery_kw=adjusted.battery_kw, reason=reason)

    def _checked(
        self, wanted: Setpoints, snapshot: Snapshot, states: Mapping[str, BatteryState]
    ) -> Setpoints:
        """The last check, whatever the setpoints rest on."""
        battery_kw = {
            each.name: within_limits(
                wanted.battery_kw[each.name],
                each,
                states[each.name],
                (each.soc_hard_pct[0] + _CLEARANCE_PCT, each.soc_hard_pct[1] - _CLEARANCE_PCT),
                self._hold_s,
                snapshot.soc_drift_pct.get(each.name, 0),
            )
            for each in self.site.batteries
        }
        if battery_kw == wanted.battery_kw:
            return wanted
        if all(abs(kw - wanted.battery_kw[name]) < 0.05 for name, kw in battery_kw.items()):
            return replace(wanted, battery_kw=battery_kw)
        asked = "An operator" if wanted.basis is Basis.MANUAL else "The schedule"
        reason = f"{action(sum(battery_kw.values()))}. {asked} asks for more than the battery's limits allow."
        return replace(wanted, battery_kw=battery_kw, reason=reason)

    def _record(self, snapshot: Snapshot) -> Series | None:
        """Counts the time since the last snapshot, and returns the means of a step that ended in it."""
        last, now_s = self._last, snapshot.time.timestamp()
        if last is None or not 0 <= now_s - last.time.timestamp() <= self._hold_s:
            self._previous_utility_kw = None
            return None  # after a jump of the clock nothing is known of the time between
        from_s, power_kw = last.time.timestamp(), snapshot.power_kw
        if UTILITY in power_kw:
            self.meter.add(from_s, now_s, power_kw[UTILITY])

        values = {column_of(name): kw for name, kw in power_kw.items()} | {metering.VALID: float(last.valid)}
        if (planned_kw := last.planned_utility_kw) is not None:
            values[metering.PLANNED_UTILITY] = planned_kw
        values |= {metering.SETPOINT.format(name): kw for name, kw in last.setpoints.battery_kw.items()}
        values |= {metering.HELD_BACK.format(name): 1.0 for name in self._held_back(snapshot)}
        closed = self._means.add(from_s, now_s, values)
        if closed is None:
            return None

        start, means = closed
        self._previous_utility_kw = means.get(column_of(UTILITY))
        means |= {metering.SOC.format(name): pct for name, pct in snapshot.soc_pct.items()}
        prices = self._prices.over(start, 1).columns
        means |= {name: float(price[0]) for name, price in prices.items()}
        ended = metering.one_row(start, means)
        self.observe(Series(start, ended.step, {**metering.learnable(self.site, ended).columns, **prices}))
        return ended

    def _held_back(self, snapshot: Snapshot) -> list[str]:
        if self._last is None or snapshot.mode is Mode.OBSERVE:
            return []
        setpoints, power_kw = self._last.setpoints, snapshot.power_kw
        curtailed = [
            each.name
            for each in self.site.pv
            if (limit_kw := setpoints.pv_limit_kw.get(each.name, each.rated_kw)) < each.rated_kw
            and power_kw.get(each.name, 0) >= _AT_LIMIT * limit_kw
        ]
        return curtailed + list(setpoints.connect)
