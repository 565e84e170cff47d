"""Independence given covariates."""

import pickle
import warnings

import naive
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_validate

from beret_sklearn import (
    BERETSelector,
    BERETTest,
    SymmetryDisplay,
    beret_scores,
    beret_test,
    pairwise_beret,
)
from beret_sklearn._designs.covariates import covariance
from beret_sklearn._designs.covariates.covariance import squares_of
from beret_sklearn._residuals import smoother
from beret_sklearn._residuals.basis import residualise_columns
from beret_sklearn._residuals.terms import covariate_terms

SHAPES = {
    "continuous": lambda v: v,
    "binary": lambda v: v > 0.5,
    "rare": lambda v: v > 2.2,
    "counts": lambda v: np.floor(np.exp(v / 2)),
    "classes": lambda v: np.array(list("abcd"))[np.digitize(v, [-1, 0, 1.5])],
}


def confounded(rng, n, width, d=2):
    z = rng.normal(size=(n, d))
    shared = (z[:, :1] + z[:, :1] * z[:, -1:] / 2) * 0.8
    return shared + rng.normal(size=(n, width)), shared[:, 0] + rng.normal(size=n), np.exp(z)


def test_smoother_is_ridge_regression_at_its_cross_validated_penalty(rng):
    z, strata = rng.normal(size=(1, 200)), np.arange(200) % 12
    values = np.array([np.sin(3 * z[0]) + rng.normal(size=200), rng.normal(size=200)])
    terms = covariate_terms(z)
    design = np.vstack([naive.one_hot(strata).T, terms.linear.dense(), terms.curved.dense()]).T
    is_curved = np.arange(design.shape[1]) >= 12 + len(terms.linear)
    rests = [
        np.eye(200)
        - design @ np.linalg.solve(design.T @ design + np.diag(size * is_curved), design.T)
        for size in smoother._PENALTIES
    ]
    fitted = smoother.Smoother(z, strata, None)
    for column, residuals, penalty in zip(values, *fitted.fit(values), strict=True):
        best = np.argmin([np.sum((rest @ column) ** 2) / np.trace(rest) ** 2 for rest in rests])
        assert penalty == best
        assert_allclose(residuals, rests[penalty] @ column, atol=1e-6)
        assert_allclose(
            fitted.residual_variances(penalty[None])[0],
            np.diag(rests[penalty] @ rests[penalty]),
            atol=1e-6,
        )
    a, b = rests[0] @ rests[0], rests[5] @ rests[5]
    assert_allclose(
        fitted.inflation(np.array(0), np.array(5)),
        np.trace(a @ b) * 188 / np.trace(a) / np.trace(b),
    )


def test_squares_are_those_of_the_whitened_sums(rng):
    X, y, z = confounded(rng, 300, 1)
    fitted = smoother.Smoother(z.T, None, None)
    f, g = (
        residualise_columns(columns, fitted).groups[0][1]
        for columns in (X.T, np.round(y[None] / 2))
    )
    found = squares_of(f, g, fitted)
    weights = np.vstack([np.ones(300), fitted.modifiers])
    terms = [(a, b, 0) for a in range(8) for b in range(g.n_degrees) if (a + 1) * (b + 1) <= 8]
    a, b, w = np.transpose([*terms, (0, 0, 1), (0, 0, 2)])
    rows = f.residuals[0, a] * g.residuals[0, b] * weights[w]
    spread = np.sqrt(np.sum(f.variances[0, a] * g.variances[0, b] * weights[w] ** 2, axis=1))
    scaled = weights[w] * np.sqrt(f.variances[0, 0] * g.variances[0, 0])
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    implied = np.corrcoef(f.residuals[0, a]) * np.corrcoef(g.residuals[0, b]) * (scaled @ scaled.T)
    covariance = (rows @ rows.T + 2 * implied * np.outer(spread, spread)) / 3 * 300 / 299
    sums = rows.sum(axis=1) / np.sqrt(fitted.inflation(f.penalties[0, a], g.penalties[0, b]))

    def mahalanobis(used):
        return sums[used] @ np.linalg.solve(covariance[np.ix_(used, used)], sums[used])

    assert_allclose(found.by_degree[0, 0], mahalanobis(a + b + w == 0), rtol=1e-5)
    assert_allclose(found.by_degree.sum(), mahalanobis(w == 0), rtol=1e-5)
    assert_allclose(found.varying, mahalanobis(w >= 0) - mahalanobis(w == 0), rtol=1e-4)


@pytest.mark.parametrize("x_kind", ["continuous", "rare", "counts"])
@pytest.mark.parametrize("y_kind", SHAPES)
@pytest.mark.slow
def test_level_of_a_screen(rng, x_kind, y_kind):
    pvalues = []
    for _ in range(10):
        X, y, z = confounded(rng, 400, 150)
        X, y = SHAPES[x_kind](X), SHAPES[y_kind](y)
        pvalues += list(beret_scores(X, y, covariates=z)[1])
    naive.assert_level(pvalues, 0.05, lowest=0.4)
    assert np.sum(np.less(pvalues, 1e-3)) <= 6
    assert np.mean(beret_scores(X, y)[1] <= 0.05) > 0.5


@pytest.mark.parametrize("n_covariates", [3, 4, 8])
@pytest.mark.slow
def test_level_when_both_curve_along_many_covariates(rng, n_covariates):
    """Without the slope on the fitted values, eight covariates give 0.2."""
    pvalues = []
    for z in rng.normal(size=(60, 1500, n_covariates)):
        index = z.sum(axis=1) / np.sqrt(n_covariates)
        X, y = index[:, None] ** 2 + rng.normal(size=(1500, 20)), rng.normal(2 * np.cos(index))
        pvalues += list(beret_scores(X, y, covariates=z)[1])
    naive.assert_level(pvalues, 0.05)


@pytest.mark.parametrize("kind", ["vectors", "class feature", "both ways"])
@pytest.mark.slow
def test_level_with_several_bases(rng, kind):
    pvalues = []
    for _ in range(8):
        X, y, z = confounded(rng, 300, 122)
        params = {"method": "adaptive"}
        if kind == "vectors":
            X, y, params["feature_groups"] = X[:, 2:], X[:, :2], np.arange(120) // 3
        elif kind == "class feature":
            X, y = pd.DataFrame(SHAPES["classes"](X)), SHAPES["classes"](y)
        else:
            y = np.digitize(y, [-0.5, 0.5])
        pvalues += list(beret_scores(X, y, covariates=z, **params)[1][::3])
    naive.assert_level(pvalues, 0.1, lowest=0.5)


@pytest.mark.parametrize(
    "design", ["4 strata", "pairs", "subjects", "uneven subjects in strata", "subjects' covariates"]
)
@pytest.mark.slow
def test_level_within_strata_and_subjects(rng, design):
    pvalues, ignoring = [], []
    for _ in range(12):
        X, y, z = confounded(rng, 400, 100)
        labels = {"4 strata": np.arange(400) % 4, "pairs": np.arange(400) // 2}.get(design)
        metadata = {"strata": labels}
        if labels is None:
            labels = rng.integers(60, size=400) if "uneven" in design else np.arange(400) // 8
            metadata = {"subjects": labels, "strata": labels % 3 if "strata" in design else None}
            effects = rng.normal(size=(60, 101))[labels]
            if design == "subjects' covariates":
                X, y, z = (part[labels] for part in (X, y, z))
        else:
            effects = rng.normal(size=(200, 1))[labels] * np.ones(101)
        X, y = (
            X + effects[:, 1:] + rng.normal(size=X.shape),
            y + effects[:, 0] + rng.normal(size=400),
        )
        pvalues += list(beret_scores(X, y, covariates=z, **metadata)[1])
        # Covariates that are constant in each subject tell the subjects apart by themselves.
        too_little = metadata if design == "subjects' covariates" else {"covariates": z}
        ignoring += list(beret_scores(X[:, :60], y, **too_little)[1])
    naive.assert_level(pvalues, 0.05, lowest=0.4)
    assert not naive.at_most_nominal(ignoring, 0.05)
    assert beret_scores((y + X[:, 0])[:, None], y, covariates=z, **metadata)[1] < 1e-2


@pytest.mark.parametrize(
    ("effect", "member", "shape"),
    [
        (lambda e, z: 0.5 * e, "linear", "increasing"),
        (lambda e, z: -0.5 * e**2, "quadratic", "inverted U"),
        (lambda e, z: 0.6 * e * np.log(z), "varying", None),
    ],
)
def test_what_is_left_is_found_and_shown(rng, effect, member, shape):
    age, e, f = np.exp(rng.normal(size=600)), *rng.normal(size=(2, 600))
    X, y = (2 * np.log(age) + e)[:, None], -2 * np.log(age) + effect(e, age) + f
    result = beret_test(X, y, covariates=pd.Series(age, name="age"))
    test = result.estimator
    assert result.pvalue < 1e-8
    assert test.pvalues_[test.members_.index(member)] < 1e-8
    assert "adjusted for age" in test.summary()
    assert pickle.loads(pickle.dumps(test)).summary() == test.summary()
    if shape:
        assert test.top_patterns(1)[0].description == shape
        shown, again = (
            SymmetryDisplay.from_estimator(test, X, y, 1, covariates=z) for z in (None, age)
        )
        assert_allclose(shown.panels[0].points, again.panels[0].points)
        assert shown.panels[0].statistic == test.top_patterns(1)[0].statistic
        assert "adjusted" in shown.ax_[0].get_xlabel()
        with pytest.raises(ValueError, match="Pass those of these rows"):
            SymmetryDisplay.from_estimator(test, X[:99], y[:99])


def test_a_joint_effect_is_found_in_a_group(rng):
    _, y, z = confounded(rng, 600, 2)
    bits = rng.integers(2, size=(600, 2))
    y = y + (bits[:, 0] ^ bits[:, 1])
    assert beret_scores(bits, y, covariates=z)[1].min() > 1e-3
    assert beret_test(bits, y, covariates=z).pvalue < 1e-8


@pytest.mark.parametrize("y_kind", ["continuous", "binary", "classes"])
def test_every_route_gives_one_pvalue(rng, y_kind):
    X, y, z = confounded(rng, 200, 4)
    X = pd.DataFrame(
        {
            kind: SHAPES[kind](x)
            for kind, x in zip(["continuous", "counts", "classes"], X.T, strict=False)
        }
    )
    X["missing_values"], y = np.where(np.arange(200) < 60, np.nan, X.continuous), SHAPES[y_kind](y)
    z = pd.DataFrame({"dose": z[:, 0], "site": np.where(z[:, 1] > 1.5, "a", "b")})
    z.loc[199, "dose"] = np.nan
    omit, rows = {"covariates": z, "nan_policy": "omit"}, rng.permutation(200)
    selector = BERETSelector(nan_policy="omit").fit(X, y, covariates=z)
    expected = selector.pvalues_
    assert selector.n_samples_.tolist() == [199, 199, 199, 139]
    assert "adjusted for dose, site" in selector.summary()
    assert_allclose([beret_test(X[name], y, **omit).pvalue for name in X], expected, rtol=1e-6)
    swapped = [
        beret_test(y, X[[name]], target_type="auto" if name == "classes" else "continuous", **omit)
        for name in X
    ]
    larger = np.maximum(expected, [result.pvalue for result in swapped])
    assert_allclose(pairwise_beret(X.assign(y=y), **omit)[1]["y"][:4], larger, rtol=1e-6)
    moved = {**omit, "covariates": pl.from_pandas(z.iloc[rows])}
    assert_allclose(beret_scores(X.iloc[rows], y[rows], **moved)[1], expected, rtol=1e-6)
    numbers = sparse.csr_array(X[["continuous", "counts"]] ** 3)
    assert_allclose(beret_scores(numbers, y, n_jobs=2, **omit)[1], expected[:2], rtol=1e-6)


@pytest.mark.parametrize(
    "design", [{}, {"strata": np.arange(400) % 3}, {"subjects": np.arange(400) // 3}]
)
def test_summing_the_rows_in_parts_changes_nothing(rng, monkeypatch, design):
    X, y, z = confounded(rng, 400, 4)
    at_once = beret_scores(X, y, covariates=z, **design)[1]
    monkeypatch.setattr(covariance, "_PRODUCTS_AT_ONCE", 1)
    monkeypatch.setattr(covariance, "_LEAST_ROWS_AT_ONCE", 37)
    assert_allclose(beret_scores(X, y, covariates=z, **design)[1], at_once, rtol=1e-8)


def test_workers_change_no_bit(rng):
    X, y, z = confounded(rng, 300, 700)
    assert_array_equal(*(beret_scores(X, y, covariates=z, n_jobs=n_jobs) for n_jobs in (1, 2)))


def test_score_and_metadata_routing(rng):
    X, y, z = confounded(rng, 300, 2)
    test = BERETTest().fit(X, y, covariates=z)
    assert_allclose(test.score(X, y, covariates=z), -np.log10(test.pvalue_), atol=1e-9)
    with pytest.warns(UserWarning, match="fitted with covariates, but score got none"):
        assert test.score(X, y) > 5
    with sklearn.config_context(enable_metadata_routing=True):
        test.set_fit_request(covariates=True).set_score_request(covariates=True)
        folds = cross_validate(test, X, y, cv=2, params={"covariates": z})["test_score"]
    assert_allclose(folds[0], test.score(X[:150], y[:150], covariates=z[:150]))


def test_determined_columns_are_pointed_out_and_not_counted(rng):
    X, y, z = confounded(rng, 300, 2)
    frame = pd.DataFrame({"free": X[:, 0], "copy": np.log(z[:, 0]), "near": z[:, 0] * z[:, 1]})
    with pytest.warns(UserWarning, match="all but determine copy, near"):
        selector = BERETSelector(correction="holm").fit(frame, y, covariates=z)
    assert selector.pvalues_[1] == 1
    assert selector.adjusted_pvalues_.min() == min(1, 2 * selector.pvalues_.min())
    for estimator in (BERETTest(), BERETSelector()):
        with pytest.warns(UserWarning, match="all but determine y"):
            estimator.fit(X, z[:, 0] > 1, covariates=np.column_stack([z[:, 0] > 1, z[:, 1]]))
        assert np.all(estimator.pvalues_ == 1)
        assert estimator.summary()
    with pytest.warns(UserWarning, match="all but determine copy"):
        pairwise_beret(frame, covariates=z)
    with warnings.catch_warnings(action="error"):
        assert beret_test(X[:, 0], y, covariates=np.ones(300)).pvalue < 1e-5


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
def test_what_cannot_be_valid_is_refused_or_pointed_out(rng, estimator):
    X, y, z = confounded(rng, 60, 1, d=58)
    with pytest.warns(UserWarning, match="too many covariates: 20 covariates.*60 rows"):
        estimator().fit(X, y, covariates=z[:, :20])
    for metadata, message in [
        ({"covariates": z}, "Nothing is left to test"),
        ({"covariates": z[:, 0], "subjects": np.zeros(60)}, "one subject"),
        ({"covariates": z[1:, 0]}, "X and covariates"),
        ({"covariates": pd.DataFrame({"age": [np.nan, *range(59)]})}, "NaN.*'age' of covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator().fit(X, y, **metadata)


def test_settings_that_do_not_apply(rng):
    X, y, z = confounded(rng, 60, 1)
    with pytest.raises(ValueError, match="no rows are exchangeable"):
        BERETTest(calibration="permutation").fit(X, y, covariates=z)
    with pytest.warns(UserWarning, match="linear_test and standardize will have no effect"):
        BERETTest(linear_test="pearson", standardize=False).fit(X, y, covariates=z)
