"""Runs the two stages when they are due, and keeps their results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.forecasting.forecast import Forecast, Forecaster
from microgrid_gateway.optimizer.prices import Prices, with_flat_guess
from microgrid_gateway.optimizer.schedule import Note, Outcome, Schedule, Stage, UnknownPriceError
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import STEP, next_midnight
from microgrid_gateway.optimizer.strategy import BatteryState, DemandAt, Horizon, Situation, Strategy

from .decision import Solve
from .recent import RecentSteps

NEAR_STEPS = 24  # two hours

_GUESSED = Note("Prices are missing, so a flat one is guessed.", missed=True)


@dataclass(slots=True)
class Present:
    """The site at the start of a 5-minute step."""

    start: datetime
    power_kw: Mapping[str, float]
    batteries: Mapping[str, BatteryState]
    previous_utility_kw: float
    demand: DemandAt


class Planner:
    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        forecaster: Forecaster,
        prices: Prices,
        timer: Callable[[], float],
    ) -> None:
        self._zone, self._forecaster, self._prices, self._timer = site.zone, forecaster, prices, timer
        self.strategy = strategy
        self.recent = RecentSteps(
            [PRICE, EXPORT_PRICE, *(column_of(a.name) for a in (*site.loads, *site.pv))]
        )
        self.plans: list[Schedule] = []  # today's, and just before midnight tomorrow's too
        self.correction: Schedule | None = None
        self.correction_failed = False
        self.near_forecast: Series | None = None
        self.fault: str | None = None
        self.guesses_prices = False  # for the running step
        self._may_guess = site.control.carries_on
        self._replan = False
        self._unpriced_from: datetime | None = None  # the first step of the plans whose price was guessed

    def plan_at(self, at: datetime) -> Schedule | None:
        at_s = at.timestamp()
        for plan in reversed(self.plans):
            if plan.steps.edges_s.item(0) <= at_s < plan.steps.edges_s.item(-1):
                return plan
        return None

    def plan_again(self) -> None:
        """The old plan stays in force until a new one has been made."""
        self._replan = True

    def run(self, now: Present, *, correct: bool) -> list[Solve]:
        """Solves what is due in this step."""
        solves: list[Solve] = []
        self.correction, self.correction_failed, self.near_forecast = None, False, None

        if self._unpriced_from and self._has_price(max(self._unpriced_from, now.start)):
            self._replan, self._unpriced_from = True, None
        if self._replan or not self.plan_at(now.start):
            solves.append(self._solve(now, now.start, self.strategy.plan_horizon(now.start)))
            if fresh := solves[-1].schedule:
                self.plans, self._replan = [fresh], False
        plan = self.plan_at(now.start)

        if plan and correct and (horizon := self.strategy.correction_horizon(now.start)):
            solves.append(self._solve(now, now.start, horizon, plan))
            self.correction = solves[-1].schedule
            self.correction_failed = self.correction is None

        tomorrow = now.start + STEP
        if not self.plan_at(tomorrow) and tomorrow == next_midnight(now.start, self._zone):
            solves.append(
                self._solve(self._after_this_step(now), tomorrow, self.strategy.plan_horizon(tomorrow))
            )
            if fresh := solves[-1].schedule:
                self.plans = [plan, fresh] if plan else [fresh]

        self.guesses_prices = self._may_guess and not self._has_price(now.start)
        if solves:
            self.fault = next((solve.fault for solve in solves if solve.fault), None)
        else:
            self.near_forecast = self._forecaster.forecast(now.start, NEAR_STEPS, now.power_kw).power
        return solves

    def _after_this_step(self, now: Present) -> Present:
        if self.correction is None:
            return now
        expected_pct = self.correction.soc_pct
        states = {
            name: replace(state, soc_pct=float(expected_pct[name][0]))
            for name, state in now.batteries.items()
        }
        return replace(now, batteries=states)

    def _solve(self, now: Present, start: datetime, horizon: Horizon, plan: Schedule | None = None) -> Solve:
        """Corrects ``plan``, or without one makes a plan."""
        stage, began = Stage.HOUR_AHEAD if plan else Stage.DAY_AHEAD, self._timer()
        try:
            forecast = self._forecast(now, (start - now.start) // STEP, horizon)
            prices = self._prices.over(start, horizon.count)
            recent = self.recent.until(now.start) if horizon.scenarios else None
            situation = Situation(
                start, now.batteries, forecast, prices, now.previous_utility_kw, now.demand(start), recent
            )
            schedule, guessed = self._priced(situation, plan)
        except Exception as error:  # whatever went wrong, the battery needs an answer
            fault = f"the {stage.replace('_', '-')} solve failed: {str(error) or type(error).__name__}"
            return Solve(stage, Outcome.FAILED, self._timer() - began, fault=fault)
        day = None if plan else forecast.power.rows(0, (schedule.steps.end - start) // STEP)
        return Solve(stage, schedule.outcome, self._timer() - began, schedule, day, guessed_prices=guessed)

    def _priced(self, situation: Situation, plan: Schedule | None) -> tuple[Schedule, bool]:
        """A schedule, and whether prices had to be guessed for it."""

        def solved() -> Schedule:
            return self.strategy.correct(situation, plan) if plan else self.strategy.plan(situation)

        try:
            return solved(), False
        except UnknownPriceError:
            if not self._may_guess:
                raise
        if plan is None:
            self._unpriced_from = (
                situation.start + int(np.isnan(situation.prices.columns[PRICE]).argmax()) * STEP
            )
        situation.prices = with_flat_guess(situation.prices, self.recent.until(situation.start))
        schedule = solved()
        return replace(schedule, write_notes=lambda: (_GUESSED, *schedule.notes)), True

    def _has_price(self, at: datetime) -> bool:
        return not np.isnan(self._prices.over(at, 1).columns[PRICE].item())

    def _forecast(self, now: Present, first: int, horizon: Horizon) -> Forecast:
        last = first + horizon.count
        made = self._forecaster.forecast(
            now.start, max(last, NEAR_STEPS), now.power_kw, scenarios=horizon.scenarios
        )
        if (first, last) == (0, NEAR_STEPS):
            self.near_forecast = made.power
            return made
        self.near_forecast = made.power.rows(0, NEAR_STEPS)
        errors_kw = None if made.net_errors_kw is None else made.net_errors_kw[:, first:last]
        return replace(made, power=made.power.rows(first, horizon.count), net_errors_kw=errors_kw)
