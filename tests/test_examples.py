"""Every example runs, and prints what it is there to show."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
NEED_DATA = ["case_studies", "sachs"]
OWN_PROCESS = ["quickstart", "dask_cluster"]
EXPECTED = {
    "quickstart": "The best feature that is not monotone is flavanoids",
    "pictures": "Wrote wine_classes.png",
    "time_series": "at lag 5, the strongest",
    "double_helix": "Wrote double_helix_null.png",
    "screening_pipeline": "3.0 of 3 true features",
    "grid_search": "fast sine: {'d_max': 3}",
    "single_cell": "1     CST3",
    "covariates": "Explained away: s1, s2",
    "dask_cluster": "same permutations as here: True",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In this process, which has imported and compiled most of what they need."""

    def printed(name, *arguments):
        command = [str(ROOT / "examples" / f"{name}.py"), *map(str, arguments)]
        if name in OWN_PROCESS:
            return subprocess.check_output([sys.executable, *command], cwd=tmp_path, text=True)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", command)
        runpy.run_path(command[0], run_name="__main__")
        return capsys.readouterr().out

    return printed


@pytest.mark.parametrize(
    "name",
    [path.stem for path in sorted(ROOT.glob("examples/*.py")) if path.stem not in NEED_DATA],
)
def test_example(run, name):
    assert EXPECTED[name] in run(name)


def test_case_studies(run, tmp_path, data_dir):
    assert "0.4303" in run("case_studies", data_dir.resolve(), "--quick")
    assert len(list(tmp_path.glob("*.png"))) == 6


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
    code = re.sub(r"\n\n(?=rank )", "\n<BLANKLINE>\n", text.replace("```", ""))
    session = doctest.DocTestParser().get_doctest(code, {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(session).failed == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
