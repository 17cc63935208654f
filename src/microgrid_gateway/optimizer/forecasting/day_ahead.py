"""Day-ahead forecasts over measured data, and how they compare with the naive ones."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series, totals
from microgrid_gateway.optimizer.steps import STEP, Floats, midnight, next_midnight, step_start

from .learned import LearnedForecaster
from .sources import sources_of

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Comparison:
    """Hourly RMSE over the same hours. None for a naive forecast that lacks most of its measurements."""

    hours: int
    learned_kw: float
    yesterday_kw: float | None
    last_week_kw: float | None

    @property
    def gain(self) -> float | None:
        """The share by which the error is below that of the better naive forecast."""
        best_kw = min((kw for kw in (self.yesterday_kw, self.last_week_kw) if kw is not None), default=0)
        return 1 - self.learned_kw / best_kw if best_kw > 1e-6 else None


def day_ahead(site: Site, measured: Series, first: date, last: date) -> Series:
    """Hourly load and PV, each day's from the rows that ended by its midnight.

    ``measured`` has a column for every load and array. One that has had no value yet leaves a gap.
    """
    forecaster, sources = LearnedForecaster(site), sources_of(site)
    start, end = midnight(first, site.zone), midnight(last + timedelta(days=1), site.zone)
    days: dict[str, list[Floats]] = {source.column: [] for source in sources}
    seen: set[str] = set()
    now, observed = start, step_start(measured.start)
    while now < end:
        ended = measured.rows(0, min(max((now - measured.start) // measured.step, 0), len(measured)))
        past = ended.resampled(observed, step_start(min(ended.end, now)), STEP)
        observed = past.end
        forecaster.observe(past)
        seen |= {
            source.column for source in sources if source.is_plausible(past.columns[source.column]).any()
        }
        if train := forecaster.training(now):
            train()
        count = (next_midnight(now, site.zone) - now) // STEP
        latest_kw = {
            each.name: past.columns[each.column][-1] for each in sources if len(past) and observed == now
        }
        for column, power_kw in forecaster.forecast(now, count, latest_kw).power.columns.items():
            days[column].append(power_kw if column in seen else np.full(count, np.nan))
        now += count * STEP
    steps = Series(start, STEP, {column: np.concatenate(parts) for column, parts in days.items()})
    return totals(site, steps.resampled(start, end, _HOUR))


def compare(site: Site, measured: Series, forecast: Series, column: str) -> Comparison | None:
    """A total's forecast against the values 24 and 168 hours earlier. None if no hour was measured."""

    def measured_kw(days_earlier: int) -> Floats:
        earlier = timedelta(days=days_earlier)
        hours = measured.resampled(forecast.start - earlier, forecast.end - earlier, _HOUR)
        return totals(site, hours).columns[column]

    errors_kw = np.array([forecast.columns[column], measured_kw(1), measured_kw(7)]) - measured_kw(0)
    known = ~np.isnan(errors_kw)
    if not known[0].any():
        return None
    counted = (known & known[0]).sum(1) > known[0].sum() / 2
    hours = known[counted].all(0)
    learned_kw, *naive_kw = np.sqrt((errors_kw[:, hours] ** 2).mean(1)).tolist()
    return Comparison(
        int(hours.sum()),
        learned_kw,
        *(kw if ok else None for kw, ok in zip(naive_kw, counted[1:], strict=True)),
    )
