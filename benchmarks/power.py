"""The paper's simulations: 12 scenarios, noise 1 to 10, n = 128, level 0.1.

Each finished cell is saved under results/, so a stopped run resumes where it was.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, parser, print_table
from competitors import SCALAR_TESTS, VECTOR_TESTS
from joblib import Parallel, delayed

from beret_sklearn import BERETTest
from beret_sklearn.datasets import SCENARIOS, make_dependence

LEVEL = 0.1
SUMMARY_NOISE = [4, 7, 10]
SLOW = {"hhg", "mint"}  # these see half the samples
OURS = {"adaptive": "#c0392b", "beret": "#111111"}


def cell_power(scenario: str, noise: int, samples: int) -> dict[str, float]:
    is_scalar = not scenario.startswith("mv_")
    peers = VECTOR_TESTS | SCALAR_TESTS if is_scalar else VECTOR_TESTS
    methods = {"beret": "beret", "adaptive": "adaptive"} | ({"max_bet": "bet"} if is_scalar else {})
    pvalues: dict[str, list[float]] = {name: [] for name in [*methods, *peers]}
    for sample in range(samples):
        rng = np.random.default_rng([SCENARIOS.index(scenario), noise, sample, 1])
        X, y = make_dependence(scenario, 128, noise, rng)
        for name, method in methods.items():
            test = BERETTest(method=method, alpha=LEVEL, n_permutations=199, random_state=rng)
            pvalues[name].append(test.fit(X, y).pvalue_)
        for name, peer in peers.items():
            if name not in SLOW or sample < samples / 2:
                pvalues[name].append(peer(X, y[:, None], rng))
    return {name: float(np.mean(np.array(values) <= LEVEL)) for name, values in pvalues.items()}


def saved_cell(scenario: str, noise: int, samples: int, resume: bool) -> dict[str, object]:
    path = RESULTS / f"power_{samples}" / f"{scenario}_{noise}.json"
    if not (resume and path.exists()):
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(cell_power(scenario, noise, samples)))
        unfinished.replace(path)
    return {"scenario": scenario, "noise_level": noise, **json.loads(path.read_text())}


def summarize(table: pd.DataFrame) -> None:
    cells = table[table.index.get_level_values("noise_level").isin(SUMMARY_NOISE)]
    means = cells.groupby("scenario", sort=False).mean()
    means.loc["all scalar"] = means.iloc[:6].mean()
    means.loc["all"] = cells.mean(skipna=False)
    rows = ([name, *(f"{v:.2f}".replace("nan", "") for v in row)] for name, row in means.iterrows())
    print_table("Mean power at noise 4, 7 and 10", ["scenario", *means.columns], rows)
    peers = cells.drop(columns=list(OURS))
    print(
        f"\nadaptive {cells.adaptive.mean():.3f}; best peer per cell {peers.max(axis=1).mean():.3f}"
    )
    gaps = (cells.adaptive - peers.max(axis=1)).nsmallest(8)
    rows = (
        [*at, cells.adaptive[at], peers.loc[at].idxmax(), peers.loc[at].max()] for at in gaps.index
    )
    print_table("Where a peer leads most", ["scenario", "noise", "adaptive", "peer", "power"], rows)


def compare(table: pd.DataFrame, path: Path, samples: int) -> None:
    """Against a table of power from 300 samples a cell, in standard errors."""
    reference = pd.read_csv(path, index_col=["scenario", "noise_level"])
    reference = reference.rename(columns={"paper_draft": "beret"}).drop(columns="adaptive_draft")
    ours = table.loc[reference.index, reference.columns]
    counts = np.array([samples / (2 if name in SLOW else 1) for name in ours])
    pooled = ((counts * ours + 300 * reference) / (counts + 300)).clip(0.005, 0.995)
    z = (ours - reference) / np.sqrt(pooled * (1 - pooled) * (1 / counts + 1 / 300))
    rows = ([c, ours[c].mean(), reference[c].mean(), z[c].abs().max(), z[c].std()] for c in ours)
    print_table("Against the reference", ["test", "here", "there", "largest z", "s.d. of z"], rows)
    gaps = table.adaptive[reference.index] - reference.drop(columns="beret").max(axis=1)
    print(f"\nadaptive less the reference's best peer, at worst: {gaps.min():.3f} {gaps.idxmin()}")


def draw_curves(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 11), layout="constrained")
    axes = figure.subplots(4, 3, sharex=True, sharey=True)
    colours = dict(zip(table.columns.drop(list(OURS)), [f"C{c}" for c in "01245689"], strict=True))
    for scenario, ax in zip(SCENARIOS, axes.flat, strict=True):
        for name, curve in table.loc[scenario].dropna(axis=1).items():
            style = {"lw": 2.4, "zorder": 3} if name in OURS else {"lw": 1.1, "marker": "."}
            ax.plot(curve, label=name, color=(OURS | colours)[name], **style)
        ax.axhline(LEVEL, color="grey", lw=0.6, ls=":")
        ax.set(title=scenario, ylim=(0, 1.03))
    figure.supxlabel("noise level")
    figure.supylabel("power at level 0.1, n = 128")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=85)
    print(f"\nWrote {path}")


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--jobs", type=int, default=-1)
    arguments.add_argument("--reference", type=Path, help="a CSV of power to compare with")
    arguments.add_argument("--figure", type=Path, default=RESULTS / "power.png")
    options = arguments.parse_args()
    count = 20 if options.quick else 1000
    levels = SUMMARY_NOISE if options.quick else range(1, 11)
    cell = delayed(partial(saved_cell, samples=count, resume=not options.quick))
    tasks = (cell(name, noise) for noise in levels for name in SCENARIOS)
    results = pd.DataFrame(Parallel(options.jobs)(tasks)).sort_values("noise_level", kind="stable")
    results = results.set_index(["scenario", "noise_level"])
    summarize(results)
    if options.reference:
        compare(results, options.reference, count)
    draw_curves(results, options.figure)
