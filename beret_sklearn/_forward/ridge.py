"""Ridge regressions on many features at once, for what no single one shows.

They rank the later places by recursive elimination (Guyon and others 2002), and say how much the
features that were not picked could add together.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._utils.types import Bools, Floats, Ints

# Fitted; benchmarks/selection.py measures what each buys:
_PENALTY = 4.0  # for each function of unit variance

# Our choice:
_SHARE_ELIMINATED = 0.2  # in each round
_TRIED_PENALTIES = 2.0 ** np.arange(-4, 5)  # for each function too; cross-validation chooses


def elimination_order(functions: Floats, owners: Ints, responses: Floats, priors: Floats) -> Ints:
    """Return the owners from 0 on, the last to be eliminated first.

    Each round drops those whose squared slopes times their ``priors`` are smallest. Functions
    whose owner is -1 always stay.
    """
    regression, alive, eliminated = _Ridge(functions, responses), np.arange(len(priors)), []
    while len(alive):
        squares = np.bincount(owners + 1, regression.squared_slopes(), len(priors) + 1)[1:]
        # Rounded, so that the order of the rows cannot decide between equals.
        alive = alive[np.lexsort((alive, -(squares * priors)[alive].astype(np.float32)))]
        alive, dropped = np.split(alive, [int(len(alive) * (1 - _SHARE_ELIMINATED))])
        eliminated.append(dropped)
        regression.keep(stays := ~np.isin(owners, dropped))
        owners = owners[stays]
    return np.concatenate([alive, *eliminated[::-1]])


class _Ridge:
    """A ridge regression, in its dual form for as long as the functions outnumber the rows."""

    def __init__(self, functions: Floats, responses: Floats) -> None:
        self.functions, self.responses = functions, responses.T
        self.gram = functions.T @ functions if self._is_dual else functions @ functions.T

    @property
    def _is_dual(self) -> bool:
        return len(self.functions) > len(self.responses)

    def squared_slopes(self) -> Floats:
        """Return each function's, summed over the responses."""
        shifted = self.gram + _PENALTY * len(self.functions) * np.eye(len(self.gram))
        factor = cho_factor(shifted, overwrite_a=True, check_finite=False)
        if self._is_dual:
            return np.sum((self.functions @ cho_solve(factor, self.responses)) ** 2, axis=1)
        return np.sum(cho_solve(factor, self.functions @ self.responses) ** 2, axis=1)

    def keep(self, stays: Bools) -> None:
        was_dual, gone = self._is_dual, self.functions[~stays]
        self.functions = self.functions[stays]
        if self._is_dual:
            self.gram -= gone.T @ gone
        elif was_dual:
            self.gram = self.functions @ self.functions.T
        else:
            self.gram = self.gram[np.ix_(stays, stays)]


def predicted_share(kernel: Floats, residuals: Floats, df: float) -> float:
    """Return the share of the ``residuals`` that a ridge regression would predict in new rows.

    They have ``df`` degrees of freedom, and the ``kernel`` lies in their space. The estimate is by
    generalised cross-validation (Golub, Heath and Wahba 1979).
    """
    eigenvalues, axes = np.linalg.eigh(kernel)
    squares, total = np.sum((residuals @ axes) ** 2, axis=0), np.sum(residuals**2)
    penalties = _TRIED_PENALTIES[:, None] * np.trace(kernel) / df + 1e-9
    fitted = np.maximum(eigenvalues, 0.0) / (np.abs(eigenvalues) + penalties)
    errors = (1 - fitted) ** 2 @ squares / np.maximum(1 - fitted.sum(axis=1) / df, 1e-9) ** 2
    return float(1 - errors.min() / total) if total > 1e-12 else 0.0
