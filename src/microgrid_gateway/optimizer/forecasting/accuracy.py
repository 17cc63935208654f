"""Keeps the forecasts' own recent error."""

from collections import deque
from dataclasses import dataclass
from datetime import timedelta
from itertools import product
from math import isfinite, sqrt
from typing import Literal

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series

from .clock import DAY, HOUR, step_number
from .sources import sources_of

Quantity = Literal["load", "pv"]
Lead = Literal["day_ahead", "5_min", "60_min", "120_min"]

# The step of a short forecast that ends so long after the forecast's start.
_SHORT_LEADS: dict[Lead, int] = {"5_min": 0, "60_min": HOUR - 1, "120_min": 2 * HOUR - 1}
_LEADS: tuple[Lead, ...] = ("day_ahead", *_SHORT_LEADS)
# Forecasts whose steps are never measured must not pile up.
_MOST_WAITING = 3 * DAY


@dataclass(frozen=True)
class Score:
    """The error of one total at one lead, over 5-minute steps."""

    quantity: Quantity
    lead: Lead
    steps: int
    rmse_kw: float
    mae_kw: float
    bias_kw: float  # positive where the forecast was too high


@dataclass
class _Sums:
    steps: int = 0
    error_kw: float = 0
    absolute_kw: float = 0
    squared_kw2: float = 0


class Accuracy:
    """Scores total load and total PV over the running UTC day and the ``window`` before it."""

    def __init__(self, site: Site, window: timedelta = timedelta(days=7)) -> None:
        sources = sources_of(site)
        self._columns: dict[Quantity, list[str]] = {"load": [s.column for s in sources if not s.is_pv]}
        if site.pv:
            self._columns["pv"] = [s.column for s in sources if s.is_pv]
        self._window = window
        self._waiting: dict[int, dict[tuple[Quantity, Lead], float]] = {}
        self._days: deque[tuple[int, dict[tuple[Quantity, Lead], _Sums]]] = deque()

    def expect_day(self, forecast: Series) -> None:
        """Takes the forecast for the day that a plan covers. A step keeps the first one made for it."""
        for row in range(min(len(forecast), DAY + HOUR)):
            self._expect(forecast, row, "day_ahead")

    def expect_hours(self, forecast: Series) -> None:
        """Takes the forecast made at the start of a step. Only its first two hours count."""
        count = len(forecast)
        for lead, row in _SHORT_LEADS.items():
            if row < count:
                self._expect(forecast, row, lead)

    def observe(self, past: Series) -> None:
        """Takes 5-minute means of steps that have ended. A total with a gap in any part is not scored."""
        first = step_number(past.start)
        for row in range(len(past)):
            if expected := self._waiting.pop(first + row, None):
                actual_kw = self._totals(past, row)
                day = self._day((first + row) // DAY)
                for key, forecast_kw in expected.items():
                    if isfinite(error_kw := forecast_kw - actual_kw[key[0]]):
                        sums = day.get(key) or day.setdefault(key, _Sums())
                        sums.steps += 1
                        sums.error_kw += error_kw
                        sums.absolute_kw += abs(error_kw)
                        sums.squared_kw2 += error_kw * error_kw

    def scores(self) -> list[Score]:
        """A score for each total and lead that has been measured."""
        scores, kept = [], list(self._days)
        for key in product(self._columns, _LEADS):
            if not (days := [day[key] for _, day in kept if key in day]):
                continue
            steps = sum(day.steps for day in days)
            rmse_kw = sqrt(sum(day.squared_kw2 for day in days) / steps)
            mae_kw = sum(day.absolute_kw for day in days) / steps
            scores.append(Score(*key, steps, rmse_kw, mae_kw, sum(day.error_kw for day in days) / steps))
        return scores

    def _totals(self, series: Series, row: int) -> dict[Quantity, float]:
        return {
            quantity: sum(series.columns[column].item(row) for column in columns)
            for quantity, columns in self._columns.items()
        }

    def _expect(self, forecast: Series, row: int, lead: Lead) -> None:
        expected = self._waiting.setdefault(step_number(forecast.start) + row, {})
        for quantity, total_kw in self._totals(forecast, row).items():
            expected.setdefault((quantity, lead), total_kw)
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]

    def _day(self, day: int) -> dict[tuple[Quantity, Lead], _Sums]:
        if not self._days or day > self._days[-1][0]:
            self._days.append((day, {}))
            while self._days[0][0] < day - self._window.days:
                self._days.popleft()
        return self._days[-1][1]
