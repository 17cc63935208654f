"""The strategy that minimises the bill."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.formulation.conditions import Equipment
from microgrid_gateway.optimizer.formulation.kept import KEPT_SHAPES
from microgrid_gateway.optimizer.formulation.solvers import backend_for
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, Steps, next_midnight
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Horizon, Situation

from .rolling import Rolling


class Economic:
    """Raises ``InputError`` at once if the site's solver is not installed."""

    def __init__(self, site: Site) -> None:
        backend_for(site.scheduling.solver)
        self._site = site
        self._equipment = Equipment(site)
        self._rolling = lru_cache(KEPT_SHAPES)(partial(Rolling, self._equipment))

    def plan_horizon(self, start: datetime) -> Horizon:
        return Horizon(int(next_midnight(start, self._site.zone).timestamp() - start.timestamp()) // STEP_S)

    def plan(self, situation: Situation) -> Schedule:
        step = timedelta(minutes=self._site.scheduling.day_ahead_step_min)
        return self._solve(Steps.rest_of_day(situation.start, self._site.zone, step), situation)

    def correction_horizon(self, start: datetime) -> Horizon:
        return Horizon(25 * 12)

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        start_s = int(situation.start.timestamp())
        hours_s = ((start_s + STEP_S) // 3600 + np.arange(1, 25)) * 3600
        return self._solve(Steps(np.concatenate(([start_s, start_s + STEP_S], hours_s))), situation)

    def guard(
        self,
        schedule: Schedule,
        battery_kw: Mapping[str, float],
        batteries: Mapping[str, BatteryState],
        net_load_kw: float,
        demand: Demand,
    ) -> Mapping[str, float]:
        """Charges no faster than the month's peak allows."""
        charging_kw = -sum(min(kw, 0) for kw in battery_kw.values())
        if not self._site.tariff.demand_charge_per_kw or not charging_kw:
            return battery_kw
        target_kw = max(demand.month_peak_kw, float(schedule.utility_kw[0]))
        spare_kws = target_kw * demand.quarter_elapsed_s - demand.quarter_kwh * 3600
        allowed_kw = target_kw + spare_kws / max(QUARTER_S - demand.quarter_elapsed_s, 60)
        kept = min(max(1 - (net_load_kw - sum(battery_kw.values()) - allowed_kw) / charging_kw, 0), 1)
        return {name: kw * kept if kw < 0 else kw for name, kw in battery_kw.items()}

    def _solve(self, steps: Steps, situation: Situation) -> Schedule:
        prices = situation.prices
        guessed = {
            name: np.where(np.isnan(values), values[0], values) for name, values in prices.columns.items()
        }
        given = self._equipment.conditions(
            steps, situation.forecast.power, Series(prices.start, prices.step, guessed), situation.batteries
        )
        return self._rolling(len(steps)).solve(given, situation.demand.month_peak_kw)
