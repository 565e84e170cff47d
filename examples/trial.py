"""
Analyse a trial with repeated visits
====================================

First a simulated trial with 500 outcomes, where the truth is known. With ``python examples/trial.py
DATA_DIR``, also a real one: 111 patients with a respiratory illness, seen at the start and monthly
for four months, from ``visits_respiratory.csv`` (Davis 1991).
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from beret_sklearn import BERETSelector, BERETTest, SymmetryDisplay

N_PATIENTS, N_OUTCOMES = 60, 500


def simulate(rng):
    """The drug steepens one outcome, and lifts one for a while. A third differs from the start."""
    visits = np.minimum(rng.integers(3, 12, N_PATIENTS), 6)  # a third drop out
    patient = np.repeat(np.arange(N_PATIENTS), visits)
    week = np.concatenate([4.0 * np.arange(count) for count in visits])
    week += rng.uniform(-1, 1, len(week))
    is_treated, progress = patient % 2 == 1, week[:, None] / 20
    levels, slopes = rng.normal(size=(2, N_PATIENTS, N_OUTCOMES))[:, patient]
    X = levels + (2 + slopes) * progress + rng.normal(size=levels.shape)
    X[:, :3] += (
        is_treated[:, None] * np.c_[3 * progress, 3 * np.sin(np.pi * progress), 2 + 0 * week]
    )
    X[rng.random(X.shape) < 0.05] = np.nan
    names = ["steeper", "transient", "imbalanced", *(f"noise {at}" for at in range(3, N_OUTCOMES))]
    arm = pd.Series(np.where(is_treated, "drug", "placebo"), name="arm")
    return pd.DataFrame(X, columns=names), arm, patient, week


X, arm, patient, week = simulate(np.random.default_rng(0))
for comparison in ("change", "between"):
    selector = BERETSelector(comparison=comparison, nan_policy="omit")
    results = pd.DataFrame(selector.fit(X, arm, subjects=patient, time=week).results_)
    print(f'comparison="{comparison}"')
    print(results.query("selected")[["feature", "adjusted_pvalue", "coefficient", "shape"]], "\n")

test = BERETTest(comparison="change", nan_policy="omit")
test.fit(arm.to_frame(), X["steeper"], subjects=patient, time=week)
display = SymmetryDisplay.from_estimator(test, arm.to_frame(), X["steeper"], k=1)
display.figure_.savefig("trial.png", dpi=80)
print("Wrote trial.png")

if len(sys.argv) > 1:
    trial = pd.read_csv(Path(sys.argv[1]) / "visits_respiratory.csv")
    trial["good"] = trial["status"] == "good"
    print("\nDo the arms take different courses?")
    test = BERETTest(comparison="change")
    test.fit(trial[["treatment"]], trial["good"], subjects=trial["subject"], time=trial["month"])
    print(test.summary(1))

    print("\nAre the treated better off during follow-up, given their status at the start?")
    trial["baseline"] = trial.groupby("subject")["good"].transform("first")
    later = trial.query("month > 0")
    test = BERETTest(comparison="between").fit(
        later[["treatment"]],
        later["good"],
        subjects=later["subject"],
        time=later["month"],
        strata=later["centre"],
        covariates=later["baseline"],
    )
    print(test.summary(1))
