"""Patterns as named, described records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.types import Floats

# Our choice:
_MAX_TERMS = 3  # columns named in a direction


@dataclass(frozen=True, eq=False)
class Interaction:
    """One pattern of dependence: a cross interaction of binary digits, not a pair of features.

    Attributes
    ----------
    name : str
        The cross interaction, such as ``"A1A2B1"``.
    statistic : int
        The symmetry statistic S: rows in its positive region less those in its negative one.
    z : float
        S in standard deviations from its mean under independence. It was picked as the largest
        of many, so it describes and is no test. It allows for any covariates or strata, even where
        S counts a variable as it is.
    x_direction, y_direction : ndarray
        Unit weights on the normal scores of the columns, or with ``standardize=False`` on the
        columns themselves. The largest weight is positive.
    description : str
        The simplest shape that accounts for it, in plain words.
    y_class : object
        If y holds classes, the one that B1 sets against the rest. Otherwise None.
    stands_out : bool
        False for a pattern that noise, or an echo of a stronger one, could have made.

    See Also
    --------
    BERETTest.top_patterns : Returns a list of these.
    SymmetryDisplay : Draws them.

    References
    ----------
    Zhang (2019), BET on independence. Journal of the American Statistical Association 114.

    Examples
    --------
    >>> from beret_sklearn import BERETTest
    >>> from beret_sklearn.datasets import make_dependence
    >>> X, y = make_dependence("parabolic", random_state=0)
    >>> best = BERETTest().fit(X, y).top_patterns(1)[0]
    >>> best.name, best.description
    ('A1A2B1', 'U-shaped')
    """

    name: str
    statistic: int
    z: float
    x_direction: Floats
    y_direction: Floats
    description: str
    y_class: Any = None
    stands_out: bool = True


def combination(direction: Floats, names: Sequence[str]) -> str:
    """Return a direction as text, largest weights first: ``0.96 latitude + 0.27 longitude``."""
    order = np.argsort(-np.abs(direction), kind="stable")[: np.count_nonzero(direction)]
    if len(order) == 1:
        return names[order[0]]
    short = [name if len(name) <= 40 else f"{name[:20]}…{name[-19:]}" for name in names]
    shown = [column for column in order[:_MAX_TERMS] if abs(direction[column]) >= 0.005]
    terms = " ".join(
        f"{'-' if direction[column] < 0 else '+'} {abs(direction[column]):.2f} {short[column]}"
        for column in shown
    )
    hidden = len(order) - len(shown)
    return terms.removeprefix("+ ") + (f" + {hidden} more" if hidden else "")
