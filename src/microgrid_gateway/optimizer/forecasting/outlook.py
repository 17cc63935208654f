"""The forecast that is made at a midnight: that day and the next two, in 5-minute steps."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR, Ints
from .day_model import DayModel
from .features import WINDOW_DAYS, YEAR_DAYS, Features, Window, load_features, pv_features
from .history import DAYS_AHEAD, Days, hourly, ratio

# How much history an outlook looks back on.
LOOKBACK_DAYS = YEAR_DAYS + WINDOW_DAYS

# Turns 24 hourly values into a line through the middles of their hours.
_LINE = np.array([np.interp((np.arange(DAY) + 0.5) / HOUR - 0.5, np.arange(24), hour) for hour in np.eye(24)])


@dataclass(frozen=True, eq=False)
class Outlooks:
    """By midnight and step after it."""

    power_kw: Floats  # NaN at times of day for which the last weeks have no value
    # An array's clear sky. For a load, in proportion to the errors to be expected.
    spread_kw: Floats

    def error_sizes(self) -> Floats:
        """In proportion to the error at each step.

        The floor keeps errors at dawn from being blown up, and the power allows for the spread's own noise.
        """
        return np.asarray((self.spread_kw + 0.03 * self.spread_kw.max(1, keepdims=True)) ** 0.6)


class Midnights:
    """The midnights that start the given rows of ``days``. The row after its last is allowed."""

    def __init__(self, days: Days, rows: Ints, is_pv: bool) -> None:
        self._days, self._rows, self._is_pv = days, rows, is_pv
        self._hourly_kw = hourly(days.power_kw)
        self._before = rows[:, None] + np.arange(-WINDOW_DAYS, 0)
        self._first_features = self._features(self._hourly_kw[self._before], 0)

    def fit(self) -> DayModel:
        return DayModel.fit(self._first_features, self._hourly_kw[self._rows])

    def blindness(self) -> Floats:
        """Near 1 for an outlook over a kind of day that had not been seen, such as a site's first weekend."""
        trust = np.pad(self._first_features.trust.max(1), (0, DAYS_AHEAD - 1), constant_values=1)
        return np.asarray(1 - sliding_window_view(trust, DAYS_AHEAD).min(1))

    def outlooks(self, model: DayModel | None, *, out_of_sample: bool = False) -> Outlooks:
        """Each day's forecast stands in for its measurements when the next is forecast."""
        past_kw, features = self._hourly_kw[self._before], self._first_features
        power_kw, spread_kw = [], []
        for ahead in range(DAYS_AHEAD):
            if model is None:
                hours_kw = features.usual_kw
            elif out_of_sample:
                forecast_days = np.minimum(np.arange(len(self._rows)) + ahead, len(self._rows) - 1)
                hours_kw = model.predict(features, model.unseen[:, forecast_days])
            else:
                hours_kw = model.predict(features)
            usual_kw = self._usual_steps(features.shape_weights[:, : WINDOW_DAYS - ahead])
            power_kw.append(self._in_steps(hours_kw, usual_kw))
            if self._is_pv:
                spread_kw.append(self._in_steps(features.spread_kw, usual_kw))
            else:
                spread_kw.append(features.spread_kw @ _LINE)
            if ahead + 1 < DAYS_AHEAD:
                past_kw = np.concatenate((past_kw[:, 1:], hours_kw[:, None]), axis=1)
                features = self._features(past_kw, ahead + 1)
        return Outlooks(np.hstack(power_kw), np.hstack(spread_kw))

    def _features(self, past_kw: Floats, ahead: int) -> Features:
        past = Window(past_kw, self._days.kinds[self._before + ahead])
        if self._is_pv:
            return pv_features(past)
        windows = sliding_window_view(self._hourly_kw, WINDOW_DAYS + 1, axis=0).transpose(0, 2, 1)
        year_ago_kw = windows[self._rows + ahead - LOOKBACK_DAYS]
        return load_features(past, year_ago_kw, self._days.kinds[self._rows + ahead])

    def _usual_steps(self, weights: Floats) -> Floats:
        """The weighted mean of the measured days before each midnight."""
        before = self._before[:, -weights.shape[1] :]
        power_kw = self._days.power_kw[before.min() : before.max() + 1]
        banded = np.zeros((len(before), len(power_kw)))
        np.put_along_axis(banded, before - before.min(), weights, axis=1)
        return ratio(banded @ np.nan_to_num(power_kw), banded @ ~np.isnan(power_kw))

    def _in_steps(self, hours_kw: Floats, usual_kw: Floats) -> Floats:
        """Bends the usual course until it has the hourly means: a load's is shifted, an array's stretched."""
        power_kw = np.where(np.isnan(usual_kw), hours_kw.repeat(HOUR, 1), usual_kw)
        give = np.nan_to_num(power_kw) if self._is_pv else np.ones_like(power_kw)
        hourly_give = hourly(give)
        # Near dawn a small change is a large factor, which must not spread to the next hour.
        damping = 0.05 * hourly_give.max(1, keepdims=True)
        for _ in range(2):
            missing_kw = np.nan_to_num(hours_kw - hourly(power_kw))
            power_kw = power_kw + give * (ratio(missing_kw, hourly_give + damping, 0) @ _LINE)
        missing_kw = np.nan_to_num(hours_kw - hourly(power_kw))
        return np.asarray(np.maximum(power_kw + give * ratio(missing_kw, hourly_give, 0).repeat(HOUR, 1), 0))
