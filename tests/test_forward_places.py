"""Forward selection: the later places, the warning of an early stop, and groups of columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_friedman1
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale

from beret_sklearn import BERETForwardSelector, BERETSelector
from beret_sklearn._forward import reranking, ridge, search

N = 400


def naive_elimination(functions, owners, responses, priors):
    alive, order = list(range(len(priors))), []
    while alive:
        rows = np.isin(owners, [-1, *alive])
        model = Ridge(ridge._PENALTY * rows.sum(), fit_intercept=False)
        slopes = model.fit(functions[rows].T, responses.T).coef_
        alive.sort(key=lambda at: -priors[at] * np.sum(slopes[:, owners[rows] == at] ** 2))
        n_left = int(0.8 * len(alive))
        alive, order = alive[:n_left], alive[n_left:] + order
    return order


@pytest.mark.parametrize("n", [15, 40, 200], ids=["dual", "both forms", "primal"])
def test_elimination_follows_its_definition(rng, n):
    owners = np.concatenate([np.arange(60), np.arange(10), np.full(20, -1)])
    arguments = rng.normal(size=(90, n)), owners, rng.normal(size=(2, n)), rng.random(60)
    assert ridge.elimination_order(*arguments).tolist() == naive_elimination(*arguments)


def test_the_predicted_share_is_that_of_new_rows(rng):
    X = rng.normal(size=(3300, 100))
    y = X.sum(axis=1) / 10 + rng.normal(size=3300)
    share = ridge.predicted_share(X[:300] @ X[:300].T, y[None, :300], 300)
    assert abs(share - Ridge(100).fit(X[:300], y[:300]).score(X[300:], y[300:])) < 0.1


def many_weak_features(rng, n=120):
    """A hundred follow y a little, and so do 300 near copies of one another."""
    y, X = rng.normal(size=n), rng.normal(size=(n, 600))
    X[:, :100] += y[:, None] / 3
    X[:, 100:400] = X[:, 100:400] / 4 + (y / 2 + rng.normal(size=n))[:, None]
    return X, y


def test_later_places_go_to_features_that_add_up_and_not_to_copies(rng):
    X, y = many_weak_features(rng)
    selector = BERETForwardSelector(50).fit(X, y)
    assert selector.get_support()[:100].sum() > 40
    assert BERETSelector(50, method="adaptive").fit(X, y).get_support()[:100].sum() < 20
    assert_array_equal(BERETForwardSelector(200).fit(X, y).ranking_, selector.ranking_)
    assert_array_equal(BERETForwardSelector(10).fit(X, y).get_support(), selector.ranking_ <= 10)
    rows = rng.permutation(len(y))
    assert_array_equal(BERETForwardSelector(50).fit(X[rows], y[rows]).ranking_, selector.ranking_)


def test_later_places_allow_for_the_covariates_and_for_curves(rng):
    X, age = rng.normal(size=(N, 200)), rng.normal(size=N)
    y = 2 * age + (signal := rng.normal(size=N))
    X[:, :50] += age[:, None]
    X[:, 50:70] += signal[:, None] / 2
    X[:, 70:75] = np.sqrt(X[:, 70:75] + 2 * signal[:, None] + 12) * rng.choice([-1, 1], (N, 5))
    kept = BERETForwardSelector(30).fit(X, y, covariates=age).get_support()
    assert kept[50:75].all()


def test_later_places_do_not_go_to_noise_for_having_many_classes(rng):
    X, y = many_weak_features(rng, 300)
    labels = pd.DataFrame(rng.integers(40, size=(300, 20))).astype("category").add_prefix("id")
    X = pd.DataFrame(X[:, :100]).add_prefix("x").join(labels)
    assert BERETForwardSelector(60).fit(X, y).get_support()[100:].sum() == 0


def test_a_stop_for_want_of_rows_names_the_remedy(rng, heard):
    X, y = many_weak_features(rng)
    assert "use BERETForwardSelectorCV" in heard(BERETForwardSelector().fit, X, y)
    assert not heard(BERETForwardSelector(5).fit, X, y)


@pytest.mark.parametrize("shape", [(30, 300), (100, 20), (100, 500)])
def test_no_such_warning_where_nothing_is_left(rng, heard, shape):
    for effect in (0, 0, 0, 3, 3, 3):
        X = rng.normal(size=shape) + rng.normal(size=(shape[0], 1)) / 2
        assert not heard(
            BERETForwardSelector().fit, X, effect * X[:, 0] + rng.normal(size=shape[0])
        )


def test_the_chemical_process_gets_that_warning(data_dir, heard):
    X = pd.read_csv(data_dir / "wide_chemical.csv.gz")
    y = X.pop("yield")
    assert "BERETForwardSelectorCV" in heard(BERETForwardSelector().fit, X.fillna(X.median()), y)


def test_the_kernel_regression_prefers_a_feature_that_acts_with_two_picks(rng, monkeypatch):
    """The third feature has the larger effect alone, and the fourth matters far more in all."""
    samples = rng.normal(size=(5, 3000, 4))

    def times_kept():
        ys = samples @ [0.8, 0.8, 0.45, 0.4] + np.sign(samples[..., [0, 1, 3]]).prod(axis=2)
        fits = (BERETForwardSelector(3).fit(X, y) for X, y in zip(samples, ys, strict=True))
        return sum(selector.get_support()[3] for selector in fits)

    with_it = times_kept()
    monkeypatch.setattr(reranking, "_MOST_KERNEL_PICKS", 0)
    assert with_it >= 3 > times_kept()


def test_swapping_leaves_fewer_close_copies_in_place_of_their_originals(rng, monkeypatch):
    samples = [make_friedman1(500, 5, noise=1.0, random_state=seed) for seed in range(8)]
    noise = rng.normal(0, 0.03, (500, 15))

    def copies_kept():
        fits = (BERETForwardSelector(5).fit(np.c_[np.tile(X, 3) + noise, X], y) for X, y in samples)
        return sum(selector.get_support()[:15].sum() for selector in fits)

    with_it = copies_kept()
    monkeypatch.setattr(search, "_SWAPPING_TURNS", 0)
    assert with_it < 0.7 * copies_kept()


@pytest.fixture
def raw(rng):
    X = pd.DataFrame(rng.normal(size=(N, 3)), columns=["size", "noise", "more noise"])
    X = X.assign(colour=rng.choice(list("abcde"), N), shop=rng.choice(list("uvw"), N))
    y = X["colour"].map(dict(zip("abcde", [0, 3, 1, 0, 1], strict=True))) + rng.normal(size=N)
    return X, (y + X["size"] * (2 * (X["shop"] == "u") - 0.5)).to_numpy()


@pytest.mark.parametrize("form", ["plain", "scaled", "one dropped", "sparse"])
def test_a_one_hot_block_is_the_class_column_that_it_encodes(raw, form):
    (X, y), selector = raw, BERETForwardSelector(alpha=0.001)
    expected = selector.fit(X, y).path_
    encoded = pd.get_dummies(X, dtype=float, drop_first=form == "one dropped")
    labels = encoded.columns.str.partition("_").get_level_values(0).tolist()
    table = {"scaled": scale, "sparse": sparse.csr_array}.get(form, np.array)(encoded.to_numpy())
    found = selector.set_params(feature_groups=labels).fit(table, y).path_
    assert sorted(found["feature"]) == ["colour", "shop", "size"]
    for column in ("feature", "partner"):
        assert_array_equal(found[column], expected[column])
    assert_allclose(found["score"], expected["score"], rtol=1e-3)
    assert_array_equal(selector.get_support(), ~np.isin(labels, ["noise", "more noise"]))


def test_a_group_is_one_pick_with_one_rank(raw, heard):
    encoded, y = pd.get_dummies(raw[0]), raw[1]
    colours = list(encoded.filter(like="colour"))
    selector = BERETForwardSelector(1, feature_groups={"colour": colours}).fit(encoded, y)
    assert selector.get_feature_names_out().tolist() == colours
    assert selector.path_["shape"].tolist() == ["y higher in colour_b"]
    assert selector.path_["feature_index"].tolist() == [3]
    assert sorted(selector.ranking_) == [1] * 5 + [2, 3, 4, 5, 6, 7]
    assert "greater than the number of groups=7" in heard(selector.set_params(k=8).fit, encoded, y)


@pytest.mark.parametrize("nan_policy", ["omit", "include"])
def test_other_groups_are_judged_jointly_and_given_each_other(rng, nan_policy):
    X = rng.normal(size=(N, 24))
    X[:, 4:8] += 2 * X[:, :4]
    y = X[:, :4].sum(axis=1) + X[:, 20] ** 2 + rng.normal(size=N)
    X[rng.random(X.shape) < 0.01], X[:, 16:20] = np.nan, 1.0
    groups = np.arange(20).reshape(5, 4).tolist()
    selector = BERETForwardSelector(
        alpha=0.001, feature_groups=groups, nan_policy=nan_policy, random_state=0
    )
    assert selector.fit(X, y).path_["feature"].tolist() == ["x0 + x1 + x2 + x3", "x20"]
    assert selector.ranking_[16] == 9
    assert selector.set_params(k=3).fit(X, y).get_support()[4:8].all()


def test_an_empty_column_does_not_spoil_its_group(rng):
    X = rng.normal(size=(N, 4))
    X[:, 1] = np.nan
    selector = BERETForwardSelector(alpha=0.001, feature_groups=[[0, 1]], nan_policy="include")
    assert selector.fit(X, X[:, 0] + X[:, 2]).get_support(indices=True).tolist() == [0, 1, 2]


@pytest.mark.slow
def test_groups_of_noise_are_kept_about_as_often_as_alpha_allows(rng):
    selector = BERETForwardSelector(alpha=0.2, feature_groups=np.arange(15) // 3, random_state=0)
    counts = []
    for _ in range(200):
        X = rng.poisson(2, (150, 15))
        counts.append(selector.fit(X, 2 * X[:, 0] + rng.normal(size=150)).get_support().sum() // 3)
    assert min(counts) == 1
    assert 0.05 < np.mean(np.array(counts) > 1) < 0.26
