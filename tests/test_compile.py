"""Compilation may be slow, but it happens once, and whatever befalls its cache it does not fail."""

import gc
import json
import os
import shutil
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from numba.core.compiler import CompileResult
from numpy.testing import assert_allclose

import beret_sklearn
from beret_sklearn import __main__ as command_line
from beret_sklearn._compiling import cache, compiled_step, folder, messages
from beret_sklearn._compiling.importing import import_compiling

PACKAGE = Path(beret_sklearn.__file__).parent
QUICKSTART = PACKAGE.parent / "examples" / "quickstart.py"
LOOP = """
from beret_sklearn._compiling import compiled

@compiled
def double(x):
    return 2 * x
"""
needs_posix = pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME and modes")


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """Makes the loop anew each time, as a new process would, with a cache under tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    loops = list(cache.LOOPS)

    def make(source=LOOP, path="loop.py", **namespace):
        cache.LOOPS.clear()
        cache.announce_compiling.cache_clear()
        cache._remove_outdated_once.cache_clear()
        namespace["__name__"] = __name__
        exec(compile(source, str(tmp_path / path), "exec"), namespace)
        return namespace["double"]

    yield make
    cache.LOOPS[:] = loops
    messages.CACHE_FAULTS.clear()


@pytest.fixture
def user_folder(fresh_loop, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path / "home" / "beret-sklearn"


def is_loaded(loop, argument=21, result=42):
    assert loop(argument) == result
    return bool(loop.stats.cache_hits)


def run(*arguments, **environment):
    command, environment = [sys.executable, *map(str, arguments)], os.environ | environment
    environment = {name: str(value) for name, value in environment.items() if value is not None}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_the_key_is_the_imported_code_and_not_its_file(fresh_loop, tmp_path):
    old = fresh_loop()
    (tmp_path / "loop.py").write_text(tripled := LOOP.replace("2 * x", "3 * x"))  # an upgrade
    assert not is_loaded(old)
    assert not is_loaded(fresh_loop(tripled), 21, 63)
    assert is_loaded(fresh_loop("\n# moved down\n" + LOOP, "elsewhere.py"))
    assert not is_loaded(fresh_loop(LOOP.replace("compiled", "compiled_simd")))


def test_the_order_of_a_tuple_s_fields_is_part_of_the_key(fresh_loop, monkeypatch):
    source = LOOP.replace("2 * x", "2 * x.a")
    for fields, result in (("a b", 2), ("b a", 4)):
        pair = namedtuple("Pair", fields, module=__name__)
        monkeypatch.setitem(globals(), "Pair", pair)
        assert not is_loaded(fresh_loop(source), pair(1, 2), result)
        assert is_loaded(fresh_loop(source), pair(1, 2), result)


def test_a_changed_constant_or_loop_of_another_file_is_built_in_anew(fresh_loop):
    source = LOOP.replace("2 * x", "FACTOR * step(x)")

    @numba.njit
    def same(x):
        return x

    @numba.njit
    def next_up(x):
        return x + 1

    assert not is_loaded(fresh_loop(source, FACTOR=2, step=same), 10, 20)
    assert not is_loaded(fresh_loop(source, FACTOR=3, step=same), 10, 30)
    assert not is_loaded(fresh_loop(source, FACTOR=3, step=next_up), 10, 33)
    assert is_loaded(fresh_loop(source, FACTOR=3, step=next_up), 10, 33)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:500] + bytes(99) + b[599:]],
)
def test_a_damaged_cache_costs_one_compilation(fresh_loop, tmp_path, damage):
    fresh_loop()(1)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(fresh_loop()) for _ in range(2)] == [False, True]


def test_a_cache_that_cannot_be_written_is_done_without(fresh_loop, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full_disk)
    assert not is_loaded(fresh_loop())
    assert not list(tmp_path.rglob("*.nbc*"))


@pytest.mark.parametrize("setting", ["USING_SVML", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX"])
def test_a_setting_that_changes_the_machine_code_changes_the_key(monkeypatch, setting):
    codegen = numba.njit(lambda: 0).targetctx.codegen()
    before = cache.platform_key(codegen)
    monkeypatch.setattr(numba.config, setting, not getattr(numba.config, setting))
    assert cache.platform_key(codegen) != before


def without_an_import(monkeypatch):
    monkeypatch.delitem(sys.modules, cache.__name__)
    monkeypatch.delattr("numba.core.caching.NullCache")


def with_a_renamed_cache(monkeypatch):
    ignores_writes = property(lambda _: numba.core.caching.NullCache(), lambda *_: None)
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "_cache", ignores_writes, raising=False)


CHANGES_TO_NUMBA = {
    "import": without_an_import,
    "attribute": with_a_renamed_cache,
    "loading": lambda monkeypatch: monkeypatch.delattr(CompileResult, "_rebuild"),
    "saving": lambda monkeypatch: monkeypatch.delattr(CompileResult, "_reduce"),
    "option": lambda monkeypatch: monkeypatch.delattr(
        numba.core.cpu.CPUTargetOptions.__base__, "no_cfunc_wrapper"
    ),
}


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_a_changed_numba_compiles_plainly_with_one_warning(fresh_loop, monkeypatch, change):
    source = LOOP.replace("2 * x", "2 * same(x)")
    fresh_loop(source, same=compiled_step(lambda x: x))(1)
    CHANGES_TO_NUMBA[change](monkeypatch)
    loop = fresh_loop(source, same=compiled_step(lambda x: x))
    with pytest.warns(UserWarning, match="each process compiles anew") as caught:
        assert (loop(21), loop(0.25), loop(1j)) == (42, 0.5, 2j)
    assert len(caught) == 1


def test_a_wrong_argument_is_not_blamed_on_numba(fresh_loop):
    loop = fresh_loop()
    with pytest.raises(numba.TypingError):
        loop(None)
    assert not is_loaded(loop)
    assert is_loaded(fresh_loop())
    assert not messages.CACHE_FAULTS


@pytest.mark.filterwarnings("ignore:The cache of compiled code")
@pytest.mark.parametrize("cause", ["No space", "does not work with Numba", "DISABLE_JIT", None])
def test_the_command_fails_unless_it_stores_the_code(fresh_loop, monkeypatch, capsys, cause):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    loop = fresh_loop()
    monkeypatch.setattr(command_line, "run_every_loop", lambda verbose: loop(1))
    monkeypatch.setattr(sys, "argv", ["beret_sklearn", "compile"])
    if cause is None:
        command_line.main()
        assert "Every loop is compiled" in capsys.readouterr().out
        return
    if cause == "No space":
        monkeypatch.setattr(os, "replace", full_disk)
    elif cause == "DISABLE_JIT":
        monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    else:
        CHANGES_TO_NUMBA["saving"](monkeypatch)
    with pytest.raises(SystemExit, match=cause):
        command_line.main()


@needs_posix
def test_the_default_folder_is_the_user_s_alone(fresh_loop, user_folder):
    assert [is_loaded(fresh_loop()) for _ in range(2)] == [False, True]
    assert user_folder.stat().st_mode & 0o777 == 0o700


@needs_posix
@pytest.mark.parametrize(("opened", "mode"), [(".", 0o777), (".", 0o770), ("..", 0o777)])
def test_a_folder_that_others_can_write_is_not_used(fresh_loop, user_folder, capsys, opened, mode):
    fresh_loop()(1)
    (user_folder / opened).chmod(mode)
    loop = fresh_loop()
    assert not is_loaded(loop)
    assert loop(0.5) == 1
    assert len(list(user_folder.iterdir())) == 1
    assert "in every process" in capsys.readouterr().err


def test_old_versions_are_cleared_out(fresh_loop, tmp_path):
    def version(factor):
        return is_loaded(fresh_loop(LOOP.replace("2 *", f"{factor} *")), 1, factor)

    def age(days):
        for path in tmp_path.rglob("*.nbc"):
            os.utime(path, (time.time(), path.stat().st_mtime - days * 86_400))

    for factor in (3, 4, 5, 3, 6):
        version(factor)
        age(1)
    assert len(list(tmp_path.rglob("*.nbc"))) == 3
    assert [version(factor) for factor in (3, 5, 6)] == [True] * 3  # 4 was used longest ago
    age(31)
    (foreign := folder.cache_folder() / "notes.txt").touch()
    assert fresh_loop(LOOP.replace("2 *", "6 *"))(0.5) == 3
    assert len(list(tmp_path.rglob("*.nbc"))) == 2  # both of this version, however old
    assert foreign.exists()


def test_compiling_is_announced_once_and_loading_never(fresh_loop, capsys, monkeypatch):
    loop = fresh_loop()
    loop(1), loop(1.0)
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "compiling" in printed.err
    assert "happens once" in printed.err
    assert is_loaded(fresh_loop())
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys, "stderr", None)
    assert fresh_loop()(1j) == 2j
    assert gc.isenabled()


@needs_posix
@pytest.mark.slow
def test_a_second_install_compiles_nothing_and_neither_is_written_to(tmp_path):
    program = (
        "import numpy, beret_sklearn; from beret_sklearn._basis.ranks import project\n"
        "project(numpy.ones((2, 3)), numpy.ones((1, 2))); print(beret_sklearn.__file__)"
    )
    first = tmp_path / "first"
    shutil.copytree(PACKAGE, first / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    files = set(first.rglob("*"))
    second = Path(shutil.make_archive(tmp_path / "app", "zip", first)).rename(tmp_path / "a.zipapp")
    settings = {"NUMBA_CACHE_DIR": None, "XDG_CACHE_HOME": tmp_path / "home"}
    for install in (first, second):
        done = run("-BPc", program, PYTHONPATH=install, **settings)
        assert done.stdout.startswith(str(install))
        assert ("compiling" in done.stderr) == (install == first)
    assert set(first.rglob("*")) == files


@pytest.mark.slow
def test_the_command_compiles_every_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert str(tmp_path) in run("-m", "beret_sklearn", "compile", NUMBA_CACHE_DIR=tmp_path).stdout
    compiled = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbc")}
    assert compiled == set(map(cache.loop_name, cache.LOOPS))
    for arguments in ([QUICKSTART], ["-c", PROGRAM]):
        assert "compiling" not in run(*arguments, NUMBA_CACHE_DIR=tmp_path).stderr


TRACED = """
import json, sys
from sklearn.datasets import load_wine
from beret_sklearn import BERETSelector, BERETTest
X, calls = load_wine().data, {}
for method in ("adaptive", "beret"):
    called = calls[method] = {}
    sys.setprofile(lambda frame, *_: called.update({frame.f_code.co_name: True}))
    BERETSelector(method=method).fit(X[:, [0, 6]], X[:, 9])
    BERETTest(method=method, calibration="asymptotic").fit(X[:, [6]], X[:, 9]).summary()
    sys.setprofile(None)
print(json.dumps(calls))
"""


@pytest.mark.slow
def test_a_first_call_compiles_no_loop_that_it_does_not_run():
    """A loop is compiled with all those that it names, whether or not they are reached."""
    names = {loop.__name__ for loop in cache.LOOPS}
    for called in json.loads(run("-c", TRACED, NUMBA_DISABLE_JIT=1).stdout).values():
        run_loops = [loop for loop in cache.LOOPS if loop.__name__ in called]
        assert len(run_loops) > 20
        named = {name for loop in run_loops for name in loop.py_func.__code__.co_names}
        assert named & names <= set(called)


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
from beret_sklearn import BERETMeasure, beret_scores, beret_test, top_pairs
rng = np.random.default_rng(0)
X, y = rng.normal(size=(2, 60, 4))
X[:, 1], X[:, 2], X[:, 3] = X[:, 1] > 0, X[:, 2] * (X[:, 2] > 1), X[:, 3].round()
numbers = []
for method in ("beret", "bet", "adaptive"):
    params = {"m": 3, "n_permutations": 79, "method": method, "random_state": 0}
    numbers += [beret_test(X[:, :2], y[:, :2], **params).pvalue]
for method in ("beret", "adaptive"):
    incomplete = np.where(np.eye(60, 4), np.nan, X)
    numbers += list(beret_scores(incomplete, y[:, 0], method=method, nan_policy="omit")[0][[0, 3]])
    numbers += list(beret_scores(X[:, [1]], X[:, 1] + y[:, 0] > 0, method=method)[0])
    numbers += list(beret_scores(X[:, :1], y[:, 1], method=method, strata=y[:, 2] > 0)[0])
numbers += list(top_pairs(incomplete, k=2, nan_policy="omit")["score"])
line = np.arange(100_000.0)  # its squared counts pass 2**31
numbers += list(BERETMeasure(d_max=1).fit(line[:, None], line).measures_)
"""


@pytest.mark.slow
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


# A signal that arrives during a loop is handled in the next Python code to run. That is Numba's
# own, if the loop returns an array. So interrupt each call there, once for each line that asks.
INTERRUPTED = """
import json, sys, warnings
from numba.core.serialize import _numba_unpickle
from beret_sklearn._warm_up import _calls
warnings.simplefilter("ignore")
raised = {}

def interrupt(frame, event, _):
    global place
    if event == "call" and frame.f_code is _numba_unpickle.__code__:
        caller = frame.f_back
        line = f"{caller.f_globals['__name__']}:{caller.f_lineno}"
        if line not in raised:
            place, raised[line] = line, "nothing"
            raise KeyboardInterrupt

for call in _calls():
    call()  # compiling is not what is interrupted
    while True:
        place = None
        sys.setprofile(interrupt)
        try:
            call()
        except BaseException as error:
            raised[place] = type(error).__name__
        sys.setprofile(None)
        if place is None:
            break
print(json.dumps(raised))
"""


@pytest.mark.slow
def test_ctrl_c_during_any_loop_raises_keyboard_interrupt():
    raised = json.loads(run("-c", INTERRUPTED).stdout)
    assert len(raised) > 10
    assert raised == dict.fromkeys(raised, "KeyboardInterrupt")


IN_ORDER = """
import json, sys
from beret_sklearn._compiling import compiled, compiled_simd

@compiled
def as_written(x, y):
    return x**2 - y

@compiled_simd
def reordered(x, y):
    return x**2 - y

# The square needs 61 bits, so a fused multiply-add leaves 2**-60 where plain arithmetic leaves 0.
print(json.dumps({name: globals()[name](1 + 2**-30, 1 + 2**-29) for name in sys.argv[1:]}))
"""


@pytest.mark.slow
def test_the_order_of_compiling_changes_no_bit(tmp_path):
    first, second = (
        json.loads(run("-c", IN_ORDER, *order, NUMBA_CACHE_DIR=tmp_path / order[0]).stdout)
        for order in (("as_written", "reordered"), ("reordered", "as_written"))
    )
    assert first == second
    assert first["as_written"] == 0
