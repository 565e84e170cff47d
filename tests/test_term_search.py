"""The terms that y chooses: their scans against plain regressions, and the level that they give."""

import importlib
import sys
import warnings
from pathlib import Path
from unittest import mock

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import beret_sklearn
from beret_sklearn import (
    BERETForwardSelector,
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    interacting_pairs,
    pairwise_beret,
)
from beret_sklearn._data.design import Design
from beret_sklearn._data.variable import Columns
from beret_sklearn._designs.survival.target import Survival
from beret_sklearn._residuals.centring import Centring
from beret_sklearn._term_search import classes, knots, lack_of_fit
from beret_sklearn._term_search.adjustment import adjustment_of
from beret_sklearn._term_search.search import TermSearch
from beret_sklearn._term_search.whitening import Whitener
from beret_sklearn.causal import PgmpyTest

with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path]):
    many, thresholds, interactions = map(
        importlib.import_module, ("many_covariates", "thresholds", "interactions")
    )


def squares_left(terms, residuals):
    fitted = np.linalg.lstsq(np.transpose(terms), residuals.T, rcond=None)[0].T @ terms
    return np.sum((residuals - fitted) ** 2)


@pytest.mark.parametrize("decimals", [1, 9])
@pytest.mark.parametrize("n_responses", [1, 3])
def test_the_best_knots_are_those_of_least_squares(rng, decimals, n_responses):
    z, factor = rng.normal(size=150).round(decimals), rng.normal(size=150)
    residuals = rng.normal(size=(n_responses, 150)) + factor * (z > 0.4)
    weights_above = [(knot, np.sum(factor[z >= knot] ** 2)) for knot in np.unique(z)]
    allowed = [knot for knot, above in weights_above if 4.5 <= above <= factor @ factor - 4.5]
    expected = [
        min(allowed, key=lambda t: squares_left(factor * [z**0, z, form(t)], residuals))
        for form in (lambda t: z >= t, lambda t: np.maximum(z - t, 0))
    ]
    found = knots.step_and_hinge_knots(knots.Predictor(z, frozenset()), factor, residuals)
    assert_allclose(found, expected)


@pytest.mark.parametrize("n_levels", [4, 120])
def test_the_best_step_by_class_is_that_of_least_squares(rng, n_levels):
    codes, levels = rng.integers(5, size=120), rng.permutation(120) % n_levels
    residuals = (codes - 2) * (levels > n_levels / 3) + rng.normal(size=(1, 120))
    means = 1.0 * (codes == np.arange(5)[:, None])
    steps = [np.vstack([means, means * (levels > knot)]) for knot in range(n_levels - 1)]
    found = classes._best_step_by_class(codes, levels, residuals)[0]
    least = min(squares_left(terms, residuals) for terms in steps)
    assert squares_left(np.vstack([means, found]), residuals) == pytest.approx(least)


@pytest.mark.parametrize("visits", [1, 3])
def test_a_grid_sums_the_products_of_different_units_in_each_cell(rng, visits):
    bins, residuals = rng.integers(64, size=(2, 90), dtype=np.uint8), rng.normal(size=90)
    units, cells = np.arange(90) // visits, bins[0] // 16 * 4 + bins[1] // 16
    is_pair = (cells[:, None] == cells) & (units[:, None] != units)
    products = np.outer(residuals, residuals) * is_pair / np.bincount(cells)[cells]
    groups = (units * 16 + cells) == np.unique(units * 16 + cells)[:, None]
    by_units = groups @ products @ groups.T
    out, work = np.zeros((1, 3)), (np.empty(90, dtype=np.int64), np.empty((16, 6)))
    lack_of_fit._sum_by_cell(bins, np.array([[0, 1]]), np.array([4]), units, residuals, work, out)
    assert_allclose(out[0, :2], [products.sum(), 2 * np.sum(by_units**2)])


@pytest.mark.parametrize("design", ["subjects", "series"])
def test_whitening_removes_the_correlation_and_has_its_transpose(rng, design):
    who, noise = np.arange(3000) // 10, rng.normal(size=(1, 3000))
    if design == "subjects":
        centring, noise = Centring(3000, None, who), noise + 2 * rng.normal(size=300)[who]
    else:
        centring, noise = (
            Centring(3000, who // 100, None, True),
            many.lfilter([1], [1, -0.8], noise),
        )
    whiten = Whitener(centring, centring.centred(noise))
    white, term = whiten(noise), rng.normal(size=(1, 3000))
    assert abs(np.corrcoef(white[0, 1:], white[0, :-1])[0, 1]) < 0.06
    assert_allclose(whiten(term) @ white.T, term @ whiten.transposed(white).T)


def adjustment(Z, y):
    covariates = Columns(Z.T.copy(), [None] * Z.shape[1], [""] * Z.shape[1])
    return adjustment_of(Design(covariates=covariates), Columns(y[None], [None], ["y"]))


def test_noise_seldom_calls_for_a_term_or_gets_the_warning(rng):
    found = [adjustment(rng.normal(size=(300, 8)), rng.normal(size=300)) for _ in range(100)]
    assert sum(one.design.chosen_terms is not None for one in found) <= 15
    assert sum(bool(one.unfitted_covariates()) for one in found) <= 4


def confounded(rng, n=600):
    Z = rng.normal(size=(n, 16))
    Z[:, 1] = Z[:, 1] > 0
    table = (Z[:, 0] * Z[:, 1] + 2 * (Z[:, 2] > 0.5))[:, None] + rng.normal(size=(n, 4))
    return table[:, 1:], table[:, 0], Z


def test_the_terms_depend_on_no_order_unit_or_monotone_transform_of_y(rng):
    X, y, Z = confounded(rng)
    rows, expected = rng.permutation(len(y)), beret_scores(X, y, covariates=Z)[1]
    assert len(adjustment(Z, y).design.chosen_terms) >= 2
    assert_allclose(beret_scores(X[rows], y[rows], covariates=Z[rows])[1], expected, rtol=1e-5)
    assert_allclose(beret_scores(X, np.exp(y), covariates=Z[:, ::-1])[1], expected, rtol=1e-5)
    assert_allclose(beret_scores(X, y, covariates=1e6 * Z + 3)[1], expected, rtol=1e-5)


def test_terms_by_class_depend_on_no_order_or_label(rng):
    a, b, z = rng.integers(4, size=480), np.arange(480) % 6, rng.normal(size=480)
    table = (many.EFFECTS[a, b, 0] + many.EFFECTS[0, b, 1] * z)[:, None] + rng.normal(size=(480, 4))

    def pvalues(rows, labels):
        Z = pd.DataFrame({"a": labels[a], "z": z, "b": labels[b]}).iloc[rows]
        return beret_scores(table[rows, 1:], table[rows, 0], covariates=Z)[1]

    expected = pvalues(np.arange(480), np.array(list("abcdef")))
    assert expected.min() > 1e-3
    assert_allclose(pvalues(rng.permutation(480), np.array(list("zyaxbw"))), expected, rtol=1e-5)


def test_every_route_uses_the_terms(rng):
    X, y, Z = confounded(rng, 1500)
    selector, test = (
        BERETSelector().fit(X, y, covariates=Z),
        BERETTest().fit(X[:, :1], y, covariates=Z),
    )
    assert test.pvalue_ == pytest.approx(selector.pvalues_[0])
    assert test.coefficient_ == pytest.approx(selector.coefficients_[0])
    assert selector.pvalues_.min() > 1e-3
    assert not test.top_patterns(1)[0].stands_out
    assert not BERETForwardSelector().fit(X, y, covariates=Z).get_support().any()


def test_pairs_and_causal_searches_get_one_pvalue_for_both_orders(rng):
    X, y, Z = confounded(rng)
    orders = [beret_test(a, b, covariates=Z).pvalue for a, b in ((X[:, 0], y), (y, X[:, 0]))]
    assert orders[0] != pytest.approx(orders[1])
    assert pairwise_beret(np.c_[X[:, 0], y], covariates=Z)[1][0, 1] == pytest.approx(max(orders))
    search = PgmpyTest(pd.DataFrame(np.c_[X[:, 0], y, Z]))
    found = [search.run_test(*pair, range(2, 18))[1] for pair in ((0, 1), (1, 0))]
    assert found[0] == found[1]
    assert found[0] in map(pytest.approx, orders)


@pytest.mark.parametrize("scale", [0.0, 1e-9])
def test_a_y_that_the_terms_determine(rng, heard, scale):
    X, _, Z = confounded(rng)
    y = np.round(2 * (Z[:, 2] > 0.5) * Z[:, 1] + scale * X[:, 0] * (Z[:, 1] > 0), 12)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.isfinite(beret_scores(X[:, 1:], y, covariates=Z)[0]).all()
    assert scale or "determine y" in heard(beret_scores, X, y, covariates=Z)


@pytest.mark.parametrize("design", [{}, {"subjects": np.arange(3000) // 3}, {"time_series": True}])
def test_what_cannot_be_fitted_gets_a_warning_that_names_its_covariates(rng, heard, design):
    Z = pd.DataFrame(rng.uniform(size=(3000, 4)), columns=["age", "east", "bmi", "north"])
    effect = rng.normal(size=(16, 16))[(16 * Z["east"]).astype(int), (16 * Z["north"]).astype(int)]
    x, y = effect + rng.normal(size=(2, 3000))
    said = heard(beret_test, x, y, covariates=Z, **design)
    assert "adjustment is incomplete" in said
    assert ["east" in said, "north" in said, "age" in said, "bmi" in said] == [1, 1, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", many.CONFOUNDERS | many.OF_CLASSES)
@pytest.mark.parametrize(("n", "width", "count"), [(500, 22, 20), (6000, 4, 8)])
def test_the_level_for_each_form_of_confounder(name, n, width, count):
    n += 1000 * (name in many.OF_CLASSES)  # for their 30 more columns, and up to 100 cells
    null, weak, warned = many.null_pvalues(name, n, width, count, 2000 // count)
    naive.assert_level(null.ravel(), 0.05, lowest=0.6)
    assert np.mean(weak <= 0.05) > 0.5
    assert warned.sum() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("design", many.DESIGNS)
def test_the_level_in_each_design(design):
    pvalues = [many.in_design(design, "several", 1800, seed, 150)[0] for seed in range(10)]
    naive.assert_level(np.ravel(pvalues), 0.05, lowest=0.5)


ONCE_JUMPED = [
    "_MOST_LABEL_VALUES",
    "_INTERACTING_STRATA",
    "_ROWS_PER_LARGE_STRATUM",
    "FEW_SERIES",
    "_MOST_WITHIN_LEVELS",
]


@pytest.mark.slow
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("constant", ONCE_JUMPED)
def test_the_level_on_both_sides_of_a_threshold(constant, side):
    _, field, *values, others = next(one for one in thresholds.SWITCHES if one[0] == constant)
    study = thresholds.Study(**others | {field: values[side]})
    pvalues = [thresholds.pvalues_of(study, seed)[0] for seed in range(30)]
    naive.assert_level(np.ravel(pvalues), 0.05, lowest=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "sites", "factors"), [(3000, 400, 0), (1000, 50, 7)])
def test_slopes_by_site_are_fitted_given_the_other_terms(n, sites, factors):
    study = thresholds.Study(n=n, sites=sites, site_slopes=0.5, factors=factors)
    pvalues = [thresholds.pvalues_of(study, seed)[0] for seed in range(30)]
    naive.assert_level(np.ravel(pvalues), 0.05, lowest=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "sites"), [(2000, 150), (3000, 250)])
def test_slopes_by_class_are_fitted_for_more_classes_than_are_scanned(n, sites):
    study = thresholds.Study(n=n, classed_sites=sites, site_slopes=0.5)
    pvalues = [thresholds.pvalues_of(study, seed)[0] for seed in range(15)]
    naive.assert_level(np.ravel(pvalues), 0.05, lowest=0.6)


@pytest.mark.slow
def test_effects_by_class_enter_though_martingale_residuals_have_heavy_tails(rng):
    for _ in range(30):
        site, z = rng.integers(60, size=2000), rng.normal(size=2000)
        level, slope = rng.normal(size=(2, 60))[:, site]
        time = rng.exponential(np.exp(-0.7 * (0.7 * level + (1 + slope / 2) * z)))
        y = Survival(np.array([time < 2, np.minimum(time, 2)]), [None] * 2, ["event", "time"])
        covariates = Columns(np.array([site, z]), [list(range(60)), None], ["site", "z"])
        with mock.patch.object(TermSearch, "run", autospec=True, side_effect=TermSearch.run) as run:
            adjustment_of(Design(covariates=covariates), y)
        assert any(term.has_many_classes for term in run.call_args.args[0].chosen)


def test_the_benchmark_of_thresholds_names_constants_that_exist():
    source = "".join(map(Path.read_text, Path(beret_sklearn.__file__).parent.rglob("*.py")))
    names = [name for names, *_ in thresholds.SWITCHES for name in names.split()]
    assert [name for name in names if name not in source] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["missing in two, 5000 rows", "a curved total, 3000 rows"])
def test_no_product_stands_in_for_a_main_effect(name):
    least, has_pair, of_true, _ = np.transpose(
        [interactions.stand_in_outcomes(name, seed, True) for seed in range(15)]
    )
    assert np.sum(least <= 0.05) <= 3
    assert has_pair.sum() <= 2
    assert np.mean(of_true <= 0.05) > 0.5


@pytest.mark.parametrize("seed", [29, 49, 363, 467])  # the worst of 500, with weights near zero
def test_a_few_early_events_make_no_interaction(seed):
    rng = np.random.default_rng(seed)
    X = np.sqrt(0.5) * (rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 4)))
    time, end = rng.exponential(np.exp(-0.7 * X[:, :3].sum(axis=1))), rng.exponential(1, 2000)
    y = np.rec.fromarrays([time <= end, np.minimum(time, end)], names="event,time")
    assert interacting_pairs(X, y)["adjusted_pvalue"].min() > 1e-4


def test_rows_are_dropped_only_for_a_column_that_a_pair_could_stand_in_for(rng, heard):
    X = interactions.equicorrelated(rng, 2000, 0.7)
    y = X[:, 0] ** 2 + X[:, 5] ** 2 + rng.normal(size=2000)
    X[:300, 0], X[300:600, 5], X[600:900, 3] = np.nan, np.nan, np.nan
    pairs = interacting_pairs(X, y, nan_policy="omit")
    assert pairs["n_samples"][(pairs["x_index"] == 1) & (pairs["y_index"] == 2)] == 1700
    X[:1200, 0] = np.nan
    assert "Pairs are tested on 800 of the 2,000" in heard(
        interacting_pairs, X, y, nan_policy="omit"
    )


@pytest.mark.parametrize("design", ["a step", "subjects"])
def test_forward_selection_takes_no_proxy_for_a_pick(rng, design):
    Z, who = rng.normal(size=(6000, 4)), np.arange(6000) // 100
    effect = 2.0 * (Z[:, 0] > 0.5) if design == "a step" else Z.sum(axis=1) / 2
    table, given = effect[:, None] + rng.normal(size=(6000, 7)), {}
    if design == "subjects":
        table[:, 0], given["subjects"] = table[:, 0] + rng.normal(size=60)[who], who
    kept = BERETForwardSelector().fit(np.c_[Z, table[:, 1:]], table[:, 0], **given).get_support()
    assert kept.tolist() == [True, *[design == "subjects"] * 3, *[False] * 6]
