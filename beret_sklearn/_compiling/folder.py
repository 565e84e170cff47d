"""The folder of compiled code: where it is, whether to trust it, and what to clear out of it."""

import os
import stat
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
from platformdirs import user_cache_path

_NAME = "beret-sklearn"  # as a module's name, it could hide the package from Python
# Other environments may hold other releases, so a loop's other versions are not removed at once.
_OTHER_VERSIONS_KEPT = 2
_UNUSED_SECONDS = 30 * 24 * 3600
_config: Any = numba.config


class Entry(NamedTuple):
    """One compiled signature of a loop. All but the loop's name are hashes."""

    loop: str
    source: str
    platform: str
    signature: str

    @property
    def file_name(self) -> str:
        return "-".join(self) + ".nbc"


def cache_folder() -> Path | None:
    """Return the folder for compiled code, made if need be; or None if there is none, or if other
    users could plant code in it.
    """
    with suppress(OSError, RuntimeError):  # the latter if the user has no home
        if _config.CACHE_DIR:  # the user's choice, which a team may share on purpose
            (folder := Path(_config.CACHE_DIR, _NAME)).mkdir(parents=True, exist_ok=True)
            return folder
        if (folder := user_cache_path(_NAME, appauthor=False)).is_absolute():
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(mode=0o700, exist_ok=True)
            return folder if _is_private(folder.resolve()) else None
    return None


def writable_folder() -> Path | None:
    folder = cache_folder()
    return folder if folder and os.access(folder, os.W_OK) else None


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "geteuid"):  # Windows keeps a profile private by access lists
        return True
    status = folder.stat()
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    # Whoever can write to a parent can swap the folder, unless that is sticky, as /tmp is.
    modes = (parent.stat().st_mode for parent in folder.parents)
    return not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in modes)


def remove_outdated(folder: Path, sources: set[tuple[str, str]], platform: str) -> None:
    """Keep the entries of these loops and ``sources`` on this platform, and recent ones of others.

    A file's time is that of its last use.
    """
    versions: dict[str, dict[str, list[tuple[float, Path]]]] = defaultdict(dict)
    for path in folder.glob("*-*-*-*.nbc*"):  # with any that a killed process left half written
        with suppress(OSError, TypeError):
            entry, last_use = Entry(*path.stem.split("-")), path.stat().st_mtime
            is_current = entry[:2] in sources and path.suffix == ".nbc"
            if is_current and entry.platform == platform:
                continue
            if time.time() - last_use > _UNUSED_SECONDS:
                path.unlink()
            elif entry[:2] not in sources:
                versions[entry.loop].setdefault(entry.source, []).append((last_use, path))
    for by_source in versions.values():
        for files in sorted(by_source.values(), key=max, reverse=True)[_OTHER_VERSIONS_KEPT:]:
            for _, path in files:
                with suppress(OSError):
                    path.unlink()
