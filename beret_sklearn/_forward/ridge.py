"""Ridge regressions on many features at once, for what no single one shows.

They rank the later places by recursive elimination (Guyon and others 2002), and say how much the
features that were not picked could add together.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._utils.types import Floats, Ints

# Fitted by simulation; benchmarks/selection.py measures the effect:
_PENALTY = 4.0  # for each function of unit variance

# Conventions:
_SHARE_ELIMINATED = 0.2  # in each round
_TRIED_PENALTIES = 2.0 ** np.arange(
    -4, 5
)  # likewise for each function, for cross-validation to choose


def elimination_order(functions: Floats, owners: Ints, responses: Floats, priors: Floats) -> Ints:
    """Return the owners from 0 on, the last to be eliminated first.

    Each round drops those whose squared slopes times their ``priors`` are smallest. Functions
    whose owner is -1 always stay.
    """
    n, alive, eliminated = functions.shape[1], np.arange(len(priors)), list[Ints]()
    rows, gram = np.arange(len(functions)), None
    kernel = functions.T @ functions if len(rows) > n else None
    while len(alive):
        if len(rows) <= n and gram is None:  # from here on the primal form is the smaller
            functions, owners, rows = functions[rows], owners[rows], np.arange(len(rows))
            gram = functions @ functions.T
        if gram is None:
            slopes = (functions @ _solved(kernel, responses.T, _PENALTY * len(rows)))[rows]
        else:
            sums = functions[rows] @ responses.T
            slopes = _solved(gram[np.ix_(rows, rows)], sums, _PENALTY * len(rows))
        squares = np.bincount(owners[rows] + 1, np.sum(slopes**2, axis=1), len(priors) + 1)[1:]
        # Rounded, so that the order of the rows cannot decide between equals.
        alive = alive[np.lexsort((alive, -(squares * priors)[alive].astype(np.float32)))]
        n_left = int(len(alive) * (1 - _SHARE_ELIMINATED))
        eliminated.append(alive[n_left:])
        alive, is_gone = alive[:n_left], np.isin(owners[rows], alive[n_left:])
        gone, rows = functions[rows[is_gone]], rows[~is_gone]
        if kernel is not None and len(rows) > n:
            kernel -= gone.T @ gone
    return np.concatenate([alive, *eliminated[::-1]])


def _solved(matrix: Floats | None, right: Floats, penalty: float) -> Floats:
    shifted = np.array(matrix)
    shifted[np.diag_indices_from(shifted)] += max(penalty, _PENALTY)
    return cho_solve(cho_factor(shifted, overwrite_a=True, check_finite=False), right)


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
