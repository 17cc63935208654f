import numpy as np
from pytest import approx

from microgrid_gateway.optimizer.forecasting.tree import Tree


def grown(inputs, target, weights=None, seed=0):
    weights = np.ones(len(target)) if weights is None else weights
    return Tree.grow(np.array(inputs, float), np.array(target, float), weights, np.random.default_rng(seed))


def test_two_groups_get_their_weighted_means_and_so_does_anything_beyond_them():
    tree = grown([[0]] * 6 + [[1]] * 6, [10, 40] * 3 + [7] * 6, np.tile([2.0, 1.0], 6))
    assert tree.predict(np.array([[-5.0], [0], [1], [5]])) == approx([20, 20, 7, 7])


def test_five_odd_rows_get_no_leaf_of_their_own():
    assert grown([[0]] * 15 + [[1]] * 5, [0] * 15 + [8] * 5).predict(np.array([[0.0], [1]])) == approx([2, 2])


def test_every_leaf_is_the_mean_of_the_rows_that_reach_it():
    random = np.random.default_rng(1)
    inputs, target = random.normal(size=(500, 10)), random.normal(size=500)
    predicted = grown(inputs, target).predict(inputs)
    leaves, sizes = np.unique(predicted, return_counts=True)
    assert len(leaves) > 20
    assert sizes.min() >= 6
    assert leaves == approx([target[predicted == leaf].mean() for leaf in leaves])


def test_trees_find_what_no_line_can_among_inputs_that_say_nothing():
    inputs = np.random.default_rng(2).uniform(-1, 1, (3000, 10))
    target = np.abs(inputs[:, 3])
    predicted = np.mean(
        [grown(inputs[:2000], target[:2000], seed=seed).predict(inputs[2000:]) for seed in range(10)], axis=0
    )
    assert np.std(predicted - target[2000:]) < 0.4 * target.std()


def test_the_last_digits_of_the_data_change_no_split():
    # Mirrored columns give equally good cuts, and the last one is constant but for rounding.
    random = np.random.default_rng(3)
    flags, target = random.integers(2, size=(600, 6)), random.normal(size=600)
    inputs = np.column_stack((flags, 1 - flags, np.ones(600)))
    one, other = (
        grown(inputs + 1e-15 * random.normal(size=inputs.shape), target + 1e-15 * random.normal(size=600))
        for _ in range(2)
    )
    assert one.predict(inputs) == approx(other.predict(inputs), abs=1e-9)
