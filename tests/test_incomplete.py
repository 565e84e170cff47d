"""Features with a few missing values, which share one fit of the covariates."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beret_sklearn import (
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    find_markers,
    pairwise_beret,
)
from beret_sklearn._functions.conditional import conditional_test
from beret_sklearn._residuals import incomplete
from beret_sklearn._residuals.incomplete import IncompleteSmoother
from beret_sklearn._residuals.smoother import Smoother

OMIT = {"nan_policy": "omit"}


def sample(rng, n, width):
    z = rng.normal(size=(n, 2))
    shared = z[:, :1] + z[:, :1] * z[:, 1:] / 2
    return shared + rng.normal(size=(n, width)), shared[:, 0] + rng.normal(size=n), z


def without(X, leaning, share, rng):
    """Each column loses that share of its rows, mostly where ``leaning`` is large."""
    leaning = leaning + 0.5 * rng.normal(size=X.shape)
    return np.where(leaning > np.quantile(leaning, 1 - share, axis=0), np.nan, X)


def dropped_first(x, y, z):
    rows = ~np.isnan(x)
    return BERETSelector().fit(x[rows, None], y[rows], covariates=z[rows])


@pytest.mark.parametrize("design", ["plain", "strata", "sites"])
def test_the_fit_is_the_one_that_ignores_the_missing_rows(rng, monkeypatch, design):
    monkeypatch.setattr(incomplete, "_TOLERANCE", 1e-8)
    n, labels = 200, np.arange(200) % 12
    X, _, z = sample(rng, n, 3)
    X += 2 * rng.normal(size=12)[labels, None] * (design != "plain")
    covariates = np.vstack([z.T, labels]) if design == "sites" else z.T
    whole = Smoother(covariates, labels if design == "strata" else None, None)
    is_present = np.array([rng.random(n) > 0.2, z[:, 0] < 1, labels != 3])
    found = IncompleteSmoother(whole, is_present).fit(np.where(is_present, X.T, 1e3))
    for x, rows, residuals, penalty in zip(X.T, is_present, *found, strict=True):
        # The penalised sum of squares is x' R x. Minimise it over the missing values.
        R = whole.fit(np.eye(n), penalties=np.full(n, penalty)).residuals
        profiled = R - R[:, ~rows] @ np.linalg.pinv(R[~rows][:, ~rows], 1e-10) @ R[~rows]
        assert_allclose(residuals, profiled @ np.where(rows, x, 0), atol=1e-5)
        assert not residuals[~rows].any()


@pytest.mark.parametrize("cause", ["chance", "covariate", "x", "y"])
@pytest.mark.parametrize("kind", ["continuous", "counts"])
@pytest.mark.slow
def test_level(rng, cause, kind):
    pvalues = []
    for _ in range(25):
        X, y, z = sample(rng, 250, 60)
        # The last is too weak to be noticed each time.
        leaning = {"chance": 0, "covariate": z[:, :1], "x": X, "y": 0.1 * y[:, None]}[cause]
        X = np.floor(np.exp(X / 2)) if kind == "counts" else X
        pvalues += [*beret_scores(without(X, leaning, 0.15, rng), y, covariates=z, **OMIT)[1]]
    naive.assert_level(np.array(pvalues), 0.05)


@pytest.mark.parametrize("y_kind", ["continuous", "classes", "vector"])
def test_the_answer_is_close_to_that_of_the_complete_rows(rng, y_kind):
    X, y, z = sample(rng, 600, 6)
    noise = rng.normal(size=600)
    X[:, :3] += noise[:, None] * [0.4, 1, 6]
    X[:, 3] += noise**2
    X[:, 4] = X[:, 4] + noise > 0
    y = y + 3 * noise
    y = {"classes": np.digitize(y, [-2, 0, 2]).astype(str), "vector": np.c_[y, X[:, 5]]}.get(
        y_kind, y
    )
    X = without(X[:, :5], 0, 0.1, rng)
    shared = BERETSelector(**OMIT).fit(X, y, covariates=z)
    alone = [dropped_first(x, y, z) for x in X.T]
    scores = [one.scores_[0] for one in alone]
    assert not np.allclose(shared.scores_, scores)
    assert_allclose(shared.scores_, scores, rtol=0.2)
    assert_allclose(shared.coefficients_, [one.coefficients_[0] for one in alone], atol=0.04)
    assert_array_equal(shared.n_samples_, 540)
    if y_kind == "continuous":
        assert list(shared.results_["shape"]) == [one.results_["shape"][0] for one in alone]


def test_a_feature_gets_its_own_fit_if_it_lacks_much_or_y_differs_there(rng):
    X, y, z = sample(rng, 300, 3)
    for column, (leaning, share) in enumerate([(0, 0.4), (y[:, None], 0.2)]):
        X[:, [column]] = without(X[:, [column]], leaning, share, rng)
    X[np.argsort(y - z[:, 0] - z[:, 0] * z[:, 1] / 2)[100:170], 2] = np.nan  # y's spread differs
    found = beret_scores(X, y, covariates=z, **OMIT)[1]
    assert_allclose(found, [dropped_first(x, y, z).pvalues_[0] for x in X.T], rtol=1e-7)


def test_every_route_gives_one_pvalue(rng):
    X, y, z = sample(rng, 300, 5)
    labels = np.array(list("abc"))[np.digitize(y, [-1, 1])]
    X[:, 1] = X[:, 1].round()
    X = without(X, 0, 0.1, rng)
    X[(labels == "c") & (rng.random(300) < 0.3), 2] = np.nan  # some classes need their own fit
    y[:5], z[5:10, 0], rows = np.nan, np.nan, rng.permutation(300)
    given = {"covariates": z, "strata": np.arange(300) % 2}
    found = beret_scores(X, y, **given, **OMIT)[1]
    assert_allclose(found, [beret_test(x, y, **given, **OMIT).pvalue for x in X.T], rtol=1e-6)
    reordered = {name: values[rows] for name, values in given.items()}
    assert_allclose(found, beret_scores(X[rows], y[rows], **reordered, **OMIT)[1], rtol=1e-6)
    test = BERETTest(**OMIT).fit(X[:, :1], y, **given)
    assert_allclose(10 ** -test.score(X[:, :1], y, **given), found[0], rtol=1e-6)

    markers = find_markers(X, labels, **given, **OMIT)
    for label, index, pvalue in zip(
        markers["class"], markers["feature_index"], markers["pvalue"], strict=True
    ):
        alone = beret_test(X[:, index], labels == label, **given, **OMIT)
        assert_allclose(pvalue, alone.pvalue, rtol=1e-6)

    matrix = pairwise_beret(X[:, :3], **given, **OMIT)[1]
    orders = [
        beret_test(X[:, i], X[:, j], target_type="continuous", **given, **OMIT).pvalue
        for i, j in ((0, 1), (1, 0))
    ]
    assert_allclose([matrix[0, 1], matrix[1, 0]], max(orders), rtol=1e-6)


def test_a_determined_feature_is_pointed_out(rng):
    X, y, z = sample(rng, 200, 2)
    X[:, 0] = z[:, 0]
    with pytest.warns(UserWarning, match="x0"):
        selector = BERETSelector(**OMIT).fit(without(X, 0, 0.1, rng), y, covariates=z)
    assert selector.pvalues_[0] > 0.01


def test_a_causal_search_gets_one_pvalue_for_both_orders(rng):
    X, y, z = sample(rng, 200, 1)
    x = without(X, 0, 0.1, rng)[:, 0]
    orders = [conditional_test(*pair, z, OMIT).pvalue for pair in ((x, y), (y, x))]
    assert_allclose(orders, dropped_first(x, y, z).pvalues_[0], rtol=1e-7)
