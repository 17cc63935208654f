"""The controller of the live gateway against the plant model, one decision in every 5-minute step."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from enum import StrEnum
from math import isnan

import numpy as np

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.control.decision import Decision
from microgrid_gateway.optimizer.control.snapshot import Snapshot
from microgrid_gateway.optimizer.forecasting.accuracy import Score
from microgrid_gateway.optimizer.forecasting.forecast import Forecaster
from microgrid_gateway.optimizer.forecasting.learned import LearnedForecaster
from microgrid_gateway.optimizer.forecasting.perfect import PerfectForecaster
from microgrid_gateway.optimizer.forecasting.yesterday import YesterdayForecaster
from microgrid_gateway.optimizer.plant import Plant
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import STEP, STEP_S, midnight, next_midnight, step_start

from .errors import ForecastLog
from .period import Period
from .trace import Trace

# When the next day's prices become known, on the site's clock. European auctions publish by about 13:00.
PRICES_PUBLISHED = time(14)

# The controller keeps four weeks of prices, and working out years of them would only take time.
_PRICED_HISTORY = timedelta(weeks=5)

Progress = Callable[[int, int], None]  # steps done, and steps in all


class ForecastKind(StrEnum):
    LEARNED = "learned"
    YESTERDAY = "yesterday"
    PERFECT = "perfect"


@dataclass(frozen=True, eq=False)
class Run:
    forecast: ForecastKind
    trace: Trace
    forecast_errors: tuple[Score, ...]
    solves: int
    faults: tuple[tuple[datetime, str], ...]  # of the solves that failed


def closed_loop(
    site: Site, series: Series, period: Period, forecast: ForecastKind, progress: Progress | None = None
) -> Run:
    """Rows of ``series`` before the period are history. The controller sees only steps that have ended."""
    loop = _Loop(site, series, period, forecast)
    start, done = period.power.start, 0
    while done < len(period):
        day = (start + done * STEP).astimezone(site.zone).date()
        published = datetime.combine(day, PRICES_PUBLISHED, site.zone)
        tonight = midnight(day + timedelta(days=1), site.zone)
        for until, known_until in ((published, tonight), (tonight, next_midnight(tonight, site.zone))):
            loop.publish_prices(start + done * STEP, known_until)
            for row in range(done, done := (until - start) // STEP):
                loop.step(row)
        if progress:
            progress(done, len(period))
    return loop.finish()


class _Loop:
    def __init__(self, site: Site, series: Series, period: Period, forecast: ForecastKind) -> None:
        self._site, self._period, self._forecast = site, period, forecast
        self._start = start = period.power.start
        self._offered = Series(
            series.start,
            series.step,
            {name: series.columns[name] for name in (PRICE, EXPORT_PRICE) if name in series.columns},
        )
        self._forecaster = _forecaster(site, series, forecast)
        self._prices = Prices(site)
        self._controller = Controller(_as_opened(site, period), self._forecaster, self._prices)
        self._controller.meter.take_history(period.history.columns[column_of(UTILITY)], period.history.start)
        self._plant = Plant(site)
        self._forecasts = ForecastLog(site, period.power)
        self._solves = 0
        self._faults: list[tuple[datetime, str]] = []

        sources = [each.name for each in (*site.loads, *site.pv)]
        self._natural_kw = {name: period.power.columns[column_of(name)] for name in sources}
        self._measured_kw = {
            name: np.empty(len(period)) for name in (UTILITY, *(a.name for a in site.assets))
        }
        self._soc_pct = {each.name: np.empty(len(period)) for each in site.batteries}
        self._planned_kw = np.full(len(period), np.nan)
        self._valid = np.zeros(len(period), dtype=np.bool_)

        past = series.resampled(min(step_start(series.start), start - STEP), start, STEP)
        self._controller.observe(_with_prices_in_force(site, past))
        # Until the start, the batteries rest.
        latest_kw = {name: past.columns[column_of(name)].item(-1) for name in sources}
        self._latest_kw = Plant(site).step(STEP_S, latest_kw, {}, {})

    def publish_prices(self, now: datetime, until: datetime) -> None:
        self._prices.forget_before(now - STEP)
        self._prices.deliver(self._offered.resampled(now, until, STEP))

    def step(self, row: int) -> None:
        now = self._start + row * STEP
        if train := self._forecaster.training(now):
            train()
        trusted_kw = {name: kw for name, kw in self._latest_kw.items() if not isnan(kw)}
        decision = self._controller.decide(Snapshot(now, trusted_kw, self._plant.soc_pct))
        self._note(row, decision)

        # A live gateway notices a missing input within seconds, and no bill would count the battery's work.
        gap = self._period.gaps.item(row)
        natural_kw = {name: kw.item(row) for name, kw in self._natural_kw.items()}
        setpoints = decision.setpoints
        self._latest_kw = self._plant.step(
            STEP_S, natural_kw, {} if gap else setpoints.battery_kw, setpoints.pv_limit_kw
        )
        for name, kw in self._latest_kw.items():
            self._measured_kw[name][row] = kw
        for name, battery in self._plant.batteries.items():
            self._soc_pct[name][row] = battery.soc_pct
        if (planned_kw := decision.planned_utility_kw) is not None:
            self._planned_kw[row] = planned_kw
        self._valid[row] = decision.valid and not gap

    def finish(self) -> Run:
        site, measured_kw, zero = self._site, self._measured_kw, np.zeros(len(self._period))
        trace = Trace(
            prices=self._period.prices,
            load_kw=sum((measured_kw[each.name] for each in site.loads), zero),
            pv_kw=sum((measured_kw[each.name] for each in site.pv), zero),
            utility_kw=np.where(self._period.gaps, np.nan, measured_kw[UTILITY]),
            planned_utility_kw=self._planned_kw,
            battery_kw={each.name: measured_kw[each.name] for each in site.batteries},
            soc_pct=self._soc_pct,
            valid=self._valid,
        )
        return Run(self._forecast, trace, self._forecasts.scores(), self._solves, tuple(self._faults))

    def _note(self, row: int, decision: Decision) -> None:
        if decision.near_forecast is not None:
            self._forecasts.add_hours(row, decision.near_forecast)
        for solve in decision.solves:
            self._solves += 1
            if solve.forecast:
                self._forecasts.add_day(solve.forecast)
            if solve.fault:
                self._faults.append((decision.time, solve.fault))


def _as_opened(site: Site, period: Period) -> Site:
    """Without the typed peaks of the periods that are simulated, which a live meter would take as paid."""
    opened = {each.charge.name: each.peaks for each in period.accounts}
    charges = tuple(
        each.model_copy(
            update={
                "paid_peaks_kw": {m: kw for m, kw in each.paid_peaks_kw.items() if m in opened[each.name]}
            }
        )
        for each in site.tariff.demand_charges
    )
    return site.model_copy(update={"tariff": site.tariff.model_copy(update={"demand_charges": charges})})


def _with_prices_in_force(site: Site, past: Series) -> Series:
    """With adders and tax, as the live controller records them."""
    count = min(len(past), _PRICED_HISTORY // STEP)
    recent, known = past.rows(len(past) - count, count), Prices(site)
    known.deliver(recent)
    prices = {
        name: np.pad(values, (len(past) - count, 0), constant_values=np.nan)
        for name, values in known.over(recent.start, count).columns.items()
    }
    return Series(past.start, STEP, {**past.columns, **prices})


def _forecaster(site: Site, series: Series, kind: ForecastKind) -> Forecaster:
    if kind is ForecastKind.PERFECT:
        return PerfectForecaster(series)
    return LearnedForecaster(site) if kind is ForecastKind.LEARNED else YesterdayForecaster(site)
