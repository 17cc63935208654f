"""Predicts a day's hourly departures from the usual course: ridge regression, then trees on the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.optimizer.steps import Floats

from .features import Features
from .tree import Tree

_MEMBERS = 24
_SHARE_SEEN = 0.6
_HALF_LIFE_DAYS = 365
_FEWEST_DAYS_FOR_TREES = 28
# The trees start from this share of the ridge's prediction, and count for this share of the result.
_RIDGE_HEAD_START = 0.5
_TREE_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class DayModel:
    """An ensemble whose members each learn from some of the weeks.

    The members that never saw a day forecast it out of sample, so one fit yields a whole history of errors.
    """

    coefficients: Floats  # by member and departure
    trees: tuple[Tree, ...]  # one for each member, or none
    unseen: NDArray[np.bool_]  # by member and day of training

    @classmethod
    def fit(cls, features: Features, actual_kw: Floats) -> Self:
        target = (actual_kw - features.usual_kw) / features.scale_kw
        age_days = np.arange(len(target))[::-1, None]
        # In kW, an error at noon counts for more than one at dawn.
        importance = (features.scale_kw / features.scale_kw.max(1, keepdims=True)) ** 2
        weights = importance * features.trust * 0.5 ** (age_days / _HALF_LIFE_DAYS) * ~np.isnan(target)
        # A load that starts up after idle weeks departs by thousands of times its level.
        weights /= np.maximum(np.abs(features.departures).max(2) / 3, 1) ** 2
        target = np.clip(np.nan_to_num(target), -10, 10)
        weights = _robust(features, target, weights)

        known_days = weights.any(1)
        unseen = _left_out(len(target), block_days=int(np.clip(known_days.sum() // 10, 1, 7)))
        coefficients = _ridge(features, target, weights, ~unseen)
        if not features.context.size or known_days.sum() < _FEWEST_DAYS_FOR_TREES:
            return cls(coefficients, (), unseen)

        trees, random = [], np.random.default_rng(0)
        for member, linear in enumerate(np.moveaxis(features.departures @ coefficients.T, 2, 0)):
            rows = (weights > 0) & ~unseen[member, :, None]
            rows = rows if rows.any() else weights > 0
            rest = target - _RIDGE_HEAD_START * linear
            trees.append(Tree.grow(_inputs(features, linear)[rows], rest[rows], weights[rows], random))
        return cls(coefficients, tuple(trees), unseen)

    def predict(self, features: Features, unseen: NDArray[np.bool_] | None = None) -> Floats:
        """Hourly power. With ``unseen``, by member and day, only those members take part."""
        departures = np.moveaxis(features.departures @ self.coefficients.T, 2, 0)
        if unseen is None:
            unseen = np.ones(departures.shape[:2], dtype=bool)
        inputs = _inputs(features, departures[0])
        for tree, linear, days in zip(self.trees, departures, unseen, strict=False):
            inputs[..., -1] = linear
            rest = tree.predict(inputs[days].reshape(-1, inputs.shape[2])).reshape(-1, 24)
            linear[days] += _TREE_SHARE * (rest - (1 - _RIDGE_HEAD_START) * linear[days])
        departure = (departures * unseen[..., None]).sum(0) / unseen.sum(0)[:, None]
        return np.asarray(np.maximum(features.usual_kw + departure * features.scale_kw, 0))


def _left_out(days: int, block_days: int) -> NDArray[np.bool_]:
    """Leaves each block of days out of the same number of members. Neighbours are too alike to part."""
    blocks = np.arange(days)[::-1] // block_days
    lots = np.random.default_rng(0).random((blocks[0] + 1, _MEMBERS)).argsort(1)
    return np.asarray(lots[blocks].T >= _SHARE_SEEN * _MEMBERS)


def _ridge(features: Features, target: Floats, weights: Floats, seen: NDArray[np.bool_]) -> Floats:
    """Coefficients for each row of ``seen``, which says from which days to learn."""
    weighted = (features.departures * weights[..., None]).transpose(0, 2, 1)
    gram, moment = weighted @ features.departures, weighted @ target[..., None]
    # The floor restrains a feature that has hardly varied so far, and may be large tomorrow.
    floor = 0.1 * (weights * target**2).sum()
    typical_day = (gram.sum(0).diagonal() + floor) / max(int(weights.any(1).sum()), 1)
    penalty = np.diag(_SHARE_SEEN * features.prior_days * typical_day + 1e-9)
    shares = seen.astype(np.float64)
    return np.asarray(
        np.linalg.solve(np.tensordot(shares, gram, 1) + penalty, np.tensordot(shares, moment, 1))[..., 0]
    )


def _robust(features: Features, target: Floats, weights: Floats) -> Floats:
    """Huber's weights, so that an outage or an unannounced holiday does not bend the fit."""
    coefficients = _ridge(features, target, weights, np.ones((1, len(target)), dtype=bool))[0]
    errors = np.abs(target - features.departures @ coefficients)
    limit = np.sqrt((weights * errors**2).sum() / max(weights.sum(), 1e-9)) + 1e-9
    return np.asarray(weights * limit / np.maximum(errors, limit))


def _inputs(features: Features, linear: Floats) -> Floats:
    return np.concatenate((features.departures, features.context, linear[..., None]), 2)
