"""The numbers in the pictures of effects, of survival and of markers are those of the data."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sksurv.nonparametric import kaplan_meier_estimator
from test_display import assert_text_fits, tick_names
from test_estimates import censored

from beret_sklearn import (
    BERETSelector,
    EffectDisplay,
    ScreeningDisplay,
    SurvivalDisplay,
    estimate_effects,
    find_markers,
)


def test_a_curve_shows_a_faint_u_with_its_bins_and_its_missing_values(rng):
    x = rng.integers(-4, 5, 4000) * 2500.0
    y = (x / 10_000) ** 2 + rng.normal(size=4000)
    x[:400] = np.nan
    display = EffectDisplay.from_data(pd.DataFrame({"cost in $_$": x}), y, nan_policy="omit")
    (curve,), ax = display.panels[0].curves, display.ax_[0]
    means = pd.Series(y).groupby(x).mean()
    assert_allclose(curve.points, [means.index, means])
    assert_allclose(curve.heights[0], (curve.x / 10_000) ** 2, atol=0.12)
    widths = curve.heights[2] - curve.heights[1]
    assert 0.05 < widths.min() < widths.max() < 0.25
    assert_allclose(
        curve.missing, [y[:400].mean(), *stats.ttest_1samp(y[:400], 0).confidence_interval()]
    )
    assert_allclose(ax.lines[0].get_xydata().T, [curve.x, curve.heights[0]])
    assert tick_names(ax.get_xticklabels())[-1] == "missing"
    assert_text_fits(display)


def test_probabilities_of_classes_are_their_shares(rng):
    X, y = pd.DataFrame({"site": rng.choice(["b", "a", "c"], 500)}), rng.choice(list("uvw"), 500)
    display = EffectDisplay.from_data(X, y)
    shares = pd.crosstab(y, X["site"], normalize="columns")
    assert_allclose([curve.heights[0] for curve in display.panels[0].curves], shares, atol=1e-3)
    assert tick_names(display.ax_[0].get_xticklabels()) == ["a", "b", "c"]
    assert tick_names(display.ax_[0].get_legend().get_texts()) == ["u", "v", "w"]
    assert_text_fits(display)


def test_curve_and_bins_are_both_adjusted(rng):
    z, e, f = rng.normal(size=(3, 3000))
    plain, adjusted = (
        EffectDisplay.from_data(z + e, 2 * z + f, **design).panels[0].curves[0]
        for design in ({}, {"covariates": z})
    )
    assert_allclose(plain.points[1], plain.points[0], atol=0.4)
    assert_allclose(np.r_[adjusted.points[1], adjusted.heights[0]], 0, atol=0.4)


def test_a_curve_of_hazards_passes_through_the_ratios_of_the_table(rng):
    age = rng.integers(40, 50, 600)
    y = censored(rng.random(600) < 0.7, rng.exponential(np.exp(-((age - 44) ** 2) / 15)))
    display = EffectDisplay.from_data(pd.DataFrame({"age": age}), y)
    (curve,), effects = display.panels[0].curves, display.effects
    assert display.ax_[0].get_yscale() == "log"
    for at, contrast in enumerate(effects["contrast"]):
        value, reference = map(float, contrast.split(" vs "))
        assert_allclose(curve.heights[:, curve.x == reference], 1)
        expected = [effects[name][at] for name in ("estimate", "low", "high")]
        assert_allclose(curve.heights[:, curve.x == value].ravel(), expected)
    assert_text_fits(display)


@pytest.mark.parametrize("comparison", ["auto", "between", "change"])
@pytest.mark.parametrize("is_swapped", [False, True])
def test_with_time_each_group_has_its_course(rng, comparison, is_swapped):
    who, week = np.divmod(np.arange(120), 4)
    arm = pd.Series(np.where(who % 2, "drug", "placebo"), name="arm")
    pain = pd.Series(rng.normal(size=30)[who] - who % 2 * week + rng.normal(size=120), name="pain")
    x, y = (pain, arm) if is_swapped else (arm, pain)
    design = {"subjects": who, "time": pd.Series(week, name="week"), "comparison": comparison}
    (panel,) = EffectDisplay.from_data(x.to_frame(), y, **design).panels
    assert (panel.x_name, panel.y_name, panel.title) == ("week", "mean of pain", "by arm")
    for curve in panel.curves:
        assert_allclose(curve.points[1], pain.groupby([arm, week]).mean()[curve.label])


def test_a_forest_draws_the_table(rng):
    X = pd.DataFrame({"a long name " * 5: rng.normal(size=300), "flat": 1.0})
    y = X.iloc[:, 0] + rng.normal(size=300) > 0
    with pytest.warns(UserWarning, match="at most one value"):
        display, expected = EffectDisplay.from_data(X, y, kind="forest"), estimate_effects(X, y)
    ax = display.ax_[0]
    marks, _, (bars,) = ax.containers[0]
    assert_array_equal(marks.get_xdata(), expected["estimate"])
    ends = np.array(bars.get_segments()[:2])[..., 0]
    assert_allclose(ends.T, [expected["low"][:2], expected["high"][:2]])
    assert (ax.get_xscale(), ax.texts[-1].get_text()) == ("log", "no estimate")
    assert_text_fits(display)


def test_errors(rng):
    X, y = rng.normal(size=(40, 101)), rng.normal(size=40)
    with pytest.raises(ValueError, match='"curve" or "forest"'):
        EffectDisplay.from_data(X, y, [0], kind="bar")
    with pytest.raises(ValueError, match="Name fewer"):
        EffectDisplay.from_data(X, y)
    with pytest.raises(ValueError, match="2 panels"):
        EffectDisplay.from_data(X, y, [0, 1], ax=plt.gca())
    with pytest.raises(ValueError, match="nothing to plot"), pytest.warns(match="one value"):
        EffectDisplay.from_data(0 * y, y)


def test_kaplan_meier_curves_have_bands_and_numbers_at_risk(rng):
    X = pd.DataFrame({"income": rng.normal(2500, 300, 300)})
    y = censored(rng.random(300) < 0.6, rng.integers(1, 3000, 300))
    display = SurvivalDisplay.from_data(X, y, ["income"], n_bins=2)
    curve, ax = display.panels[0].curves[0], display.ax_[0]
    low = y[X["income"].rank() <= 150]
    times, _, band = kaplan_meier_estimator(low["event"], low["time"], conf_type="log-log")
    is_compared = (times >= low["time"][low["event"]].min()) & (times <= curve.times[-1])
    assert_allclose(curve.band[:, np.isin(curve.times, times[is_compared])], band[:, is_compared])
    ticks, texts = ax.get_xticks(), tick_names(ax.texts)
    assert texts[2 : 2 + len(ticks)] == [str(np.sum(low["time"] >= tick)) for tick in ticks]
    assert not any("e+" in text for text in texts + tick_names(ax.get_legend().get_texts()))
    assert_text_fits(display)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("reference", [None, "b"])
def test_markers_have_the_means_and_the_shares_of_non_zeros(rng, container, reference):
    labels = rng.choice(["c", "a", "b"], 200)
    X = 1.0 * rng.poisson(0.5 + np.outer(labels == "a", np.arange(4)))
    X[:20, 1] = np.nan
    given = container(X)
    found = pd.DataFrame(find_markers(given, labels, reference=reference, nan_policy="omit"))
    assert_array_equal(given.toarray() if sparse.issparse(given) else given, X)
    for _, row in found.iterrows():
        x, is_in = pd.Series(X[:, row["feature_index"]]), labels == row["class"]
        for side, rows in (("class", is_in), ("rest", labels == "b" if reference else ~is_in)):
            assert_allclose(row[f"mean_in_{side}"], x[rows].mean())
            assert_allclose(row[f"nonzero_in_{side}"], np.mean(x[rows].dropna() != 0))


def test_a_volcano_of_markers_has_two_sides(rng):
    labels = rng.choice(["B", "NK", "T"], 300)
    X = rng.normal(size=(300, 20))
    X[:, :2] += np.outer(labels == "NK", [2, -2])
    markers = find_markers(X, labels)
    for table in (markers, pd.DataFrame(markers)):
        ax = ScreeningDisplay.from_markers(table, "NK", k=2).ax_
        assert {text.get_text(): np.sign(text.xy[0]) for text in ax.texts} == {"x0": 1, "x1": -1}
        assert "higher in NK →" in ax.get_xlabel()
    with pytest.raises(ValueError, match="Pass label="):
        ScreeningDisplay.from_markers(markers)
    with pytest.raises(TypeError, match="find_markers returned"):
        ScreeningDisplay.from_markers({"class": labels})


def test_the_sides_of_a_volcano_of_change_are_those_of_the_slope(rng):
    who, time = np.divmod(np.arange(160), 4)
    X = rng.normal(size=(160, 2)) + np.outer(who % 2 * (time - 5), [1, -1])  # it starts lower
    selector = BERETSelector(comparison="change").fit(X, who % 2 == 1, subjects=who, time=time)
    assert ScreeningDisplay.from_estimator(selector).results["direction"].tolist() == [1, -1]


@pytest.mark.parametrize("target", ["nationality", "sex", "bmi_group", "group"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_names_of_taxa_do_not_collide(data_dir, target):
    table = pd.read_csv(data_dir / "visits_dietswap.csv.gz")
    selector = BERETSelector(method="adaptive").fit(table.iloc[:, 8:], table[target])
    display = ScreeningDisplay.from_estimator(selector)
    assert_text_fits(display)
    boxes = [Text.get_window_extent(text) for text in display.ax_.texts]
    assert len(boxes) >= 8
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
