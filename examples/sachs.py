"""
Learn a causal graph
====================

Recover a protein-signalling network (Sachs and others 2005) with the PC algorithm. Run
``python examples/sachs.py DATA_DIR``. It needs causal-learn.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc

from beret_sklearn.causal import register_causal_learn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="with sachs.csv and sachs_edges.csv")
parser.add_argument("--quick", action="store_true", help="only the observational rows, and no KCI")
options = parser.parse_args()

cells = pd.read_csv(options.folder / "sachs.csv", encoding="utf-8-sig")
edges = pd.read_csv(options.folder / "sachs_edges.csv", encoding="utf-8-sig")
known = set(map(frozenset, edges.to_numpy()))
condition = cells.pop("condition")
logs = np.log(cells)  # the peers do better on this scale


def search(table: pd.DataFrame, test: str, **params: object) -> None:
    start = time.perf_counter()
    graph = pc(table.to_numpy(), 0.01, indep_test=test, show_progress=False, **params).G.graph
    found = {frozenset(table.columns[pair]) for pair in np.argwhere(graph)}
    seconds = time.perf_counter() - start
    print(f"{test:8} {len(found & known):5} {len(found - known):6} {seconds:8.1f}", flush=True)


register_causal_learn()
HEADER = f"test     found  false  seconds   (of {len(known)} known edges, at level 0.01)"
observed = logs[condition == "cd3_cd28"]
print(f"{len(observed)} observational rows\n{HEADER}")
for test in ["beret", "fisherz"] + ["kci"] * (not options.quick):
    search(observed, test)

if not options.quick:
    print(f"\nAll {len(logs):,} rows, adjusted for the condition\n{HEADER}")
    search(logs, "beret", strata=condition.to_numpy())
    # The peers take no strata, so each condition's means are removed for them.
    centred = logs - logs.groupby(condition).transform("mean")
    search(centred, "fisherz")
    print("KCI needs n x n arrays, so it gets every twelfth row:")
    search(centred[::12], "kci")
