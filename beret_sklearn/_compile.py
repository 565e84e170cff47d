"""Decorators for the hot loops, which compile on first call and release the GIL."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = Callable[..., Any]
_config: Any = numba.config  # its settings appear only at run time


class _CarefulCache(FunctionCache):
    """A damaged file, a full disk or a rival process costs a compilation, and nothing more."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            loaded = super().load_overload(signature, target_context)
            # Two processes that save different signatures at once can pick one file for both.
            if loaded is None or loaded.signature.args == tuple(signature):
                return loaded
        with suppress(OSError):
            self.flush()  # a fresh index, so that the result can be saved
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _fingerprint(self._py_func)


@cache
def _fingerprint(function: Function) -> str:
    """Of a loop and the loops and constants built into it. Numba watches only the loop's file."""
    parts = [inspect.getsource(function)]
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if is_jitted(value) and value.py_func is not function:
            parts.append(_fingerprint(value.py_func))
        elif isinstance(value, int | float | tuple | np.ndarray):
            parts.append(repr(np.asarray(value).tolist()))
    return sha256(repr(parts).encode()).hexdigest()


def _compile(function: Function, **options: Any) -> Function:
    if _config.DISABLE_JIT:
        return function
    # No loop is passed to another as a value, and the wrapper for that is slow to compile.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no writable folder
        dispatcher._cache = _CarefulCache(function)
    return dispatcher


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
