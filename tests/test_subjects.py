"""Subjects of any size: twins from the definitions, levels, power, and what the user is told."""

from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from naive import assert_level, at_most_nominal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from statsmodels.api import OLS, WLS

from beret_sklearn import (
    BERETForwardSelector,
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    find_markers,
)
from beret_sklearn._basis.batch import batches_of
from beret_sklearn._basis.binned import bin_block
from beret_sklearn._basis.block import Block
from beret_sklearn._basis.on_rows import functions_of_ranks
from beret_sklearn._designs.subjects.small_samples import weighted_fisher, wilks_square


def donors(rng, count, smallest=4):
    sizes = rng.permutation(np.geomspace(smallest, 30 * smallest, count).astype(int))
    return np.repeat(np.arange(count), sizes)


def cells(rng, labels, width, spread=0.5):
    shared = rng.normal(0, spread, (labels.max() + 1, width))
    return shared[labels] + rng.normal(size=(len(labels), width))


def functions(x, count):
    return functions_of_ranks(np.asarray(x, dtype=float)[None], count)[0][1][0]


def means_by(labels, values):
    return pd.DataFrame(values).groupby(labels).mean().to_numpy()


def asymptotic(x, y, **design):
    return beret_test(x, y, calibration="asymptotic", **design).estimator


def test_sums_over_stored_values_are_those_over_all_rows(rng):
    X = np.array(
        [rng.normal(size=90), rng.poisson(0.3, 90), rng.poisson(0.2, 90) * rng.normal(size=90)]
    )
    others, groups, weights = (
        rng.normal(size=(90, 2)),
        rng.integers(4, size=90),
        rng.random((90, 3)),
    )
    seen = []
    for columns, batch in batches_of(bin_block(Block(sparse.csr_array(X), {})), 90, 2, 2):
        for item, x in enumerate(X[columns]):
            f = functions(x, 2)
            f = f - (f[:, x == 0][:, :1] if np.mean(x == 0) > 0.5 else 0)
            count, marks = len(f), groups == np.arange(4)[:, None]
            assert_allclose(batch.products(others, count)[item], f @ others, atol=1e-9)
            grouped = batch.grouped_sums(np.array([count - 1, 0]), others, groups, 4)[item]
            assert_allclose(grouped, marks @ (f[[-1, 0]].T * others), atol=1e-9)
            assert_allclose(
                batch.grams(weights, count)[item],
                np.einsum("nk,an,cn->kac", weights, f, f),
                atol=1e-9,
            )
            powers = batch.power_sums(weights[:, 0].copy(), count)[:, item]
            assert_allclose(powers, [f**k @ weights[:, 0] for k in range(1, 5)], atol=1e-9)
            seen.append(columns[item])
    assert sorted(seen) == [0, 1, 2]


def test_small_sample_tails(rng):
    for df in (8, 22, 100):
        t = stats.t.isf([0.025, 5e-4], df)
        squares = wilks_square(-np.log1p(t**2 / df), df + 1, 1, 1)
        assert_allclose(stats.chi2.sf(squares, 1), [0.05, 1e-3], rtol=0.08)
    first, second = np.log(rng.random((2, 20_000)))
    for share in (0.0, 0.2, 0.5):
        assert (
            stats.kstest(np.exp(weighted_fisher(first, second, np.array(share))), "uniform").pvalue
            > 1e-3
        )
    assert_allclose(weighted_fisher(first, second, np.array(1.0)), first)


@pytest.mark.parametrize("design", ["plain", "strata", "covariate"])
def test_between_subjects_it_is_a_step_down_regression_of_their_means(rng, design):
    subject, y = np.repeat(np.arange(18), rng.integers(10, 20, 18)), np.arange(18) % 2
    x = cells(rng, subject, 1)[:, 0] + 0.4 * y[subject]
    other = {
        "plain": np.ones(18),
        "strata": np.arange(18) // 6,
        "covariate": np.arange(18) % 4 < 2,
    }[design]
    given = {
        "plain": {},
        "strata": {"strata": other[subject]},
        "covariate": {"covariates": other[subject]},
    }
    terms, means, squares = (
        pd.get_dummies(other).to_numpy(float),
        means_by(subject, functions(x, 2).T),
        [],
    )
    for degree in range(2):
        fit = OLS(means[:, degree], np.column_stack([y, terms, means[:, :degree]])).fit()
        squares.append((fit.df_resid - 0.5) * np.log1p(fit.tvalues[0] ** 2 / fit.df_resid))
    test = asymptotic(x, y[subject], subjects=subject, **given[design])
    assert test.members_[:2] == ["linear", "quadratic"]
    assert_allclose(test.statistics_[:2], [squares[0], np.mean(squares)], rtol=1e-6)


@pytest.mark.parametrize(("spread", "half_size"), [(3.0, 0.0), (0.0, 16.0)])
def test_subjects_are_weighted_by_size_only_if_they_hardly_differ(rng, spread, half_size):
    subject, y = donors(rng, 200), np.arange(200) % 2
    x, sizes = cells(rng, subject, 1, spread)[:, 0], np.bincount(subject)
    weights = sizes / (sizes + half_size * np.median(sizes))
    means = means_by(subject, functions(x, 1).T)[:, 0]
    t = WLS(means, np.c_[y, np.ones(200)], weights).fit().tvalues[0]
    # The variance is corrected by how both variables' squared residuals follow the weights.
    squares = [weights * (one - np.average(one, weights=weights)) ** 2 for one in (means, y)]
    slopes = [np.cov(one / one.mean(), weights, ddof=0)[0, 1] for one in squares]
    assert slopes[1] > 0 or not half_size  # so that no part of X's is discounted
    inflation = 1 + (np.prod(slopes) / weights.var() if half_size else 0)
    found = asymptotic(x, y[subject], subjects=subject).statistics_[0]
    assert found == pytest.approx(197.5 * np.log1p(t**2 / 198) / inflation, rel=1e-5)


def test_within_subjects_it_is_a_paired_t_test(rng):
    sample = np.repeat(np.arange(24), 30)
    x = cells(rng, sample, 1)[:, 0] + 0.3 * (sample % 2) + rng.normal(size=12)[sample // 2]
    means = means_by(sample, functions(x, 1).T)[:, 0]
    t = stats.ttest_rel(means[::2], means[1::2]).statistic
    test = beret_test(x, sample % 2, subjects=sample // 2).estimator
    assert test.statistics_[0] == pytest.approx(10.5 * np.log1p(t**2 / 11), rel=1e-6)
    assert "Subject-level test, 720 of 720 rows from 12 subjects" in test.summary()


def null_study(kind, rng, count, width):
    subject = donors(rng, count)
    X, case, design = cells(rng, subject, width), subject % 2, {}
    y = case
    if kind == "rare counts in a few cases":
        X, y = rng.poisson(0.1 * np.exp(X / 2)), subject < count // 4
    elif kind == "small cases":
        X, y = cells(rng, subject, width, 0.1), np.bincount(subject)[subject] < 14
    elif kind == "numbers":
        y = rng.exponential(size=count)[subject]
    elif kind == "classes":
        y = np.array(list("abc"))[subject % 3]
    elif kind == "batches":
        batch = subject % 2
        X, y, design = X + batch[:, None], subject < count * (0.3 + 0.4 * batch), {"strata": batch}
    elif kind == "depth":
        depth = 0.4 * case + rng.normal(0, 0.4, len(y))
        X, design = rng.poisson(np.exp(X / 2 + depth[:, None])), {"covariates": depth}
    elif kind == "age":
        age = (rng.normal(size=count) + np.arange(count) % 2)[subject]
        X, design = X + age[:, None] / 2, {"covariates": age}
    elif kind == "square of age":
        age = rng.normal(size=count)
        risk = age**2 + rng.normal(size=count)
        X, y = X + age[subject, None] ** 2 / 2, (risk > np.median(risk))[subject]
        design = {"covariates": age[subject]}
    elif kind.startswith("paired"):
        y = 1 * (rng.random(len(y)) < 0.4)
        X += cells(rng, 2 * subject + y, width)
        if kind == "paired across batches":
            batch = rng.random(len(y)) < 0.3 + 0.4 * y
            X, design = X + batch[:, None], {"strata": batch}
    elif kind == "visits":
        subject = np.repeat(np.arange(count), rng.integers(1, 9, count))
        X, y = cells(rng, subject, width, 1).round(), cells(rng, subject, 1, 1)[:, 0]
    return X, y, design | {"subjects": subject}


KINDS = ["label", "rare counts in a few cases", "small cases", "numbers", "classes", "batches"]
KINDS += ["depth", "age", "paired", "paired across batches", "visits"]


def null_pvalues(kind, rng, count, runs, width):
    studies = (null_study(kind, rng, count, width) for _ in range(runs))
    return np.concatenate([beret_scores(X, y, **design)[1] for X, y, design in studies])


@pytest.mark.parametrize("kind", KINDS)
def test_level_with_ten_subjects(rng, kind):
    assert_level(null_pvalues(kind, rng, 10, 12, 200), 0.05, lowest=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_level_and_far_tail_with_24_subjects(rng, kind):
    pvalues = null_pvalues(kind, rng, 24, 30, 1000)
    assert 0.03 < np.mean(pvalues <= 0.05) < 0.07
    assert 2e-4 < np.mean(pvalues <= 1e-3) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 24])
def test_the_level_when_a_covariate_of_few_subjects_acts_by_its_square(rng, count):
    pvalues = null_pvalues("square of age", rng, count, 400, 40)
    assert 0.035 < np.mean(pvalues <= 0.05) < 0.065


def test_a_rare_count_missing_from_a_small_class_is_no_finding(rng):
    subject = donors(rng, 24)
    y = rng.random(len(subject)) < 0.05
    pvalues = beret_scores(rng.poisson(0.03, (len(y), 3000)), y, subjects=subject)[1]
    assert at_most_nominal(pvalues, 0.05)
    assert pvalues.min() > 1e-5


@pytest.mark.slow
def test_level_on_real_districts(rng, data_dir):
    schools = pd.read_csv(data_dir / "survey_api.csv")
    X, pvalues = schools[["api00", "meals", "ell", "growth", "hsg"]], []
    for _ in range(400):
        chosen = pd.Index(rng.choice(schools["dnum"].unique(), 16, replace=False))
        district = chosen.get_indexer(schools["dnum"])
        rows = district >= 0
        pvalues.append(beret_scores(X[rows], district[rows] % 2, subjects=district[rows])[1])
    assert 0.03 < np.mean(np.array(pvalues) <= 0.05) < 0.07


@pytest.mark.parametrize("effect", ["shift", "spread", "zeros"])
def test_power_beside_a_t_test_on_donor_means(rng, effect):
    subject = donors(rng, 24, 10)
    X, case = cells(rng, subject, 1000), (subject % 2)[:, None]
    if effect == "zeros":
        X = rng.poisson(3 * np.exp(X / 2)) * (rng.random(X.shape) > 0.2 * case) / (1 - 0.2 * case)
    else:
        X += case * (0.55 if effect == "shift" else rng.normal(size=X.shape))
    means = means_by(subject, X)
    peer = np.mean(stats.ttest_ind(means[::2], means[1::2]).pvalue <= 0.05)
    ours = np.mean(beret_scores(X, case[:, 0], subjects=subject)[1] <= 0.05)
    assert ours > peer + (-0.1 if effect == "shift" else 0.5)


@pytest.mark.parametrize("kind", ["label", "classes", "batches", "depth", "paired", "visits"])
def test_results_ignore_storage_row_order_names_and_other_columns(rng, kind):
    X, y, design = null_study(kind, rng, 16, 5)
    X = np.where(np.quantile(X, 0.6) < X, X, 0.0) * np.array([1, 1, 1, 1, 0])
    X[rng.random(len(X)) < 0.1, 1] = np.nan
    selector, rows = BERETSelector(nan_policy="omit", method="adaptive"), rng.permutation(len(X))
    first = selector.fit(X, y, **design).results_
    moved = {name: values[rows] for name, values in design.items()}
    moved["subjects"] = np.array([f"s{99 - one}" for one in moved["subjects"]])
    second = selector.fit(sparse.csr_array(X[rows]), y[rows], **moved).results_
    for name in ("pvalue", "coefficient", "n_samples"):
        assert_allclose(first[name], second[name], rtol=1e-5, atol=1e-7)
    assert first["pvalue"][4] == 1
    for column in range(2):
        test = asymptotic(X[:, column], y, nan_policy="omit", method="adaptive", **design)
        assert test.pvalue_ == pytest.approx(first["pvalue"][column], rel=1e-6)


def test_sparse_x_is_never_made_dense(rng, monkeypatch):
    X, y, design = null_study("depth", rng, 12, 300)
    monkeypatch.setattr(Block, "dense", lambda self: pytest.fail("a block was made dense"))
    assert BERETSelector(k=1).fit(sparse.csc_array(X), y, **design).pvalues_.min() < 0.05


def test_permuting_labels_agrees_with_enumerating_them(rng):
    subject = donors(rng, 8)
    x = cells(rng, subject, 1)[:, 0] + 0.6 * (subject < 4)
    every = [
        asymptotic(x, np.isin(subject, cases), subjects=subject).statistics_[0]
        for cases in combinations(range(8), 4)
    ]
    test = BERETTest(n_permutations=9999, random_state=0).fit(
        x[:, None], subject < 4, subjects=subject
    )
    assert test.calibration_ == "permutation"
    assert test.pvalues_[0] == pytest.approx(np.mean(np.array(every) >= every[0] - 1e-9), abs=0.015)
    assert_allclose(
        np.unique(test.null_distribution_[:, 0].round(6)), np.unique(np.round(every, 6)), atol=2e-6
    )


@pytest.mark.slow
def test_permuted_labels_hold_the_level_in_strata(rng):
    pvalues = []
    for seed in range(500):
        X, y, design = null_study("batches", rng, 14, 1)
        pvalues.append(beret_test(X, y, n_permutations=39, random_state=seed, **design).pvalue)
    assert_level(pvalues, 0.2)


def test_equal_sizes_keep_the_permutation_pvalues_of_release_32dadd4():
    rng, subject = np.random.default_rng(3), np.arange(120) // 4
    x, noise = cells(rng, subject, 2).T
    found = [
        beret_test(x, y, subjects=subject, method=method, n_permutations=199, random_state=0).pvalue
        for method in ("beret", "adaptive")
        for y in (noise + x / 5, subject % 2, noise > 0)
    ]
    assert_allclose(found, [0.02, 0.88, 0.08, 0.01, 0.79, 0.065])


def test_a_trend_over_equally_many_visits_is_part_of_the_null(rng):
    subject, visit = np.arange(160) // 4, np.arange(160) % 4
    pvalues = [
        beret_scores(
            cells(rng, subject, 300) + visit[:, None] / 2,
            cells(rng, subject, 1)[:, 0] + visit / 2,
            subjects=subject,
        )[1]
        for _ in range(8)
    ]
    assert_level(np.concatenate(pvalues), 0.05, lowest=0.6)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("is_paired", [False, True])
def test_classes_and_vectors_as_x(rng, width, is_paired):
    subject = donors(rng, 20)
    y = 1 * (rng.random(len(subject)) < 0.5) if is_paired else subject % 2
    pvalues = []
    for effect in [1.5] + [0.0] * 150:
        X = cells(rng, 2 * subject + y, width)
        X[:, 0] += effect * y
        X = np.array(list("abc"))[np.digitize(X, [-0.5, 0.5])] if width == 1 else X
        pvalues.append(asymptotic(X, y, subjects=subject, m=1).pvalue_)
    assert pvalues[0] < 0.002
    assert 0.08 < np.mean(np.array(pvalues[1:]) <= 0.2) < 0.3


def test_too_few_subjects_are_told_how_many_are_needed(rng, heard):
    subject = donors(rng, 10)
    X, y = cells(rng, subject, 1000), subject % 2
    X[:, 0] += 9 * y
    said = heard((selector := BERETSelector()).fit, X, y, subjects=subject)
    assert "these 10 allow only 126 arrangements" in said
    assert "at least 18 subjects" in said
    assert comb(16, 8) / 2 < 1000 / 0.05 < comb(18, 9) / 2
    assert (selector.ranking_[0], selector.pvalues_[0]) == (1, pytest.approx(1 / 126, rel=2e-3))
    assert "at least 18 subjects" in heard(BERETForwardSelector().fit, X, y, subjects=subject)
    for quiet in (BERETSelector(k=5).fit, BERETSelector(correction=None).fit, beret_scores):
        assert not heard(quiet, X, y, subjects=subject)


def test_subjects_that_cannot_be_used_get_advice(rng, heard):
    subject = donors(rng, 8)
    X, y = cells(rng, subject, 2), subject % 2
    with pytest.raises(ValueError, match=r"5 covariate.*just 8 subjects.*at least 9"):
        beret_scores(X, y, subjects=subject, covariates=rng.normal(size=(8, 5))[subject])
    assert "not as strata=" in heard(beret_scores, X, y, subjects=subject, strata=y)
    assert "two subjects" in heard(beret_scores, X, y, subjects=y)
    assert "determine y" in heard(beret_scores, X, y, subjects=subject, covariates=y)
    varying, sizes = rng.normal(size=len(y)), np.repeat(np.arange(9), [3] * 7 + [4, 5])
    with pytest.raises(ValueError, match=r'no two groups.*calibration="auto"'):
        beret_test(X, varying, subjects=subject, calibration="permutation")
    said = heard(beret_test, X[:30], varying[:30], subjects=sizes, calibration="permutation")
    assert "2 of the 9 subjects" in said


@pytest.mark.parametrize("share", [1.0, 0.8])
def test_five_patients_with_paired_conditions(rng, data_dir, heard, share):
    table = pd.read_csv(data_dir / "cells_glioblastoma.csv.gz").sample(frac=share, random_state=0)
    X, y, patient = table.iloc[:, 5:], table["condition"], table["patient_id"]
    selector = BERETSelector()
    assert "at least 14 subjects" in heard(selector.fit, X, y, subjects=patient)
    assert selector.pvalues_.min() == pytest.approx(2 / 32, rel=2e-3)
    best = selector.ranking_.argmin()
    assert selector.results_["shape"][best].startswith("higher in")
    with pytest.warns(UserWarning, match="Too few subjects"):
        test = beret_test(X.iloc[:, best], y, subjects=patient)
    assert test.pvalue == pytest.approx(selector.pvalues_[best])
    # Over all swaps of the labels within patients, about as many genes are as small as should be.
    codes, rates = pd.factorize(patient)[0], []
    for swap in range(16):
        with pytest.warns(UserWarning, match="Too few subjects"):
            found = beret_scores(X, (y == "ctrl") ^ (swap >> codes & 1), subjects=patient)[1]
        rates.append(np.mean(found <= 0.1))
    assert 0.05 < np.mean(rates) < 0.13


@pytest.mark.parametrize("design", ["plain", "subjects", "covariates"])
def test_markers_against_a_reference_use_the_rows_of_two_classes(rng, design):
    subject = donors(rng, 24)
    labels, X = np.array(["a", "ctrl", "b"])[subject % 3], cells(rng, subject, 3)
    X[:, 0] += 2 * (labels == "a") - 2 * (labels == "b")
    given = {
        "plain": {},
        "subjects": {"subjects": subject},
        "covariates": {"covariates": rng.random(len(X))},
    }[design]
    found = find_markers(X, labels, reference="ctrl", **given)
    assert found["class"].tolist() == ["a"] * 3 + ["b"] * 3
    assert found["shape"][[0, 3]].tolist() == ["higher in a", "lower in b"]
    for label in "ab":
        rows, part = np.isin(labels, [label, "ctrl"]), found.take(found["class"] == label)
        on_rows = {name: values[rows] for name, values in given.items()}
        expected = beret_scores(
            X[rows], 1.0 * (labels[rows] == label), method="adaptive", **on_rows
        )[1]
        assert_allclose(part["pvalue"], expected[part["feature_index"]], rtol=1e-6)
        assert_array_equal(part["n_samples"], rows.sum())
    with pytest.raises(ValueError, match=r"reference='c' is not among.*'ctrl'"):
        find_markers(X, labels, reference="c")


def test_forward_selection_goes_by_subjects_and_not_cells(rng):
    subject = donors(rng, 30, 10)
    y, X = subject % 2, cells(rng, subject, 300, spread=2.0)
    X[:, 7] = cells(rng, subject, 1, spread=0.05)[:, 0] + 0.4 * y  # small beside the others' noise
    assert BERETSelector(k=20).fit(X, y).ranking_[7] > 20
    selector = BERETForwardSelector(k=3, alpha=0.01).fit(X, y, subjects=subject)
    assert selector.path_["feature_index"][0] == 7
    assert selector.path_["significant"].tolist() == [True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["label", "depth", "paired", "visits"])
def test_forward_selection_seldom_keeps_noise(rng, kind):
    studies = (null_study(kind, rng, 24, 20) for _ in range(150))
    kept = [
        BERETForwardSelector(alpha=0.2).fit(X, y, **design).get_support().any()
        for X, y, design in studies
    ]
    assert 0.04 < np.mean(kept) < 0.3
