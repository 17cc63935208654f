"""A backtest, and what it shows."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import STEP_H, Bill
from microgrid_gateway.optimizer.forecasting.accuracy import Score
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

from .foresight import perfect_foresight, without_battery
from .loop import ForecastKind, Progress, Run, closed_loop
from .period import Period
from .trace import Trace

_SAME_PCT = 1e-3
# A perfect saving under this much money is rounding, and no share of it means anything.
_LEAST_SAVING = 0.005


@dataclass(frozen=True)
class BatteryUse:
    name: str
    charged_kwh: float
    discharged_kwh: float
    cycles: float  # energy drawn from the cells, over the capacity
    lowest_soc_pct: float
    highest_soc_pct: float
    start_kwh: float
    end_kwh: float


@dataclass(frozen=True)
class Deviation:
    """Of the utility's power from the day-ahead plan, over the steps that have both."""

    energy_kwh: float
    mean_kw: float
    largest_kw: float


@dataclass(frozen=True)
class Gap:
    start: datetime
    end: datetime


@dataclass(frozen=True, eq=False)
class Backtest:
    site: Site  # with the strategy that was run
    forecast: ForecastKind
    first: date
    last: date
    bill: Bill
    bill_without_battery: Bill
    bill_perfect_foresight: Bill
    refill_cost: float  # what perfect foresight would gain if it too could end with emptier batteries
    batteries: tuple[BatteryUse, ...]
    deviation: Deviation | None  # None if there never was a plan
    forecast_errors: tuple[Score, ...]
    gaps: tuple[Gap, ...]
    solves: int
    faults: tuple[tuple[datetime, str], ...]  # of the solves that failed
    trace: Trace

    @property
    def saving(self) -> float:
        """Energy taken from the batteries and not put back is no saving. Energy gained earns nothing."""
        return self.bill_without_battery.total - self.bill.total - self.refill_cost

    @property
    def perfect_saving(self) -> float:
        return self.bill_without_battery.total - self.bill_perfect_foresight.total

    @property
    def share_of_perfect_saving(self) -> float | None:
        """None where even perfect foresight saves nothing."""
        return self.saving / self.perfect_saving if self.perfect_saving > _LEAST_SAVING else None

    @property
    def standby_hours(self) -> float:
        """Time with the flag at 0, gaps included."""
        return float((~self.trace.valid).sum()) * STEP_H


def backtest(
    site: Site,
    series: Series,
    first: date,
    last: date,
    forecast: ForecastKind = ForecastKind.LEARNED,
    progress: Progress | None = None,
) -> Backtest:
    """Runs the site's strategy over these local days, both included.

    ``series`` has a column for each load and array. Raises ``InputError`` if it does not cover the days.
    """
    return backtest_over(site, series, Period.of(site, series, first, last), forecast, progress)


def backtest_over(
    site: Site,
    series: Series,
    period: Period,
    forecast: ForecastKind = ForecastKind.LEARNED,
    progress: Progress | None = None,
) -> Backtest:
    run = closed_loop(site, series, period, forecast, progress)
    return result_of(
        site, period, run, without_battery(site, period).bill, perfect_foresight(site, period).bill
    )


def result_of(site: Site, period: Period, run: Run, bare: Bill, perfect: Bill) -> Backtest:
    """A run beside the bills without a battery and with perfect foresight."""
    trace = run.trace
    return Backtest(
        site=site,
        forecast=run.forecast,
        first=period.power.start.astimezone(site.zone).date(),
        last=(period.power.end - STEP).astimezone(site.zone).date(),
        bill=period.bill(site, trace.utility_kw, trace.battery_kw),
        bill_without_battery=bare,
        bill_perfect_foresight=perfect,
        refill_cost=_refill_cost(site, period, trace, perfect),
        batteries=tuple(_use_of(each, trace) for each in site.batteries),
        deviation=_deviation(trace),
        forecast_errors=run.forecast_errors,
        gaps=_gaps(period),
        solves=run.solves,
        faults=run.faults,
        trace=trace,
    )


def _refill_cost(site: Site, period: Period, trace: Trace, perfect: Bill) -> float:
    start_pct = np.array([each.initial_soc_pct for each in site.batteries])
    end_pct = np.array([trace.soc_pct[each.name][-1] for each in site.batteries])
    if (end_pct > start_pct - _SAME_PCT).all():
        return 0.0
    return max(
        perfect.total - perfect_foresight(site, period, np.minimum(end_pct, start_pct)).bill.total, 0.0
    )


def _use_of(battery: Battery, trace: Trace) -> BatteryUse:
    power_kw, soc_pct = trace.battery_kw[battery.name], trace.soc_pct[battery.name]
    discharged_kwh = float(power_kw.clip(min=0).sum()) * STEP_H
    start_kwh, end_kwh = (
        battery.capacity_kwh * pct / 100 for pct in (battery.initial_soc_pct, soc_pct.item(-1))
    )
    return BatteryUse(
        name=battery.name,
        charged_kwh=float((-power_kw).clip(min=0).sum()) * STEP_H,
        discharged_kwh=discharged_kwh,
        cycles=discharged_kwh / battery.discharge_efficiency / battery.capacity_kwh,
        lowest_soc_pct=float(soc_pct.min()),
        highest_soc_pct=float(soc_pct.max()),
        start_kwh=start_kwh,
        end_kwh=end_kwh,
    )


def _deviation(trace: Trace) -> Deviation | None:
    away_kw = np.abs(trace.utility_kw - trace.planned_utility_kw)
    away_kw = away_kw[~np.isnan(away_kw)]
    if not len(away_kw):
        return None
    return Deviation(float(away_kw.sum()) * STEP_H, float(away_kw.mean()), float(away_kw.max()))


def _gaps(period: Period) -> tuple[Gap, ...]:
    edges = np.flatnonzero(np.diff(period.gaps, prepend=False, append=False)).reshape(-1, 2).tolist()
    start = period.power.start
    return tuple(Gap(start + first * STEP, start + last * STEP) for first, last in edges)
