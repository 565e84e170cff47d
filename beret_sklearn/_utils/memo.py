"""Keep a result with the object that it was computed from."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Generic, TypeVar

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


class cached_property(Generic[T]):
    """A cached property with no lock, as in ``functools`` from Python 3.12 on.

    Before that, all instances share one: threads wait on it, and a forked child can find it held.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self.compute.__name__] = self.compute(owner)
        return value
