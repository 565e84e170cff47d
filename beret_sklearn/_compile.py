"""Decorators for the hot loops, which compile on first call and release the GIL."""

from collections.abc import Callable
from typing import Any

from numba import njit

Function = Callable[..., Any]


def _compiled(function: Function, fastmath: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder.
        return njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile with the arithmetic in the order written, so equal inputs round equally."""
    return _compiled(function, fastmath=False)


def simd_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums. The inputs must be finite."""
    return _compiled(function, fastmath=True)
