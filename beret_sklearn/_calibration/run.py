"""One test, from its ensemble to its p-values."""

from typing import NamedTuple

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.methods import Method
from .._limits import MODERATE_ROWS
from .._tails.counting import column_counts
from .._tails.margins import has_few_counts, is_two_valued
from .._types import Floats
from .design import Design
from .floorless import floorless_log_pvalues, pvalues_of
from .permutation import permuted_statistics


class Outcome(NamedTuple):
    statistics: Floats
    pvalues: Floats
    pvalue: float
    null_distribution: Floats | None


def choose_calibration(requested: str, method: Method, ensemble: Ensemble, restricted: bool) -> str:
    """Resolve ``"auto"`` to the cheapest calibration that holds the level."""
    x, y = ensemble.x, ensemble.y
    if restricted:
        if requested == "asymptotic":
            raise ValueError(
                'calibration="asymptotic" cannot respect strata or groups. '
                'Use calibration="auto" or "permutation".'
            )
        return "permutation"
    if requested != "auto":
        return requested
    are_scalars = x.is_scalar and y.is_scalar
    if method.name == "bet":  # its bound over projections is valid but wasteful
        return "asymptotic" if are_scalars else "permutation"
    if x.n > MODERATE_ROWS or x.is_constant or y.is_constant:
        return "asymptotic"
    if not are_scalars or method.name == "adaptive":
        return "permutation"
    if method.linear_test is None and ensemble.weights[0] > 0.5:
        return "permutation"  # one symmetry statistic takes too few values for its chi-square
    is_listed = is_two_valued(x) and is_two_valued(y)
    return "permutation" if has_few_counts(x, y) and not is_listed else "asymptotic"


def asymptotic_test(method: Method, ensemble: Ensemble) -> Outcome:
    statistics = ensemble.observed()
    log_p = floorless_log_pvalues(method, ensemble, statistics[None])[0]
    pvalue = float(pvalues_of(ensemble.combine(log_p)))
    return Outcome(statistics, np.exp(log_p), pvalue, None)


def permutation_test(
    ensemble: Ensemble,
    design: Design | None,
    seed: int,
    n_permutations: int,
    n_jobs: int | None,
    verbose: int,
) -> Outcome:
    statistics = ensemble.observed()
    if design is None:
        # Shuffling from a sorted order makes a seed's p-value independent of the row order.
        design = Design.free(np.lexsort((*ensemble.y.scores, *ensemble.x.scores)))
    null = permuted_statistics(ensemble, design, seed, range(n_permutations), n_jobs, verbose)
    own = np.exp(ensemble.log_tails(statistics[None], permuted=False)[0])
    counted = (1 + column_counts(statistics[None], null)[0]) / (1 + n_permutations)
    pvalues = np.where(np.isnan(own), counted, own)
    return Outcome(statistics, pvalues, ensemble.combine_permuted(pvalues, statistics, null), null)
