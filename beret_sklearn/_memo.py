"""Keep a result with the object that it was computed from."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar

T = TypeVar("T")


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Compute once for each first argument, which has a dict ``memo``.

    Members share work this way, and so do the permutations of a test and the features of a screen.
    """

    @wraps(function)
    def looked_up(owner: Any, *arguments: Hashable) -> T:
        key = (function.__module__, function.__name__, *arguments)
        if key not in owner.memo:
            owner.memo[key] = function(owner, *arguments)
        return owner.memo[key]

    return looked_up
