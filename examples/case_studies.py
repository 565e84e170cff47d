"""
Redo the paper's case studies
=============================

Run ``python examples/case_studies.py DATA_DIR`` in a checkout, since HHG and MINT come from
``benchmarks/competitors.py``. ``docs/data.md`` says where to get the data.
"""

# sphinx_gallery_thumbnail_path = "images/house_price.png"
import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from beret_sklearn import BERETTest, SymmetryDisplay

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import competitors

SUBSAMPLES = (64, 32)
STUDIES = {
    "life_expectancy": ["latitude", "longitude", "life_expectancy"],
    "mortality_rate": ["gdp_per_capita", "birth_rate", "death_rate"],
    "house_price": ["latitude", "longitude", "price_per_unit_area"],
}


def read_study(folder: Path, name: str) -> pd.DataFrame:
    path, columns = folder / f"{name}.csv", STUDIES[name]
    try:
        encoding = "utf-16" if path.read_bytes()[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        header = path.read_text(encoding, errors="replace").lstrip().partition("\n")[0]
        separator = max(",;\t", key=header.count)
        table = pd.read_csv(path, sep=separator, encoding=encoding, encoding_errors="replace")
        table = table.rename(columns=lambda label: label.strip().lower()).dropna(how="all")
        frame = table[columns].astype(float)
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"Cannot read the numeric columns {columns} from {path}: {error}")
    if frame.isna().any(axis=None):
        sys.exit(f"{path} has a missing value in {frame.columns[frame.isna().any()].tolist()}.")
    if len(frame) < SUBSAMPLES[0]:
        sys.exit(f"{path} has {len(frame)} rows, and the subsamples need {SUBSAMPLES[0]}.")
    if np.allclose(frame.iloc[-1], frame.iloc[:-1].sum(), rtol=1e-3):
        sys.exit(f"The last row of {path} is the total of the others. Remove it.")
    return frame


def canonical_pvalue(X: np.ndarray, y: np.ndarray) -> float:
    """Bartlett's chi-square for Wilks' lambda, or with one response its exact F test."""
    (n, p), q = X.shape, y.shape[1]
    bases = [np.linalg.qr(side - side.mean(axis=0))[0] for side in (X, y)]
    wilks = np.prod(1 - np.linalg.svd(bases[0].T @ bases[1], compute_uv=False) ** 2)
    if q == 1:
        return stats.beta.cdf(wilks, (n - p - 1) / 2, p / 2)
    return stats.chi2.sf(-(n - 1 - (p + q + 1) / 2) * np.log(wilks), p * q)


def pvalues(X: np.ndarray, y: np.ndarray, rng: np.random.Generator, count: int) -> pd.Series:
    """The peers see the raw columns, as in the paper."""
    test = BERETTest(n_permutations=count, random_state=rng)
    draws = competitors.orders(rng, len(X), count)
    results = {"BERET": test.fit(X, y).pvalue_}
    test.set_params(d_max=1, linear_test="dcor_t", standardize=False, calibration="asymptotic")
    return pd.Series(
        results
        | {
            "dCor": test.fit(X, y).pvalue_,
            "HHG": competitors.first_rank(competitors.hhg_statistics(X, y, draws)),
            "MINT": competitors.first_rank(competitors.mint_statistics(X, y, draws)),
            "CC": canonical_pvalue(X, y),
        }
    )


def run_study(name: str, frame: pd.DataFrame, permutations: int, subsamples: int) -> None:
    rng = np.random.default_rng(0)
    X, y = frame.iloc[:, :2], frame.iloc[:, 2:]
    noise = rng.normal(size=(4, len(frame)))
    noisy = X.assign(noise1=noise[0], noise2=noise[1]), y.assign(noise3=noise[2], noise4=noise[3])

    table = {}
    for label, suffix, pair in (("original", "", (X, y)), ("with noise", "_noise", noisy)):
        table[label] = pvalues(pair[0].to_numpy(), pair[1].to_numpy(), rng, permutations)
        display = SymmetryDisplay.from_estimator(BERETTest(random_state=0).fit(*pair), *pair, k=4)
        display.figure_.savefig(f"{name}{suffix}.png", dpi=75)
    for size in SUBSAMPLES:
        picks = (rng.choice(len(frame), size, replace=False) for _ in range(subsamples))
        runs = [
            pvalues(X.to_numpy()[rows], y.to_numpy()[rows], rng, permutations) for rows in picks
        ]
        table[f"n = {size}"] = pd.DataFrame(runs).mean()
    print(f"\n{name}, {len(frame)} rows (figures: {name}.png, {name}_noise.png)")
    print(pd.DataFrame(table).T.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--quick", action="store_true", help="fewer permutations and subsamples")
    options = parser.parse_args()
    frames = {name: read_study(options.data_dir, name) for name in STUDIES}
    for study, data in frames.items():
        run_study(study, data, *((99, 3) if options.quick else (1000, 100)))
