"""Warnings that point at the user's line, however deep the code that gives them."""

import sys
import warnings
from types import FrameType

_PACKAGE = __name__.partition(".")[0]
# What stands between the user's line and ours: pipelines, searches, workers and decorators.
_GO_BETWEENS = {
    *("sklearn", "imblearn", "causallearn", "pgmpy", "joblib", "numba", "tqdm"),
    *("concurrent", "contextlib", "functools", "multiprocessing", "threading"),
}


def warn(message: str) -> None:
    """Give a ``UserWarning`` at the nearest line outside this package and those that call it."""
    owners = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        owners.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        frame = frame.f_back
    outside = [level for level, owner in enumerate(owners, 1) if owner != _PACKAGE]
    users = [level for level in outside if owners[level - 1] not in _GO_BETWEENS]
    warnings.warn(message, UserWarning, stacklevel=(users or outside or [1])[0])
