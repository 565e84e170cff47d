"""Compilation may be slow, but whatever happens to its cache, it does not fail."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numpy.testing import assert_allclose

from beret_sklearn import _compile

LOOP = "from beret_sklearn._compile import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """Makes the loop anew each time, as a new process would, with a cache under tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(LOOP)

    def make():
        namespace = {"__name__": __name__}
        exec(compile(LOOP, str(tmp_path / "loop.py"), "exec"), namespace)
        return namespace["double"]

    return make


def test_loops_run_with_no_cache_folder():
    namespace = {}
    exec(LOOP, namespace)  # no file, so Numba has nowhere to cache
    assert namespace["double"](21) == 42


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[::-1]])
def test_a_damaged_cache_costs_one_compilation(fresh_loop, tmp_path, files, damage):
    fresh_loop()(1)
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    first, second = fresh_loop(), fresh_loop()
    assert (first(21), second(21)) == (42, 42)
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_cache_that_cannot_be_written_is_done_without(fresh_loop, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    loop = fresh_loop()
    monkeypatch.setattr(os, "replace", full_disk)
    assert loop(21) == 42
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_package_that_needs_a_cache_gets_a_temporary_one(tmp_path, monkeypatch):
    source = "import numba\nFOLDER = numba.config.CACHE_DIR\nif not FOLDER: raise RuntimeError"
    (tmp_path / "needs_cache.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert Path(_compile.import_compiling("needs_cache").FOLDER).is_dir()
    assert numba.config.CACHE_DIR == ""


PROGRAM = """
import numpy as np
from beret_sklearn import BERETMeasure, beret_scores, beret_test
rng = np.random.default_rng(0)
X, y = rng.normal(size=(2, 60, 4))
X[:, 1], X[:, 2], X[:, 3] = X[:, 1] > 0, X[:, 2] * (X[:, 2] > 1), X[:, 3].round()
numbers = []
for method in ("beret", "bet", "adaptive"):
    params = {"m": 3, "n_permutations": 79, "method": method, "random_state": 0}
    numbers += [beret_test(X[:, :2], y[:, :2], **params).pvalue]
for method in ("beret", "adaptive"):
    holes = np.where(np.eye(60, 4), np.nan, X)
    numbers += list(beret_scores(holes, y[:, 0], method=method, nan_policy="omit")[0][[0, 3]])
    numbers += list(beret_scores(X[:, [1]], X[:, 1] + y[:, 0] > 0, method=method)[0])
    numbers += list(beret_scores(X[:, :1], y[:, 1], method=method, strata=y[:, 2] > 0)[0])
line = np.arange(100_000.0)  # its squared counts pass 2**31
numbers += list(BERETMeasure(d_max=1).fit(line[:, None], line).measures_)
"""


def test_plain_python_gives_the_same_numbers():
    command = [
        sys.executable,
        "-W",
        "error::RuntimeWarning",
        "-c",
        PROGRAM + "print(np.array(numbers).tolist())",
    ]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    namespace = {}
    exec(PROGRAM, namespace)
    assert_allclose(json.loads(printed), namespace["numbers"], rtol=1e-7)
