"""Every public function honours every design, or refuses it and says why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression

import beret_sklearn as beret

N, WIDTH = 300, 10
ROWS = np.arange(N)
AGE = np.random.default_rng(1).normal(size=N)
DESIGNS = {
    "strata": {"strata": ROWS % 3},
    "subjects": {"subjects": ROWS // 10},
    "subjects in strata": {"subjects": ROWS // 10, "strata": ROWS // 100},
    "subjects of any size": {"subjects": (ROWS**1.5 // 130).astype(int)},
    "subjects across strata": {"subjects": ROWS // 10, "strata": ROWS % 3},
    "covariates": {"covariates": AGE},
    "covariates in strata": {"covariates": AGE, "strata": ROWS % 3},
    "covariates and subjects": {"covariates": AGE, "subjects": ROWS // 10},
    "subjects and time": {"subjects": ROWS // 10, "time": AGE},
    "between subjects": {"subjects": ROWS // 10, "comparison": "between"},
    "within subjects": {"subjects": ROWS // 10, "comparison": "within", "strata": ROWS % 3},
    "series": {"time_series": True},
    "lags": {"time_series": True, "max_lag": 2},
    "lags of adjusted series": {
        "time_series": True,
        "max_lag": 1,
        "strata": ROWS // 150,
        "covariates": AGE,
    },
}
IN_TIME = [name for name, design in DESIGNS.items() if "time_series" in design]
PARAMETERS = ("time_series", "max_lag", "comparison")
METHOD = {"method": "adaptive"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(a trend or a random walk|a season of)")


def confounded(design):
    """The first column depends on the binary y. The others seem to, if the design is ignored."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(N, WIDTH + 1))
    if "time_series" in design:
        table = lfilter([0.3], [1, -0.95], table, axis=0)
    if "subjects" in design:
        within = 1.0 if design.get("comparison") == "within" else 0.2
        table = within * table + rng.normal(size=(N, WIDTH + 1))[design["subjects"]]
    table[:, 1] += 2 * np.roll(table[:, 0], -design.get("max_lag", 0))
    table += design.get("strata", 0 * ROWS)[:, None] + design.get("covariates", 0 * ROWS)[:, None]
    return table[:, 1:], 1.0 * (table[:, 0] > np.median(table[:, 0]))


def split(design):
    """The arguments of fit, and the parameters."""
    params = {name: design[name] for name in PARAMETERS if name in design}
    return {name: design[name] for name in design.keys() - params.keys()}, params | METHOD


def fitted_tests(X, y, design):
    arguments, params = split(design)
    return [
        beret.BERETTest(calibration="asymptotic", **params).fit(x[:, None], y, **arguments)
        for x in X.T
    ]


def of_score(X, y, design):
    tests = zip(fitted_tests(X, y, design), X.T, strict=True)
    return [10 ** -test.score(x[:, None], y, **split(design)[0]) for test, x in tests]


def of_beret_test(X, y, design):
    return [
        beret.beret_test(x, y, calibration="asymptotic", **METHOD, **design).pvalue for x in X.T
    ]


def of_selector(X, y, design):
    arguments, params = split(design)
    return beret.BERETSelector(**params).fit(X, y, **arguments).pvalues_


def of_markers(X, y, design):
    found = beret.find_markers(X, y, **design)
    found = found.take(found["class"] == 1)
    return found["pvalue"][np.argsort(found["feature_index"])]


# Each gives the p-values of X's columns against y.
FUNCTIONS = {
    "BERETTest.score": of_score,
    "beret_test": of_beret_test,
    "BERETSelector": of_selector,
    "beret_scores": lambda X, y, design: beret.beret_scores(X, y, **METHOD, **design)[1],
    "find_markers": of_markers,
    "pairwise_beret": lambda X, y, design: beret.pairwise_beret(np.c_[X, y], **METHOD, **design)[1][
        :-1, -1
    ],
    "MatrixDisplay": lambda X, y, design: beret.MatrixDisplay.from_data(
        np.c_[X, y], **design
    ).pvalues[:-1, -1],
    "top_pairs": lambda X, y, design: beret.top_pairs(X, y, **design),
    "mutual_test": lambda X, y, design: beret.mutual_test(np.c_[X, y], **design),
    "InteractionDisplay": lambda X, y, design: beret.InteractionDisplay.from_data(
        X, y, (0, 1), **design
    ),
    "BERETMeasure": lambda X, y, design: beret.BERETMeasure().fit(X, y, **design),
}
# The designs that a function refuses, and the words that say why.
REFUSED = {
    "MatrixDisplay": (IN_TIME, "not symmetric. Call pairwise_beret"),
    "top_pairs": (DESIGNS, "all rows as exchangeable. Call pairwise_beret"),
    "mutual_test": (DESIGNS, "permutes each variable over all rows. Call pairwise_beret"),
    "InteractionDisplay": (DESIGNS, "draws the rows as they are"),
    "BERETMeasure": (DESIGNS, "unexpected keyword argument"),
}


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    X, y = confounded(design := DESIGNS[request.param])
    return request.param, X, y, fitted_tests(X, y, design)


def test_the_table_has_every_public_function():
    data = {"ResultTable", "BERETResult", "Interaction", "MutualResult", "causal", "datasets"}
    of_estimators = {
        "PathDisplay",
        "ScreeningDisplay",
        "SizeDisplay",
        "SurvivalDisplay",
        "SymmetryDisplay",
    }
    tested_below = {"BERETForwardSelector", "BERETForwardSelectorCV", "interacting_pairs"}
    tested_below |= {"EffectDisplay", "estimate_effects"}
    names = {name.removesuffix(".score") for name in FUNCTIONS}
    assert names == set(beret.__all__) - data - of_estimators - tested_below


def test_the_design_removes_the_confounding_and_keeps_the_effect(case):
    _, X, y, tests = case
    effect, *nulls = (test.pvalue_ for test in tests)
    assert effect < 0.01
    assert np.median(beret.beret_scores(X[:, 1:], y, **METHOD)[1]) < 0.01 < 0.1 < np.median(nulls)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_gives_the_pvalues_of_the_test_or_refuses(case, function):
    (name, X, y, tests), (refused, reason) = case, REFUSED.get(function, ((), ""))
    if name in refused:
        with pytest.raises(TypeError, match=reason):
            FUNCTIONS[function](X, y, DESIGNS[name])
        return
    found, expected = FUNCTIONS[function](X, y, DESIGNS[name]), [test.pvalue_ for test in tests]
    if function in ("pairwise_beret", "MatrixDisplay") and "subjects" in name:
        swapped = [of_beret_test(y[:, None], x, DESIGNS[name])[0] for x in X.T]
        expected = np.maximum(expected, swapped)
    assert_allclose(found, expected, rtol=1e-5)


def test_forward_selection_and_interactions_honour_the_design_or_refuse(case):
    name, X, y, tests = case
    if name in IN_TIME:
        with pytest.raises(TypeError, match="unexpected keyword argument"):
            beret.BERETForwardSelector(**split(DESIGNS[name])[1])
        with pytest.raises(TypeError, match="takes rows or subjects as independent"):
            beret.interacting_pairs(X, y, **DESIGNS[name])
        return
    comparison = DESIGNS[name].get("comparison", "auto")
    selector = beret.BERETForwardSelector(alpha=0.01, comparison=comparison)
    path = selector.fit(X, y, **split(DESIGNS[name])[0]).path_
    assert path["feature"].tolist() == ["x0"]
    assert_allclose(10 ** -path["score"], tests[0].pvalue_, rtol=1e-5)
    if comparison != "auto":
        with pytest.raises(ValueError, match="a pair can join a column that differs between"):
            beret.interacting_pairs(X, y, **DESIGNS[name])
        return
    sized = beret.BERETForwardSelectorCV(LinearRegression(), max_features=2, cv=2)
    assert_allclose(sized.fit(X, y, **DESIGNS[name]).path_["score"][0], path["score"][0])
    assert beret.interacting_pairs(X, y, **DESIGNS[name])["adjusted_pvalue"][0] > 0.01


def test_effects_honour_the_design_or_refuse(case):
    name, X, y, _ = case
    if name in IN_TIME:
        for function in (beret.estimate_effects, beret.EffectDisplay.from_data):
            with pytest.raises(TypeError, match="unexpected keyword argument"):
                function(X, y, **DESIGNS[name])
        return
    X, y = np.c_[X[:, 1:], X[:, 0] + np.sin(ROWS)], X[:, 0]  # the last column has an effect

    def z_scores(found):
        return 4 * found["estimate"] / (found["high"] - found["low"])

    found = beret.estimate_effects(X, y, form="line", **DESIGNS[name])
    is_null, ignoring = found["feature"] != "x9", beret.estimate_effects(X[:, :-1], y, form="line")
    assert np.mean(z_scores(found)[is_null] ** 2) < 2 < np.mean(z_scores(ignoring) ** 2)
    assert z_scores(found)[~is_null].min() > 3
    drawn = beret.EffectDisplay.from_data(X, y, [9], form="line", **DESIGNS[name]).effects
    assert_array_equal(drawn["estimate"], found["estimate"][~is_null])


@pytest.mark.parametrize("labels", [("no", "yes"), ("yes", "no")])
def test_a_volcano_has_each_feature_on_the_side_where_it_is_higher(case, labels):
    name, X, y, _ = case
    (arguments, params), X = split(DESIGNS[name]), np.c_[X[:, 0], -X[:, 0]]
    selector = beret.BERETSelector(**params).fit(X, np.array(labels)[y.astype(int)], **arguments)
    display = beret.ScreeningDisplay.from_estimator(selector)
    assert display.sides == ["no", "yes"]
    assert display.results["direction"].tolist() == ([1, -1] if labels[1] == "yes" else [-1, 1])


def test_markers_have_the_coefficient_and_the_lag_of_the_test(case):
    name, X, y, tests = case
    found = beret.find_markers(X, y, **DESIGNS[name])
    found = found.take(np.lexsort((found["feature_index"], found["class"]))[WIDTH:])
    assert_allclose(found["coefficient"][0], tests[0].coefficient_, atol=1e-6)
    assert (found["direction"][0], found["shape"][0]) == (1, "higher in class 1")
    assert_array_equal(found.get("lag", 0), [test.lag_ for test in tests])
    assert tests[0].lag_ == DESIGNS[name].get("max_lag", 0)


@pytest.mark.parametrize("method", ["beret", "bet"])
@pytest.mark.parametrize("name", ["strata", "subjects"])
@pytest.mark.slow
def test_a_matrix_is_symmetric_in_any_order_of_the_columns(name, method):
    X = confounded(DESIGNS[name])[0][:, :4]
    pvalues = beret.pairwise_beret(X, method=method, **DESIGNS[name])[1]
    assert_array_equal(pvalues, pvalues.T)
    again = beret.pairwise_beret(X[:, ::-1], method=method, **DESIGNS[name])[1]
    assert_allclose(again[::-1, ::-1], pvalues, rtol=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_markers_of_several_classes_are_those_of_each_indicator(rng, name):
    X = confounded(DESIGNS[name])[0][:, :4]
    X[rng.random(N) < 0.05 * ("subjects" not in name), 1] = np.nan
    labels = np.digitize(X[:, 3], np.quantile(X[:, 3], [0.3, 0.6]))
    options = DESIGNS[name] | METHOD | {"nan_policy": "omit"}
    found = beret.find_markers(X[:, :3], labels, **options)
    for label in range(3):
        of_class = found.take(found["class"] == label)
        expected = beret.beret_scores(X[:, :3], 1.0 * (labels == label), **options)[1]
        assert_allclose(of_class["pvalue"], expected[of_class["feature_index"]], rtol=1e-5)


def test_a_design_in_which_nothing_can_move_is_refused_everywhere():
    X, y = confounded({})
    for function in FUNCTIONS.keys() - {
        "top_pairs",
        "mutual_test",
        "BERETMeasure",
        "InteractionDisplay",
    }:
        with pytest.raises(ValueError, match="every stratum has a single row"):
            FUNCTIONS[function](X, y, {"strata": ROWS})
