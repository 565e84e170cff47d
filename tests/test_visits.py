"""Comparisons within subjects, between them and of change: twins, levels, power and messages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive import assert_level
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from statsmodels.api import OLS, WLS

from beret_sklearn import (
    BERETForwardSelector,
    BERETSelector,
    BERETTest,
    ScreeningDisplay,
    SymmetryDisplay,
    beret_scores,
    beret_test,
    find_markers,
    interacting_pairs,
    pairwise_beret,
)
from beret_sklearn._data.design import Design
from beret_sklearn._data.variable import Columns
from beret_sklearn._designs.subjects.courses import slopes_and_curvatures
from beret_sklearn._designs.subjects.design import SubjectDesign
from beret_sklearn._designs.subjects.regression import Weighting, step_down
from beret_sklearn._designs.subjects.small_samples import harmonic_mean_of_two

pytestmark = pytest.mark.filterwarnings("ignore:.*(follows the order|Too few subjects)")
COMPARISONS = ["auto", "within", "between", "change"]


def visits(rng, count, most=6, is_even=False):
    """The subject and the time of each row: planned visits, or uneven ones with dropout."""
    sizes = np.full(count, most) if is_even else np.minimum(rng.integers(2, most + 4, count), most)
    time = np.concatenate([np.arange(size) / (most - 1) for size in sizes])
    return np.repeat(np.arange(count), sizes), time + (not is_even) * rng.normal(0, 0.03, len(time))


def outcomes(rng, who, time, width, trend=3.0):
    levels, slopes = rng.normal(size=(2, who.max() + 1, width))[:, who]
    return levels + (slopes + trend * time[:, None]) * time[:, None] + rng.normal(size=levels.shape)


def with_gaps(rng, X, share):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def pvalues(X, y, who, time, comparison, **options):
    given = {"subjects": who, "time": time, "comparison": comparison, "nan_policy": "omit"}
    return beret_scores(X, y, **given | options)[1]


def read(data_dir, name):
    return pd.read_csv(data_dir / f"visits_{name}.csv")


def design_of(who, time):
    return SubjectDesign(Design(subjects=who, time=Columns(time[None], [None], ["time"])))


# Twins from the definitions.


def test_missing_values_get_the_fit_of_the_rows_that_are_present(rng):
    who, time = visits(rng, 30)
    fit, x = design_of(who, time).within, outcomes(rng, who, time, 1)[:, 0]
    is_missing = (rng.random(len(x)) < 0.25) | (who == 3)
    terms, rows = np.c_[fit.axes.T, pd.get_dummies(who).to_numpy(float)], ~is_missing
    expected = WLS(x[rows], terms[rows][:, terms[rows].any(axis=0)], fit.weights[rows]).fit()
    zeroed = np.where(is_missing, 0.0, x)
    sums, slopes = np.bincount(who, zeroed)[None, :, None], (zeroed @ fit.by_row)[None, None]
    filled = fit.fill(np.array([0, is_missing.sum()]), np.flatnonzero(is_missing), sums, slopes)
    assert_allclose(slopes[0, 0], expected.params[: len(fit.axes)], atol=1e-9)
    assert_array_equal(filled.sizes[0], np.bincount(who, rows))
    zeroed[is_missing] = filled.values[:, 0]
    residuals = fit.residuals(zeroed[None])[0]
    assert_allclose(residuals[rows], expected.resid, atol=1e-9)
    assert_allclose(residuals[is_missing], 0, atol=1e-9)


def test_each_item_is_regressed_with_its_own_weights(rng):
    x, y, term = rng.normal(size=(3, 2, 40)), rng.normal(size=(1, 1, 40)), rng.normal(size=(1, 40))
    strata, sizes = np.arange(40) % 3, rng.integers(0, 9, (3, 40)).astype(float)
    weighting = Weighting(sizes, np.array([2.0]), np.zeros((1, 2)))
    found = step_down(x, y, term, strata, weighting, (1, 1), np.array([2]))
    for item, degree in np.ndindex(3, 2):
        rows, weights = sizes[item] > 0, sizes[item] / (sizes[item] + 2)
        terms = np.c_[y[0].T, term.T, np.eye(3)[strata], x[item, :degree].T]
        fit = WLS(x[item, degree, rows], terms[rows], weights[rows]).fit()
        assert found.df[item] == rows.sum() - 4
        expected = -np.log1p(fit.tvalues[0] ** 2 / fit.df_resid)
        assert found.log_lambdas[item, degree, 0] == pytest.approx(expected, rel=1e-6)


def test_courses_are_each_subjects_line_and_parabola(rng):
    who, time = visits(rng, 20)
    x = with_gaps(rng, outcomes(rng, who, 30 * time, 1)[:, 0], 0.2)
    found = slopes_and_curvatures(design_of(who, 30 * time), x[None])[:, 0]
    for subject, degree in np.ndindex(20, 2):
        rows, expected = (who == subject) & ~np.isnan(x), np.nan
        if rows.sum() > degree + 1:
            expected = (-1) ** degree * np.polyfit(30 * time[rows], x[rows], degree + 1)[0]
        assert_allclose(found[degree, subject], expected, rtol=1e-6)


def test_the_slope_member_is_a_t_test_of_slopes(rng):
    who, time = visits(rng, 20, is_even=True)
    slopes = np.linspace(0, 1, 20) + 0.2 * (np.arange(20) % 2)  # none far enough out to be clipped
    x = rng.normal(size=20)[who] + slopes[who] * time + rng.normal(0, 0.05, len(who))
    slopes = [np.polyfit(time[who == one], x[who == one], 1)[0] for one in range(20)]
    t = OLS(slopes, np.c_[np.arange(20) % 2, np.ones(20)]).fit().tvalues[0]
    for pair in ((x, who % 2), (who % 2, x)):
        test = beret_test(*pair, subjects=who, time=time, comparison="change").estimator
        assert test.members_ == ["slope", "curvature"]
        assert test.statistics_[0] == pytest.approx(17.5 * np.log1p(t**2 / 18), rel=1e-6)


def test_the_harmonic_mean_of_two_is_uniform(rng):
    log_p = harmonic_mean_of_two(np.log(rng.random((50_000, 2))), (0.85, 0.15))
    assert stats.kstest(np.exp(log_p), "uniform").pvalue > 1e-3


# The arguments choose the hypothesis.


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(COMPARISONS), st.booleans(), st.booleans())
def test_order_sizes_and_gaps_never_change_the_hypothesis(seed, comparison, is_even, has_time):
    """One feature has the part that is asked about, and the other has all but that."""
    rng = np.random.default_rng(seed)
    who, time = visits(rng, 80, is_even=is_even)
    noise, level = outcomes(rng, who, time, 3, trend=0), rng.normal(size=80)[who]
    swing = rng.normal(size=len(who))
    swing -= pd.Series(swing).groupby(who).transform("mean").to_numpy()
    has_time |= comparison in ("auto", "change")
    y = noise[:, 2] / 2 + 2 * level + 2 * swing + 3 * time * has_time
    asked, others = {
        "within": (2 * swing, 2 * level + 3 * time * has_time),
        "between": (2 * level, swing + 3 * time * has_time),
        "auto": (swing + level, 3 * time),
        "change": (3 * time * (who % 2), 3 * (who % 2) + 3 * time**2),
    }[comparison]
    X, y = noise[:, :2] + np.c_[asked, others], who % 2 if comparison == "change" else y

    def found(X, rows):
        return pvalues(X[rows], y[rows], who[rows], time[rows] if has_time else None, comparison)

    whole, gapped = found(X, slice(None)), X.copy()
    gapped[rng.integers(len(X), size=2), [0, 1]] = np.nan
    assert_allclose(found(X, rng.permutation(len(X))), whole, rtol=1e-5)
    for changed in (whole, found(gapped, slice(None)), found(X, slice(1, None))):
        assert changed[0] < 1e-4 < changed[1]
        assert abs(np.log10(changed[1] / whole[1])) < 1


@pytest.mark.parametrize("comparison", COMPARISONS)
def test_a_screen_gives_each_column_its_own_test(rng, comparison):
    who, time = visits(rng, 30)
    X = np.maximum(outcomes(rng, who, time, 4) - 1, 0) * [1, 1, 1, 0]
    y = who % 2 if comparison == "change" else X[:, 0] + outcomes(rng, who, time, 1)[:, 0]
    X[:, 1], X[who < 3, 2] = with_gaps(rng, X[:, 1], 0.3), np.nan
    options, design = (
        {"comparison": comparison, "nan_policy": "omit"},
        {"subjects": who, "time": time},
    )
    found = BERETSelector(**options).fit(sparse.csr_array(X), y, **design).results_
    assert found["pvalue"][3] == 1
    for column in range(3):
        test = BERETTest(**options).fit(X[:, [column]], y, **design)
        for name in ("pvalue", "pvalue_within", "pvalue_between", "coefficient"):
            assert_allclose(getattr(test, f"{name}_"), found[name][column], rtol=1e-5)
        assert test.comparison_ == found["comparison"][column]
        rows = ~np.isnan(X[:, column])
        dropped = pvalues(X[rows][:, [column]], y[rows], who[rows], time[rows], comparison)
        assert abs(np.log10(dropped[0] / test.pvalue_)) < 0.7


@pytest.mark.parametrize("kind", ["dates", "durations", "categories"])
def test_time_may_be_dates_or_ordered_categories(rng, kind):
    who, time = visits(rng, 20, is_even=True)
    X, days = outcomes(rng, who, time, 3), (35 * time).round()
    given = {
        "dates": pd.Series(pd.to_datetime(days, unit="D", origin="2024-01-01")),
        "durations": pd.Series(pd.to_timedelta(days, unit="D")),
        "categories": pd.Series(pd.Categorical(days, ordered=True)).cat.rename_categories(str),
    }[kind]
    expected = pvalues(X, who % 2, who, days, "change")
    assert_allclose(pvalues(X, who % 2, who, given, "change"), expected, rtol=1e-6)


# Level and power.


def null_pvalues(kind, rng, count, width):
    who, time = visits(rng, count)
    if kind.endswith("two huge"):
        who = np.repeat(np.arange(count), np.r_[500, 300, rng.integers(2, 6, count - 2)])
        time = rng.random(len(who))
    X, y, arm = outcomes(rng, who, time, width), outcomes(rng, who, time, 1)[:, 0], who % 2
    comparison = kind.split(",")[0]
    if "gaps" in kind:
        X = with_gaps(rng, X, 0.2)
    if "related levels" in kind:
        level = 2 * rng.normal(size=count)[who]
        X, y = X + level[:, None], y + level
    if "features" in kind:
        X = rng.exponential(size=(count, width)).round(1)[who]
    elif comparison == "change" or "arms" in kind:
        X, y = np.exp(X / 2) if "skewed" in kind else X, arm
        X = X + 5 * arm[:, None] * (comparison == "change")
    return pvalues(X, y, who, time, comparison)


KINDS = ["change", "change, skewed", "change, gaps", "change, features", "change, two huge"]
KINDS += ["within", "within, gaps", "within, related levels", "within, related levels, two huge"]
KINDS += ["between", "between, gaps", "between, arms, two huge", "auto", "auto, two huge"]


@pytest.mark.parametrize("kind", KINDS)
def test_level(rng, kind):
    found = np.concatenate([null_pvalues(kind, rng, 60, 150) for _ in range(12)])
    assert_level(found, 0.05, lowest=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("count", [24, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_far_tail(rng, kind, count):
    found = np.concatenate([null_pvalues(kind, rng, count, 1000) for _ in range(30)])
    assert np.mean(found <= 1e-3) < 2e-3
    assert 0.02 < np.mean(found <= 0.05) < 0.07


@pytest.mark.parametrize("count", [50, 51])
def test_level_of_change_on_both_sides_of_an_effect_for_each_time(rng, count):
    """One arm drops out early, along a steep curve that all share."""
    found = []
    for _ in range(10):
        last = np.where(np.arange(30) % 2, count, rng.integers(count // 2, count + 1, 30))
        who = np.repeat(np.arange(30), last)
        time = np.concatenate(list(map(np.arange, last))) / count
        X = outcomes(rng, who, time, 200) + np.exp(3 * time)[:, None]
        found += [*pvalues(X, who % 2, who, time, "change")]
    assert_level(found, 0.05, lowest=0.5)


@pytest.mark.parametrize(
    ("name", "subjects", "time", "outcome"),
    [
        ("sleep", "Subject", "Days", "Reaction"),
        ("orthodont", "Subject", "age", "distance"),
        ("chicks", "Chick", "Time", "weight"),
        ("pbc", "id", "day", "bili"),
        ("respiratory", "subject", "month", "status"),
    ],
)
def test_level_with_random_arms_in_real_studies(rng, data_dir, name, subjects, time, outcome):
    study = read(data_dir, name)
    who, time = pd.factorize(study[subjects])[0], study[time].to_numpy()
    arms = rng.permuted(np.tile(np.arange(who.max() + 1) % 2, (2000, 1)), axis=1).T[who]
    for comparison in COMPARISONS:
        X = arms * (time >= np.median(time))[:, None] if comparison == "within" else arms
        assert 0.03 < np.mean(pvalues(X, study[outcome], who, time, comparison) <= 0.05) < 0.07


@pytest.mark.parametrize("course", ["straight", "rises and falls"])
def test_power_for_change_beside_a_t_test_of_slopes(rng, course):
    who, time = visits(rng, 24, is_even=True)
    effect = 1.9 * time if course == "straight" else 1.4 * np.sin(np.pi * time)
    X = outcomes(rng, who, time, 2000) + (effect * (who % 2))[:, None]
    slopes = (time[:6] - 0.5) @ X.reshape(24, 6, -1)
    peer = np.mean(stats.ttest_ind(slopes[::2], slopes[1::2]).pvalue <= 0.05)
    ours = np.mean(pvalues(X, who % 2, who, time, "change") <= 0.05)
    assert ours > peer + (-0.06 if course == "straight" else 0.3)


@pytest.mark.parametrize("comparison", [*COMPARISONS, "conditions"])
def test_a_larger_effect_has_no_less_power(rng, comparison):
    who, time = visits(rng, 20, is_even=True)
    y = rng.normal(size=len(who)) if comparison in ("auto", "within") else who % 2
    effect, noise = y * time if comparison == "change" else y, outcomes(rng, who, time, 100, 0)
    if comparison == "conditions":
        y, effect, time, comparison = pd.Categorical(time), 2 * time, None, "auto"
    powers = [
        np.mean(pvalues(noise + size * effect[:, None], y, who, time, comparison) <= 0.01)
        for size in (0.3, 1, 3, 10, 1000)
    ]
    assert powers[0] < 0.7
    assert np.all(np.diff(powers) >= 0)
    assert powers[-2] == 1


def test_one_wild_value_hides_no_change(rng):
    who, time = visits(rng, 40)
    X = np.repeat(outcomes(rng, who, time, 1) + (4 * time * (who % 2))[:, None], 3, axis=1)
    X[5, 1], X[5, 2] = 1e9, -np.inf
    assert pvalues(X, who % 2, who, time, "change").max() < 1e-3


def test_known_results(data_dir):
    def change(name, x, y, subjects, time):
        study = read(data_dir, name)
        selector = BERETSelector(comparison="change")
        return selector.fit(
            study[[x]], study[y], subjects=study[subjects], time=study[time]
        ).results_

    found = change("orthodont", "distance", "Sex", "Subject", "age")
    assert (found["pvalue"] < 0.05, found["shape"]) == (True, "slope is higher in Male")
    assert change("chicks", "weight", "Diet", "Chick", "Time")["pvalue"] < 0.005
    sleep, pbc = read(data_dir, "sleep"), read(data_dir, "pbc")
    for comparison in ("auto", "within"):
        test = BERETTest(comparison=comparison)
        assert (
            test.fit(sleep[["Days"]], sleep["Reaction"], subjects=sleep["Subject"]).pvalue_ < 1e-5
        )
    # Bilirubin rises in each patient, while those with the longest follow-up have the least.
    for comparison, shape in (("auto", "increasing"), ("between", "decreasing")):
        selector = BERETSelector(comparison=comparison)
        found = selector.fit(pbc[["day"]], pbc["bili"], subjects=pbc["id"]).results_
        assert (found["shape"], found["coefficient"] > 0.25) == (shape, True)


def test_a_noise_covariate_leaves_a_trial_significant(rng, data_dir):
    study = read(data_dir, "respiratory")
    who, is_later = pd.factorize(study["subject"])[0], study["month"] > 0
    study["base"] = study["status"][~is_later].to_numpy()[who]
    study, who = study[is_later], who[is_later]
    for noise in rng.normal(size=(10, 111)):
        covariates = study[["base"]].assign(noise=noise[who])
        found = pvalues(
            study[["treatment"]], study["status"], who, None, "auto", covariates=covariates
        )
        assert found < 0.005


# The answer says what was tested.


@pytest.fixture
def opposed(rng):
    """y rises with x within subjects, and falls with it between them."""
    who = visits(rng, 150)[0]
    level, swing = rng.normal(size=150)[who], rng.normal(size=len(who))
    y = 0.75 * swing - 3 * level + rng.normal(size=len(who)) + 3 * rng.normal(size=150)[who]
    return pd.DataFrame({"x": 4 * level + swing}), pd.Series(y, name="y"), who


@pytest.mark.parametrize("comparison", ["within", "between"])
def test_the_coefficient_shape_and_picture_are_of_the_part_tested(opposed, comparison):
    X, y, who = opposed
    table, is_within = X.assign(y=y), comparison == "within"
    part = table - table.groupby(who).transform("mean") if is_within else table.groupby(who).mean()
    selector = BERETSelector(comparison=comparison).fit(X, y, subjects=who)
    found, both = selector.results_, BERETSelector().fit(X, y, subjects=who).results_
    assert found["pvalue"] == found[f"pvalue_{comparison}"] == both[f"pvalue_{comparison}"]
    assert found["coefficient"] == pytest.approx(abs(part.corr().iloc[0, 1]), abs=0.06)
    shape = "increasing" if is_within else "decreasing"
    assert (found["shape"], found["comparison"]) == (shape, comparison)
    assert f"{comparison} subjects" in ScreeningDisplay.from_estimator(selector).ax_.get_xlabel()

    test = pickle.loads(pickle.dumps(BERETTest(comparison=comparison).fit(X, y, subjects=who)))
    low, high = test.confidence_interval()
    assert low < abs(part.corr().iloc[0, 1]) < high
    assert test.top_patterns(1)[0].description == shape
    assert f"{test.coefficient_:.2f} {comparison} subjects" in test.summary()
    for design in ({}, {"subjects": who}):
        panel = SymmetryDisplay.from_estimator(test, X, y, k=1, **design).panels[0]
        assert len(panel.points) == len(part)
        assert panel.x_label == ("percentile of x within subjects" if is_within else "mean x")
        assert np.corrcoef(*panel.points.T)[0, 1] * (1 if is_within else -1) > 0.4
    with pytest.warns(UserWarning, match="Pass subjects="):
        SymmetryDisplay.from_estimator(test, X[:99], y[:99])


def test_an_absent_part_is_nan(rng, heard):
    who, time = visits(rng, 20, is_even=True)
    X, y = pd.DataFrame({"arm": who % 2, "time": time}), rng.normal(size=len(who))
    found = BERETSelector().fit(X, y, subjects=who).results_
    assert np.isnan([found["pvalue_within"], found["pvalue_between"]]).tolist() == [[1, 0], [0, 1]]
    assert "pvalue_within" not in BERETSelector().fit(X, y).results_
    for comparison, name in (("within", "arm"), ("between", "time")):
        said = heard(beret_scores, X, y, subjects=who, comparison=comparison)
        assert f"nothing to test of {name}" in said


@pytest.mark.parametrize(
    ("course", "side", "words"),
    [
        (lambda t: t, "arm", "slope is higher in drug"),
        (lambda t: -t, "dose", "slope is lower at higher dose"),
        (lambda t: np.sin(np.pi * t), "arm", "course bends down more in drug"),
    ],
)
def test_change_is_described_whichever_side_is_y(rng, course, side, words):
    who, time = visits(rng, 60)
    amount = who % 2 if side == "arm" else rng.normal(size=60)[who]
    table = pd.DataFrame({"arm": np.where(who % 2, "drug", "placebo"), "dose": amount})
    table["pain"] = outcomes(rng, who, time, 1)[:, 0] + 4 * amount * course(time)
    for x, y in ((side, "pain"), ("pain", side)):
        data, design = (table[[x]], table[y]), {"subjects": who, "time": time}
        found = BERETSelector(comparison="change").fit(*data, **design).results_
        assert (found["shape"], found["comparison"]) == (words, "change")
        test = BERETTest(comparison="change").fit(*data, **design)
        assert words in test.summary()
        panel = SymmetryDisplay.from_estimator(test, *data, k=1).panels[0]
        assert ("slope" if "slope" in words else "bend") in panel.x_label + panel.y_label
    markers = find_markers(table[["pain"]], table["arm"], comparison="change", **design)
    assert side != "arm" or markers["shape"][0] == words


def test_rare_kinds_of_table_are_explained(rng):
    who, time = visits(rng, 70, 2, is_even=True)
    classes = np.array(list("abc"))[rng.integers(3, size=(140, 2))]
    level = rng.normal(size=70)[who]
    y = pd.DataFrame({"score": level + rng.normal(size=140), "grade": classes[:, 0]})
    test = BERETTest(comparison="between").fit(level[:, None], y, subjects=who)
    panel = SymmetryDisplay.from_estimator(test, level[:, None], y, k=1).panels[0]
    assert "mean score" in panel.y_label
    wide = beret_test(classes, level, subjects=who, time=time, comparison="change").estimator
    assert 0 <= wide.coefficient_ < 0.6
    # Neither the time nor the strata predict anything of this y.
    assert 0 < beret_test(classes[:, 0], level, subjects=who, time=time, strata=who % 2).pvalue <= 1


def test_classes_and_vectors_have_courses_too(rng):
    who, time = visits(rng, 80)
    x = outcomes(rng, who, time, 2, 0) + (4 * time * (who % 2))[:, None] * [1, 0]
    classes = np.array(list("abc"))[np.digitize(x[:, 0], [-0.5, 1])]
    for outcome in (x, classes, x[:, 0] > 2, np.digitize(x[:, 0], [0, 1.5, 3])):
        for pair in ((outcome, who % 2), (np.where(who % 2, "a", "b"), outcome)):
            test = beret_test(*pair, subjects=who, time=time, comparison="change").estimator
            assert test.pvalue_ < 1e-3 < 0.3 < test.coefficient_
            assert "The courses differ" in test.summary()


@pytest.mark.parametrize("comparison", ["within", "between", "change"])
def test_forward_selection_picks_for_the_comparison(rng, comparison):
    who, time = visits(rng, 100)
    X, swing = outcomes(rng, who, time, 8, 0), rng.normal(size=len(who))
    swing -= pd.Series(swing).groupby(who).transform("mean").to_numpy()
    X[:, :3] += np.c_[swing, 2 * (who % 2), 4 * (time - time.mean()) * (who % 2)]
    X[:, 3] = X[:, ["within", "between", "change"].index(comparison)] + rng.normal(size=len(X))
    y = who % 2 if comparison == "change" else 2 * (who % 2) + swing + rng.normal(size=len(who))
    selector = BERETForwardSelector(alpha=0.001, comparison=comparison)
    path = selector.fit(X, y, subjects=who, time=time).path_
    assert path["feature_index"][0] == ["within", "between", "change"].index(comparison)
    assert 3 not in path["feature_index"]


@pytest.mark.slow
@pytest.mark.parametrize("count", [256, 300])
def test_many_strata_that_cut_across_subjects(rng, count):
    who, found = np.arange(2400) // 4, []
    for _ in range(20):
        strata, age = rng.permutation(2400) % count, rng.normal(size=2400)
        table = rng.normal(size=(2400, 76)) + rng.normal(size=(600, 76))[who]
        table += (rng.normal(size=count)[strata] + age)[:, None]
        found += [
            *pvalues(table[:, 1:], table[:, 0], who, None, "auto", strata=strata, covariates=age)
        ]
    assert_level(found, 0.05)


# Without a time.


@pytest.mark.parametrize("n_visits", [6, 50, 51])
@pytest.mark.parametrize("accident", ["none", "a NaN in X", "a NaN in y", "a covariate"])
def test_equally_many_visits_allow_for_a_shared_trend(rng, accident, n_visits):
    found = []
    for _ in range(8):
        who, time = visits(rng, 30, n_visits, is_even=True)
        X, y, design = outcomes(rng, who, time, 200), outcomes(rng, who, time, 1)[:, 0], {}
        if accident == "a NaN in X":
            X[rng.integers(len(X), size=200), np.arange(200)] = np.nan
        y[3] = np.nan if accident == "a NaN in y" else y[3]
        design = {"covariates": rng.normal(size=len(y))} if accident == "a covariate" else {}
        found += [*pvalues(X, y, who, None, "auto", **design)]
    assert_level(found, 0.05, lowest=0.6)


def test_a_trend_too_faint_to_see_in_y_is_allowed_for(rng):
    found = []
    for _ in range(30):
        who, time = visits(rng, 30, is_even=True)
        X = rng.normal(size=(180, 50)) + 5 * time[:, None]
        found += [*pvalues(X, rng.normal(size=180) + 0.5 * time, who, None, "auto")]
    assert_level(found, 0.05, lowest=0.6)


def test_a_feature_that_is_the_visit_is_tested(rng):
    who, time = visits(rng, 30, is_even=True)
    y, age = outcomes(rng, who, time, 1)[:, 0], rng.uniform(20, 22, 30)[who] + time
    X = pd.DataFrame({"day": time, "gap": with_gaps(rng, time, 0.1), "age": age})
    X = X.assign(phase=np.where(time > 0.5, "late", "early"), other=outcomes(rng, who, time, 1))
    assert (pvalues(X, y, who, None, "auto") < 1e-3).tolist() == [True] * 4 + [False]
    assert beret_test(time, y, subjects=who).pvalue < 1e-3


def test_one_warning_says_what_was_assumed(rng, heard):
    who, time = visits(rng, 30, is_even=True)
    X, y = outcomes(rng, who, time, 2), outcomes(rng, who, time, 1)[:, 0]
    for function in (beret_test, beret_scores, BERETForwardSelector().fit, interacting_pairs):
        said = heard(function, X, y, subjects=who)
        assert said.count("follows the order") == 1
        assert ("does not count" in said) == (function is not interacting_pairs)
        assert "No trend is allowed for" in heard(function, X[1:], y[1:], subjects=who[1:])
        assert not heard(function, X, y, subjects=who, time=time)
        assert not heard(function, X[1:], y[1:], subjects=who[1:], covariates=time[1:])
        assert not heard(function, X, rng.normal(size=180), subjects=who)
    assert "Several columns follow" in heard(pairwise_beret, X, subjects=who)
    assert "taken for the visit itself" in heard(beret_scores, X, time, subjects=who)
    within = {"subjects": who, "comparison": "within"}
    assert "No trend is allowed for" in heard(beret_scores, X, y, **within)
    assert not heard(beret_scores, X, time, **within) + heard(beret_test, time, y, **within)
    assert "leave time= out" in heard(beret_test, time, y, time=time, **within)


# Refusals.


def test_a_question_without_sense_is_refused(rng):
    who, time = visits(rng, 24)
    X, y, arm = pd.DataFrame({"bmi": rng.normal(size=len(who))}), rng.normal(size=len(who)), who % 2
    censored = np.rec.fromarrays([arm > 0, time + 1], names="event,time")
    change = {"subjects": who, "comparison": "change"}
    for target, options, message in [
        (y, {"comparison": "within"}, "needs subjects="),
        (y, {"time": time}, "needs subjects="),
        (y, {"subjects": who, "comparison": "slopes"}, "'comparison' parameter"),
        (arm, change, "needs time="),
        (arm, change | {"time": who}, "each subject has just one"),
        (arm, change | {"time": np.c_[time, time]}, "one column"),
        (arm, change | {"time": np.where(time > 0.5, "late", "early")}, "without an order"),
        (arm, change | {"time": np.where(time > 0.9, np.nan, time)}, "time"),
        (y, change | {"time": time}, "so does bmi in X"),
        (arm, {"subjects": who, "comparison": "within"}, "y is constant in each subject"),
        (censored, {"subjects": np.arange(len(y)), "time": time}, "takes no time="),
    ]:
        for function in (beret_test, beret_scores):
            with pytest.raises(ValueError, match=message):
                function(X, target, **options)
    with pytest.raises(ValueError, match="Call beret_scores"):
        pairwise_beret(X.assign(y=y), time=time, **change)
    with pytest.raises(ValueError, match="call beret_test"):
        interacting_pairs(X.assign(arm=arm), y, time=time, **change)
