"""Tell the user that loops are being compiled, and when the result cannot be kept."""

import sys
from contextlib import suppress
from functools import cache

import numba

from .._utils.warn import warn
from .folder import writable_folder

CACHE_FAULTS: list[str] = []  # why compiled code was not stored, in this process


@cache
def announce_compiling() -> None:
    """Write a line to standard error, once in a process."""
    if folder := writable_folder():
        outlook = f"This happens once: the result is kept in {folder}."
    else:
        outlook = (
            "There is no private, writable cache folder, so this happens in every process. Set "
            "NUMBA_CACHE_DIR to a folder, and it happens once."
        )
    with suppress(AttributeError, OSError, ValueError):  # stderr is None, broken or closed
        sys.stderr.write(f"beret_sklearn is compiling, which can take a minute. {outlook}\n")
        sys.stderr.flush()


def warn_of_plain_compiling(cause: str) -> None:
    """Warn, once in a process, that this Numba does not work with our cache."""
    fault = f"The cache of compiled code does not work with Numba {numba.__version__}"
    is_known = any(known.startswith(fault) for known in CACHE_FAULTS)
    CACHE_FAULTS.append(f"{fault} ({cause}).")
    if not is_known:
        warn(
            f"{CACHE_FAULTS[-1]} Results are the same, but each process compiles anew, which can "
            "take minutes. Upgrade beret_sklearn, or install an earlier Numba."
        )
