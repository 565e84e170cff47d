"""Hold BLAS to one thread, so that results do not depend on the caller's setting.

BLAS splits a sum differently for each number of threads, which changes its last bits. One thread
also keeps ``n_jobs`` workers from each starting a pool of their own.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .forking import blas_lock

ThreadCounts = dict[LibController, int]

# Where the setting belongs to the process, the first caller in sets it and the last one out resets
# it. Where it belongs to a thread, as with MKL, each does both.
_callers: set[int] = set()
_process_counts: ThreadCounts = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    caller, thread_counts = threading.get_ident(), ThreadCounts()
    if caller in _callers:
        yield
        return
    try:
        with blas_lock:
            _callers.add(caller)
            _limit_to_one(thread_counts)
        yield
    finally:
        with blas_lock:
            _callers.discard(caller)
            _restore(thread_counts)
            if not _callers:
                _restore(_process_counts)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _limit_to_one(thread_counts: ThreadCounts) -> None:
    found = {library: library.get_num_threads() or 1 for library in _libraries().lib_controllers}
    found = {library: count for library, count in found.items() if count > 1}
    _set(dict.fromkeys(found, 1))
    for library, count in found.items():
        if library.get_num_threads() == 1:  # unless another thread's limit is in force
            (_process_counts if _is_process_wide(library) else thread_counts)[library] = count


def _restore(counts: ThreadCounts) -> None:
    _set(counts)
    counts.clear()


def _set(counts: ThreadCounts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    if counts:
        # From threadpoolctl 3.8, no other thread may change it until this one leaves a limit.
        with _libraries().limit(limits=None):
            pass


@cache
def _is_process_wide(library: LibController) -> bool:
    """Return whether a new thread sees the limit of 1 that was just set."""
    seen: list[int] = []
    thread = threading.Thread(target=lambda: seen.append(library.get_num_threads()))
    thread.start()
    thread.join()
    return seen == [1]


def _forget_other_threads() -> None:
    _callers.intersection_update({threading.get_ident()})
    if not _callers:
        _restore(_process_counts)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
