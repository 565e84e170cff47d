"""The estimators inside scikit-learn's machinery."""

import inspect
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from beret_sklearn import (
    BERETForwardSelector,
    BERETForwardSelectorCV,
    BERETMeasure,
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
)
from beret_sklearn.datasets import make_dependence

both = pytest.mark.parametrize("estimator", [BERETTest, BERETMeasure])


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    [
        BERETTest(),
        BERETTest(method="adaptive", n_permutations=99, nan_policy="omit"),
        BERETMeasure(),
        BERETSelector(),
        BERETSelector(k=1, redundancy=1.0, nan_policy="omit"),
        BERETForwardSelector(),
        BERETForwardSelector(k=1, nan_policy="omit"),
        BERETForwardSelectorCV(max_features=1, cv=2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    [
        BERETTest(method="adaptive", nan_policy="include"),
        BERETSelector(nan_policy="include"),
        BERETForwardSelectorCV(max_features=3, nan_policy="include"),
        BERETForwardSelectorCV(LogisticRegression()),
        BERETForwardSelectorCV(Ridge()),
    ]
)
def test_estimator_checks_with_further_options(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        BERETTest(),
        BERETMeasure(),
        BERETSelector(k=2),
        BERETForwardSelector(k=2),
        BERETForwardSelectorCV(max_features=1, cv=2),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_param_validation",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_data_frame_and_parameter_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


@both
def test_pipeline_clone_pickle_and_cross_validation(estimator):
    X, y = make_dependence("mv_parabolic", 300, random_state=0)
    pipeline = make_pipeline(StandardScaler(), estimator(random_state=0))
    fitted = clone(pipeline).fit(X, y)
    assert pickle.loads(pickle.dumps(fitted)).score(X, y) == fitted.score(X, y)
    shuffled = np.random.default_rng(0).permutation(y)
    assert cross_val_score(pipeline, X, y).min() > cross_val_score(pipeline, X, shuffled).max()


@both
def test_grid_search_goes_deeper_for_a_fast_sine(rng, estimator):
    x, noise = rng.random(900), rng.normal(0, 0.4, 900)
    search = GridSearchCV(estimator(random_state=0), {"d_max": range(1, 7), "m": [5, 30]}, cv=3)
    line, sine = (
        search.fit(x[:, None], signal + noise).best_params_["d_max"]
        for signal in (x, np.sin(16 * np.pi * x))
    )
    assert line <= 2
    assert sine >= 4


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("width", [1, 2])
def test_score_is_finite_and_can_be_large(rng, method, width):
    X = rng.normal(size=(1900, width))
    test = BERETTest(method=method, n_permutations=99).fit(X[:50], X[:50, 0])
    scores = [test.score(X[:n], X[:n, 0]) for n in (100, 1000, 1900)]
    assert 10 < scores[0] < scores[1] < scores[2] < np.inf


def test_score_reads_y_as_fit_did(rng):
    X = rng.normal(size=(200, 1))
    y = np.round(4 * X[:, 0])
    few = np.abs(y) < 3
    expected = BERETTest(target_type="continuous").fit(X[few], y[few]).pvalue_
    assert_allclose(BERETTest().fit(X, y).score(X[few], y[few]), -np.log10(expected))


def test_score_keeps_the_indicator_columns_of_fit(rng):
    X = rng.normal(size=(200, 2))
    y = pd.DataFrame({"size": X[:, 0] ** 2, "site": rng.choice(list("abc"), 200)})
    test = BERETTest(calibration="asymptotic", random_state=0).fit(X, y)
    assert_allclose(test.score(X[::-1], y[::-1]), -np.log10(test.pvalue_))
    without_a = (y.site != "a").to_numpy()
    assert test.score(X[without_a], y[without_a]) > -np.log10(test.alpha)


@both
def test_global_generator_is_left_alone(estimator):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    estimator().fit(*make_dependence("mv_sine")).top_patterns()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("source", [int, np.random.RandomState, np.random.default_rng])
def test_random_state_decides_everything(source):
    X, y = make_dependence("mv_sine", random_state=0)
    a, b, c = (BERETTest(random_state=source(seed)).fit(X, y) for seed in (1, 1, 2))
    assert_array_equal(a.null_distribution_, b.null_distribution_)
    assert not np.array_equal(a.x_projections_, c.x_projections_)


@pytest.mark.slow
def test_default_path_imports_no_heavy_extra():
    program = (
        "import sys, beret_sklearn as b;"
        "b.BERETTest().fit(*b.datasets.make_dependence('mv_sine')).summary();"
        "print([name for name in ('dcor', 'matplotlib', 'distributed') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_grid_search_hands_subjects_to_the_estimator(rng):
    subject = np.repeat(np.arange(20), 10)
    X, y = (rng.normal(size=(20, 1))[subject] + 0.1 * rng.normal(size=(200, 1)) for _ in "Xy")
    search = GridSearchCV(BERETTest(random_state=0), {"d_max": [3]}, cv=GroupKFold(2))
    with pytest.warns(UserWarning, match="score got none"):
        search.fit(X, y, groups=subject, subjects=subject)
    direct = BERETTest(d_max=3, random_state=0)
    assert search.best_estimator_.pvalue_ == direct.fit(X, y, groups=subject).pvalue_
    assert direct.pvalue_ > 1000 * clone(direct).fit(X, y).pvalue_
    assert direct.score(X, y, subjects=subject) == direct.score(X, y, groups=subject)
    assert_array_equal(beret_scores(X, y, subjects=subject), beret_scores(X, y, groups=subject))
    assert beret_test(X, y, d_max=3, random_state=0, subjects=subject).pvalue == direct.pvalue_
    with pytest.raises(ValueError, match="two names for one argument"):
        direct.fit(X, y, groups=subject, subjects=subject // 2)


@both
def test_pipelines_score_under_metadata_routing(estimator):
    X, y = make_dependence("mv_linear", 200, random_state=0)
    pipeline = make_pipeline(BERETSelector(k=2), estimator(random_state=0))
    search = GridSearchCV(pipeline, {"beretselector__d_max": [2, 3]}, cv=2, error_score="raise")
    expected = search.fit(X, y).cv_results_["mean_test_score"]
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(search.fit(X, y).cv_results_["mean_test_score"], expected)
    with pytest.raises(ValueError, match="sample_weight is not supported"):
        pipeline.fit(X, y).score(X, y, sample_weight=np.ones(200))


@both
def test_looking_at_an_estimator_starts_no_search(estimator):
    assert "components_" not in dir(estimator())
    fitted = estimator().fit(*make_dependence("mv_sine"))
    before = pickle.dumps(fitted)
    fitted._repr_html_(), repr(fitted), inspect.getmembers(fitted), clone(fitted)
    assert pickle.dumps(fitted) == before
    assert {"fit", "x_projections_"} <= set(dir(fitted))
    assert fitted.components_.shape == (2, 2)
    assert "components_" in dir(fitted)


class OnlyPlainData(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith(("numpy", "beret_sklearn._estimators")), (module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize(
    "estimator", [BERETTest, BERETMeasure, BERETSelector, BERETForwardSelector]
)
def test_fitted_state_is_plain_data(tmp_path, estimator):
    X, y = make_dependence("mv_sine", random_state=0)
    fitted = estimator().fit(X, y)
    summary, _ = fitted.summary(), fitted.transform(X)
    (tmp_path / "saved").write_bytes(pickle.dumps(fitted))
    with (tmp_path / "saved").open("rb") as file:
        assert OnlyPlainData(file).load().summary() == summary


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_pickles_open():
    """Never regenerate this file: a new format gets a file of its own."""
    saved = pickle.loads((Path(__file__).parent / "data" / "format_1.pickle").read_bytes())
    X, y = saved["X"], saved["y"]
    for estimator, transformed, score in saved["fits"]:
        assert_allclose(estimator.transform(X), transformed, atol=1e-12)
        assert "<table>" in estimator.summary()._repr_html_()
        assert (estimator.get_params().keys(), repr(estimator)) == (
            type(estimator)().get_params().keys(),
            repr(clone(estimator)),
        )
        if isinstance(estimator, BERETSelector):  # it kept no data to find them from
            assert set(estimator.results_["shape"]) == {"unknown"}
            assert_array_equal(estimator.results_["pvalue"], estimator.pvalues_)
        else:
            assert_allclose(estimator.coefficient_, clone(estimator).fit(X, y).coefficient_)
        assert vars(estimator).keys() >= vars(clone(estimator).fit(X, y)).keys()
        if score is not None:
            assert_allclose(estimator.score(X, y), score, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_pickles_that_were_never_explained_still_can_be():
    """Written by f0d371d straight after fit, beside what that release then found."""
    for saved in pickle.loads(
        (Path(__file__).parent / "data" / "format_1_unexplained.pickle").read_bytes()
    ):
        estimator, X, y = saved["estimator"], saved["X"], saved["y"]
        found = estimator.top_patterns(2, echoes=True)
        assert [(one.name, one.statistic) for one in found] == [
            one[:2] for one in saved["patterns"]
        ]
        assert_allclose(estimator.transform(X), saved["transformed"], atol=1e-9)
        assert repr(clone(estimator)) == repr(estimator)
        assert "<table>" in estimator.summary()._repr_html_()
        with warnings.catch_warnings(action="ignore"):  # one was fitted with strata
            assert estimator.score(X, y) > 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_later_formats_open(version):
    """With classes, both readings of y, strata, covariates and lags. Never regenerate them."""
    saved = pickle.loads((Path(__file__).parent / "data" / f"format_{version}.pickle").read_bytes())
    for estimator, transformed, reading, strength in saved["fits"]:
        is_selector = isinstance(estimator, BERETSelector)
        assert_allclose(
            estimator.coefficients_ if is_selector else estimator.coefficient_, strength
        )
        assert_allclose(estimator.transform(saved["X"]).astype(float), transformed, atol=1e-9)
        assert reading in estimator.summary()
        assert repr(clone(estimator)) == repr(estimator)
        today = type(estimator)(d_max=2, m=2).fit(saved["X"], saved["X"][:, 0])
        assert vars(estimator).keys() - {"feature_names_in_"} == vars(today).keys()
        assert "told" not in getattr(estimator, "_explanation", {})


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["format_3_designs", "format_4"])
def test_pickles_of_each_design_open_and_name_their_test(name):
    """Never regenerate them. Format 3 kept no count of the rows given."""
    saved = pickle.loads((Path(__file__).parent / "data" / f"{name}.pickle").read_bytes())
    for estimator, transformed, test_name in saved["fits"]:
        assert_allclose(estimator.transform(saved["X"]), transformed, atol=1e-9)
        opening = estimator.summary().splitlines()[0]
        assert test_name in opening
        assert ("60 of 60 rows" in opening) == (name == "format_4")
        today = type(estimator)().fit(saved["X"], saved["X"][:, 0])
        assert vars(estimator).keys() == vars(today).keys()
        assert repr(clone(estimator)) == repr(estimator)


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
def test_an_unfitted_pickle_gains_new_parameters(estimator):
    old = estimator(d_max=3)
    del old.time_series, old.max_lag
    assert clone(pickle.loads(pickle.dumps(old))).get_params() == estimator(d_max=3).get_params()


def test_a_result_opens_from_where_it_once_lived():
    assert pickle.loads(b"cberet_sklearn._functions\nBERETResult\n.") is type(
        beret_test(*np.eye(9)[:2])
    )


def test_a_newer_format_is_refused():
    fitted = BERETMeasure().fit(*make_dependence("sine"))
    fitted._format_version += 1
    with pytest.raises(ValueError, match="newer beret_sklearn"):
        pickle.loads(pickle.dumps(fitted))


@pytest.mark.parametrize("step", [BERETSelector(1), BERETTest(m=2, random_state=0)])
def test_routed_groups_are_the_splitter_s_unless_asked_for(rng, step):
    X, groups = rng.normal(size=(120, 2)), np.arange(120) // 4
    y = X[:, 0] + rng.normal(size=120) / 2
    pipeline = make_pipeline(step, Ridge())
    expected = cross_val_score(pipeline, X, y, groups=groups, cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        how = {"params": {"groups": groups}, "cv": GroupKFold(3), "error_score": "raise"}
        assert_allclose(cross_val_score(pipeline, X, y, **how), expected)
        asking = make_pipeline(clone(step).set_fit_request(groups=True), Ridge())
        with pytest.raises(ValueError, match="one subject"):
            asking.fit(X, y, groups=np.zeros(120))
