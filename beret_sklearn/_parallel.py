"""Run independent tasks over shared data on whichever joblib backend is active."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass
class _Parcel:
    """Keeps joblib from scattering a task to one Dask worker, where it could be lost."""

    task: Any


def map_tasks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    n_jobs: int | None,
) -> Iterator[Result]:
    """Yield ``function(shared, task)`` in order, reading ``tasks`` only a little ahead."""
    client = getattr(get_active_backend(prefer="threads")[0], "client", None)
    if n_jobs == 1 or effective_n_jobs(n_jobs) == 1:  # the Dask backend ignores n_jobs
        return (function(shared, task) for task in tasks)
    handle: Any = shared
    if client is not None:
        # Sent once, and as a task: the scheduler can rebuild that if its worker dies.
        handle = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
    run = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    return run(delayed(_unpack)(function, handle, _Parcel(task)) for task in tasks)


def _unpack(function: Callable[[Any, Any], Result], shared: Any, parcel: _Parcel) -> Result:
    return function(shared, parcel.task)


def with_progress(
    results: Iterable[Result], sizes: list[int], unit: str, verbose: int
) -> Iterator[Result]:
    """Pass results through, advancing a bar by ``sizes`` if ``verbose``."""
    if not verbose:
        yield from results
        return
    from tqdm.auto import tqdm

    with tqdm(total=sum(sizes), unit=unit) as bar:
        for result, size in zip(results, sizes, strict=True):
            bar.update(size)
            yield result
