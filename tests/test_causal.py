"""The adapters, inside the real causal-learn and pgmpy."""

import sys

import numpy as np
import pandas as pd
import pytest

from beret_sklearn import beret_test
from beret_sklearn.causal import PgmpyTest, register_causal_learn

CHAIN = {frozenset("ab"), frozenset("bc")}


@pytest.fixture
def chain(rng):
    """a -> b -> c, with no linear trace of the first step; and d apart."""
    a, e, f, d = rng.normal(size=(4, 500))
    return pd.DataFrame({"a": a, "b": a**2 + e, "c": np.tanh(a**2 + e) + f / 2, "d": d})


def test_causal_learn(chain):
    from causallearn.search.ConstraintBased.PC import pc
    from causallearn.utils.cit import CIT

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
    search = pytest.importorskip(f"pgmpy.{interface}", reason="this pgmpy has only the other").PC
    chain["d"] = np.where(chain.d > 0, "up", "down")
    options = {"significance_level": 0.01, "show_progress": False, "n_jobs": 1}
    if interface == "estimators":
        graph = search(chain).estimate(ci_test=PgmpyTest(), **options)
    else:
        graph = search(ci_test=PgmpyTest(chain), **options).fit(chain).causal_graph_
    assert set(map(frozenset, graph.edges())) == CHAIN


def test_pgmpy_test_gives_an_effect_size_and_needs_data(chain):
    size, pvalue = PgmpyTest(chain)("b", "c", boolean=False)
    assert size == pytest.approx(chain.corr("spearman").b.c, abs=0.05)
    assert pvalue < 1e-20
    with pytest.raises(ValueError, match=r"PgmpyTest\(data\)"):
        PgmpyTest()("a", "b", [])


def test_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "causallearn.utils.cit", None)
    with pytest.raises(ImportError, match="pip install causal-learn"):
        register_causal_learn()
