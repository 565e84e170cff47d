"""Small calls that between them run every compiled loop, with every type of argument it gets."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from . import (
    BERETForwardSelector,
    BERETMeasure,
    BERETSelector,
    beret_test,
    find_markers,
    mutual_test,
    top_pairs,
)
from ._utils.limits import MODERATE_ROWS
from ._utils.parallel import with_progress

_METHODS = ("beret", "adaptive", "bet")


def run_every_loop(verbose: int = 0) -> None:
    calls = list(_calls())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about these made-up data
        for _ in with_progress((call() for call in calls), [1] * len(calls), "call", verbose):
            pass


def _calls() -> Iterator[Callable[[], object]]:
    rng, n = np.random.default_rng(0), 120
    noise, y, groups = rng.normal(size=(n, 6)), rng.normal(size=n), np.arange(n) % 3
    classes = np.array(list("abc"), dtype=object)[np.digitize(y, [-0.5, 0.5])]
    X = np.column_stack([y, y**2, y.round(), y > 0, y > 1.5, y * (y > 1)]) + 0.0
    X[:, :2] += noise[:, :2] / 4
    with_missing = np.where(rng.random(X.shape) < 0.1, np.nan, X)

    for method in _METHODS:
        screen = partial(_screen, method=method, nan_policy="omit")
        for target in (y, y > 1.5, classes, X[:, :2]):
            yield partial(screen, with_missing, target)
            yield partial(screen, sparse.csr_array(X), target)
        yield partial(screen, np.column_stack([X, classes]), y, {"strata": groups})
        for x, target in ((y**2, y), (X[:, :2], y), (y, X[:, :2]), (X[:, :2], noise[:, :2])):
            for calibration in ("permutation", "asymptotic"):
                yield partial(_explain, x, target, method=method, calibration=calibration)
        yield partial(_explain, X[:, :2], classes, method=method, strata=groups)
        tall = rng.normal(size=(MODERATE_ROWS + 100, 3))
        yield partial(_explain, tall[:, :2], tall[:, 2], method=method)

    for is_series in (False, True):
        for design in ({}, {"covariates": noise[:, 2:4]}):
            yield partial(_screen, X, y, design, time_series=is_series)
    yield partial(_explain, y**2, y, subjects=np.arange(n) // 2)
    for given in ({}, {"covariates": noise[:, 2], "strata": np.arange(n) // 60}):
        yield partial(_screen, X, y, given | {"subjects": np.arange(n) // 10})
        yield partial(
            _screen, X, np.column_stack([groups > 0, np.exp(y)]), given, target_type="survival"
        )
    visits = {"subjects": np.arange(n) // 4, "time": noise[:, 2]}
    yield partial(
        _screen, with_missing, np.arange(n) // 60, visits, comparison="change", nan_policy="omit"
    )
    yield partial(_screen, with_missing, y, visits, nan_policy="omit")
    yield partial(BERETMeasure().fit, X, y)
    yield partial(
        BERETForwardSelector(k=4).fit, np.column_stack([X, noise]), y + noise[:, 0] * noise[:, 1]
    )
    many = np.char.mod("class %d", np.arange(800) % 20).astype(object)
    yield partial(BERETForwardSelector(k=2).fit, np.c_[many, many[::-1]], np.arange(800) % 20 / 2)
    yield partial(find_markers, X, classes)
    yield partial(top_pairs, rng.normal(size=(30, 210)), rank_by="nonmonotone")
    yield partial(top_pairs, with_missing, nan_policy="omit")
    yield partial(_explain, *rng.normal(size=(2, 300, 2)))
    yield partial(_screen, rng.normal(size=(600, 2)), rng.normal(size=(600, 2)), method="adaptive")
    yield partial(mutual_test, X[:, :3], n_permutations=39)


def _screen(X: Any, y: Any, design: dict[str, Any] | None = None, **params: Any) -> None:
    BERETSelector(m=2, random_state=0, **params).fit(X, y, **design or {})


def _explain(x: Any, y: Any, **params: Any) -> None:
    beret_test(x, y, m=2, n_permutations=79, random_state=0, **params).estimator.summary()
