"""Every example runs, and prints what it is there to show."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
TESTED_ELSEWHERE = ["case_studies", "donors", "forward_selection", "report", "sachs", "survival"]
TESTED_ELSEWHERE += ["trial"]
SLOW = ["dask_cluster", "grid_search", "screening_pipeline", "single_cell"]
EXPECTED = {
    "quickstart": "The best feature that is not monotone is flavanoids",
    "paper": "equal the package's",
    "pictures": "Wrote wine_classes.png",
    "time_series": "at lag 5, the strongest",
    "double_helix": "Wrote double_helix_null.png",
    "screening_pipeline": "3.0 of 3 true features",
    "grid_search": "fast sine: {'d_max': 3}",
    "single_cell": "1     CST3",
    "covariates": "Explained away: s1, s2",
    "dask_cluster": "same permutations as here: True",
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.slow] if path.stem in SLOW else [])
        for path in sorted(ROOT.glob("examples/*.py"))
        if path.stem not in TESTED_ELSEWHERE
    ],
)
def test_example(run, name):
    assert EXPECTED[name] in run(name)


@pytest.mark.slow
def test_forward_selection_shows_a_gain(run):
    ours, *peers = map(float, re.findall(r"accuracy (\S+)", run("forward_selection")))
    assert len(peers) == 3
    assert ours > max(peers)


def test_donors(run, data_dir):
    printed = run("donors", data_dir.resolve())
    cells, means, donors = np.array(re.findall(r"[a-z] +(\d+) +(\d+) +(\d+)\n", printed), dtype=int)
    assert cells[2] > 100 > 5 > donors[2]
    assert min(donors[:2]) > 15 > means[1]
    assert "at least 14 subjects" in printed


def test_trial(run, data_dir):
    change, between, real = re.split(
        r'comparison="between"|Wrote', run("trial", data_dir.resolve())
    )
    assert "slope is higher in drug" in change
    assert "course bends down more in drug" in change
    assert ("imbalanced" in change, "imbalanced" in between) == (False, True)
    assert "X and y are dependent between subjects" in real


def test_report(run, data_dir, tmp_path):
    printed = " ".join(run("report", data_dir.resolve()).split())
    assert "Hormone therapy had a hazard ratio of 0.69 (95% CI 0.54 to 0.89)" in printed
    assert (tmp_path / "report.pdf").stat().st_size


@pytest.mark.slow
def test_survival(run, data_dir):
    printed = run("survival", data_dir.resolve(), "--repeats", 1)
    concordances = np.array(re.findall(r"concordance (\S+)", printed), dtype=float).reshape(3, 3)
    assert concordances.min() > 0.62
    assert np.all(concordances[:, 1] > concordances[:, 0] - 0.03)
    assert "Wrote survival_curves.png" in printed


def test_sachs(run, data_dir):
    rows = re.findall(r"beret +(\d+) +(\d+)", run("sachs", data_dir.resolve(), "--quick"))
    ((found, false),) = np.array(rows, dtype=int)
    assert found >= 6
    assert false <= 2


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_documented_code_and_links(page):
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)\n+```", text, flags=re.DOTALL)
    code = "\n".join(block.replace("\n\n", "\n<BLANKLINE>\n") for block in blocks)
    session = doctest.DocTestParser().get_doctest(code, {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(session).failed == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
