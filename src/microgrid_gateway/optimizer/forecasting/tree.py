"""An extremely randomised regression tree (Geurts, Ernst and Wehenkel, 2006).

scikit-learn has one, but importing it takes over 100 MB, which is a third of a gateway's memory.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import Ints

_FEWEST_IN_LEAF = 6
_SHARE_OF_INPUTS_TRIED = 0.4
# Processors differ in the last digits. Those must decide no split, or each machine would grow other trees.
_DECIMALS, _TIE = 6, 1e-9


@dataclass(frozen=True, eq=False)
class Tree:
    """By node, from the root. A row goes on to the first child, or above the threshold to the one after."""

    columns: Ints
    thresholds: Floats  # infinite in a leaf
    first_children: Ints  # a leaf is its own child
    means: Floats

    @classmethod
    def grow(cls, inputs: Floats, target: Floats, weights: Floats, random: np.random.Generator) -> Self:
        """Splits all the nodes of a level at once. ``inputs`` is by row and column; weights are positive."""
        inputs, levels, grown = inputs.round(_DECIMALS), [], 0
        rows, sizes = np.arange(len(target)), np.array([len(target)])  # the level's rows, node after node
        while len(sizes):
            columns, thresholds, means = _best_splits(
                inputs[rows], target[rows], weights[rows], sizes, random
            )
            splits = thresholds < np.inf
            children = 2 * (splits.cumsum() - 1)  # counted in the next level
            own = np.arange(grown, grown := grown + len(sizes))
            levels.append((columns, thresholds, np.where(splits, grown + children, own), means))

            rows, nodes = rows[splits.repeat(sizes)], np.flatnonzero(splits).repeat(sizes[splits])
            nodes = children[nodes] + (inputs[rows, columns[nodes]] > thresholds[nodes])
            rows, sizes = rows[nodes.argsort(kind="stable")], np.bincount(nodes)
        return cls(*map(np.concatenate, zip(*levels, strict=True)))

    def predict(self, inputs: Floats) -> Floats:
        rows, nodes = np.arange(len(inputs)), np.zeros(len(inputs), dtype=np.int64)
        while (self.thresholds[nodes] < np.inf).any():
            nodes = self.first_children[nodes] + (inputs[rows, self.columns[nodes]] > self.thresholds[nodes])
        return self.means[nodes]


def _best_splits(
    inputs: Floats, target: Floats, weights: Floats, sizes: Ints, random: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """For each node: of some random cuts, the one that leaves the least squared error, and its mean."""
    starts, nodes = sizes.cumsum() - sizes, np.arange(len(sizes))
    tries = max(int(_SHARE_OF_INPUTS_TRIED * inputs.shape[1]), 1)
    columns = random.random((inputs.shape[1], len(sizes))).argsort(0)[:tries]
    values = inputs[np.arange(len(inputs)), columns.repeat(sizes, axis=1)]  # by try and row
    cuts = random.uniform(np.minimum.reduceat(values, starts, 1), np.maximum.reduceat(values, starts, 1))
    above = values > cuts.repeat(sizes, axis=1)

    def by_side(per_row: Floats) -> Floats:
        upper = np.add.reduceat(above * per_row, starts, 1)
        return np.array([np.add.reduceat(per_row, starts) - upper, upper])

    counts, masses, sums = by_side(np.ones(len(target))), by_side(weights), by_side(weights * target)
    allowed = counts.min(0) >= _FEWEST_IN_LEAF
    gains = np.where(allowed, (sums**2 / np.maximum(masses, 1e-30)).sum(0), -1)
    best = (gains >= gains.max(0) - _TIE * (1 + np.abs(gains.max(0)))).argmax(0)
    thresholds = np.where(allowed[best, nodes], cuts[best, nodes], np.inf)
    return columns[best, nodes], thresholds, sums[:, 0].sum(0) / masses[:, 0].sum(0)
