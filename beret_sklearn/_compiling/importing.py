"""Import a package that compiles with Numba as it loads, as dcor does."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numba

from .._utils.forking import import_lock
from .replacing import replaced


def import_compiling(name: str) -> ModuleType:
    """Import a module that compiles, whatever the state of its cache, and however many processes do
    so at once.
    """
    with import_lock, _without_cached_gufuncs():
        try:
            return import_module(name)
        except ImportError:
            raise
        except Exception:  # its cache is damaged, or no folder is writable
            for module in [module for module in sys.modules if module.partition(".")[0] == name]:
                del sys.modules[module]
        with replaced(numba.config, "CACHE_DIR", _temporary_folder().name):
            return import_module(name)


@contextmanager
def _without_cached_gufuncs() -> Iterator[None]:
    """Keep Numba from caching gufuncs.

    It caches one as two files, and if two processes write one each, LLVM aborts every process that
    loads them (numba/numba#10128).
    """
    guvectorize = numba.guvectorize

    def uncached(*args: Any, **options: Any) -> Any:
        return guvectorize(*args, **options | {"cache": False})

    with replaced(numba, "guvectorize", uncached):
        yield


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()  # kept until the process ends
