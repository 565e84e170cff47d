"""Run independent tasks over shared data on whichever joblib backend is active."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

# Not scikit-learn's Parallel: each of its tasks resets the warning filters, which threads share.
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .blas import one_blas_thread

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Returned = TypeVar("Returned")

# For speed or memory only:
_DASK_MESSAGE_BYTES = 8_000_000  # Dask warns of a large graph from 10 MB
_TASKS_PER_ROUND = 8  # for each worker, where a backend returns results only all at once


@dataclass
class _Parcel:
    """Data on its way to or from a Dask worker, which travels as one ordinary pickle.

    Left to Dask, arrays arrive unaligned, which changes the last bits of NumPy's sums. And joblib
    would scatter a large task to one worker, where it could be lost.
    """

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (pickle.dumps(self.content),)


def _unpickled(*parts: bytes) -> _Parcel:
    return _Parcel(pickle.loads(b"".join(parts)))


def _opened(value: Any) -> Any:
    return value.content if isinstance(value, _Parcel) else value


def count_workers(n_jobs: int | None) -> int:
    return 1 if n_jobs == 1 else effective_n_jobs(n_jobs)  # the Dask backend ignores n_jobs


def map_tasks(
    function: Callable[[Shared, Task], Returned],
    shared: Shared,
    tasks: Iterable[Task],
    n_jobs: int | None,
) -> Iterator[Returned]:
    """Yield ``function(shared, task)`` in order, reading ``tasks`` only a little ahead."""
    # Counted here, since joblib drops a configured n_jobs when it follows a preference for threads.
    workers = count_workers(n_jobs)
    if workers == 1:
        yield from (_run(function, shared, task) for task in tasks)
        return
    backend = get_active_backend(prefer="threads")[0]
    handle: Any = shared
    parcels: Iterable[Any] = tasks
    if (client := getattr(backend, "client", None)) is not None:
        handle = _sent(client, pickle.dumps(shared))
        parcels = (_for_dask(client, task) for task in tasks)
    config = get_config()
    calls = (delayed(_run_in_worker)(config, function, handle, parcel) for parcel in parcels)
    options: dict[str, Any] = {"n_jobs": workers, "prefer": "threads", "batch_size": 1}
    options["mmap_mode"] = "c"  # for read-only arrays, each loop would be compiled again
    if backend.supports_return_generator:
        with closing(Parallel(return_as="generator", **options)(calls)) as results:
            yield from map(_opened, results)
        return
    with Parallel(**options) as parallel:
        while some := list(islice(calls, _TASKS_PER_ROUND * workers)):
            yield from map(_opened, parallel(some))


def _run(function: Callable[[Any, Any], Returned], shared: Any, task: Any) -> Returned:
    with one_blas_thread():
        return function(shared, task)


def _run_in_worker(config: dict[str, Any], function: Any, shared: Any, task: Any) -> Any:
    with config_context(**config):
        result = _run(function, _opened(shared), _opened(task))
    return _Parcel(result) if isinstance(task, _Parcel) else result


def _for_dask(client: Any, task: Any) -> Any:
    pickled = pickle.dumps(task)
    return _Parcel(task) if len(pickled) < _DASK_MESSAGE_BYTES else _sent(client, pickled)


def _sent(client: Any, pickled: bytes) -> Any:
    """Send once, in parts and as tasks: the scheduler can rebuild those if their worker dies."""
    parts = [
        client.submit(bytes, pickled[start : start + _DASK_MESSAGE_BYTES], pure=False)
        for start in range(0, len(pickled), _DASK_MESSAGE_BYTES)
    ]
    return client.submit(_unpickled, *parts, pure=False)


def with_progress(
    results: Iterable[Returned], sizes: list[int], unit: str, verbose: int
) -> Iterator[Returned]:
    """Pass results through, advancing a bar by ``sizes`` if ``verbose``."""
    with progress_bar(sum(sizes), unit, verbose) as advance:
        for result, size in zip(results, sizes, strict=True):
            advance(size)
            yield result


@contextmanager
def progress_bar(total: int | None, unit: str, verbose: int) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by so many units."""
    if not verbose or sys.stderr is None:  # as under pythonw
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit) as bar:
        yield bar.update
