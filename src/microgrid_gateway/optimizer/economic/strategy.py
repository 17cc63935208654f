"""The two stages of the economic strategy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import next_month
from microgrid_gateway.optimizer.formulation.conditions import Conditions, Equipment
from microgrid_gateway.optimizer.formulation.kept import KEPT_SHAPES
from microgrid_gateway.optimizer.formulation.solvers import backend_for
from microgrid_gateway.optimizer.schedule import Schedule, UnknownPriceError
from microgrid_gateway.optimizer.series import PRICE, Series
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S, Floats, Steps, midnight
from microgrid_gateway.optimizer.strategy import (
    BatteryState,
    Horizon,
    Intent,
    Situation,
    allowed_import_kw,
    over_contract_kw,
)

from .ordinary import DAY_STEPS, OrdinaryDay, at_times, filled
from .risk import Month, Precautions, precautions
from .rolling import PEAKS, Aims, Rolling
from .schedule import EconomicSchedule

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
# A correction has one 5-minute step, quarter-hours for two to three hours, and then hours: 25 to 29 in all.
_CORRECTION_STEPS = 36
_FINE_S = 2 * _HOUR_S
# The plan looks this far past midnight, so that it does not end the day as if nothing followed.
_HOURS_PAST_PLAN = 12
_STEADY_DAYS = 3
# Without a demand charge, scenarios matter only once the net load comes this near the contract.
_NEAR_CONTRACT = 0.7


@dataclass(frozen=True, eq=False)
class _Today:
    """What is worked out once a day."""

    day: date
    ordinary: OrdinaryDay
    months: tuple[Month, Month]  # this one and the next, as they would be with nothing paid yet


class Economic:
    """Raises ``InputError`` at once if the site's solver is not installed."""

    def __init__(self, site: Site) -> None:
        backend_for(site.scheduling.solver)
        self._site = site
        self._zone = site.zone
        self._equipment = Equipment(site)
        self._rolling = lru_cache(KEPT_SHAPES)(partial(Rolling, self._equipment))
        self._today: _Today | None = None
        self._peak_matters = True

    def plan_horizon(self, start: datetime) -> Horizon:
        return Horizon(_count(self._plan_steps(start)), scenarios=True)

    def plan(self, situation: Situation) -> Schedule:
        equipment = self._equipment
        # A plan that is to be followed leaves room for corrections.
        binding = self._site.scheduling.deviation_price_per_kwh > 0
        band_kwh = equipment.planning_band_kwh if binding else equipment.operating_band_kwh
        steps = self._plan_steps(situation.start)
        given, aims = self._problem(steps, situation)
        schedule = self._rolling(len(steps)).solve(given, replace(aims, band_kwh=band_kwh))
        return _first_steps(schedule, len(steps) - _HOURS_PAST_PLAN)

    def correction_horizon(self, start: datetime) -> Horizon:
        return Horizon(_count(self._correction_steps(start)), scenarios=self._peak_matters)

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        steps = self._correction_steps(situation.start)
        given, aims = self._problem(steps, situation)
        if self._site.scheduling.deviation_price_per_kwh:
            aims = replace(aims, planned_kw=_planned_kw(plan, steps))
        return self._rolling(len(steps)).solve(given, aims)

    def intent(self, schedule: Schedule, step: int, is_correction: bool, peak_kw: float) -> Intent:
        if isinstance(schedule, EconomicSchedule):
            return schedule.intent
        # The correction failed, and this is the plan.
        over_kw = over_contract_kw(self._site, schedule.utility_kw.item(step), is_correction)
        return Intent(max(peak_kw, float(schedule.utility_kw.max())), over_contract_kw=over_kw)

    def _plan_steps(self, start: datetime) -> Steps:
        step = timedelta(minutes=self._site.scheduling.day_ahead_step_min)
        today_s = Steps.rest_of_day(start, self._zone, step).edges_s
        return Steps(np.concatenate((today_s, today_s[-1] + _HOUR_S * np.arange(1, _HOURS_PAST_PLAN + 1))))

    def _correction_steps(self, start: datetime) -> Steps:
        start_s = int(start.timestamp())
        hour_s = start_s - 60 * start.astimezone(self._zone).minute + _FINE_S + _HOUR_S
        edges_s = [start_s, start_s + STEP_S]
        edges_s += range(edges_s[1] // QUARTER_S * QUARTER_S + QUARTER_S, hour_s, QUARTER_S)
        edges_s += range(hour_s, hour_s + _HOUR_S * (_CORRECTION_STEPS + 1 - len(edges_s)), _HOUR_S)
        return Steps(np.array(edges_s, dtype=np.int64))

    def _problem(self, steps: Steps, situation: Situation) -> tuple[Conditions, Aims]:
        if np.isnan(situation.prices.columns[PRICE].item(0)):
            raise UnknownPriceError(
                f"{PRICE} is not known for {situation.start.astimezone(self._zone):%Y-%m-%d %H:%M}"
            )
        site, today = self._site, self._day_of(situation)
        prices = today.ordinary.completed(situation.prices)
        given = self._equipment.conditions(steps, situation.forecast.power, prices, situation.batteries)

        highest_kw = max(today.ordinary.highest_kw, given.net_load_kw.max())
        near_contract = highest_kw > _NEAR_CONTRACT * site.utility.contracted_kw
        self._peak_matters = bool(site.tariff.demand_charge_per_kw or near_contract)
        taken, ends_s = self._precautions(steps, situation, today), steps.edges_s[1:]

        demand = situation.demand
        running = ends_s <= situation.start.timestamp() // QUARTER_S * QUARTER_S + QUARTER_S
        peak = np.where(running, 0, np.where(ends_s <= today.months[0].end_s, 1, 2))
        levels_kw = np.array(
            [allowed_import_kw(taken.now_kw, demand), taken.targets_kw[0], taken.targets_kw[-1]]
        )
        reach = np.diag([QUARTER_S / (QUARTER_S - demand.quarter_elapsed_s), 1, 1])
        return given, Aims(
            target_kw=taken.now_kw,
            free_kw=levels_kw[peak],
            reach=reach[peak],
            peak_price_per_kw=site.tariff.demand_charge_per_kw,
            reserve_kwh=taken.reserve_kwh,
            band_kwh=self._equipment.operating_band_kwh,
        )

    def _precautions(self, steps: Steps, situation: Situation, today: _Today) -> Precautions:
        contracted_kw = self._site.utility.contracted_kw
        if not self._peak_matters:
            return Precautions(contracted_kw, [contracted_kw], np.zeros((2, len(steps))))
        this, following = today.months
        paid_kw = min(situation.demand.month_peak_kw - situation.demand.margin_kw, contracted_kw)
        months = [replace(this, free_kw=max(this.free_kw, paid_kw))]
        if steps.edges_s[-1] > this.end_s:
            months.append(following)
        return precautions(self._site, situation, steps, months)

    def _day_of(self, situation: Situation) -> _Today:
        day = situation.start.astimezone(self._zone).date()
        if self._today is None or self._today.day != day:
            ordinary = OrdinaryDay.of(self._site, situation.recent, midnight(day, self._zone))
            month_end = next_month(situation.start, self._zone)
            days_left = (month_end - midnight(day, self._zone)) / timedelta(days=1)
            this = self._month(ordinary, situation, month_end.timestamp(), days_left)
            following = self._month(ordinary, situation, np.inf, 30) if days_left < 2.5 else this
            self._today = _Today(day, ordinary, (this, following))
        return self._today

    def _month(self, ordinary: OrdinaryDay, situation: Situation, end_s: float, days_left: float) -> Month:
        contracted_kw = self._site.utility.contracted_kw
        if not self._site.tariff.demand_charge_per_kw:
            return Month(end_s, contracted_kw)
        levels_kw = self._paying_peak_kw(ordinary, situation, days_left), ordinary.likely_peak_kw(days_left)
        return Month(end_s, *(min(kw, contracted_kw) for kw in levels_kw))

    def _paying_peak_kw(self, ordinary: OrdinaryDay, situation: Situation, days_left: float) -> float:
        """The peak that pays for itself in cheaper energy, if every day is an ordinary one."""
        site, start, count = self._site, situation.start, _STEADY_DAYS * DAY_STEPS

        def repeated(profiles: Mapping[str, Floats], ahead: Series) -> Series:
            columns = {
                name: filled(
                    at_times(profile, start, count),
                    np.resize(np.resize(ahead.columns[name], DAY_STEPS), count),
                )
                for name, profile in profiles.items()
            }
            return Series(start, STEP, columns)

        steps = Steps.regular(start, timedelta(hours=1), 24 * _STEADY_DAYS)
        full = {
            each.name: BatteryState(each.operating_band_pct[1], np.inf, np.inf) for each in site.batteries
        }
        power = repeated(ordinary.power_kw, situation.forecast.power)
        prices = repeated(ordinary.prices, ordinary.completed(situation.prices))
        # The batteries start full, so the first day has no need of a higher peak.
        price_per_kw = (
            site.tariff.demand_charge_per_kw * (_STEADY_DAYS - 1) / max(days_left, _STEADY_DAYS - 1)
        )
        aims = Aims(
            target_kw=0,
            free_kw=np.zeros(len(steps)),
            reach=np.eye(PEAKS)[:1],
            peak_price_per_kw=price_per_kw,
            reserve_kwh=np.zeros((2, len(steps))),
            band_kwh=self._equipment.operating_band_kwh,
        )
        steady = self._rolling(len(steps)).solve(self._equipment.conditions(steps, power, prices, full), aims)
        return max(float(steady.utility_kw.max()), 0)


def _count(steps: Steps) -> int:
    return int(steps.edges_s[-1] - steps.edges_s[0]) // STEP_S


def _planned_kw(plan: Schedule, steps: Steps) -> Floats:
    planned_kwh = np.concatenate(([0], (plan.utility_kw * plan.steps.hours).cumsum()))
    return np.diff(np.interp(steps.edges_s, plan.steps.edges_s, planned_kwh, np.nan, np.nan)) / steps.hours


def _first_steps(schedule: Schedule, count: int) -> Schedule:
    def cut(by_asset: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: values[:count] for name, values in by_asset.items()}

    return Schedule(
        steps=Steps(schedule.steps.edges_s[: count + 1]),
        net_load_kw=schedule.net_load_kw[:count],
        utility_kw=schedule.utility_kw[:count],
        battery_kw=cut(schedule.battery_kw),
        soc_pct=cut(schedule.soc_pct),
        pv_limit_kw=cut(schedule.pv_limit_kw),
        price_per_kwh=schedule.price_per_kwh[:count],
        export_price_per_kwh=schedule.export_price_per_kwh[:count],
        objective=schedule.objective,
        outcome=schedule.outcome,
        write_notes=schedule.write_notes,
    )
