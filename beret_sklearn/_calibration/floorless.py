"""P-values with no permutation floor: closed forms where they hold, and counting elsewhere."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._ensemble.methods import Method
from .._tails.margins import has_few_counts, spread
from .._types import Floats
from .design import Design
from .permutation import permuted_statistics
from .sampled import SampledTail
from .sparse import SparsePair

# Few counts or not, an approximate p-value above this is no finding and needs no recount.
LOG_RECOUNT_BELOW = np.log(0.25)


def floorless_log_pvalues(
    method: Method, ensemble: Ensemble, statistics: Floats, design: Design | None = None
) -> Floats:
    """Log p-values of the members for each row of ``statistics``."""
    if ensemble.x.is_constant or ensemble.y.is_constant:
        return np.zeros_like(statistics)
    if design is not None:
        return _permutation_tail(ensemble, design).log_sf(statistics)
    log_p = ensemble.log_tails(statistics)
    recount = np.isnan(log_p)
    if has_few_counts(ensemble.x, ensemble.y):
        suspect = ensemble.combine(np.where(recount, -np.inf, log_p)) < LOG_RECOUNT_BELOW
        recount |= suspect[:, None] & ~ensemble.flags("has_exact_tail")
    rows = recount.any(axis=1)
    if rows.any():
        if "counted" not in ensemble.memo:
            ensemble.memo["counted"] = _counted_tail(method, ensemble)
        counted = ensemble.memo["counted"](statistics[rows])
        log_p[rows] = np.where(recount[rows], counted, log_p[rows])
    return log_p


def pvalues_of(log_p: Floats) -> Floats:
    return np.exp(np.minimum(log_p, 0.0))


def evidence(log_p: Floats) -> Floats:
    """``-log10 p``, which stays finite where p underflows."""
    return np.maximum(-log_p / np.log(10), 0.0) + 0.0  # the sum clears a negative zero


def _counted_tail(method: Method, ensemble: Ensemble) -> Callable[[Floats], Floats]:
    """Built from the sorted margins and fixed draws, so that nothing else can change it."""
    ensemble = method.ensemble(ensemble.x.in_sorted_order(), ensemble.y.in_sorted_order())
    sparse = SparsePair.of(ensemble)
    if sparse is not None and sparse.can_list:
        return sparse.exact_log_sf
    if sparse is not None and sparse.cost < ensemble.cost and len(sparse.rare_levels) <= 1024:
        flags = ensemble.flags("is_quadratic")
        return SampledTail(sparse.draw, sparse.cost, flags, _overlap(ensemble)).log_sf
    return _permutation_tail(ensemble, Design.free(np.arange(ensemble.x.n))).log_sf


def _permutation_tail(ensemble: Ensemble, design: Design) -> SampledTail:
    return SampledTail(
        partial(permuted_statistics, ensemble, design, 0),
        ensemble.cost,
        ensemble.flags("is_quadratic"),
        _overlap(ensemble) * len(design.units) / ensemble.x.n,
        -design.log_arrangements,
    )


def _overlap(ensemble: Ensemble) -> float:
    return float(spread(ensemble.x).active_rows * spread(ensemble.y).active_rows / ensemble.x.n)
