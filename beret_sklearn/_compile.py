"""Decorators for the hot loops, which compile on first call and release the GIL."""

from collections.abc import Callable
from typing import Any

from numba import njit

Function = Callable[..., Any]


def _compile(function: Function, fastmath: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder.
        return njit(**options)(function)


def compiled(function: Function) -> Function:
    """Compile with the arithmetic in the order written, so equal inputs round equally."""
    return _compile(function, fastmath=False)


def compiled_simd(function: Function) -> Function:
    """Compile with freedom to reorder sums. The inputs must be finite.

    No inner loop may both store and sum: it would get a vector and a plain version, picked by
    where its arrays happen to lie in memory, and their sums differ in the last bit.
    """
    return _compile(function, fastmath=True)
