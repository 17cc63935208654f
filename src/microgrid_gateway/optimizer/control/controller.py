"""``snapshot -> decision``: whether control may go on, and what is learned from each cycle."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from math import inf

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.optimizer.charges.demand import Charge
from microgrid_gateway.optimizer.estimation.net_load import Load
from microgrid_gateway.optimizer.estimation.persistence import Persistence
from microgrid_gateway.optimizer.estimation.supplies import is_held_back
from microgrid_gateway.optimizer.forecasting.forecast import Forecaster
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.regulation.breaches import Breach, LimitWatch
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP_S
from microgrid_gateway.optimizer.strategies import strategy_for
from microgrid_gateway.optimizer.strategy import Strategy

from . import metering
from .decision import Basis, Decision, Loss, Lost
from .demand_meter import DemandCount, DemandMeter
from .flows import exact_load, known_kw
from .outage import Outage
from .planner import Planner
from .recorder import Recorder
from .recovery import Recovery
from .snapshot import Snapshot
from .states import Fleet
from .steering import Steering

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
        self._forecaster, self._prices = forecaster, prices
        self.site, self._is_live = site, cycle_s < STEP_S
        self.planner = Planner(site, make_strategy(site), forecaster, prices, timer)
        self.meter = DemandMeter(site)
        self.recorder = Recorder(site, self.meter, hold_s)
        self.outage = Outage(site, hold_s)
        self._steering = Steering(site, self.planner, self.recorder, make_strategy, cycle_s, hold_s)
        self._fleet, self._recovery = Fleet(site), Recovery(site.control.recovery_s)
        self._watch, self._disputed = LimitWatch(site), Persistence()
        self._sound_load: Load | None = None
        self.is_blind = False  # the utility's power has been in dispute for too long
        self._last: Decision | None = None

    def reconfigure(self, site: Site) -> None:
        """Takes changed limits or another tariff for the same assets, and plans again."""
        if site.tariff != self.site.tariff:
            self.meter.reconfigure(site)
            self._prices.reconfigure(site)
        self.site = self.outage.site = site
        self._watch = LimitWatch(site)
        self.planner.plan_again()
        self._steering.reconfigure(site)

    def set_peak(self, at: datetime, peak_kw: float, charge: Charge | None = None) -> DemandCount:
        """Of a demand charge, or without one of the calendar month. Returns the count as it was."""
        before = self.meter.count
        self.meter.set_peak(at, peak_kw, charge)
        self._steering.solve_again()
        return before

    def observe(self, past: Series) -> None:
        """Learns from 5-minute means of what the loads and arrays have done, and of the prices if given."""
        self._forecaster.observe(past)
        self.planner.recent.observe(past)

    def decide(self, snapshot: Snapshot) -> Decision:
        held_back = self._held_back(snapshot)
        ended = self._record(snapshot, held_back)
        self.outage.watch(snapshot)
        load = self._load(snapshot)
        losses = self._fleet.losses(snapshot.time, snapshot.losses)
        problems = snapshot.problems or ((DISPUTED,) if self.is_blind else self._missing(snapshot))
        wait_s = self._recovery.remaining_s(snapshot.time, healthy=not problems)

        solves = None
        if self.outage.active:
            self.planner.plan_again()
            setpoints = self.outage.setpoints(snapshot)
        elif problems or load is None:
            more = f", and {len(problems) - 1} more" if len(problems) > 1 else ""
            setpoints = self._steering.stand_by(problems[0] + more)
        elif wait_s:
            setpoints = self._steering.stand_by(
                "inputs are good again, and must stay so before control resumes"
            )
        else:
            steered = self._steering.steer(snapshot, load, losses, held_back)
            setpoints, solves = steered.setpoints, steered.solves
            losses += (_GUESSED_PRICES,) * (self.planner.guesses_prices and setpoints.basis.is_scheduled)
            if losses and setpoints.basis is not Basis.STANDBY:
                degraded = "; ".join(each.text for each in losses)
                setpoints = replace(setpoints, reason=f"{setpoints.reason} Degraded: {degraded}.")
        if problems or wait_s or self.outage.active:
            self._steering.solve_again()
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
            limits_kw=self._steering.limits_kw if basis.is_scheduled else {},
            solves=tuple(solves or ()),
            near_forecast=None if solves is None else self.planner.near_forecast,
            ended=ended,
        )
        return self._last

    def stand_by(self, at: datetime, why: str) -> Decision:
        """A decision for when ``decide`` cannot be asked, or its answer cannot be used."""
        plan, peak_kw = self.planner.plan_at(at), self.meter.month_peak_kw(at)
        return Decision(at, False, self._steering.stand_by(why), plan, None, peak_kw, self.planner.fault)

    def _load(self, snapshot: Snapshot) -> Load | None:
        if snapshot.is_exact:
            return exact_load(self.site, snapshot.power_kw) if UTILITY in snapshot.power_kw else None
        counter = self.recorder.counter
        self.is_blind = self._disputed.lasted(counter.disputes, snapshot.monotonic_s or 0, _BLIND_S)
        if (load := snapshot.load) is None:
            return None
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

    def _breaches(self, snapshot: Snapshot, load: Load | None) -> tuple[Breach, ...]:
        in_charge = load and snapshot.mode is not Mode.OBSERVE and not self.outage.active
        power_kw = (
            known_kw(self.site, snapshot, load) if load and in_charge and self.recorder.is_sound else {}
        )
        return self._watch.breaches(snapshot.monotonic_s or 0, power_kw, self.meter.demand(snapshot.time))

    def _record(self, snapshot: Snapshot, held_back: list[str]) -> Series | None:
        """Returns the means of a step that has just ended, having learned from them."""
        closed = self.recorder.record(snapshot, self._last, held_back)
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
