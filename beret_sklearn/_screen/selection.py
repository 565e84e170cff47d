"""From the p-values of a screen to the features kept: multiple testing, and the ranking.

The corrections are those of Benjamini and Hochberg (1995), Benjamini and Yekutieli (2001) and
Holm (1979).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma
from scipy.stats import false_discovery_control

from .._null.result import pvalues_of, scores_of
from .._utils.types import Bools, Floats, Ints
from .redundancy import Overlap, pick_greedily


class Selection(NamedTuple):
    order: Ints  # the features, best first, with the kept ones before the others
    n_kept: int
    adjusted_pvalues: Floats


def select(
    log_p: Floats,
    is_strong: Bools,
    count: int | None,
    alpha: float,
    correction: str | None,
    redundancy: float,
    overlap: Overlap,
) -> Selection:
    """Keep the ``count`` best of the strong features, or those significant after the correction.

    The weak ones count in that correction, and come last in the order.
    """
    adjusted, order = adjust_tested(log_p, correction), np.lexsort((log_p, ~is_strong))
    strong = order[is_strong[order]]
    kept: Ints = strong[adjusted[strong] <= alpha] if count is None else strong[:count]
    if not redundancy or not len(kept):
        return Selection(order, len(kept), adjusted)
    scores = scores_of(log_p)
    if count is None:
        # A significant feature stays if its penalised score alone would survive the correction.
        n_tested = np.isfinite(log_p).sum()
        factor = {None: 1.0, "holm": n_tested}.get(correction, n_tested / np.sum(adjusted <= alpha))
        least_gain = min(np.log10(factor / alpha), scores[kept].min())
        kept = pick_greedily(kept, scores, len(kept), least_gain, redundancy, overlap)
    else:
        kept = pick_greedily(strong, scores, len(kept), 0.0, redundancy, overlap)
    return Selection(np.concatenate([kept, order[~np.isin(order, kept)]]), len(kept), adjusted)


def adjust(pvalues: Floats, correction: str | None, n_tests: int | None = None) -> Floats:
    """Return the adjusted p-values.

    If there were more ``n_tests``, the others count as p = 1, which can only raise these.
    """
    if correction is None or not len(pvalues):
        return pvalues.copy()
    order, n_tests = np.argsort(pvalues), n_tests or len(pvalues)
    adjusted = np.empty(len(pvalues))
    if correction == "holm":
        adjusted[order] = np.maximum.accumulate(pvalues[order] * (n_tests - np.arange(len(order))))
    else:
        factor = digamma(n_tests + 1) + np.euler_gamma if correction == "fdr_by" else 1.0
        adjusted = false_discovery_control(pvalues) * (factor * n_tests / len(pvalues))
    return np.minimum(np.atleast_1d(adjusted), 1.0)


def adjust_tested(log_p: Floats, correction: str | None) -> Floats:
    """Return the adjusted p-values. What could not be tested gets 1, and does not count."""
    adjusted, is_tested = np.ones(log_p.shape), np.isfinite(log_p)
    adjusted[is_tested] = adjust(pvalues_of(log_p[is_tested]), correction)
    return adjusted
