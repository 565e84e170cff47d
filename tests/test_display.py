import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from beret_sklearn import BERETMeasure, BERETTest, SymmetryDisplay
from beret_sklearn.datasets import make_dependence

matplotlib.use("agg")
import matplotlib.pyplot as plt

X, Y = make_dependence("mv_double_helix", 101, random_state=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("X", "y"),
    [(X, Y), (X.round(), Y.round(1)), (X[:, :1], Y), (X, np.digitize(Y, [2, 4])), (X, X**2)],
)
def test_drawn_regions_agree_with_the_counted_statistic(X, y):
    measure = BERETMeasure(random_state=0).fit(X, y)
    display = SymmetryDisplay.from_estimator(measure, X, y, k=5)
    for found, panel, ax in zip(
        measure.top_interactions(5), display.panels, display.ax_, strict=True
    ):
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
    z, best = display.ax_[0].images[0].get_array(), measure.top_interactions(1)[0]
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
    with pytest.raises(ValueError, match="3 panels"):
        SymmetryDisplay.from_estimator(measure, X, Y, ax=plt.gca())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        SymmetryDisplay.from_estimator(measure, X, Y)
