"""Decorators for the hot loops, which compile on first call and release the GIL."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache

Function = Callable[..., Any]
_config: Any = numba.config  # its settings appear only at run time


class _ForgivingCache(FunctionCache):
    """A damaged file or a full disk costs a compilation, and nothing more."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # a fresh index, so that the result can be saved
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def _compile(function: Function, **options: Any) -> Function:
    if _config.DISABLE_JIT:
        return function
    # No loop is passed to another as a value, and the wrapper for that is slow to compile.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no writable folder
        dispatcher._cache = _ForgivingCache(function)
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


def import_compiling(name: str) -> ModuleType:
    """Import a package that insists on a sound Numba cache, with a temporary one if need be."""
    try:
        return import_module(name)
    except ImportError:
        raise
    except Exception:
        for module in [module for module in sys.modules if module.partition(".")[0] == name]:
            del sys.modules[module]
    before, _config.CACHE_DIR = _config.CACHE_DIR, _temporary_folder().name
    try:
        return import_module(name)
    finally:
        _config.CACHE_DIR = before


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()  # kept until the process ends
