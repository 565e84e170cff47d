"""nan_policy="include": a feature matters if its values do, or where it is missing does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit
from test_designs import DESIGNS, IN_TIME, confounded, split

import beret_sklearn as beret
from beret_sklearn import BERETForwardSelector, BERETSelector, BERETTest, beret_scores, top_pairs

N = 300
QUICK = ("strata", "subjects and time", "covariates", "lags")
INCLUDE = {"nan_policy": "include", "method": "adaptive"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(a trend or a random walk|a season of)")


def blanked(values, is_missing):
    return np.where(is_missing, np.nan, values)


def by_definition(x, y, **options):
    """The weighted Bonferroni p-value of the column's values and of its indicator."""
    is_missing = np.isnan(x)
    pvalues = beret_scores(np.c_[x, is_missing], y, **options | {"nan_policy": "omit"})[1]
    counts = np.array([np.sum(~is_missing), min(is_missing.sum(), np.sum(~is_missing))])
    weights = counts / (counts + 10)
    return min(1.0, *(pvalues * weights.sum() / weights)), pvalues


@pytest.fixture
def table(rng):
    """y follows the values of a, where b is missing, both of c, and nothing of d and e."""
    y, X = rng.normal(size=N), pd.DataFrame(rng.normal(size=(N, 5)), columns=list("abcde"))
    X[["a", "c"]] += y[:, None]
    for name, slope in {"a": 0, "b": 2, "c": -2, "d": 0}.items():
        X[name] = blanked(X[name], rng.random(N) < expit(slope * y - 1))
    return X, y


@pytest.mark.filterwarnings("ignore:.*whether a value is missing")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in DESIGNS],
)
def test_every_design_joins_the_two_parts_and_keeps_complete_columns(rng, name):
    (X, y), design = confounded(DESIGNS[name]), DESIGNS[name]
    X = X[:, :4]
    X[:, 1] = blanked(X[:, 1], rng.random(N) < 0.05 + 0.6 * y)
    X[:, 2] = blanked(X[:, 2], rng.random(N) < 0.1)
    arguments, params = split(design)
    found = BERETSelector(**params | INCLUDE).fit(X, y, **arguments).results_
    omitted = BERETSelector(**params, nan_policy="omit").fit(X, y, **arguments).results_
    for column in ("pvalue", "coefficient", "shape", "n_samples"):
        assert_array_equal(found[column][[0, 3]], omitted[column][[0, 3]])
    assert np.isnan(found["pvalue_missingness"][[0, 3]]).all()
    assert found["pvalue"][1] < 0.001
    assert "x1 is missing" in found["shape"][1] or "x1 missing more often" in found["shape"][1]
    markers = beret.find_markers(X, y, nan_policy="include", **design)
    markers = markers.take(np.lexsort((markers["feature_index"], markers["class"]))[4:])
    assert_allclose(markers["pvalue"], found["pvalue"], rtol=1e-5)
    assert "missing more often in class 1" in markers["shape"][1]
    for at in (1, 2):
        expected, parts = by_definition(X[:, at], y, method="adaptive", **design)
        assert_allclose(found["pvalue"][at], expected, rtol=1e-5)
        assert_allclose([found["pvalue_values"][at], found["pvalue_missingness"][at]], parts, 1e-5)
        test = BERETTest(calibration="asymptotic", **params | INCLUDE).fit(
            X[:, [at]], y, **arguments
        )
        assert_allclose(
            [test.pvalue_, test.pvalue_values_, test.pvalue_missingness_], [expected, *parts], 1e-5
        )
        assert_allclose(10 ** -test.score(X[:, [at]], y, **arguments), expected, rtol=1e-5)
        if "subjects" in design:
            both = found["pvalue_within"][at], found["pvalue_between"][at]
            assert_allclose([test.pvalue_within_, test.pvalue_between_], both, rtol=1e-5)
    assert beret.pairwise_beret(np.c_[X, y], **INCLUDE, **design)[1][1, -1] < 0.01
    if name not in IN_TIME:
        selector = BERETForwardSelector(
            2, nan_policy="include", comparison=params.get("comparison", "auto")
        )
        assert selector.fit(X, y, **arguments).get_support(indices=True).tolist() == [0, 1]


def null_study(kind, rng, width=250):
    """Values go missing at random: by chance, by a covariate, by subject or in runs."""
    X, y, age = rng.normal(size=(N, width)), rng.normal(size=N), rng.normal(size=N)
    chance, options = rng.uniform(0.003, 0.7, width), {}
    draws = rng.random(X.shape)
    if kind == "tied":
        X, y = rng.poisson(0.5, X.shape), y > 1
    elif kind == "covariates":
        X, y, options = X + age[:, None], y + age, {"covariates": age}
        chance = expit(age[:, None] + rng.uniform(-4, 1, width))
    elif kind == "strata":
        site = np.arange(N) % 4
        y, chance, options = y + site, chance * (site[:, None] + 1) / 4, {"strata": site}
    elif kind == "subjects":
        who = np.arange(N) // 6
        X, y, options = X + X[who], y + 2 * y[who], {"subjects": who}
        chance = expit(2 * rng.normal(size=X.shape)[who] - 1)
    elif kind == "series":
        X, y, draws = (
            lfilter([0.6], [1, -0.8], one, axis=0) for one in (X, y, rng.normal(size=X.shape))
        )
        chance, options = rng.uniform(-1.5, 0.5, width), {"time_series": True}
    elif kind == "survival":
        y, options = np.c_[rng.random(N) < 0.6, np.exp(y)], {"target_type": "survival"}
    return blanked(X, draws < chance), y, options


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "tied",
        "strata",
        "subjects",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("covariates", "series", "survival")
        ),
    ],
)
def test_the_level_holds_when_values_are_missing_at_random(rng, kind):
    studies = (null_study(kind, rng) for _ in range(8))
    pvalues = np.array([beret_scores(X, y, **INCLUDE, **options)[1] for X, y, options in studies])
    assert 0.03 < np.mean(pvalues <= 0.05) < 0.07
    assert np.sum(pvalues <= 0.001) <= 8


def test_one_missing_value_moves_a_pvalue_little(rng):
    x = rng.normal(size=(N, 1))
    y = x[:, 0] / 5 + rng.normal(size=N)
    x[np.argsort(y)[N // 2]] = np.nan
    included, omitted = (beret_scores(x, y, nan_policy=one)[1][0] for one in ("include", "omit"))
    assert omitted < included < 1.1 * omitted


def test_the_shape_says_which_part_matters(table, heard):
    X, y = table
    selector = BERETSelector(alpha=0.001, **INCLUDE)
    assert not heard(selector.fit, X, pd.Series(y, name="price"))
    assert selector.results_["shape"][:3].tolist() == [
        "increasing",
        "price higher when b is missing",
        "increasing; price lower when c is missing",
    ]
    assert selector.get_feature_names_out().tolist() == ["a", "b", "c"]
    assert_array_equal(selector.n_samples_, N)
    assert_array_equal(selector.transform(X), X[["a", "b", "c"]])
    assert "Being missing counts as a value" in selector.summary()
    classes = BERETSelector(**INCLUDE).fit(X, np.where(y > 0, "high", "low")).results_["shape"]
    assert classes[1] in ("b missing more often in high", "b missing less often in low")


def test_a_censored_y_gets_words_and_a_curve_for_the_missing(rng, table):
    X, risk = table
    y = np.c_[rng.random(N) < 0.8, rng.exponential(np.exp(-risk))]
    selector = BERETSelector(nan_policy="include", target_type="survival").fit(X[["b"]], y)
    assert selector.results_["shape"][0] == "risk is higher when b is missing"
    curve = beret.SurvivalDisplay.from_estimator(selector, X[["b"]], y).panels[0].curves[-1]
    assert (curve.label, curve.n_rows) == ("missing", X["b"].isna().sum())


def test_dropout_in_one_arm_is_a_change(rng):
    who, week = np.divmod(np.arange(N), 5)
    arm = np.where(who % 2, "drug", "placebo")
    x = blanked(rng.normal(size=N), (arm == "drug") & (week > rng.integers(1, 4, N)[who]))
    selector = BERETSelector(comparison="change", **INCLUDE)
    found = selector.fit(x[:, None], arm, subjects=who, time=week).results_
    assert found["pvalue_missingness"][0] < 1e-6
    assert found["shape"][0].endswith(
        ("slope of the share missing is higher in drug", "the share missing is lower in placebo")
    )


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
def test_a_column_that_goes_blank_has_drifted(rng, method):
    X, is_new = rng.normal(size=(N, 3)), np.arange(N) >= 200
    X[is_new, 1] = np.nan
    options = {"nan_policy": "include", "method": method}
    assert BERETSelector(alpha=0.001, **options).fit(X, is_new).get_support(True).tolist() == [1]
    test = BERETTest(random_state=0, **options).fit(X, is_new)
    assert test.pvalue_ < 0.01
    assert_allclose(test.feature_importances_, [0, 1, 0])


@pytest.mark.parametrize("n_present", [0, 2, 100])
def test_a_column_with_one_value_or_hardly_any(rng, n_present):
    y = rng.normal(size=N)
    x = blanked(np.ones(N), np.argsort(np.argsort(y)) >= n_present)[:, None]
    found = BERETSelector(**INCLUDE).fit(x, y).results_
    assert np.isnan(found["pvalue_values"][0])
    assert_allclose(found["pvalue"], np.nan_to_num(found["pvalue_missingness"], nan=1.0))
    if n_present:
        test = BERETTest(calibration="asymptotic", **INCLUDE).fit(x, y)
        assert_allclose(test.pvalue_, found["pvalue"][0], rtol=1e-5)
    forward = BERETForwardSelector(alpha=0.001, nan_policy="include")
    kept = forward.fit(np.c_[rng.normal(size=(N, 5)), x], y).get_support(indices=True)
    assert kept.tolist() == [5] * (n_present == 100)


def test_the_test_explains_the_part_with_more_evidence(table):
    X, y = table
    of_values, of_gaps = (BERETTest(**INCLUDE).fit(X[[name]], y) for name in "ab")
    assert "All that follows describes the values" in of_values.summary()
    assert_allclose(
        of_values.coefficient_, BERETTest(nan_policy="omit").fit(X[["a"]], y).coefficient_
    )
    assert "All that follows describes where X is missing" in of_gaps.summary()
    assert_allclose(of_gaps.coefficient_, BERETTest().fit(X[["b"]].isna(), y).coefficient_)
    assert of_values.n_samples_ == of_gaps.n_samples_ == N
    assert np.isfinite(of_values.transform(X[["a"]])).all()
    again = pickle.loads(pickle.dumps(of_gaps))
    assert abs(np.corrcoef(again.transform(X[["b"]])[:, 0], X["b"].isna())[0, 1]) > 0.999
    ax = beret.SymmetryDisplay.from_estimator(again, X[["b"]], y).ax_[0]
    assert {"present", "missing"} == {label.get_text() for label in ax.get_xticklabels()}


@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
def test_a_complete_x_has_the_result_of_the_default(table, calibration):
    X, y = table[0][["e"]], table[1]
    plain, included = (
        BERETTest(calibration=calibration, random_state=0, nan_policy=policy).fit(X, y)
        for policy in ("raise", "include")
    )
    assert included.pvalue_ == plain.pvalue_
    assert np.isnan(included.pvalue_missingness_)


def test_a_vector_needs_no_complete_row_and_agrees_with_its_group(rng):
    X = rng.normal(size=(N, 3))
    y = X[:, 0] + rng.normal(size=N) / 2
    X = pd.DataFrame(blanked(X, np.arange(N)[:, None] % 3 == np.arange(3)), columns=list("abc"))
    X["kind"] = pd.Series(rng.choice(["u", "v", None], N))
    test = BERETTest(calibration="asymptotic", random_state=0, **INCLUDE).fit(X, y)
    assert test.pvalue_values_ < 1e-6 < test.pvalue_missingness_
    assert test.feature_importances_.argmax() == 0
    assert np.isfinite(test.transform(X)).all()
    selector = BERETSelector(feature_groups=[list(X)], random_state=0, **INCLUDE).fit(X, y)
    assert_allclose(selector.pvalues_, test.pvalue_, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
def test_the_level_of_a_vector(rng, calibration):
    test = BERETTest(m=5, calibration=calibration, random_state=0, **INCLUDE | {"alpha": 0.1})
    samples = (blanked(rng.normal(size=(60, 3)), rng.random((60, 3)) < 0.3) for _ in range(400))
    assert 0.055 < np.mean([test.fit(X, rng.poisson(2, 60) / 2).reject_ for X in samples]) < 0.145


def test_containers_workers_and_row_order_change_nothing(rng, table):
    X, y = table[0].to_numpy().round(), table[1]
    expected, order = beret_scores(X, y, **INCLUDE)[0], rng.permutation(N)
    assert_allclose(beret_scores(sparse.csr_array(X), y, **INCLUDE)[0], expected)
    assert_allclose(beret_scores(X[order], y[order], n_jobs=2, **INCLUDE)[0], expected)


def test_pairs_join_four_parts(rng, table):
    X = table[0].assign(y=table[1], f=blanked(rng.normal(size=N), table[0]["d"].isna()))
    pvalues = beret.pairwise_beret(X, **INCLUDE)[1]
    assert_allclose(pvalues, pvalues.T)
    assert_allclose(pvalues["y"][:5], beret_scores(table[0], table[1], **INCLUDE)[1], rtol=1e-5)
    marked = pd.concat([X[["b", "c"]], X[["b", "c"]].isna().add_suffix(" missing")], axis=1)
    parts = beret.pairwise_beret(marked, method="adaptive", nan_policy="omit")[1].to_numpy()
    counts = np.array([marked.count()[:2], np.minimum(marked.count()[:2], N - marked.count()[:2])])
    weights = np.outer(*(counts / (counts + 10)).T)
    expected = np.min(parts[::2, 1::2] * weights.sum() / weights)
    assert_allclose(pvalues.loc["b", "c"], expected, rtol=1e-5)

    found = pd.DataFrame(top_pairs(X, nan_policy="include")).set_index(["x", "y"])
    assert len(found) == 21
    assert_allclose(found["pvalue"], [pvalues.loc[pair] for pair in found.index], rtol=1e-5)
    assert found["shape"]["d", "f"].endswith("often missing together")
    assert found["shape"]["b", "y"] == "y higher when b is missing"
    swapped = top_pairs(X[["y"]], X[["b"]], nan_policy="include")
    assert swapped["shape"].tolist() == ["y higher when b is missing"]


def test_the_prescreen_of_many_pairs_sees_missing_values(rng):
    X = blanked(rng.normal(size=(N, 120)), rng.random((N, 120)) < 0.1)
    X[:, 7] = blanked(X[:, 7], X[:, 90] > 0.5)
    found = top_pairs(X, k=2, nan_policy="include")
    assert (found["x_index"][0], found["y_index"][0]) == (7, 90)
    assert_allclose(found["adjusted_pvalue"][0], found["pvalue"][0] * 120 * 119 / 2)


def test_forward_selection_credits_a_gap_once(rng):
    X, is_missing = rng.normal(size=(N, 200)), rng.random(N) < 0.3
    y = X[:, 0] + 2 * is_missing + rng.normal(size=N)
    X = blanked(X, rng.random(X.shape) < 0.05)
    X[:, 5:7] = blanked(rng.normal(size=(N, 2)), is_missing[:, None])
    path = BERETForwardSelector(alpha=0.001, nan_policy="include").fit(X, y).path_
    assert sorted(path["shape"]) in (
        ["increasing", f"y higher when x{at} is missing"] for at in (5, 6)
    )
    kept = BERETSelector(2, redundancy=1, **INCLUDE).fit(X, y + 2 * is_missing).get_support(True)
    assert kept.tolist() in ([0, 5], [0, 6])


@pytest.mark.slow
def test_forward_selection_keeps_noise_with_gaps_as_rarely_as_alpha_allows(rng):
    selector = BERETForwardSelector(alpha=0.2, nan_policy="include")
    studies = (null_study("plain", rng, 20) for _ in range(200))
    assert 0.08 < np.mean([selector.fit(X, y).get_support().any() for X, y, _ in studies]) < 0.26


def test_the_error_offers_both_policies_and_the_warning_offers_this_one(table, heard):
    X, y = table
    with pytest.raises(ValueError, match=r'"omit".*"include"'):
        BERETSelector().fit(X, y)
    with pytest.raises(ValueError, match=r'nan_policy="omit"\.$'):
        BERETSelector().fit(X[["e"]], X["a"])
    assert 'set nan_policy="include"' in heard(BERETSelector(nan_policy="omit").fit, X, y)


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y, **policy: beret.BERETMeasure(**policy).fit(X, y),
        lambda X, y, **policy: beret.mutual_test(X, **policy),
        lambda X, y, **policy: beret.InteractionDisplay.from_data(X, y, (0, 1), **policy),
        lambda X, y, **policy: beret.causal.PgmpyTest(X, **policy)("a", "b", []),
        beret.interacting_pairs,
    ],
)
def test_the_other_functions_say_why_they_refuse(table, call):
    with pytest.raises(ValueError, match=r'does not take nan_policy="include": .* Use "omit"'):
        call(*table, nan_policy="include")


def test_missing_income_predicts_default(data_dir):
    X = pd.read_csv(data_dir / "business_credit.csv.gz").drop_duplicates()
    found = pd.DataFrame(BERETSelector(**INCLUDE).fit(X, X.pop("Status")).results_)
    income = found.set_index("feature").loc["Income"]
    assert income["shape"] == "higher in good; Income missing more often in bad"
    assert income["pvalue_missingness"] < 1e-30
