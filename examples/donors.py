"""
Compare donors, not cells
=========================

First 24 simulated donors, where the truth is known. With ``python examples/donors.py DATA_DIR``,
also a drug against its control within five patients, from ``cells_glioblastoma.csv.gz`` (Zhao and
others 2021).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats

from beret_sklearn import BERETSelector, ScreeningDisplay, find_markers

N_DONORS, N_GENES, N_CHANGED = 24, 2000, 20


def simulate(rng):
    """In cases some genes are higher, and some are off in half the cells, at the same mean."""
    sizes = rng.permutation(np.geomspace(30, 900, N_DONORS).astype(int))
    donor = np.repeat(np.arange(N_DONORS), sizes)
    is_case, depth = donor % 2 == 1, rng.normal(0, 0.3, len(donor))
    means = np.exp(rng.normal(0, 0.3, (N_DONORS, N_GENES))[donor] + depth[:, None])
    means[is_case, :N_CHANGED] *= 2.5
    means[is_case, N_CHANGED : 2 * N_CHANGED] *= 2 * rng.integers(
        2, size=(is_case.sum(), N_CHANGED)
    )
    return sparse.csr_array(rng.poisson(means)), np.where(is_case, "case", "control"), donor, depth


def report(name, is_found):
    higher, bimodal, rest = map(np.sum, np.split(is_found, [N_CHANGED, 2 * N_CHANGED]))
    print(f"{name:<26}{higher:>7}{bimodal:>9}{rest:>7}")


X, condition, donor, depth = simulate(np.random.default_rng(0))
print(f"{X.shape[0]:,} cells of {N_DONORS} donors; {N_CHANGED} genes change in each way\n")
print(f"{'genes found':<26}{'higher':>7}{'bimodal':>9}{'false':>7}")
report("cells as independent", BERETSelector(method="adaptive").fit(X, condition).get_support())

means = pd.DataFrame(X.toarray()).groupby(donor).mean().to_numpy()
pvalues = stats.ttest_ind(means[::2], means[1::2]).pvalue
report("t test on donor means", stats.false_discovery_control(pvalues) <= 0.05)

selector = BERETSelector().fit(X, condition, subjects=donor, covariates=depth)
report("donors as subjects", selector.get_support())
print(f"\n{selector.summary(5)}")
ScreeningDisplay.from_estimator(selector, kind="qq", k=0).figure_.savefig("donors.png", dpi=80)
print("Wrote donors.png")

if len(sys.argv) > 1:
    cells = pd.read_csv(Path(sys.argv[1]) / "cells_glioblastoma.csv.gz")
    genes = cells.iloc[:, 5:]
    with warnings.catch_warnings(record=True) as caught:
        markers = find_markers(
            genes,
            cells["condition"],
            subjects=cells["patient_id"],
            covariates=np.log1p(genes.sum(axis=1)),
            reference="ctrl",
        )
    print("\nPanobinostat against its control, within five patients")
    print(pd.DataFrame(markers)[["feature", "pvalue", "coefficient", "shape"]].head(8))
    print(*(warning.message for warning in caught), sep="\n")
