"""Corrections for multiple testing."""

import numpy as np
from scipy.special import digamma
from scipy.stats import false_discovery_control

from .._calibration.calibrate import pvalues_of
from .._utils.types import Floats


def adjust(pvalues: Floats, correction: str | None, n_tests: int | None = None) -> Floats:
    """If there were more ``n_tests``, the others count as p = 1, which can only raise these."""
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
    """What could not be tested gets 1, and does not count."""
    adjusted, is_tested = np.ones(log_p.shape), np.isfinite(log_p)
    adjusted[is_tested] = adjust(pvalues_of(log_p[is_tested]), correction)
    return adjusted
