"""Keep a forked child from inheriting a lock that another thread holds, and would never free."""

import os
import threading
from typing import Any

compiler_lock: Any
try:
    from numba.core.compiler_lock import global_compiler_lock as compiler_lock
except ImportError:  # it is private; ours then guards our own loops alone
    compiler_lock = threading.RLock()

import_lock = threading.RLock()  # held while an import runs with Numba's settings changed
blas_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A fork takes them last to first, which is the order in which a thread may nest them.
    for _lock in (blas_lock, compiler_lock, import_lock):
        os.register_at_fork(
            before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
        )
