"""Decorators for the hot loops, which compile on first call and release the GIL.

A loop that Python calls returns numbers or one new array. While Numba hands back a tuple of arrays,
Ctrl-C becomes a ``SystemError``, and with a named tuple it crashes the interpreter.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numba

from .._utils.forking import compiler_lock
from .messages import warn_of_plain_compiling
from .replacing import replaced

Function = Callable[..., Any]
_config: Any = numba.config  # its settings appear only at run time
_HELPERS_BY_FASTMATH: dict[bool, dict] = {False: {}, True: {}}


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
    """Compile a short step that only other loops call, and that makes and returns no array.

    It counts no references to its arrays, which would cost more than its work, and it needs no
    wrapper for Python, which is most of the time that it would take to compile.
    """
    return _compile(function, fastmath=False, _nrt=False, no_cpython_wrapper=True)


def compiled_simd_step(function: Function) -> Function:
    """Compile as ``compiled_step`` does, with freedom to reorder sums."""
    return _compile(function, fastmath=True, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, fastmath: bool, **private_options: bool) -> Function:
    if _config.DISABLE_JIT:
        return function
    loop: Any = numba.njit(fastmath=fastmath, nogil=True, error_model="numpy")(function)
    # No loop is passed to another as a value, and the wrapper for that is slow to compile.
    loop.compile = _Compiler(loop, private_options | {"no_cfunc_wrapper": True})
    return loop


class _Compiler:
    """A compiler of one loop, which uses our cache and Numba's private options, or neither if those
    fail.
    """

    def __init__(self, loop: Any, private_options: dict[str, bool]) -> None:
        self.loop, self.compile, self.private_options = loop, loop.compile, private_options
        self.plain_cache = getattr(loop, "_cache", None)
        self.fault: str | None = None
        try:
            from .cache import LoopCache

            self.cache = LoopCache(loop)
            self._use_private_parts()
        except Exception as error:
            self.fault = repr(error)

    def __call__(self, signature: Any) -> Any:
        with compiler_lock, _without_garbage_collection():
            entry_point = self.compile(signature) if self.fault else self._with_cache(signature)
        if self.fault:
            warn_of_plain_compiling(self.fault)
        return entry_point

    def _with_cache(self, signature: Any) -> Any:
        try:
            with _with_matching_helpers(self.loop):
                entry_point = self.compile(signature)
        except Exception as error:
            self._drop_private_parts()
            try:
                entry_point = self.compile(signature)
            except BaseException:  # the fault is in the loop or its arguments
                self._use_private_parts()
                raise
            self.fault = repr(error)
        if not (self.fault or self.cache.was_asked):
            self.fault = "it never asks the cache"
        return entry_point

    def _use_private_parts(self) -> None:
        self.loop.targetoptions.update(self.private_options)
        self.loop._cache = self.cache

    def _drop_private_parts(self) -> None:
        for option in self.private_options:
            del self.loop.targetoptions[option]
        self.loop._cache = self.plain_cache


def _with_matching_helpers(loop: Any) -> AbstractContextManager[None]:
    """Give a loop only those of Numba's helpers that were compiled with its ``fastmath``.

    Numba compiles a helper, such as that for ``x**2``, once for the process, with the setting of
    the first function that needs it. The last bits of a result would depend on earlier calls.
    """
    helpers = _HELPERS_BY_FASTMATH[loop.targetoptions["fastmath"]]
    return replaced(loop.targetctx, "cached_internal_func", helpers)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause garbage collection.

    The compiler makes millions of objects, and scanning them takes a tenth of its time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
