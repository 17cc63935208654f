"""The published strategy: plan the cheapest day, then hold the utility power to that plan."""

from datetime import datetime, timedelta
from functools import lru_cache, partial
from math import isfinite

import numpy as np

from microgrid_gateway.information_model.site import Site

from .formulation.conditions import Conditions, Equipment
from .formulation.day_ahead import DayAhead, Shape
from .formulation.hour_ahead import HourAhead, Window
from .formulation.kept import KEPT_SHAPES
from .formulation.solvers import backend_for
from .schedule import Schedule, SolveError
from .steps import STEP_S, Steps, next_midnight
from .strategy import DemandAt, Horizon, Intent, Situation, over_contract_kw

_TWO_HOURS = Horizon(24)


class Tracking:
    """Raises ``InputError`` at once if the site's solver is not installed."""

    def __init__(self, site: Site) -> None:
        backend_for(site.scheduling.solver)
        self._site = site
        self._zone = site.zone
        self._equipment = Equipment(site)
        self._day_ahead = lru_cache(KEPT_SHAPES)(partial(DayAhead, self._equipment))
        self._hour_ahead = lru_cache(KEPT_SHAPES)(partial(HourAhead, self._equipment))

    def plan_horizon(self, start: datetime) -> Horizon:
        return Horizon(int(next_midnight(start, self._zone).timestamp() - start.timestamp()) // STEP_S)

    def plan(self, situation: Situation) -> Schedule:
        step = timedelta(minutes=self._site.scheduling.day_ahead_step_min)
        steps = Steps.rest_of_day(situation.start, self._zone, step)
        given = self._conditions(steps, situation)
        return self._day_ahead(Shape.of(self._equipment, given)).solve(given)

    def correction_horizon(self, start: datetime) -> Horizon | None:
        return _TWO_HOURS if start.astimezone(self._zone).minute else None

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        """From ``situation.start`` to the end of its hour on the wall clock."""
        start_s, plan_edges_s = int(situation.start.timestamp()), plan.steps.edges_s
        left_in_plan = (plan_edges_s.item(-1) - start_s) // STEP_S
        if left_in_plan < 1 or start_s < plan_edges_s.item(0):
            raise SolveError("the day-ahead plan does not cover the time to be corrected")
        count = min((60 - situation.start.astimezone(self._zone).minute) * 60 // STEP_S, left_in_plan)
        steps = Steps(np.arange(start_s, start_s + count * STEP_S + 1, STEP_S, dtype=np.int64))
        window = Window(
            plan=plan,
            plan_steps=plan_edges_s[1:-1].searchsorted(steps.edges_s, side="right"),
            before_kw=_measured_before_kw(situation),
            ends_day=count == left_in_plan,
        )
        return self._hour_ahead(count).solve(self._conditions(steps, situation), window)

    def intent(self, schedule: Schedule, step: int, is_correction: bool, demand: DemandAt) -> Intent:
        """The published method holds a setpoint for its whole step, so only the limits are regulated."""
        return Intent(
            over_contract_kw=over_contract_kw(self._site, schedule.utility_kw.item(step), is_correction)
        )

    def _conditions(self, steps: Steps, situation: Situation) -> Conditions:
        power, prices = situation.forecast.power, situation.prices
        return self._equipment.conditions(steps, power, prices, situation.batteries)


def _measured_before_kw(situation: Situation) -> tuple[float | None, float]:
    """In a quarter-hour's last step, the meter's count gives the step before the previous one too."""
    previous_kw, quarter = situation.previous_utility_kw, situation.demand.quarter
    if not (isfinite(previous_kw) and isfinite(quarter.imported_kwh)):
        raise SolveError("the utility's power before this step is not known")
    if round(quarter.elapsed_s / STEP_S) < 2:
        return None, previous_kw
    return 2 * quarter.imported_kwh * 3600 / quarter.elapsed_s - max(previous_kw, 0), previous_kw
