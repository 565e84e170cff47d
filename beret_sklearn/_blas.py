"""Hold BLAS to one thread, so that results do not depend on the caller's setting.

BLAS splits a sum differently for each number of threads, which changes its last bits. One thread
also keeps ``n_jobs`` workers from each starting a pool of their own.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The setting belongs to the process, so the first caller in sets it and the last one out resets it.
_lock = threading.Lock()
_callers = 0
_limit = ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _callers
    with _lock:
        if _callers == 0:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if _callers == 0:
                _limit.close()
