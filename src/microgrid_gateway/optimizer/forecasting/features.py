"""What the weeks before a day say about each of its hours.

Every array has a row for each day to be forecast. Nothing from that day or later enters its row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import Ints
from .history import HOLIDAY, SATURDAY, SUNDAY, ratio

WINDOW_DAYS = 35
# Whole weeks, so that the weekday is the same.
YEAR_DAYS = 364

_AGE_DAYS = np.arange(WINDOW_DAYS, 0, -1)
_HOURS = np.arange(24.0)
_USUAL_HALF_LIFE_DAYS = 7
_TINY_KW = 1e-6

# How much a day of one kind says about a load on a day of another.
_LIKENESS = np.full((HOLIDAY + 1, HOLIDAY + 1), 0.003)
_LIKENESS[:SATURDAY, :SATURDAY] = 0.2
_LIKENESS[SATURDAY:, SATURDAY:] = 0.12
_LIKENESS[SUNDAY:, SUNDAY:] = 0.7
np.fill_diagonal(_LIKENESS, 1)


def day_weights(kinds: Ints, half_life_days: float, like: Ints | None = None) -> Floats:
    """Recent days count more, and so do those that resemble a kind of day, if one is given."""
    likeness = np.ones(kinds.shape) if like is None else _LIKENESS[like[..., None], kinds]
    return np.asarray(likeness * 0.5 ** (_AGE_DAYS / half_life_days))


@dataclass(frozen=True, eq=False)
class Window:
    """The WINDOW_DAYS before each day, oldest first."""

    power_kw: Floats  # by day, day before it, and hour; NaN is a gap
    kinds: Ints  # by day and day before it

    def weights(self, half_life_days: float, like: Ints | None = None) -> Floats:
        return day_weights(self.kinds, half_life_days, like)

    def mean(self, weights: Floats) -> Floats:
        return ratio((weights[:, None] @ self._filled[0])[:, 0], self.evidence(weights))

    def quantile(self, weights: Floats, share: float) -> Floats:
        ranked_kw, order = self._ranked
        mass = np.where(np.isnan(ranked_kw), 0, weights.ravel()[order]).cumsum(2)
        rank = (mass >= share * mass[..., -1:]).argmax(2, keepdims=True)
        return np.take_along_axis(ranked_kw, rank, 2)[..., 0]

    def surprise(self, age_days: int) -> Floats:
        """How a past day differed from the others of its kind."""
        weights = self.weights(_USUAL_HALF_LIFE_DAYS, like=self.kinds[:, -age_days])
        weights[:, -age_days] = 0
        return np.asarray(np.nan_to_num(self.power_kw[:, -age_days] - self.mean(weights)))

    def evidence(self, weights: Floats) -> Floats:
        """The weight of the days that have a value."""
        return np.asarray((weights[:, None] @ self._filled[1])[:, 0])

    @cached_property
    def _filled(self) -> tuple[Floats, Floats]:
        known = ~np.isnan(self.power_kw)
        return np.where(known, self.power_kw, 0), known.astype(np.float64)

    @cached_property
    def _ranked(self) -> tuple[Floats, Ints]:
        by_hour_kw = self.power_kw.transpose(0, 2, 1)
        order = by_hour_kw.argsort(2, kind="stable")
        first_of_day = WINDOW_DAYS * np.arange(len(order))[:, None, None]
        return np.take_along_axis(by_hour_kw, order, 2), order + first_of_day


@dataclass(frozen=True, eq=False)
class Features:
    """By day and hour. A model predicts ``(power - usual_kw) / scale_kw``, whatever the site's size."""

    usual_kw: Floats  # NaN at an hour that the window has no value for
    scale_kw: Floats
    spread_kw: Floats  # in proportion to the errors to be expected
    trust: Floats  # near 0 where no similar day is known, so that the hour teaches nothing
    departures: Floats  # a last axis of signs that the day will not be usual; all zero if there are none
    context: Floats  # a last axis of circumstances, which only the trees use
    shape_weights: Floats  # by day and day before it: whose course within the hour to follow
    prior_days: float  # the ridge penalty weighs as much as so many days on which no departure mattered


def load_features(past: Window, year_ago_kw: Floats, kind: Ints) -> Features:
    """``year_ago_kw`` has the window that ended YEAR_DAYS earlier, and then the day that followed it."""
    weights = past.weights(_USUAL_HALF_LIFE_DAYS, like=kind)
    usual_kw = past.mean(weights)
    level_kw = _daily(np.nan_to_num(past.mean(past.weights(np.inf)))) + _TINY_KW
    yesterday_kw, day_before_kw = past.surprise(1), past.surprise(2)
    same_kind = past.kinds == kind[:, None]
    like_yesterday = _LIKENESS[kind[:, None], past.kinds[:, -1:]] > 0.1

    # Terms, seasons and closures come back each year, whether or not a calendar knows them.
    last_year = Window(year_ago_kw[:, :-1], past.kinds)
    year_ago_surprise_kw = np.nan_to_num(year_ago_kw[:, -1] - last_year.mean(weights))
    year_ago_change_kw = year_ago_kw[:, -1] - usual_kw

    departures_kw = [
        past.quantile(weights, 0.5) - usual_kw,
        past.mean(past.weights(1.5, like=kind)) - usual_kw,
        past.mean(past.weights(30, like=kind)) - usual_kw,
        past.mean(past.weights(14) * same_kind) - usual_kw,
        (past.power_kw[:, -7] - usual_kw) * same_kind[:, -7:-6],
        yesterday_kw,
        yesterday_kw * like_yesterday,
        np.clip(yesterday_kw, -0.1 * level_kw, 0.1 * level_kw),
        _daily(yesterday_kw),
        day_before_kw,
        _daily(day_before_kw),
        _daily(past.surprise(7)),
        _daily(yesterday_kw[:, -6:]),
        yesterday_kw[:, -1:],
        yesterday_kw[:, -1:] * np.exp(-_HOURS / 3),
        (past.power_kw[:, -1, -1:] - usual_kw[:, :1]) * np.exp(-_HOURS / 2),
        year_ago_surprise_kw,
        _daily(year_ago_surprise_kw),
        year_ago_surprise_kw - last_year.surprise(1),
        year_ago_change_kw - _daily(year_ago_change_kw),
    ]
    context = [
        _HOURS,
        kind[:, None].astype(np.float64),
        past.kinds[:, -1:].astype(np.float64),
        usual_kw / level_kw,
        (usual_kw - np.fmin.reduce(usual_kw, axis=1, keepdims=True)) / level_kw,
        (past.quantile(weights, 0.9) - usual_kw) / level_kw,
        (past.quantile(weights, 0.1) - usual_kw) / level_kw,
    ]
    return Features(
        usual_kw=usual_kw,
        scale_kw=np.broadcast_to(level_kw, usual_kw.shape),
        spread_kw=_load_spread_kw(past, weights, usual_kw, level_kw),
        trust=np.minimum(2 * past.evidence(weights), 1),
        departures=_stacked(departures_kw) / level_kw[..., None],
        context=_stacked(context),
        shape_weights=past.weights(14, like=kind),
        prior_days=15,
    )


def _load_spread_kw(past: Window, weights: Floats, usual_kw: Floats, level_kw: Floats) -> Floats:
    """How far similar days strayed at each hour and on the whole, and more while few of them are known."""
    strayed_kw = np.nan_to_num(Window(np.abs(past.power_kw - usual_kw[:, None]), past.kinds).mean(weights))
    doubt = 0.02 + 0.05 / (_daily(past.evidence(weights)) + 0.3)
    return np.asarray(strayed_kw + 0.5 * _daily(strayed_kw) + doubt * level_kw)


def pv_features(past: Window) -> Features:
    """The site file has no coordinates, so the brightest recent days stand in for the clear sky."""
    usual_kw = past.mean(past.weights(_USUAL_HALF_LIFE_DAYS))
    clear_kw = np.nan_to_num(past.quantile(past.weights(10), 0.9))
    noon_kw = clear_kw.max(1, keepdims=True) + _TINY_KW
    scale_kw = clear_kw + 0.02 * noon_kw
    progress = ratio(clear_kw.cumsum(1), clear_kw.sum(1, keepdims=True), 0)

    def brightness(age_days: int, emphasis: Floats) -> Floats:
        departure = (past.power_kw[:, -age_days] - usual_kw) / scale_kw
        weights = emphasis * ~np.isnan(departure)
        return ratio(_daily(np.nan_to_num(departure) * weights), _daily(weights), 0)

    # The evening's weather is the newest, and says most about the morning.
    evening = brightness(1, clear_kw * np.exp(6 * progress))
    season = _lengthening(past) * usual_kw / scale_kw
    yesterday = brightness(1, clear_kw)
    departures = [
        (past.mean(past.weights(30)) - usual_kw) / scale_kw,
        (clear_kw - usual_kw) / scale_kw,
        (past.quantile(past.weights(4), 0.9) - clear_kw) / scale_kw,
        yesterday,
        brightness(2, clear_kw),
        evening,
        evening * (1 - progress),
        season,
        season * (1 - clear_kw / noon_kw),
    ]
    # Weather lingers and seasons turn everywhere, and it takes months to learn by how much they do here.
    expected = 0.15 * yesterday + 0.15 * evening + 0.5 * season
    return Features(
        usual_kw=np.maximum(usual_kw + expected * scale_kw, 0),
        scale_kw=scale_kw,
        spread_kw=clear_kw,
        trust=np.ones_like(usual_kw),
        departures=_stacked(departures),
        context=np.empty((*usual_kw.shape, 0)),  # trees only learn the weather's noise
        shape_weights=past.weights(5),
        prior_days=100,
    )


def _lengthening(past: Window) -> Floats:
    """The share by which the solar day grows in a month. Clouds hardly change its width, only its height."""
    power_kw = np.nan_to_num(past.power_kw)
    energy_kwh = power_kw.sum(2)
    variance_h2 = ratio(power_kw @ _HOURS**2, energy_kwh, 0) - ratio(power_kw @ _HOURS, energy_kwh, 0) ** 2
    weights = energy_kwh * (variance_h2 > 0.1) * ~np.isnan(past.power_kw).any(2)
    log_width = np.log(np.maximum(variance_h2, 0.1)) / 2
    recency_days = ratio(_daily(weights * _AGE_DAYS), _daily(weights), 0) - _AGE_DAYS
    # The 20 holds the slope back while only a few days are known.
    return 30 * ratio(_daily(weights * recency_days * log_width), _daily(weights * (recency_days**2 + 20)), 0)


def _daily(values: Floats) -> Floats:
    return np.asarray(values.mean(1, keepdims=True))


def _stacked(columns: list[Floats]) -> Floats:
    return np.asarray(np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1)))
