"""Hashes of all that decides a loop's machine code. No path, time or file on disk enters them."""

import sys
from collections.abc import Iterator
from hashlib import sha256
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

_config: Any = numba.config
_REVISION = "2"  # raise it when decorators.py compiles the same loop to other machine code
# Those that change the machine code. With SVML it calls a library that another process may lack.
_CODE_SETTINGS = (
    *("OPT", "USING_SVML", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX"),
    *("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "DEBUG_JIT", "DEBUG_NRT"),
    *("ENABLE_PROFILING", "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS", "USE_LEGACY_TYPE_SYSTEM"),
)


def source_key(loop: Any) -> str:
    """Return a digest of a loop as it was imported, with the loops and constants that are built
    into it.
    """
    function = loop.py_func
    used = [
        (name, _describe_global(function.__globals__[name]))
        for name in sorted(set(_global_names(function.__code__)))
        if function.__globals__.get(name, loop) is not loop
    ]
    options = sorted(loop.targetoptions.items())
    code = _describe_code(function.__code__)
    return _digest(function.__module__, code, function.__defaults__, options, used)


def platform_key(codegen: Any) -> str:
    """Return a digest of the interpreter, the compiler, its settings and the processor."""
    versions = numba.__version__, llvmlite.__version__, np.__version__.partition(".")[0]
    interpreter = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    settings = [repr(getattr(_config, name, None)) for name in _CODE_SETTINGS]
    return _digest(_REVISION, interpreter, versions, settings, codegen.magic_tuple())


def signature_key(signature: Any) -> str:
    return _digest(*map(_describe_type, signature))


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _describe_code(code: CodeType) -> tuple:
    constants = [_describe_code(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return code.co_qualname, code.co_code, constants, code.co_names, code.co_varnames


def _describe_global(value: Any) -> Any:
    if is_jitted(value):
        return source_key(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if callable(value):
        return getattr(value, "__module__", None), value.__name__, getattr(value, "_fields", None)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tolist()
    return value


def _describe_type(argument: Any) -> Any:
    """Return a description of a Numba type.

    Its name would leave out a named tuple's fields, whose order the code depends on.
    """
    if not hasattr(argument, "types"):  # no tuple
        return str(argument)
    owner = getattr(argument, "instance_class", tuple)
    return _describe_global(owner), [_describe_type(item) for item in argument.types]
