import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from beret_sklearn import (
    BERETMeasure,
    BERETSelector,
    BERETTest,
    MatrixDisplay,
    ScreeningDisplay,
    SymmetryDisplay,
)
from beret_sklearn.datasets import make_dependence

X, Y = make_dependence("mv_double_helix", 101, random_state=0)


@pytest.mark.parametrize(
    ("X", "y"),
    [(X, Y), (X.round(), Y.round(1)), (X[:, :1], Y), (X, np.digitize(Y, [2, 4])), (X, X**2)],
)
def test_drawn_regions_agree_with_the_counted_statistic(X, y):
    measure = BERETMeasure(random_state=0).fit(X, y)
    display = SymmetryDisplay.from_estimator(measure, X, y, k=5)
    for found, panel, ax in zip(measure.top_patterns(5), display.panels, display.ax_, strict=True):
        image = ax.images[0]
        is_white = image.to_rgba(image.get_array())[..., 0] == 1
        assert (image.origin, list(image.get_extent())) == ("lower", [0, 1, 0, 1])
        assert_allclose(ax.collections[0].get_offsets(), np.unique(panel.points, axis=0))
        rows, columns = (panel.points[:, ::-1] * is_white.shape).astype(int).T
        assert 2 * is_white[rows, columns].sum() - len(X) == found.statistic
        assert ax.get_title().startswith(f"{found.name}: S = {found.statistic}")


@pytest.mark.parametrize("kind", ["patterns", "table"])
def test_names_are_not_parsed_as_mathematics(kind):
    frame, y = pd.DataFrame(X, columns=[r"$\bad{$", "b$"]), np.where(Y > 3, r"$\worse{$", "low")
    display = SymmetryDisplay.from_estimator(BERETMeasure().fit(frame, y), frame, y, kind=kind)
    display.figure_.canvas.draw()
    assert r"$\worse{$" in [label.get_text() for label in display.ax_[0].get_yticklabels()]


def test_table_peaks_at_the_top_pattern():
    measure = BERETMeasure(random_state=0).fit(X, Y)
    _, ax = plt.subplots()
    display = SymmetryDisplay.from_estimator(measure, X, Y, kind="table", ax=ax)
    z, best = display.ax_[0].images[0].get_array(), measure.top_patterns(1)[0]
    row, column = np.unravel_index(np.abs(z).argmax(), z.shape)
    assert_allclose(z[row, column], best.z)
    assert (
        ax.get_xticklabels()[column].get_text() + ax.get_yticklabels()[row].get_text() == best.name
    )


def test_null_marks_the_observed_values():
    test = BERETTest(random_state=0).fit(X, Y)
    display = SymmetryDisplay.from_estimator(test, kind="null")
    assert_allclose([ax.lines[0].get_xdata()[0] for ax in display.ax_], test.statistics_)
    assert sum(bar.get_height() for bar in display.ax_[0].patches) == 1000


def test_errors(monkeypatch):
    measure = BERETMeasure().fit(X, Y)
    with pytest.raises(ValueError, match='calibration="permutation"'):
        SymmetryDisplay.from_estimator(measure, kind="null")
    with pytest.raises(ValueError, match="4 panels"):
        SymmetryDisplay.from_estimator(BERETTest().fit(X, Y), kind="null", ax=plt.gca())
    with pytest.raises(TypeError, match="Expected a BERETSelector"):
        ScreeningDisplay.from_estimator(measure)
    with pytest.raises(ValueError, match='"volcano" or "qq"'):
        ScreeningDisplay.from_estimator(BERETSelector().fit(X, Y), kind="bar")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        SymmetryDisplay.from_estimator(measure, X, Y)


def tick_names(labels):
    return [label.get_text() for label in labels]


def assert_text_fits(display):
    figure = display.figure_
    figure.canvas.draw()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.01


def test_ticks_are_in_the_units_of_the_data(rng):
    income = pd.DataFrame({"household income before tax, " * 3: rng.lognormal(10, 1, 500)})
    grades = ["poor", "fair", "good"]
    y = pd.qcut(np.log(income.iloc[:, 0]) + rng.normal(size=500), 3, grades).rename("health")
    display = SymmetryDisplay.from_estimator(BERETTest().fit(income, y), income, y)
    ax = display.ax_[0]
    values = np.array(tick_names(ax.get_xticklabels()), dtype=float)
    assert len(values) >= 4
    assert_allclose(ax.get_xticks(), np.mean(income.to_numpy() <= values, axis=0), atol=0.01)
    assert (ax.get_ylabel(), tick_names(ax.get_yticklabels())) == ("health", grades)
    assert ax.get_xlabel().startswith("household income")
    share = f"{(1 + display.panels[0].statistic / 500) / 2:.0%} of rows"
    assert share in ax.get_legend().get_texts()[0].get_text()
    assert len(np.unique(display.panels[0].points[:, 1])) == 500  # ties are strewn
    assert_text_fits(display)


def test_classes_of_x_and_a_lag_are_named(rng):
    weather = pd.DataFrame({"weather": rng.choice(["sun", "rain", "snow"], 300)})
    y = rng.normal(size=300) + 3 * np.roll(weather.weather == "snow", 2)
    test = BERETTest(time_series=True, max_lag=3).fit(weather, y)
    display = SymmetryDisplay.from_estimator(test, weather, y, k=1)
    assert display.ax_[0].get_xlabel() == "weather at lag 2"
    assert tick_names(display.ax_[0].get_xticklabels())[-1] == "snow"
    assert display.panels[0].statistic == test.top_patterns(1)[0].statistic


def test_screening_display(rng):
    table = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("a $long{ name " * 4).assign(flat=1)
    selector = BERETSelector(k=2).fit(table, 2 * table.iloc[:, 5] + table.iloc[:, 7] ** 2)
    volcano = ScreeningDisplay.from_estimator(selector, k=3)
    points = np.vstack([drawn.get_offsets() for drawn in volcano.ax_.collections])
    expected = np.column_stack([selector.coefficients_, selector.scores_])[:-1]
    assert_allclose(np.unique(points, axis=0), np.unique(expected, axis=0))
    best, second, _ = volcano.ax_.texts
    assert best.get_text().endswith("name 5")
    assert second.get_text().endswith("name 7 (U-shaped)")
    assert_allclose(second.xy, expected[7])
    assert_text_fits(volcano)

    qq = ScreeningDisplay.from_estimator(selector, kind="qq")
    points = np.sort(np.vstack([drawn.get_offsets() for drawn in qq.ax_.collections[1:]]), axis=0)
    assert_allclose(points[:, 0], -np.log10(np.arange(40, 0, -1) / 41))
    assert_allclose(points[:, 1], np.sort(selector.scores_[:-1]))


@pytest.mark.parametrize("kind", ["volcano", "qq"])
def test_labels_lie_beside_their_points_and_clear_of_each_other(rng, kind):
    X = rng.normal(size=(300, 500))
    X[:, :12] += np.outer(y := rng.normal(size=300), np.linspace(0.2, 1, 12))
    display = ScreeningDisplay.from_estimator(BERETSelector().fit(X, y), kind)
    display.figure_.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in display.ax_.texts]
    assert len(boxes) == 10
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert max(np.hypot(*text.xyann) for text in display.ax_.texts) < 25  # typographic points


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_matrix_display_clusters(rng, is_adjusted):
    a, b, z = rng.normal(size=(3, 300))
    columns = {"a": a, "b": b, "a squared": a**2, "cosine of b": np.cos(b), "noise": z}
    table = pd.DataFrame(columns) + 0.1 * rng.normal(size=(300, 5))
    design = {"covariates": rng.normal(size=300)} if is_adjusted else {}
    display = MatrixDisplay.from_data(table, correction="holm", **design)
    place = {name: at for at, name in enumerate(tick_names(display.ax_.get_yticklabels()))}
    assert abs(place["a"] - place["a squared"]) == abs(place["b"] - place["cosine of b"]) == 1
    drawn = display.ax_.images[0].get_array()
    alone = BERETTest().fit(table[["a"]], table["a squared"], **design).coefficient_
    assert_allclose(drawn[place["a"], place["a squared"]], alone)
    assert drawn[place["a"], place["b"]] is np.ma.masked
    assert_text_fits(display)


@pytest.mark.parametrize("change", ["shared axes", "moved spine", "usetex"])
def test_names_stay_text_in_ticks_that_are_made_later(rng, change):
    frame = pd.DataFrame(rng.normal(size=(50, 3)), columns=["cost_$_per_$", "R&D", "50% of #"])
    with plt.rc_context({"text.usetex": change == "usetex"}):
        axes = plt.subplots(1, 2, sharex=change == "shared axes")[1]
        MatrixDisplay.from_data(frame, ax=axes[0])
        axes[0].spines["bottom"].set_position(("outward", 5))
        labels = axes[int(change == "shared axes")].get_xticklabels()
    assert {label.get_text() for label in labels} == set(frame)
    assert not any(label.get_usetex() or label.get_parse_math() for label in labels)
    if change != "usetex":  # whose numbers need LaTeX
        axes[0].figure.canvas.draw()
