"""Decorators for the hot loops, which compile on first call and release the GIL."""

import gc
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from .cache import LoopCache

Function = Callable[..., Any]
_config: Any = numba.config  # its settings appear only at run time


def compiled(function: Function) -> Function:
    """Compile with the arithmetic in the order written, so equal inputs round equally."""
    return _compile(function, fastmath=False)


def compiled_simd(function: Function) -> Function:
    """Compile with freedom to reorder sums. The inputs must be finite.

    No inner loop may both store and sum: it would get a vector and a plain version, picked by
    where its arrays happen to lie in memory, and their sums differ in the last bit.
    """
    return _compile(function, fastmath=True)


def compiled_step(function: Function) -> Function:
    """For a short step that only other loops call, and that makes and returns no array.

    It counts no references to its arrays, which would cost more than its work, and it needs no
    wrapper for Python, which is most of the time that it would take to compile.
    """
    return _compile(function, fastmath=False, _nrt=False, no_cpython_wrapper=True)


def compiled_simd_step(function: Function) -> Function:
    """Such a step, with freedom to reorder sums."""
    return _compile(function, fastmath=True, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    if _config.DISABLE_JIT:
        return function
    # No loop is passed to another as a value, and the wrapper for that is slow to compile.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = LoopCache(dispatcher)
    dispatcher.compile = _without_garbage_collection(dispatcher.compile)
    return dispatcher


def _without_garbage_collection(compile_signature: Function) -> Function:
    """The compiler makes millions of objects, and scanning them takes a tenth of its time."""

    @wraps(compile_signature)
    def paused(signature: Any) -> Any:
        with global_compiler_lock:
            was_enabled = gc.isenabled()
            gc.disable()
            try:
                return compile_signature(signature)
            finally:
                if was_enabled:
                    gc.enable()

    return paused
