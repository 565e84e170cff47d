"""Nulls that features share, or that are drawn in bulk, are those of plain permutations."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beret_sklearn import beret_scores, beret_test
from beret_sklearn._calibration import class_sampling
from beret_sklearn._calibration.margin_sampling import MarginSampler
from beret_sklearn._calibration.monte_carlo import SampledTail
from beret_sklearn._data.variable import Variable
from beret_sklearn._methods.beret.method import Beret
from beret_sklearn._null.combine import Bonferroni, HarmonicMean


def ensemble_of(x, y, x_has_classes):
    method = Beret()
    ranked = (
        method.rank(Variable(x[None], x_has_classes), 0),
        method.rank(Variable(y[None], True), 1),
    )
    return method.ensemble(*ranked)


@pytest.mark.parametrize("sizes", [(25, 35), (6, 10, 44)])
@pytest.mark.parametrize("kind", ["zeros", "both sides", "classes"])
def test_classes_drawn_in_bulk_give_the_statistics_of_their_tables(rng, sizes, kind):
    others = {
        "zeros": np.sort(rng.integers(1, 9, 20)),
        "both sides": np.sort(rng.normal(size=20)),
        "classes": np.repeat([1, 2, 3], [9, 7, 4]),
    }[kind]
    x, y = np.r_[others, np.zeros(40)], np.repeat(1.0 * np.arange(len(sizes)), sizes)
    single = ensemble_of(x, y, kind == "classes")
    single.pairs = MarginSampler(single.pairs, 0, keeps_y=True).as_pair()
    if kind == "classes":  # they are drawn from the smallest on
        x[:20] = x[:20][::-1]
    drawn = class_sampling.class_sampler(single)(range(3, 9))
    classes = class_sampling._drawn_classes(sizes, 60, range(3, 9))
    rows = class_sampling._rows_for(single.pairs.x.counts)
    classes = classes[np.r_[rows, np.setdiff1d(np.arange(60), rows)]]
    for statistics, labels in zip(drawn, classes.T, strict=True):
        assert_array_equal(np.bincount(labels), sizes)
        assert_allclose(statistics, ensemble_of(x, 1.0 * labels, kind == "classes").observed()[0])


def test_drawn_classes_are_a_uniform_shuffle_however_they_are_cut_up():
    whole = class_sampling._drawn_classes((1, 1, 2), 4, range(24_000))
    assert_array_equal(
        whole[:2, 100:], class_sampling._drawn_classes((1, 1, 2), 2, range(100, 24_000))
    )
    counts = np.unique(whole, axis=1, return_counts=True)[1]
    assert_allclose(counts, np.full(12, 2000), atol=4 * np.sqrt(2000))


@pytest.mark.parametrize("combining", [Bonferroni, HarmonicMean])
def test_the_joint_count_is_that_of_ranking_every_draw(rng, combining):
    combiner = combining(np.array([3.0, 1.0, 1.0]))
    values = (rng.normal(size=(356, 3)) + rng.normal(size=(356, 1))).round(1) ** 2
    draws, observed = values[:256], values[256:]
    tail = SampledTail(lambda some: draws[some], 1000.0, np.ones(3, bool), 30.0, combiner=combiner)
    ranks, counts = ((draws >= one[:, None] - 1e-9).sum(axis=1) for one in (draws, observed))
    combined = combiner.combine(counts + 1.0)
    expected = np.sum(combiner.combine(ranks) >= combined[:, None] * (1 - 1e-9), axis=1)
    found = [tail._joint_counts(0, combiner, one[None])[0] for one in counts]
    assert_array_equal(found, expected * (combined <= 1 / 16))
    assert np.count_nonzero(found) > 80


@pytest.mark.parametrize("method", ["beret", "adaptive", "bet"])
def test_a_screen_against_a_vector_in_strata_has_the_pvalues_of_single_tests(rng, method):
    X, strata, order = rng.normal(size=(90, 5)), np.arange(90) % 7 % 3, rng.permutation(90)
    y = 0.3 * X[:, :2] + rng.normal(size=(90, 2))
    X[:, 1], X[:5, 2], X[:, 3] = X[:, 1].round(), np.nan, strata
    options = {"method": method, "random_state": 0, "nan_policy": "omit"}
    found = beret_scores(X[order], y[order], strata=strata[order], **options)[1]
    assert found[3] == 1
    for at in (0, 1, 2, 4):
        alone = beret_test(X[:, at], y, strata=strata, calibration="asymptotic", **options)
        assert_allclose(found[at], alone.pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["beret", "adaptive"])
def test_level_against_a_vector_in_strata(rng, method):
    strata, pvalues = np.arange(80) % 7 % 3, []
    for _ in range(12):
        y = np.round(rng.normal(size=(80, 2)) + strata[:, None], 1)
        X = rng.normal(size=(80, 1000)) + strata[:, None]
        pvalues += list(beret_scores(X, y, strata=strata, method=method)[1])
    for level in (0.05, 0.01):
        naive.assert_level(pvalues, level)


@pytest.mark.slow
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.8, 0.2), (0.5, 0.3, 0.1, 0.1)])
def test_level_of_columns_of_mostly_zeros_against_classes(rng, shares):
    y = rng.choice(list("abcd")[: len(shares)], 100, p=shares)
    X = rng.lognormal(size=(100, 20_000)) * (rng.random((100, 20_000)) < 0.3)
    pvalues = beret_scores(X, y)[1]
    for level in (0.05, 0.01):
        naive.assert_level(pvalues, level)
