"""Corrects an outlook at every step, from its errors so far that day.

An error is measured against two carriers, and carried forward along them. For a load they are a constant and
its activity above the day's lowest, so a working day that fails to start lowers the working hours and not the
night. For an array they are the clear sky and the expected power, so a cloud says nothing about the night.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR
from .outlook import Outlooks

# Errors are averaged over the last step, quarter-hour, hour, three hours and the day so far.
_MEMORIES = np.array([1, 3, HOUR, 3 * HOUR, DAY])
_CARRIERS = 2
SIGNS = _CARRIERS * len(_MEMORIES)
# Coefficients are fitted at these leads, in steps, and joined by lines. The last fades out at REACH.
_LEADS = np.array([0, 1, 2, 4, 7, 12, 18, 27, 40, 60, 90, 130, 190, 280, 400])
REACH = 2 * DAY
_BETWEEN_LEADS = np.array(
    [np.interp(np.arange(REACH), [*_LEADS, REACH], [*lead, 0]) for lead in np.eye(len(_LEADS))]
)
# Where the outlook rises or falls, it may be wrong to. Holding some of that back helps this far ahead.
_HOLD_STEPS = 3 * HOUR
# Until more is known, the last error fades over two hours.
_PRIOR = np.zeros((len(_LEADS), SIGNS + 1))
_PRIOR[:, 0] = 0.9 * np.exp(-_LEADS / (2 * HOUR))
# The prior weighs as much as so many days. A day has many independent errors at 5 minutes, but one at a day.
_PRIOR_DAYS = 0.3 + _LEADS[:, None] / 8
# A short memory is held back at long leads, or the whole forecast would twitch with every reading.
_STEADINESS = 1 + (_LEADS[:, None] / (HOUR * np.array([*_MEMORIES, *_MEMORIES, DAY]))) ** 2
_HALF_LIFE_DAYS = 120
# Each hour has its own coefficients, and borrows from the hours around it and a little from all.
_APART_H = np.abs(np.arange(24)[:, None] - np.arange(24))
_BORROWING = np.exp(-0.5 * (_APART_H / 1.5) ** 2) + 0.03
# A carrier below this share of its height, squared, is too faint to measure an error against.
_FAINT = 0.002
# After idle days a load's activity is tiny, and the first working day would be a huge share of it.
_MOST_SHARE = 1.5

# By time, memory and step: 1 where the step is among those last before that time.
_AGO = np.arange(DAY)[:, None, None] - np.arange(DAY)
_REMEMBERED = ((_AGO > 0) & (_MEMORIES[:, None] >= _AGO)).astype(np.float64)


class Carriers:
    """What the errors of some outlooks are measured against."""

    def __init__(self, outlooks: Outlooks, is_pv: bool) -> None:
        power_kw = np.nan_to_num(outlooks.power_kw)
        if is_pv:
            pair = outlooks.spread_kw, power_kw
        else:
            constant_kw = np.broadcast_to(power_kw.mean(1, keepdims=True) + 1e-6, power_kw.shape)
            pair = constant_kw, power_kw - power_kw.min(1, keepdims=True)
        self.power_kw = np.stack(pair, axis=1)  # by midnight, carrier and step
        self._day_kw = self.power_kw[..., :DAY].copy()
        self._squared_kw2 = self._day_kw**2 + _FAINT * self.power_kw.max((1, 2), keepdims=True) ** 2

    def signs(self, errors_kw: Floats, times: slice = slice(None)) -> Floats:
        """The day's errors before each time as shares of each carrier, by day, time and sign.

        A gap counts for nothing. Neither does the time before midnight, which the outlook has taken in.
        """
        errors_kw = errors_kw[:, None, :DAY]
        known = ~np.isnan(errors_kw)
        remembered = _REMEMBERED[times].reshape(-1, DAY).T
        along_kw2 = (np.where(known, errors_kw, 0) * self._day_kw).reshape(-1, DAY) @ remembered
        whole_kw2 = (known * self._squared_kw2).reshape(-1, DAY) @ remembered
        shares = (along_kw2 / (whole_kw2 + 1e-30)).reshape(len(known), _CARRIERS, -1, len(_MEMORIES))
        shares[:, 1] = np.minimum(np.maximum(shares[:, 1], -_MOST_SHARE), _MOST_SHARE)
        return np.asarray(shares.transpose(0, 2, 1, 3).reshape(len(known), -1, SIGNS))


@dataclass(frozen=True, eq=False)
class Correction:
    """A linear regression of the outlook's coming errors on the signs, for each hour of the day and lead."""

    coefficients: Floats  # by hour, sign and lead

    @classmethod
    def untrained(cls) -> Self:
        return cls(np.broadcast_to(_PRIOR.T @ _BETWEEN_LEADS, (24, SIGNS + 1, REACH)))

    @classmethod
    def fit(cls, power_kw: Floats, errors_kw: Floats, carriers: Carriers) -> Self:
        """From out-of-sample errors, by midnight and step after it."""
        days = len(errors_kw)
        signs = carriers.signs(errors_kw)
        recency = 0.5 ** (np.arange(days)[::-1] / _HALF_LIFE_DAYS)
        gram = np.empty((24, *_PRIOR.shape, SIGNS + 1))
        moment = np.empty((24, *_PRIOR.shape, 1))
        for hour in range(24):
            # Every fifth start is enough for a long history, and meets each third of a quarter-hour.
            day, time = np.divmod(np.arange(0, days * HOUR, 1 if days < 60 else 5), HOUR)
            time += hour * HOUR
            steps = time + _LEADS[:, None]
            target_kw = errors_kw[day, steps]
            inputs_kw = signs[day, time] * carriers.power_kw[day, :, steps].repeat(len(_MEMORIES), 2)
            fall_kw = np.nan_to_num(power_kw[day, time - 1] - power_kw[day, steps]) * (time > 0)
            inputs_kw = np.dstack((inputs_kw, fall_kw * (_LEADS[:, None] < _HOLD_STEPS)))
            weighted = (inputs_kw * (recency[day] * ~np.isnan(target_kw))[..., None]).transpose(0, 2, 1)
            gram[hour], moment[hour] = weighted @ inputs_kw, weighted @ np.nan_to_num(target_kw)[..., None]
        gram, moment = np.tensordot(_BORROWING, gram, 1), np.tensordot(_BORROWING, moment, 1)
        known_days = max(float(recency @ (~np.isnan(errors_kw[:, :DAY])).mean(1)), 1e-3)
        sizes = gram.diagonal(axis1=2, axis2=3)
        # The floor restrains a sign that has hardly varied at this hour so far.
        floor = 0.2 * sizes[..., :SIGNS].max(0).mean(1, keepdims=True)
        penalty = (sizes + floor) * _PRIOR_DAYS * _STEADINESS / known_days + 1e-12
        fitted = np.linalg.solve(
            gram + penalty[..., None] * np.eye(SIGNS + 1), moment + (penalty * _PRIOR)[..., None]
        )
        # An error is never more than carried forward whole, whatever a few odd days suggest.
        return cls(np.clip(fitted[..., 0], -1, 1).transpose(0, 2, 1) @ _BETWEEN_LEADS)

    def response_kw(self, time: int, carriers_kw: Floats) -> Floats:
        """By sign and step from ``time`` on: what one unit of the sign adds to the outlook."""
        count = carriers_kw.shape[1]
        response_kw = np.zeros((_CARRIERS, len(_MEMORIES), count))
        coefficients = self.coefficients[time // HOUR, :SIGNS].reshape(_CARRIERS, len(_MEMORIES), REACH)
        np.multiply(coefficients[..., :count], carriers_kw[:, None, :REACH], out=response_kw[..., :REACH])
        return response_kw.reshape(SIGNS, count)

    def held_back(self, time: int, before_kw: float, power_kw: Floats) -> Floats:
        """The outlook from ``time`` on, with less of its change from the step before."""
        held_kw = power_kw.copy()
        if not np.isnan(before_kw):
            near_kw = held_kw[:REACH]
            near_kw += self.coefficients[time // HOUR, SIGNS, : len(near_kw)] * (before_kw - near_kw)
        return held_kw
