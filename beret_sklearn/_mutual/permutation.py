"""The permutation test of mutual independence: each variable is permuted separately.

A term's *evidence* is ``weight * exp(0.45 z**2)``, and a set's is the sum over its terms. The
members are combined by their harmonic mean (Wilson 2019), which is then ranked among the
permutations.
"""

from typing import NamedTuple

import numpy as np

from .._calibration.shuffle import Shuffle, blocks_of
from .._compiling import compiled_simd
from .._null.combine import log_harmonic_sum
from .._null.counting import count_at_least
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Floats, Ints
from .terms import MutualBasis, ProductTerms

# Our choice after trials; benchmarks/mutual.py checks these values only:
_SIZE_SHARES = np.array([0.6, 0.3, 0.1])  # of the level: for pairs, triples, and all larger sets

# Fitted; benchmarks/constants.py measures what each buys:
_SCALE_WEIGHT = 0.4  # of the member for a common scale; the others have 3 in all

# Derived from the Bayes factor of a z with variance 10 against variance 1:
_GAIN = 0.45  # half of 1 - 1 / 10


class Mutual(NamedTuple):
    statistic: float
    pvalue: float
    set_pvalues: Floats  # each corrected for all the sets, by the null of the largest
    set_evidence: Floats


class _MutualJob(NamedTuple):
    functions: MutualBasis
    terms: ProductTerms
    log_shares: Floats  # per set
    kinds: Ints  # where pairs, triples and larger sets begin among the sets
    seed: int


def mutual_permutation_test(
    functions: MutualBasis,
    terms: ProductTerms,
    seed: int,
    count: int,
    n_jobs: int | None,
    verbose: int,
) -> Mutual:
    """Test mutual independence by permutations.

    Each kind of set has two members: for one strong term, and for many weak ones.

    One more is for a scale that the variables share, which makes all their spreads rise together.
    """
    kinds = np.minimum(list(map(len, terms.sets)), len(_SIZE_SHARES) + 1) - 2
    present, firsts, sizes = np.unique(kinds, return_index=True, return_counts=True)
    log_shares = np.repeat(np.log(_SIZE_SHARES[present] / sizes), sizes)
    job = _MutualJob(functions, terms, log_shares, firsts, seed)
    n, n_owners = functions.values.shape[1], functions.owners.max() + 1
    evidence, observed = _statistics(job, np.tile(np.arange(n, dtype=np.uint32), (1, n_owners, 1)))

    blocks = blocks_of(range(count), n * (len(terms.factors) + len(functions.values)), n * n_owners)
    results = map_tasks(_run_mutual_block, job, blocks, n_jobs)
    null = np.vstack(list(with_progress(results, list(map(len, blocks)), "permutation", verbose)))
    draws = np.vstack([observed, null])
    # Counted p-values stop at their smallest attainable value, so a member with a small share could
    # never decide. So each gets an exponential tail through two of its quantiles, which treats all
    # draws alike.
    lower, upper = np.quantile(draws[:, :-1], [0.7, 0.95], axis=0)
    log_p = -np.log(0.3 / 0.05) * (draws[:, :-1] - upper) / np.maximum(upper - lower, 1e-6)
    weights = np.append(np.outer([2.0, 1.0], _SIZE_SHARES[present]), _SCALE_WEIGHT)
    combined = log_harmonic_sum(log_p, weights)
    pvalue = count_at_least(combined[:1], np.sort(combined))[0] / len(draws)
    set_pvalues = count_at_least(evidence[0], np.sort(draws[:, -1])) / len(draws)
    statistic = np.logaddexp.reduce(evidence[0]) - np.log(_SIZE_SHARES[present].sum())
    return Mutual(float(statistic), float(pvalue), set_pvalues, evidence[0])


def _run_mutual_block(job: _MutualJob, block: range) -> Floats:
    n, n_owners = job.functions.values.shape[1], int(job.functions.owners.max()) + 1
    shuffle = Shuffle.of_all(np.arange(n))
    orders = shuffle.draw(job.seed, block.start * n_owners, block.stop * n_owners)
    return _statistics(job, orders.reshape(len(block), n_owners, n))[1]


def _statistics(job: _MutualJob, orders: Ints) -> tuple[Floats, Floats]:
    """Return for each draw the evidence of each set; and the members, and last the largest
    evidence.
    """
    functions, terms = job.functions, job.terms
    z = _z(functions.values, functions.owners, terms.factors, orders)
    squares, scale = z**2, z[:, terms.spreads].sum(axis=1)
    logs = _GAIN * squares + np.log(terms.weights)
    tops = np.maximum.reduceat(logs, terms.starts, axis=1)
    shifted = np.exp(logs - np.repeat(tops, np.diff(terms.starts, append=logs.shape[1]), axis=1))
    evidence = tops + np.log(np.add.reduceat(shifted, terms.starts, axis=1)) + job.log_shares
    sparse = np.logaddexp.reduceat(evidence, job.kinds, axis=1)
    dense = np.add.reduceat(squares * terms.weights, terms.starts[job.kinds], axis=1)
    return evidence, np.column_stack([sparse, dense, scale, evidence.max(axis=1)])


@compiled_simd
def _z(values: Floats, owners: Ints, factors: Ints, orders: Ints) -> Floats:
    """Return ``(draws, terms)``: ``sum(h) / sqrt(max(n, sum(h**2)))`` for each product h of
    functions.

    Variable v has its rows in the order ``orders[draw, v]``. The larger divisor keeps a few rare
    rows, or a dependence among some of the factors, from counting as evidence for the whole set.
    """
    n, out = values.shape[1], np.empty((len(orders), len(factors)))
    moved, partial = np.empty(values.shape), np.ones((factors.shape[1], n))
    for draw in range(len(orders)):
        for function in range(len(values)):
            source, order, row = values[function], orders[draw, owners[function]], moved[function]
            for i in range(n):
                row[i] = source[order[i]]
        known = 0  # partial[k] is the product of the first k factors of the last term, to here
        for term in range(len(factors)):
            last = factors.shape[1] - 1
            while factors[term, last] < 0:
                last -= 1
            shared = 0
            while shared < min(known, last) and factors[term, shared] == factors[term - 1, shared]:
                shared += 1
            for k in range(shared, last):
                before, factor, row = partial[k], moved[factors[term, k]], partial[k + 1]
                for i in range(n):
                    row[i] = before[i] * factor[i]
            before, factor, total, square = partial[last], moved[factors[term, last]], 0.0, 0.0
            for i in range(n):
                total += before[i] * factor[i]
                square += (before[i] * factor[i]) ** 2
            out[draw, term], known = total / np.sqrt(max(n, square)), last
    return out
