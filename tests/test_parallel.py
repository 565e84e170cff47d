"""One random_state, one result: for threads, processes and Dask."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
import sklearn
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from beret_sklearn import (
    BERETForwardSelector,
    BERETSelector,
    BERETTest,
    find_markers,
    interacting_pairs,
    mutual_test,
    pairwise_beret,
    top_pairs,
)
from beret_sklearn._utils import blas
from beret_sklearn._utils.parallel import map_tasks

X = np.random.default_rng(0).normal(size=(300, 1500))
X[:, ::3] = X[:, ::3].round()
Y = X[:, 1] ** 2 + X[:, 2]


def results(n_jobs):
    shared, wide = {"n_jobs": n_jobs, "random_state": 0}, np.hstack([X, X[::-1, :400]])
    return [
        BERETTest(n_permutations=4000, **shared).fit(X[:, :2], X[:, 2:4]).null_distribution_,
        BERETTest(method="adaptive", **shared).fit(X[:, :2], Y, strata=Y > 1).null_distribution_,
        BERETSelector(feature_groups=[[4, 5]], **shared).fit(X, Y).scores_,
        pairwise_beret(X[:, :6], **shared)[0],
        BERETSelector(method="adaptive", **shared).fit(X, Y).scores_,
        top_pairs(X[:60, :1100], k=5, **shared)["score"],
        find_markers(X[:, :600], np.digitize(Y, [0, 1]), **shared)["coefficient"],
        mutual_test(X[:, 4:8], n_permutations=300, **shared).pvalue,
        BERETForwardSelector(4, **shared).fit(wide, Y * X[:, 900]).path_["score"],
        interacting_pairs(X[:, :600], Y, k=5, **shared)["score"],
        BERETSelector(5, **shared).fit(wide, Y, subjects=np.arange(300) ** 2 // 3000).scores_,
        BERETSelector(target_type="survival", **shared)
        .fit(wide, np.c_[X[:, 4] > 0, np.exp(Y)])
        .scores_,
    ]


@pytest.fixture(scope="module")
def expected():
    return results(None)


def assert_identical(got, expected):
    for one, other in zip(got, expected, strict=True):
        assert_array_equal(one, other)


def worker_state(shared, task):
    time.sleep(0.02)  # or one worker could take every task
    pools = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return (os.getpid(), threading.get_ident()), pools, sklearn.get_config()["working_memory"]


PROCESSES = [pytest.param(name, marks=pytest.mark.slow) for name in ("loky", "multiprocessing")]


@pytest.mark.parametrize("backend", [None, "threading", *PROCESSES])
def test_local_backends(expected, backend):
    settings = {"n_jobs": 2} | ({"backend": backend} if backend else {})
    with joblib.parallel_config(**settings), sklearn.config_context(working_memory=7):
        assert_identical(results(None), expected)
        workers, pools, memory = zip(*map_tasks(worker_state, None, range(16), None), strict=True)
    assert len(set(workers)) == 2
    assert (os.getpid(), threading.get_ident()) not in workers
    assert set().union(*pools) <= {1}
    assert set(memory) == {7}


def test_threads_leave_the_warning_filters_alone():
    def filters_in_worker(shared, task):
        return warnings.filters

    with warnings.catch_warnings(record=True) as caught:
        warnings.resetwarnings()
        seen = list(map_tasks(filters_in_worker, None, range(4), 2))
        assert all(filters is warnings.filters for filters in seen)
    assert not caught


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_blas_threads_change_no_bit_and_are_restored(expected, threads):
    with threadpool_limits(threads, user_api="blas"):
        before = threadpool_info()
        assert_identical(results(1), expected)
        assert threadpool_info() == before


@pytest.mark.parametrize(
    "function", [find_markers, interacting_pairs, mutual_test, pairwise_beret, top_pairs]
)
def test_functions_compute_with_one_blas_thread(rng, function):
    """A small table can give the same bits with any number of threads, so ask BLAS itself."""
    table, counts = rng.normal(size=(60, 3)), {}
    y = [table[:, 0] > 0] if function in (find_markers, interacting_pairs) else []
    libraries = blas._libraries().lib_controllers

    def note_threads(frame, *_):
        if frame.f_globals.get("__name__", "").startswith("beret_sklearn._basis."):
            counts[frame.f_code] = max(library.get_num_threads() for library in libraries)

    if not libraries:
        pytest.skip("threadpoolctl cannot limit this BLAS")
    function(table, *y)  # compiles, which is slow under a profile
    with threadpool_limits(2, user_api="blas"):
        sys.setprofile(note_threads)
        try:
            function(table, *y)
        finally:
            sys.setprofile(None)
    assert set(counts.values()) == {1}


@pytest.mark.parametrize("job", ["test", "selector"])
def test_estimators_hand_their_blocks_to_workers(job):
    calls = set()
    threading.setprofile(lambda frame, *_: calls.add(frame.f_code.co_name))
    try:
        if job == "test":
            BERETTest(n_permutations=4000, n_jobs=2).fit(X[:, :2], Y)
        else:
            BERETSelector(n_jobs=2).fit(X, Y)
    finally:
        threading.setprofile(None)
    assert "evaluate" in calls  # the profile sees new threads only


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


class CountsPickling:
    times = 0

    def __reduce__(self):
        CountsPickling.times += 1
        return str, ("shared",)


@pytest.mark.slow
def test_dask_sends_shared_data_once_and_runs_on_workers(client):
    with joblib.parallel_config(backend="dask"):
        got = list(
            map_tasks(lambda shared, _: (shared, os.getpid()), CountsPickling(), range(40), None)
        )
    assert CountsPickling.times == 1
    assert {shared for shared, _ in got} == {"shared"}
    assert os.getpid() not in {pid for _, pid in got}


@pytest.mark.slow
def test_dask_takes_large_data_without_warning(client):
    large = np.arange(3e6)
    with joblib.parallel_config(backend="dask"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        got = list(map_tasks(np.dot, large, [large, -large], None))
    assert got == pytest.approx([large @ large, -large @ large])
    assert not [one for one in caught if "large graph" in str(one.message)]


@pytest.mark.slow
def test_dask_gives_the_same_results(expected, client):
    with joblib.parallel_config(backend="dask"):
        assert_identical(results(None), expected)


@pytest.mark.parametrize("job", ["test", "selector"])
@pytest.mark.slow
def test_losing_a_dask_worker_changes_nothing(client, tmp_path, job):
    marker = tmp_path / "died"

    class DiesOnce(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            if finish == "executing" and str(key).startswith("batch_of"):
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    def run():
        if job == "selector":
            return BERETSelector().fit(X, Y).scores_
        return BERETTest(n_permutations=8000, random_state=0).fit(X[:, :2], Y).null_distribution_

    client.wait_for_workers(2)
    client.register_plugin(DiesOnce(), name="dies")
    with joblib.parallel_config(backend="dask"):
        got = run()
    assert marker.exists()
    assert_array_equal(got, run())


def test_progress_bars(capsys):
    BERETTest(verbose=1).fit(X[:, :2], Y)
    BERETSelector(verbose=1).fit(X, Y)
    shown = capsys.readouterr().err
    assert "1000/1000" in shown
    assert "1500/1500" in shown
    BERETForwardSelector(3, verbose=1).fit(X[:, :50], Y)
    shown = capsys.readouterr().err
    assert all(count in shown for count in ("50/50", "1225/1225", "3/3"))
    BERETTest().fit(X[:, :2], Y)
    assert capsys.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_interrupt_leaves_no_half_fitted_estimator(n_jobs):
    program = f"""
import signal, numpy as np, beret_sklearn
signal.signal(signal.SIGINT, signal.default_int_handler)
test = beret_sklearn.BERETTest(n_permutations=10**7, n_jobs={n_jobs}, verbose=1)
try:
    test.fit(*np.random.default_rng(0).normal(size=(2, 1000, 2)))
except KeyboardInterrupt:
    print([name for name in vars(test) if name.endswith("_")])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        process.stderr.read(300)  # the bar has moved, so the fit is under way
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].strip() == b"[]"


OVERLAPPING = """
import os, signal, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info, threadpool_limits
from beret_sklearn import beret_scores
from beret_sklearn._utils.blas import one_blas_thread

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

X = np.random.default_rng(0).normal(size=(50, 2))
threadpool_limits(3, "blas")
with one_blas_thread():
    pass
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    a, b = one_blas_thread(), one_blas_thread()
    first.submit(a.__enter__).result()
    second.submit(b.__enter__).result()
    first.submit(a.__exit__, None, None, None).result()
    assert second.submit(threads).result() == {1}

    if hasattr(os, "fork"):  # while one thread is in a fit, and another compiles
        first.submit(global_compiler_lock.acquire).result()
        first.submit(threading.Event().wait, 0.3)
        first.submit(global_compiler_lock.release)
        if not (child := os.fork()):
            signal.alarm(200)
            beret_scores(X, X[:, 0])
            os._exit(threads() != {3})
        assert os.waitpid(child, 0)[1] == 0

    second.submit(b.__exit__, None, None, None).result()
    assert threads() == first.submit(threads).result() == {3}
"""


@pytest.mark.slow
def test_overlapping_fits_and_forks_leave_blas_as_it_was():
    subprocess.run([sys.executable, "-c", OVERLAPPING], check=True)


def test_a_limit_that_belongs_to_a_thread_is_set_and_undone_in_each(monkeypatch):
    class PerThread(threading.local):
        count = 4
        __hash__ = object.__hash__

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    library = PerThread()
    libraries = SimpleNamespace(lib_controllers=[library], limit=lambda limits: nullcontext())
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    with ThreadPoolExecutor(1) as other:
        with blas.one_blas_thread():
            other.submit((later := blas.one_blas_thread()).__enter__).result()
            assert library.count == other.submit(library.get_num_threads).result() == 1
        assert (library.count, other.submit(library.get_num_threads).result()) == (4, 1)
        other.submit(later.__exit__, None, None, None).result()
        assert other.submit(library.get_num_threads).result() == 4


def test_a_progress_bar_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert BERETSelector(1, verbose=1).fit(X[:, :3], Y).get_support().sum() == 1
