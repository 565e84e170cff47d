"""The adapters, inside the real causal-learn and pgmpy."""

import json
import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.CDNOD import cdnod
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

from beret_sklearn import beret_test
from beret_sklearn.causal import PgmpyTest, register_causal_learn

CHAIN = {frozenset("ab"), frozenset("bc")}


@pytest.fixture
def chain(rng):
    """a -> b -> c, with no linear trace of the first step; and d apart."""
    a, e, f, d = rng.normal(size=(4, 500))
    return pd.DataFrame({"a": a, "b": a**2 + e, "c": np.tanh(a**2 + e) + f / 2, "d": d})


def test_causal_learn(chain):
    def skeleton(**params):
        graph = pc(
            chain.to_numpy(), 0.01, indep_test="beret", show_progress=False, **params
        ).G.graph
        return {frozenset(chain.columns[edge]) for edge in np.argwhere(graph)}

    register_causal_learn()
    assert skeleton() == CHAIN
    given_both = beret_test(chain.a, chain.c, covariates=chain[["b", "d"]]).pvalue
    assert CIT(chain.to_numpy(), "beret")(2, 0, [3, 1]) == pytest.approx(given_both)
    always = CIT(chain.to_numpy(), "beret", covariates=chain.d)
    assert always(0, 2, [1]) == pytest.approx(given_both)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("interface", ["causal_discovery", "estimators"])
def test_pgmpy(chain, interface):
    search = pytest.importorskip(
        f"pgmpy.{interface}", reason="pgmpy is absent, or has dropped it"
    ).PC
    chain["d"] = np.where(chain.d > 0, "up", "down")
    options = {"significance_level": 0.01, "show_progress": False, "n_jobs": 1}
    if interface == "estimators":
        graph = search(chain).estimate(ci_test=PgmpyTest(), **options)
    else:
        graph = search(ci_test=PgmpyTest(chain), **options).fit(chain).causal_graph_
    assert set(map(frozenset, graph.edges())) == CHAIN


def test_pgmpy_test_gives_an_effect_size_and_needs_data(chain):
    size, pvalue = PgmpyTest(chain)("b", "c", boolean=False)
    assert size == pytest.approx(beret_test(chain.b, chain.c).estimator.coefficient_)
    assert pvalue < 1e-20
    with pytest.raises(ValueError, match=r"PgmpyTest\(data\)"):
        PgmpyTest()("a", "b", [])


def test_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "causallearn.utils.cit", None)
    with pytest.raises(ImportError, match="pip install causal-learn"):
        register_causal_learn()


def test_a_graph_pickles_with_its_registered_parameters(chain):
    register_causal_learn("paper", method="beret", d_max=3)
    graph = pc(chain.to_numpy(), indep_test="paper", show_progress=False, d_max=2)
    again = pickle.loads(pickle.dumps(graph))
    assert (again.G.graph == graph.G.graph).all()
    again.test.pvalue_cache.clear()
    assert (
        again.test(0, 3) == beret_test(chain.a, chain.d, d_max=2, calibration="asymptotic").pvalue
    )


@pytest.mark.parametrize("change", ["nothing", "covariates", "parameters", "rows in the middle"])
def test_a_cache_file_serves_only_its_own_settings(chain, tmp_path, heard, change):
    register_causal_learn()
    data, path = chain.to_numpy().copy(), tmp_path / "cache.json"
    stored = CIT(data, "beret").pvalue_cache | {"0;1": 0.5}
    path.write_text(json.dumps(stored))
    params = {"covariates": {"covariates": chain.d}, "parameters": {"d_max": 3}}.get(change, {})
    data[250] += change == "rows in the middle"
    found = []
    said = heard(lambda: found.append(CIT(data, "beret", cache_path=str(path), **params)(0, 1)))
    assert (found == [0.5]) == (not said) == (change == "nothing")


def test_mvpc_gets_a_warning_and_omitting_keeps_the_curved_edge(chain, heard):
    register_causal_learn()
    data = chain.to_numpy().copy()
    data[::10, 3] = np.nan
    search = partial(pc, data, 0.01, "beret", nan_policy="omit", show_progress=False)
    assert "mvpc" in heard(search, mvpc=True)
    assert not heard(search)
    assert search().G.graph[0, 1]


def test_mvcdnod_gets_that_warning_too(chain, heard):
    register_causal_learn(nan_policy="omit")
    data = chain.to_numpy()[:, :3].copy()
    data[np.random.default_rng(1).random(len(data)) < 0.1, 2] = np.nan
    context = np.arange(len(data))[:, None] % 2
    search = partial(cdnod, data, context, indep_test="beret", show_progress=False)
    assert "Leave mvcdnod out" in heard(search, mvcdnod=True)
    assert not heard(search)


def test_both_adapters_adjust_for_numbered_sites_and_further_covariates(rng):
    register_causal_learn()
    site, z = rng.integers(1, 26, 600), rng.normal(size=600)
    x, y = rng.normal(size=26)[site] + z + rng.normal(size=(2, 600))
    frame = pd.DataFrame({"x": x, "y": y, "site": site.astype(float)})
    expected = beret_test(x, y, covariates=np.column_stack([site, z])).pvalue
    assert expected > 1e-3
    assert CIT(frame.to_numpy(), "beret", covariates=z)(0, 1, [2]) == pytest.approx(expected)
    assert PgmpyTest(frame, covariates=z).run_test("x", "y", ["site"])[1] == pytest.approx(expected)


def test_the_determined_column_is_named(rng, heard):
    register_causal_learn()
    a, b, noise = rng.random((3, 500)) < 0.2
    frame = pd.DataFrame({"a": a, "b": b, "either": a | b, "scan": (a | b) ^ noise})
    assert "determine either" in heard(PgmpyTest(frame), "scan", "either", ["a", "b"])
    assert "determine X3" in heard(CIT(frame.to_numpy(float), "beret"), 2, 3, [0, 1])


def test_pgmpy_sees_the_size_of_a_curved_effect_wherever_it_takes_a_test(chain):
    pytest.importorskip("pgmpy")
    from pgmpy.base import DAG
    from pgmpy.causal_discovery import PC
    from pgmpy.metrics import FisherC

    test, dag = PgmpyTest(data := chain[["a", "b", "c"]]), DAG([("a", "b"), ("b", "c")])
    assert not test.is_independent("a", "b")
    assert test.effect_size_ == test.statistic_ == test.run_test("a", "b")[0] > 0.6
    assert pickle.loads(pickle.dumps(test)).effect_size_ == test.effect_size_
    assert FisherC(ci_test=test, show_progress=False).evaluate(X=data, causal_graph=dag) > 0.01
    search = PC(ci_test=test, orient_rule="effect", n_jobs=1, show_progress=False)
    assert set(search.fit(data).causal_graph_.edges()) != {("a", "b"), ("c", "b")}
