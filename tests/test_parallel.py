"""One random_state, one result: for threads, processes and Dask."""

import os
import signal
import subprocess
import sys

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal

from beret_sklearn import BERETSelector, BERETTest, pairwise_beret
from beret_sklearn._parallel import map_tasks

X = np.random.default_rng(0).normal(size=(300, 1500))
X[:, ::3] = X[:, ::3].round()
Y = X[:, 1] ** 2 + X[:, 2]


def results(n_jobs):
    shared = {"n_jobs": n_jobs, "random_state": 0}
    return [
        BERETTest(n_permutations=4000, **shared).fit(X[:, :2], X[:, 2:4]).null_distribution_,
        BERETTest(method="adaptive", **shared).fit(X[:, :2], Y, strata=Y > 1).null_distribution_,
        BERETSelector(feature_groups=[[4, 5]], **shared).fit(X, Y).scores_,
        pairwise_beret(X[:, :6], **shared)[0],
    ]


@pytest.fixture(scope="module")
def expected():
    return results(None)


def assert_identical(got, expected):
    for one, other in zip(got, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_local_backends(expected, backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(results(2), expected)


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


def test_dask_sends_shared_data_once_and_runs_on_workers(client):
    with joblib.parallel_config(backend="dask"):
        got = list(
            map_tasks(lambda shared, _: (shared, os.getpid()), CountsPickling(), range(40), None)
        )
    assert CountsPickling.times == 1
    assert {shared for shared, _ in got} == {"shared"}
    assert os.getpid() not in {pid for _, pid in got}


def test_dask_gives_the_same_results(expected, client):
    with joblib.parallel_config(backend="dask"):
        assert_identical(results(None), expected)


@pytest.mark.parametrize("job", ["test", "selector"])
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
    BERETTest().fit(X[:, :2], Y)
    assert capsys.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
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
