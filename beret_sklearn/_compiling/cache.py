"""Keep compiled loops on disk, one file for each signature.

Numba's own cache lies inside the installed package, where pip cannot remove it, and is keyed by
the path and the present contents of one file. Here a damaged file, a full disk or a rival process
costs a compilation, and nothing more.
"""

import os
import pickle
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from .folder import Entry, cache_folder, remove_outdated
from .keys import platform_key, signature_key, source_key
from .messages import CACHE_FAULTS, announce_compiling

LOOPS: list[Any] = []  # all that have been imported
_CHECKSUM_BYTES = sha256().digest_size


class LoopCache(NullCache):
    """A cache of compiled loops that gets over any trouble with files.

    An error that it raises means that Numba has changed.
    """

    def __init__(self, loop: Any) -> None:
        self.loop, self.was_asked = loop, False
        LOOPS.append(loop)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        self.was_asked = True
        if folder := cache_folder():
            path = folder / self._entry(signature, target_context.codegen()).file_name
            if parts := _read(path):
                # Running code needs only Numba's allocator. Setting up its compiler takes 0.5 s.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *parts)
        announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (folder := cache_folder()) and not result.library.has_dynamic_globals:
            entry = self._entry(signature, result.codegen)
            try:
                _save(folder / entry.file_name, result)
                _remove_outdated_once(folder, entry.platform)
            except OSError as error:
                CACHE_FAULTS.append(f"Cannot write to {folder}: {error.strerror or error}.")

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        keys = source_key(self.loop), platform_key(codegen), signature_key(signature)
        return Entry(loop_name(self.loop), *keys)


def loop_name(loop: Any) -> str:
    return f"{loop.py_func.__module__.removeprefix('beret_sklearn.')}.{loop.py_func.__name__}"


def _read(path: Path) -> tuple | None:
    """Return what was stored, or None if the file is missing or damaged."""
    with suppress(Exception):  # whatever is wrong with the file, compiling mends it
        stored = path.read_bytes()
        checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if sha256(pickled).digest() == checksum:  # LLVM would abort the process on damaged code
            with suppress(OSError):
                path.touch()
            return pickle.loads(pickled)
    return None


def _save(path: Path, result: Any) -> None:
    pickled, partial = dumps(result._reduce()), path.with_name(f"{path.name}.{uuid4().hex}")
    try:
        partial.write_bytes(sha256(pickled).digest() + pickled)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _remove_outdated_once(folder: Path, platform: str) -> None:
    remove_outdated(folder, {(loop_name(loop), source_key(loop)) for loop in LOOPS}, platform)
