"""BERETForwardSelector."""

import pickle
from pathlib import Path

import naive
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits, make_friedman1
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from beret_sklearn import BERETForwardSelector, BERETSelector, PathDisplay
from beret_sklearn._data.column_sets import read_column_sets
from beret_sklearn._data.design import Design
from beret_sklearn._data.table import Table
from beret_sklearn._data.variable import Columns
from beret_sklearn._forward import settings
from beret_sklearn._forward.backward import better_substitutes
from beret_sklearn._forward.features import PickableFeatures
from beret_sklearn._forward.model import Model, SelectionProblem
from beret_sklearn._methods import METHODS

N = 400
LETTERS = np.array(list("abcdefgh"))


@pytest.fixture
def X(rng):
    return rng.normal(size=(N, 30))


def outcome(rng, X):
    return X[:, 0] ** 2 + X[:, 1] * X[:, 2] + X[:, 3] + rng.normal(size=len(X)) / 2


@pytest.fixture
def y(rng, X):
    return outcome(rng, X)


def kept(X, y, design=None, **params):
    """At a level where a lucky pick is rare, so that the set can be compared exactly."""
    selector = BERETForwardSelector(**{"alpha": 0.001} | params).fit(X, y, **design or {})
    return selector.get_support(indices=True).tolist()


def assert_same_path(one, other):
    assert_array_equal(one.path_["feature_index"], other.path_["feature_index"])
    for name in ("score", "coefficient"):
        assert_allclose(one.path_[name], other.path_[name], rtol=1e-4, atol=1e-6)


def test_the_path_says_what_each_pick_added(X, y):
    selector = BERETForwardSelector(6, alpha=0.001).fit(X, y)
    path = pd.DataFrame(selector.path_).set_index("feature")
    assert list(path) == [
        "partner",
        "score",
        "coefficient",
        "shape",
        "significant",
        "feature_index",
    ]
    assert path["significant"].tolist() == [True] * 4 + [False] * 2
    assert path.loc[["x0", "x3"], "shape"].tolist() == ["U-shaped", "increasing"]
    assert path.loc[["x0", "x1", "x2"], "partner"].tolist() == ["", "x2", "x1"]
    assert path.loc["x1", "shape"] == "y higher where x1 is high and x2 is high"
    assert path["coefficient"][:4].min() > 0.4 > 0.25 > path["coefficient"][4:].max()
    assert_array_equal(selector.ranking_[path["feature_index"]], np.arange(1, 7))
    assert_array_equal(np.sort(selector.ranking_), np.arange(1, 31))
    summary = selector.summary(feature_names=[f"gene{at}" for at in range(30)])
    assert "Kept 6 of 30 features, 4 of them significant" in summary
    assert "gene3" in summary
    assert "All 435 pairs were scanned" in summary
    assert "p-value" not in summary


def test_the_first_pick_has_the_score_of_a_screen(X, y):
    path, screen = (
        BERETForwardSelector(1).fit(X, y).path_,
        BERETSelector(method="adaptive").fit(X, y),
    )
    assert_allclose(path["score"], screen.scores_[path["feature_index"]])
    assert_allclose(path["coefficient"], screen.coefficients_[path["feature_index"]])


def null_table(kind, rng):
    X, y, z = rng.normal(size=(150, 40)), *rng.normal(size=(2, 150))
    return {
        "continuous": (X, y, {}),
        "rounded, four classes": (X.round(), LETTERS[rng.integers(4, size=150)], {}),
        "genotypes": (rng.binomial(2, 0.2, X.shape), y > 0.5, {}),
        "missing": (np.where(rng.random(X.shape) < 0.2, np.nan, X), y, {}),
        "strata": (X + (z > 0)[:, None], y + (z > 0), {"strata": z > 0}),
        "covariates": (X + z[:, None] ** 2 / 2, y + z**2 / 2, {"covariates": z}),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "continuous",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("rounded, four classes", "genotypes", "missing", "strata", "covariates")
        ),
    ],
)
@pytest.mark.slow
def test_noise_is_kept_about_as_often_as_alpha_allows(rng, kind):
    """A fifth of the level is for pairs, and Bonferroni's bound is not tight."""
    runs, alpha = 300, 0.2
    params = {"alpha": alpha, "nan_policy": "omit"}
    rate = np.mean([bool(kept(*null_table(kind, rng), **params)) for _ in range(runs)])
    assert alpha / 4 < rate < alpha + naive.rate_error(alpha, runs)


@pytest.mark.parametrize("seed", range(3))
def test_originals_beat_their_noisy_copies(seed):
    X, y = make_friedman1(1000, 20, noise=1.0, random_state=seed)
    copies = np.repeat(X[:, :5], 3, axis=1) + np.random.default_rng(seed).normal(0, 0.1, (1000, 15))
    assert kept(np.hstack([copies, X]), y) == [15, 16, 17, 18, 19]


@pytest.mark.parametrize("k", [None, 2])
def test_a_proxy_is_picked_first_and_then_dropped(rng, X, k):
    X[:, 9] = X[:, 0] + X[:, 1] + 0.6 * X[:, 9]
    y = X[:, 0] + X[:, 1] + rng.normal(size=N) / 2
    assert BERETSelector(k=1).fit(X, y).get_support()[9]
    selector = BERETForwardSelector(k, alpha=0.001).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 1]
    assert "dropped as needless: x9" in selector.summary()
    first = selector.path_["feature_index"][0]  # described anew, given nothing
    assert_allclose(
        selector.path_["score"][0], BERETSelector(method="adaptive").fit(X, y).scores_[first]
    )


def test_a_close_copy_is_swapped_for_its_original(rng, X):
    """Given the copy, the original has too little to add to be picked."""
    X[:, 1] = X[:, 0] + 0.15 * X[:, 1]
    y = Columns((X[:, 0] + X[:, 2] + rng.normal(size=N) / 2)[None], [None], ["y"])
    table = Table(X, "X")
    features = PickableFeatures(table, read_column_sets(None, table), np.ones(N, bool), "raise")
    problem = SelectionProblem(features, y, Design(), METHODS["adaptive"]())
    assert better_substitutes(Model(problem, [1, 2], []), []) == {1: 0}
    assert better_substitutes(Model(problem, [1, 2], []), [0]) == {}
    assert better_substitutes(Model(problem, [0, 2], []), []) == {}


def test_a_duplicate_adds_nothing(X, y):
    assert kept(np.hstack([X, X[:, :4]]), y) == [0, 1, 2, 3]


def test_effects_that_a_linear_fit_misses(rng, X):
    noise = rng.normal(size=N)
    assert kept(X, np.sin(5 * X[:, 4]) + noise / 2) == [4]
    assert kept(X, X[:, 4] + noise * np.exp(0.6 * X[:, 5])) == [4, 5]
    X[:, 5] = X[:, 4] + X[:, 5] / 4  # each hides the other
    assert kept(X, 5 * X[:, 4] - 4 * X[:, 5] + noise / 2) == [4, 5]


@pytest.mark.parametrize("kind", ["numbers", "two classes", "genotypes", "class columns", "sparse"])
def test_pairs_that_matter_only_together(rng, X, kind):
    codes, noise = rng.integers(3, size=X.shape), rng.normal(size=N)
    signs = np.sign(X) * (np.abs(X) > 0.8)
    X, y = {
        "numbers": (X, X[:, 7] * X[:, 20] + noise),
        "two classes": (X, (X[:, 7] > 0) ^ (X[:, 20] > 0)),
        "genotypes": (codes, LETTERS[(codes[:, 7] + codes[:, 20]) % 3]),
        "class columns": (pd.DataFrame(LETTERS[codes]), 2 * (codes[:, 7] == codes[:, 20]) + noise),
        "sparse": (sparse.csc_array(signs), signs[:, 7] * signs[:, 20] + noise / 4),
    }[kind]
    assert kept(X, y) == [7, 20]
    if kind in ("two classes", "genotypes"):  # the others change the spread of y on their own
        assert kept(X, y, interactions=False) == []


def test_auto_says_how_far_it_looked(rng, monkeypatch):
    monkeypatch.setattr(settings, "_AFFORDABLE_PAIRS", 5000)
    X = rng.normal(size=(600, 200))
    y = 3 * X[:, 0] + 3 * X[:, 0] * X[:, 199] + rng.normal(size=600)
    fits = {
        one: BERETForwardSelector(2, interactions=one).fit(X, y) for one in ("auto", True, False)
    }
    assert [fit.n_pairs_scanned_ for fit in fits.values()] == [4849, 19_900, 0]
    assert "4,849 with one of the 26 features" in fits["auto"].summary()
    assert "since interactions=False" in fits[False].summary()
    assert fits["auto"].path_["partner"].tolist() == ["", "x0"]


def test_k_is_filled_with_relevant_features_before_noise(rng):
    X = rng.normal(size=(N, 2000))
    X[:, 1:6] += X[:, :1]
    X[:, 8:10] += 2 * X[:, 6:8] - X[:, 8:10] / 2  # copies of two that have no effect alone
    selector = BERETForwardSelector(10, alpha=0.001, interactions=True)
    selector.fit(X, X[:, 0] + 2 * np.sign(X[:, 6] * X[:, 7]) / 3 + rng.normal(size=N) / 2)
    assert selector.get_support(indices=True).tolist() == list(range(10))
    assert selector.path_["significant"].sum() == 3


def test_constant_columns_come_last_and_any_k_works(X, y, heard):
    X[:, 4] = 1.0
    for k, count in ((0, 0), (1, 1), (0.5, 15), (30, 30)):
        selector = BERETForwardSelector(k).fit(X, y)
        assert (selector.get_support().sum(), len(selector.path_["score"])) == (count, count)
        assert selector.ranking_[4] == 30
    assert "k=31 is greater than n_features=30" in heard(BERETForwardSelector(31).fit, X, y)
    assert BERETForwardSelector(25).fit(X[:20], y[:20]).transform(X).shape == (N, 25)
    assert kept(X, np.ones(N)) == kept(0 * X, y) == []


def test_covariates_are_always_conditioned_on(rng, X, heard):
    age, noise = rng.normal(size=(2, N))
    X[:, :3] += 2 * age[:, None] ** 2
    y = 2 * age**2 + X[:, 10] + noise
    assert set(kept(X, y)) > {10}
    assert kept(X, y, {"covariates": age}) == [10]
    wide = rng.normal(size=(N, 500))
    assert kept(wide, np.sign(age) * wide[:, 321] + noise, {"covariates": age}) == [321]
    assert "adjusted for covariates" in BERETForwardSelector().fit(X, y, covariates=age).summary()
    assert "all but determine y" in heard(BERETForwardSelector().fit, X, y, covariates=y)


@pytest.mark.parametrize("size", [2, 100])
def test_strata_of_any_size(rng, size):
    n = 3 * N  # pairs halve the degrees of freedom, and their ranks hide the U shape
    X, strata = rng.normal(size=(n, 30)), np.arange(n) // size
    y, shifts = outcome(rng, X), 2 * rng.normal(size=n)[strata]
    X[:, 20:] += shifts[:, None]
    assert kept(X, y + shifts, {"strata": strata}) == [0, 1, 2, 3]
    assert max(kept(X, y + shifts)) >= 20


def test_matched_pairs_with_a_covariate_keep_the_level(rng):
    strata, pvalues = np.arange(N) // 2, []
    for _ in range(5):
        age, shifts = rng.normal(size=(N, 1)), rng.normal(size=(N, 401))[strata]
        table = rng.normal(size=shifts.shape).round(1) + age**2 / 2 + shifts
        pvalues.append(
            BERETSelector().fit(table[:, 1:], table[:, 0], strata=strata, covariates=age).pvalues_
        )
    naive.assert_level(np.ravel(pvalues), 0.05, lowest=0.5)


@pytest.mark.slow
def test_subjects_are_the_units(rng):
    subjects = np.arange(N) // 8
    X, noise = (rng.normal(size=(50, width))[subjects] for width in (30, 1))
    X += rng.normal(size=X.shape) / 3
    y = X[:, 0] + noise[:, 0] / 2
    assert kept(X, y, {"subjects": subjects}, alpha=0.01) == [0]
    assert len(kept(X, y, alpha=0.01)) > 2


def test_missing_values_cost_only_their_own_rows(rng, X, y):
    X[rng.random(X.shape) < 0.1], X[:, 9], y[::20] = np.nan, np.nan, np.nan
    X[::2, 10] = X[1::2, 11] = np.nan  # no row is complete
    assert kept(X, y, nan_policy="omit") == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="NaN"):
        kept(X, y)


def test_several_targets(rng, X, y):
    targets = pd.DataFrame(
        {"size": y, "kind": LETTERS[np.digitize(X[:, 8] + rng.normal(size=N), [-1, 1])]}
    )
    assert kept(X, targets, random_state=0) == [0, 1, 2, 3, 8]


@pytest.mark.parametrize(
    "container", [sparse.csr_array, sparse.csc_matrix, pd.DataFrame, pl.DataFrame]
)
def test_every_container_gives_the_same_path(X, y, container):
    X[np.abs(X) < 0.8], y[:3] = 0.0, np.nan
    before, selector = X.copy(), BERETForwardSelector(6, nan_policy="omit")
    assert_same_path(clone(selector).fit(container(X), y), selector.fit(X, y))
    assert_array_equal(X, before)


def test_a_sparse_table_is_never_dense_as_a_whole(rng, monkeypatch):
    X = sparse.random(2000, 3000, density=0.02, format="csr", random_state=0)
    y, sizes = X[:, 5].toarray()[:, 0] + rng.normal(size=2000) / 20, []
    for kind in (sparse.csr_array, sparse.csc_array, sparse.csr_matrix, sparse.csc_matrix):
        dense = kind.toarray
        monkeypatch.setattr(
            kind,
            "toarray",
            lambda self, dense=dense: sizes.append(np.prod(self.shape)) or dense(self),
        )
    assert kept(X, y) == [5]
    assert 0 < max(sizes) <= 2000 * 256


def test_row_order_column_order_and_class_names_change_nothing(rng):
    X, digits = load_digits(return_X_y=True)
    X, y = X[:1500, 8:40], LETTERS[digits[:1500] % 8]
    selector, rows = BERETForwardSelector(5).fit(X, y), rng.permutation(1500)
    renamed = LETTERS[::-1][digits[:1500] % 8]
    assert_same_path(clone(selector).fit(X[rows], renamed[rows]), selector)
    flipped = clone(selector).fit(X[:, ::-1], y)
    assert_array_equal(31 - flipped.path_["feature_index"], selector.path_["feature_index"])


def test_cluster_numbers_are_not_taken_for_a_scale(rng, X):
    """Thirty classes, of which the odd ones differ in one feature and the high ones in another."""
    y = rng.permutation(N) % 30
    X[:, 0], X[:, 1] = X[:, 0] + y / 15, X[:, 1] + 4 * (y % 2)
    assert kept(X, y, k=1) == kept(X, y, k=1, target_type="classes") == [1]


def test_bad_input_is_named_and_leaves_the_fit_as_it_was(rng, X, y):
    selector = BERETForwardSelector(3).fit(X, y)
    before = pickle.dumps(selector)
    tall = rng.normal(size=(900, 3))
    with pytest.raises(ValueError, match="number of classes in y is 300"):
        selector.fit(tall, [f"c{at % 300}" for at in range(900)])
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        selector.fit(X, y, covariates=y[1:])
    assert pickle.dumps(selector) == before
    with pytest.raises(ValueError, match="'interactions' parameter"):
        BERETForwardSelector(interactions="all").fit(X, y)


def test_a_grid_search_routes_covariates_and_keeps_names(rng, X, y):
    frame, age = pd.DataFrame(X).add_prefix("gene"), rng.normal(size=N)
    with sklearn.config_context(enable_metadata_routing=True):
        selector = (
            BERETForwardSelector().set_fit_request(covariates=True).set_output(transform="pandas")
        )
        pipeline = make_pipeline(selector, KNeighborsRegressor())
        search = GridSearchCV(
            pipeline, {"beretforwardselector__k": [1, 4, 12]}, cv=2, error_score="raise"
        )
        best = search.fit(frame, y, covariates=age).best_estimator_[0]
    assert list(best.transform(frame)) == ["gene0", "gene1", "gene2", "gene3"]
    assert "adjusted for" in best.summary()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_selector_opens():
    """Never regenerate it once it is released."""
    saved = pickle.loads((Path(__file__).parent / "data" / "format_3_forward.pickle").read_bytes())
    selector = saved["selector"]
    assert_array_equal(selector.transform(saved["X"]), saved["transformed"])
    assert selector.path_["partner"].tolist() == saved["partners"]
    assert "adjusted for" in selector.summary()
    assert vars(selector).keys() == vars(clone(selector).fit(saved["X"], saved["X"][:, 0])).keys()


def test_the_display_has_a_bar_for_each_pick(X, y):
    selector = BERETForwardSelector(6, alpha=0.001).fit(X, y)
    ax = PathDisplay.from_estimator(selector, k=5, feature_names=[f"${at}" for at in range(30)]).ax_
    ax.figure.canvas.draw()
    bars = sorted(ax.patches, key=lambda bar: bar.get_y())
    assert_allclose([bar.get_width() for bar in bars], selector.path_["coefficient"][:5])
    assert len({bar.get_facecolor() for bar in bars}) == 3
    names = [f"${at}" for at in selector.path_["feature_index"][:5]]
    assert [label.get_text() for label in ax.get_yticklabels()] == names
    assert "U-shaped" in [text.get_text() for text in ax.texts]
    with pytest.raises(ValueError, match="no feature was kept"):
        PathDisplay.from_estimator(BERETForwardSelector(0).fit(X, y))
    with pytest.raises(TypeError, match="Expected a BERETForwardSelector"):
        PathDisplay.from_estimator(BERETSelector().fit(X, y))


def test_the_two_genes_of_gametes_among_500(rng, data_dir):
    X = pd.read_csv(data_dir / "gametes_epistasis.csv")
    y, noise = X.pop("class"), pd.DataFrame(rng.binomial(2, 0.3, (len(X), 480))).add_prefix("M")
    assert sorted(BERETForwardSelector(alpha=0.001).fit(X.join(noise), y).path_["feature"]) == [
        "P1",
        "P2",
    ]


@pytest.mark.slow
def test_madelon_gives_a_better_model_than_a_screen(data_dir):
    X = pd.read_csv(data_dir / "madelon.csv.gz")
    y = X.pop("y")
    X, X_test, y, y_test = train_test_split(X, y, train_size=0.65, random_state=0)
    ours, screen = (
        make_pipeline(selector, ExtraTreesClassifier(random_state=0))
        .fit(X, y)
        .score(X_test, y_test)
        for selector in (BERETForwardSelector(5), BERETSelector(5, method="adaptive"))
    )
    assert ours > 0.8 > screen + 0.05
