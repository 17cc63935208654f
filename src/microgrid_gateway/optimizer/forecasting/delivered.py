"""Forecasts from the site's own forecasting service, laid over the gateway's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import LOAD, PV, Series
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats, instant

from .clock import DAY, step_number
from .forecast import Forecast, Forecaster
from .sources import Source, sources_of

# Bounds the memory that a mistyped year can take.
_LONGEST_DELIVERY = timedelta(days=3 * 366)
_MOST_DAYS_KEPT = 4 * 366
# Catches watts given as kilowatts for a load without a rating.
_FAR_ABOVE_SUPPLY = 10

# By column and day since the epoch, that day's steps; NaN where nothing was delivered.
_Days = Mapping[tuple[str, int], Floats]


@dataclass(frozen=True)
class _Total:
    """The loads, or the arrays."""

    total: Source
    members: tuple[Source, ...]
    weights: Floats


class DeliveredForecaster:
    """Delivered values win where there are any, and the newest delivery wins among them.

    A delivered total is shared among the assets that have no delivered value of their own, in proportion to
    the inner forecast. The scenarios keep the inner forecaster's errors.
    """

    def __init__(self, site: Site, inner: Forecaster) -> None:
        self._inner = inner
        self._days: _Days = {}
        self._today = 0
        self._supply_kw = site.utility.contracted_kw + sum(array.rated_kw for array in site.pv)
        self._supply_kw += sum(battery.max_discharge_kw for battery in site.batteries)
        sources = sources_of(site)
        self._groups = []
        for name, is_pv, weights in (
            (LOAD, False, [load.share for load in site.loads]),
            (PV, True, [array.rated_kw for array in site.pv]),
        ):
            if members := tuple(source for source in sources if source.is_pv == is_pv):
                total = Source(name.removesuffix("_kw"), is_pv, sum(each.rated_kw for each in members))
                self._groups.append(_Total(total, members, np.array(weights, dtype=np.float64)))

    def deliver(self, series: Series) -> None:
        """Takes `<name>_kw`, `load_kw` and `pv_kw` at any step, and ignores other columns.

        Raises ``InputError``, and changes nothing, if any value is implausible.
        """
        given = {name.lower(): values for name, values in series.columns.items()}
        columns = {
            source.column: _checked(source, series, given[source.column.lower()], self._supply_kw)
            for group in self._groups
            for source in (group.total, *group.members)
            if source.column.lower() in given
        }
        if series.end - series.start > _LONGEST_DELIVERY:
            raise InputError(
                f"the forecast runs from {series.start:%Y-%m-%d} to {series.end:%Y-%m-%d}. "
                f"Deliver at most {_LONGEST_DELIVERY.days} days at once"
            )
        days = dict(self._days)
        for day in range(
            max(step_number(series.start) // DAY, self._today), step_number(series.end) // DAY + 1
        ):
            start = instant(day * DAY * STEP_S)
            new = Series(series.start, series.step, columns).resampled(start, start + DAY * STEP, STEP)
            for group in self._groups:
                _merge(days, day, group, new.columns)
        kept = sorted({day for _, day in days})[:_MOST_DAYS_KEPT]
        # Replaced whole, so that a forecast in another thread sees all of a delivery or none of it.
        self._days = {key: power_kw for key, power_kw in days.items() if key[1] <= kept[-1]}

    def observe(self, past: Series) -> None:
        self._inner.observe(past)
        self._today = max(self._today, step_number(past.end) // DAY)
        if any(day < self._today for _, day in self._days):
            self._days = {key: power_kw for key, power_kw in self._days.items() if key[1] >= self._today}

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        own = self._inner.forecast(start, count, latest_kw, scenarios=scenarios)
        days, first = self._days, step_number(start)
        if not days:
            return own
        columns = dict(own.power.columns)
        for group in self._groups:
            names = [member.column for member in group.members]
            own_kw = np.array([columns[name] for name in names])
            given_kw = np.array([_read(days, name, first, count) for name in names])
            rest_kw = np.maximum(_read(days, group.total.column, first, count) - np.nansum(given_kw, 0), 0)
            # The small addition shares by the site file's weights where the inner forecast is nil.
            claims = np.isnan(given_kw) * (np.maximum(own_kw, 0) + 1e-9 * group.weights[:, None])
            shared_kw = rest_kw * claims / np.maximum(claims.sum(0), 1e-300)
            power_kw = np.where(np.isnan(given_kw), np.where(np.isnan(rest_kw), own_kw, shared_kw), given_kw)
            columns.update(zip(names, power_kw, strict=True))
        return Forecast(Series(own.power.start, STEP, columns), own.net_errors_kw)

    def training(self, now: datetime) -> Callable[[], None] | None:
        return self._inner.training(now)


def _checked(source: Source, series: Series, power_kw: Floats, supply_kw: float) -> Floats:
    plausible = source.is_plausible(power_kw) & (power_kw <= _FAR_ABOVE_SUPPLY * supply_kw)
    wrong = np.flatnonzero(~plausible & ~np.isnan(power_kw))
    if len(wrong):
        at, value_kw = series.start + int(wrong[0]) * series.step, power_kw[wrong[0]]
        if np.isinf(value_kw):
            cause = "is not a finite number. Leave it empty if it is unknown"
        elif value_kw < 0:
            cause = "is negative. Give both load and PV as positive power"
        elif value_kw <= source.plausible_kw[1]:
            cause = f"is far above the {supply_kw:g} kW that the site can supply. Check that the unit is kW"
        else:
            cause = f"is far above the rating of {source.rated_kw:g} kW. Check that the unit is kW"
        raise InputError(f"{source.column} at {at.isoformat(timespec='minutes')}: {value_kw:g} {cause}")
    return power_kw


def _merge(days: dict[tuple[str, int], Floats], day: int, group: _Total, new: Mapping[str, Floats]) -> None:
    """Lays a delivery's day over the earlier ones. A new total outdates the earlier values of its parts."""
    nothing = np.full(DAY, np.nan)
    outdated = ~np.isnan(new.get(group.total.column, nothing))
    for source in (group.total, *group.members):
        old_kw = np.where(outdated, np.nan, days.pop((source.column, day), nothing))
        new_kw = new.get(source.column, nothing)
        power_kw = np.where(np.isnan(new_kw), old_kw, new_kw)
        if not np.isnan(power_kw).all():
            days[source.column, day] = power_kw


def _read(days: _Days, column: str, first: int, count: int) -> Floats:
    nothing = np.full(DAY, np.nan)
    covering = [days.get((column, day), nothing) for day in range(first // DAY, (first + count) // DAY + 1)]
    return np.concatenate(covering)[first % DAY :][:count]
