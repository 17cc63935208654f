"""The two stages of the economic strategy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.calendar import billing_period, periods_of
from microgrid_gateway.optimizer.charges.demand import Charge
from microgrid_gateway.optimizer.charges.energy import Usage, has_tiers, last_surcharges
from microgrid_gateway.optimizer.formulation.conditions import Conditions, Equipment
from microgrid_gateway.optimizer.formulation.kept import KEPT_SHAPES
from microgrid_gateway.optimizer.formulation.model import Flags
from microgrid_gateway.optimizer.formulation.solvers import backend_for
from microgrid_gateway.optimizer.schedule import Schedule, UnknownPriceError
from microgrid_gateway.optimizer.series import PRICE, Series
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S, Floats, Steps, midnight
from microgrid_gateway.optimizer.strategy import (
    BatteryState,
    Demand,
    DemandAt,
    Horizon,
    Intent,
    Situation,
    over_contract_kw,
)

from .limits import Prospect, contract_alone, stretch_of
from .ordinary import DAY_STEPS, OrdinaryDay, at_times, filled
from .risk import Precautions, precautions
from .rolling import PEAKS, Aims, PeakPrices, Rolling
from .schedule import EconomicSchedule
from .shaving import Bank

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
    prospects: list[Mapping[str, Prospect]]  # by charge, for this billing period and the next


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

    def intent(self, schedule: Schedule, step: int, is_correction: bool, demand: DemandAt) -> Intent:
        if isinstance(schedule, EconomicSchedule):
            return schedule.intent
        # The correction failed, and this is the plan: each charge is held at the peak that it planned.
        steps, limits_kw = schedule.steps, {}
        at = steps.starts[step]
        for each in demand(at).charges:
            applies = _in_steps(each.account.charge.register.applies(steps.start, _count(steps)), steps)
            if applies.any() and each.account.paid_kw(at) < np.inf:
                limits_kw[each.name] = max(
                    each.account.paid_kw(at), float(schedule.utility_kw[applies].max())
                )
        over_kw = over_contract_kw(self._site, schedule.utility_kw.item(step), is_correction)
        target_kw = min(limits_kw.values(), default=self._site.utility.contracted_kw)
        return Intent(target_kw, over_contract_kw=over_kw, limits_kw=limits_kw)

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
        prices = self._marginal(today.ordinary.completed(situation.prices), today.ordinary)
        given = self._equipment.conditions(steps, situation.forecast.power, prices, situation.batteries)

        highest_kw = max(today.ordinary.highest_kw, given.net_load_kw.max())
        near_contract = highest_kw > _NEAR_CONTRACT * site.utility.contracted_kw
        self._peak_matters = bool(situation.demand.charges or near_contract)
        return given, self._aims(steps, situation.demand, self._precautions(steps, situation, today))

    def _aims(self, steps: Steps, demand: Demand, taken: Precautions) -> Aims:
        ends_s, lowest_kw = steps.edges_s[1:] - steps.edges_s[0], np.full(len(steps), np.inf)
        charges: dict[str, PeakPrices] = {}
        for limit, target_kw in taken.targets_kw.items():
            window, applies = limit.window, _in_steps(limit.applies, steps)
            free_kw = np.where(applies, target_kw, np.inf)
            # A charge's further limits are those of the next billing period, or of later days.
            reach = np.outer(applies, np.eye(PEAKS)[1 + (limit.charge in charges)])
            if limit in taken.now_kw:
                left_s = window.length_s - window.elapsed_s
                free_kw[ends_s <= left_s] = demand.allowed_kw(taken.now_kw[limit], window)
                reach[ends_s <= left_s] = window.length_s / left_s, 0, 0
            lowest_kw = np.minimum(lowest_kw, free_kw)
            if limit.charge is not None:
                charges[limit.charge] = _joined(charges.get(limit.charge), free_kw, reach, limit.price_per_kw)
        return Aims(
            target_kw=min(taken.now_kw.values()),
            limits_kw={limit.charge: kw for limit, kw in taken.now_kw.items() if limit.charge is not None},
            free_kw=lowest_kw,
            charges=charges,
            reserve_kwh=taken.reserve_kwh,
            band_kwh=self._equipment.operating_band_kwh,
        )

    def _precautions(self, steps: Steps, situation: Situation, today: _Today) -> Precautions:
        site, start, count, demand = self._site, situation.start, _count(steps), situation.demand
        if demand.charges:
            periods = periods_of(start, count, self._zone, site.tariff.billing_day)
            stretches = [
                stretch_of(site, start, count, rows, demand, prospects)
                for (_, rows), prospects in zip(periods, today.prospects, strict=False)
            ]
            return precautions(site, situation, steps, stretches)
        stretch = contract_alone(site, count, demand)
        if self._peak_matters:
            return precautions(site, situation, steps, [stretch])
        levels_kw = dict.fromkeys(stretch.limits, site.utility.contracted_kw)
        return Precautions(levels_kw, levels_kw, np.zeros((2, len(steps))))

    def _marginal(self, prices: Series, ordinary: OrdinaryDay) -> Series:
        """At the energy tier in which the billing period is expected to end."""
        if not has_tiers(self._site) or ordinary.import_kwh is None:
            return prices
        days = billing_period(self._site, prices.start).days
        usage = Usage(days * ordinary.import_kwh, days, ordinary.highest_kw)
        surcharges = last_surcharges(self._site, usage, prices.start, len(prices))
        return replace(prices, columns={**prices.columns, PRICE: prices.columns[PRICE] + surcharges})

    def _day_of(self, situation: Situation) -> _Today:
        day = situation.start.astimezone(self._zone).date()
        if self._today is None or self._today.day != day:
            began, period = midnight(day, self._zone), billing_period(self._site, situation.start)
            ordinary = OrdinaryDay.of(self._site, situation.recent, began)
            days_left = (period.end - began) / timedelta(days=1)
            prospects = [self._prospects(ordinary, situation, situation.start, days_left)]
            if days_left < 2.5:
                prospects.append(self._prospects(ordinary, situation, period.end, 30))
            self._today = _Today(day, ordinary, prospects)
        return self._today

    def _prospects(
        self, ordinary: OrdinaryDay, situation: Situation, since: datetime, days_left: float
    ) -> Mapping[str, Prospect]:
        """For the billing period that holds ``since``, as they would be with nothing paid yet."""
        left = (billing_period(self._site, since).end - since) // STEP
        accounts = [each.account for each in situation.demand.charges]
        accounts = [each for each in accounts if each.charge.register.applies(since, left).any()]
        priced = {
            each.charge: price
            for each in accounts
            if (price := each.price_per_kw(since, ordinary.highest_kw))
        }
        if not priced:
            return {}
        began = midnight(situation.start.astimezone(self._zone).date(), self._zone)
        prices = np.array(list(priced.values()))
        likely_kw = ordinary.likely_peaks_kw(Bank.of(self._site), list(priced), prices, began, days_left)
        # The batteries start full, so the first day has no need of a higher peak.
        spread = {
            each.charge: priced[each.charge]
            * each.charge.register.count
            * (_STEADY_DAYS - 1)
            / max(days_left + each.later_days_paid(since, ordinary.highest_kw), _STEADY_DAYS - 1)
            for each in accounts
            if each.charge in priced
        }
        paying_kw = self._paying_peaks_kw(ordinary, situation, spread)
        return {each.name: Prospect(*kw) for each, *kw in zip(priced, paying_kw, likely_kw, strict=True)}

    def _paying_peaks_kw(
        self, ordinary: OrdinaryDay, situation: Situation, priced: Mapping[Charge, float]
    ) -> list[float]:
        """The peaks that pay for themselves in cheaper energy, if every day is an ordinary one.

        Each price is the part of a kW's that falls on the few days which are solved.
        """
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
        prices = self._marginal(repeated(ordinary.prices, ordinary.completed(situation.prices)), ordinary)
        applies = {each: _in_steps(each.register.applies(start, count), steps) for each in priced}
        charges = {
            each.name: PeakPrices(
                np.where(applies[each], 0, np.inf), np.eye(PEAKS)[:1], np.full(PEAKS, price)
            )
            for each, price in priced.items()
        }
        no_reserve_kwh = np.zeros((2, len(steps)))
        aims = Aims(0, {}, np.zeros(len(steps)), charges, no_reserve_kwh, self._equipment.operating_band_kwh)
        steady = self._rolling(len(steps)).solve(self._equipment.conditions(steps, power, prices, full), aims)
        return [float(steady.utility_kw[applies[each]].max(initial=0)) for each in priced]


def _count(steps: Steps) -> int:
    return int(steps.edges_s[-1] - steps.edges_s[0]) // STEP_S


def _in_steps(applies: Flags, steps: Steps) -> Flags:
    """From 5-minute steps to longer ones, in which a charge applies if it does in any part."""
    return np.logical_or.reduceat(applies, (steps.edges_s[:-1] - steps.edges_s[0]) // STEP_S)


def _joined(earlier: PeakPrices | None, free_kw: Floats, reach: Floats, price_per_kw: float) -> PeakPrices:
    if earlier is None:
        return PeakPrices(free_kw, reach, np.full(PEAKS, price_per_kw))
    prices = np.append(earlier.price_per_kw[:-1], price_per_kw)
    return PeakPrices(np.minimum(earlier.free_kw, free_kw), earlier.reach + reach, prices)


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
