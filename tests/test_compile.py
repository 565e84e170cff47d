"""Compilation may be slow, but whatever happens to its cache, it does not fail."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numpy.testing import assert_allclose

from beret_sklearn._compiling.importing import import_compiling

LOOP = (
    "from beret_sklearn._compiling import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
)


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """Makes the loop anew each time, as a new process would, with a cache under tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(LOOP)

    def make(source=LOOP, **namespace):
        if source != (tmp_path / "loop.py").read_text():
            (tmp_path / "loop.py").write_text(source)
        namespace["__name__"] = __name__
        exec(compile(source, str(tmp_path / "loop.py"), "exec"), namespace)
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


def test_a_file_that_holds_another_signature_is_not_run(fresh_loop, tmp_path):
    loop = fresh_loop()
    loop(1), loop(1.0)
    of_integers, of_floats = sorted(tmp_path.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())  # as when two processes save at once
    assert fresh_loop()(0.75) == 1.5


def test_a_changed_constant_or_loop_of_another_file_is_built_in_anew(fresh_loop):
    source = LOOP.replace("2 * x", "FACTOR * step(x)")

    @numba.njit
    def same(x):
        return x

    @numba.njit
    def next_up(x):
        return x + 1

    assert fresh_loop(source, FACTOR=2, step=same)(10) == 20
    assert fresh_loop(source, FACTOR=3, step=same)(10) == 30
    assert fresh_loop(source, FACTOR=3, step=next_up)(10) == 33
    unchanged = fresh_loop(source, FACTOR=3, step=next_up)
    assert (unchanged(10), len(unchanged.stats.cache_hits)) == (33, 1)


GUFUNC = """
import numba

@numba.guvectorize(["(f8, f8[:])"], "()->()", cache=True)
def double(x, out):
    out[0] = 2 * x
"""


def test_an_imported_package_caches_no_gufunc(tmp_path, monkeypatch):
    (tmp_path / "has_gufunc.py").write_text(GUFUNC)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    guvectorize = numba.guvectorize
    assert import_compiling("has_gufunc").double(21.0) == 42
    assert not list(tmp_path.rglob("*.nb?"))
    assert numba.guvectorize is guvectorize


def test_a_package_that_needs_a_cache_gets_a_temporary_one(tmp_path, monkeypatch):
    source = "import numba\nFOLDER = numba.config.CACHE_DIR\nif not FOLDER: raise RuntimeError"
    (tmp_path / "needs_cache.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert Path(import_compiling("needs_cache").FOLDER).is_dir()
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
