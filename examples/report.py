"""
From a table to a results paragraph and a figure
================================================

Run ``python examples/report.py DATA_DIR``. The folder holds ``survival_gbsg.csv``: 686 women with
node-positive breast cancer, followed until recurrence or death (Schumacher and others 1994). It
needs pandas and the extra ``effects``.

All factors are named in advance and all are reported, so no estimate is inflated by selection.
"""

# sphinx_gallery_thumbnail_path = "images/report.png"
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from beret_sklearn import BERETSelector, EffectDisplay, SurvivalDisplay, estimate_effects

THERAPY, AGE, NODES = "hormone therapy", "age (years)", "positive nodes"
study = pd.read_csv(Path(sys.argv[1]) / "survival_gbsg.csv")
X = pd.DataFrame(
    {
        THERAPY: study["hormon"].map({0: "no", 1: "yes"}),
        AGE: study["age"],
        NODES: study["nodes"],
        "tumour size (mm)": study["size"],
        "grade": study["grade"].map({1: "I", 2: "II", 3: "III"}),
        "progesterone receptor (fmol)": study["pgr"],
    }
)
y = np.rec.fromarrays([study["status"] == 1, study["rfstime"] / 365.25], names="event,years")

# Which factors matter, and in what shape?
screen = BERETSelector(correction="holm").fit(X, y)
print(screen.summary(), end="\n\n")
tests = pd.DataFrame(screen.results_).set_index("feature")

# How much?
effects = estimate_effects(X, y)
print(effects, end="\n\n")
adjusted = estimate_effects(X, y, [THERAPY], covariates=X.drop(columns=THERAPY))
# For a contrast of your own, recode the column. In breast cancer, 35 is the usual cut-off.
young = estimate_effects(X[AGE] < 35, y)


def ratio(table, contrast):
    (row,) = np.flatnonzero(table["contrast"] == contrast)
    estimate, low, high = (table[name][row] for name in ("estimate", "low", "high"))
    return f"{estimate:.2f} (95% CI {low:.2f} to {high:.2f})"


def pvalue(feature):
    found = tests.loc[feature, "adjusted_pvalue"]
    return "p < 0.001" if found < 0.001 else f"p = {found:.3f}"


paragraph = f"""Of {len(X)} women, {y["event"].sum()} had a recurrence or died. Of the {X.shape[1]}
factors, {tests["selected"].sum()} were associated with recurrence-free survival (Cox score tests,
with Holm's correction). Hormone therapy had a hazard ratio of {ratio(effects, "yes vs no")},
{pvalue(THERAPY)}, and of {ratio(adjusted, "yes vs no")} after adjusting for the other factors.
The number of positive nodes had the strongest association ({pvalue(NODES)}): the hazard ratio of
12 nodes against 3 was {ratio(effects, "12 vs 3")}. The association with age ({pvalue(AGE)}) was
not linear: women under 35 had a hazard ratio of {ratio(young, "True vs False")} against older
women, while that of 65 years against 53 was {ratio(effects, "65 vs 53")}."""
print(textwrap.fill(paragraph, 100))

figure = plt.figure(figsize=(11, 7.4), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=[1.35, 1])
left, right = top.subfigures(1, 2, width_ratios=[1, 1.7])
axes = [left.subplots(), right.subplots(), *bottom.subplots(1, 3)]
SurvivalDisplay.from_data(X, y, [THERAPY], ax=axes[0])
axes[0].set(ylabel="recurrence-free survival", title="")
axes[0].get_legend().set_title(THERAPY, prop={"size": "small"})
axes[0].spines[["top", "right"]].set_visible(False)
EffectDisplay.from_data(X, y, kind="forest", ax=axes[1])
EffectDisplay.from_data(X, y, [AGE, NODES, "progesterone receptor (fmol)"], ax=axes[2:])
for letter, ax in zip("ABCDE", axes, strict=True):
    ax.set_title(letter, loc="left", fontweight="bold")
figure.savefig("report.pdf")
figure.savefig("report.png", dpi=100)
print("""
Figure. (A) Kaplan-Meier curves. (B) Unadjusted hazard ratios from Cox models. (C to E) The natural
splines of three of those models, with the estimates for quantile bins as points. Bands and bars are
pointwise 95% confidence intervals.

Wrote report.pdf and report.png""")
