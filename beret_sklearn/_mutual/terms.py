"""The terms of the mutual test: products of one basis function from each variable in a set.

Variables are mutually independent exactly when every such product of centred functions has mean
zero (Lancaster 1969). A sign that is the product of two others shows in the product of all three,
and in no smaller one.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np

from .._data.variable import Variable
from .._methods.adaptive.normal_limit import DEGREE_DECAY
from .._residuals.basis import residualise
from .._residuals.centring import Centring
from .._utils.types import Bools, Floats, Ints

# Our choice:
# The largest product of degrees in a term, by the size of its set. Where there would be too many
# terms, these are lowered, and then the largest sets are left out.
_TRUNCATIONS = {2: 16, 3: 8, 4: 2}
# The most terms for each size of set. For a thousand permutations of 300 rows, 10,000 take a
# second.
_MOST_PAIR_TERMS, _MOST_TERMS, _MOST_TRIPLES = 10_000, 3000, 25_000
_MOST_LARGER_TERMS = 25_000  # for all sets of four or more together
_MOST_GROUP_FUNCTIONS = 16


class MutualBasis(NamedTuple):
    """The functions of all the variables, each at mean 0 and variance 1."""

    values: Floats  # (functions, n)
    owners: Ints
    degrees: Ints
    weights: Floats
    is_spread: Bools  # the second function of a column, which is high at both of its ends


class ProductTerms(NamedTuple):
    """The products of functions to test, in lexical order within each set so that neighbours share
    their first factors.
    """

    factors: Ints  # (terms, largest size): functions, and then -1
    weights: Floats  # they sum to 1 in each set
    starts: Ints  # where each set begins
    sets: list[tuple[int, ...]]
    spreads: Ints  # the terms that are the product of two spreads


def mutual_basis(variables: list[Variable]) -> MutualBasis:
    """Return every variable's functions.

    A group has those of each column, and its leading squares and products.
    """
    parts = []
    for owner, variable in enumerate(variables):
        centring = Centring(variable.columns.shape[1], None, None)
        bases = residualise(variable, centring, _MOST_GROUP_FUNCTIONS).bases
        is_group = variable.varying.sum() > 1
        for place, (basis, share) in enumerate(bases):
            count, width, n = basis.residuals.shape
            degrees = np.arange(1, width + 1)
            weights = share * degrees**-DEGREE_DECAY
            if basis.joint_df:
                is_curves = is_group and place == len(bases) - 1
                if is_group and not is_curves:  # the columns' trends are there already
                    continue
                degrees, weights = np.full(width, 1 + is_curves), np.full(width, share / width)
            is_spread = np.tile((degrees == 2) & (basis.joint_df == 0), count)
            labels = (
                np.full(count * width, owner),
                np.tile(degrees, count),
                np.tile(weights, count),
            )
            parts.append((basis.residuals.reshape(-1, n), *labels, is_spread))
    return MutualBasis._make(map(np.concatenate, zip(*parts, strict=True)))


def product_terms(functions: MutualBasis) -> ProductTerms:
    owners = np.unique(functions.owners).tolist()
    by_owner = {item: np.flatnonzero(functions.owners == item).tolist() for item in owners}
    degrees, sets, counts = functions.degrees.tolist(), [], []
    rows: list[tuple[int, ...]] = []

    def products(members: tuple[int, ...], truncation: int) -> Iterator[tuple[int, ...]]:
        if not members:
            yield ()
            return
        for function in by_owner[members[0]]:
            if degrees[function] <= truncation:
                for rest in products(members[1:], truncation // degrees[function]):
                    yield function, *rest

    for size, truncation in _truncations(functions, owners).items():
        for members in combinations(owners, size):
            item = list(products(members, truncation))
            sets.append(members)
            counts.append(len(item))
            rows += item
    factors = np.full((len(rows), max(map(len, rows))), -1)
    for row, term in zip(factors, rows, strict=True):
        row[: len(term)] = term
    weights = np.array([prod(functions.weights[function] for function in item) for item in rows])
    starts = np.cumsum(counts) - counts
    weights /= np.repeat(np.add.reduceat(weights, starts), counts)
    spreads = functions.is_spread[factors[:, :2]].all(axis=1) & np.all(factors[:, 2:] < 0, axis=1)
    return ProductTerms(factors, weights, starts, sets, np.flatnonzero(spreads))


def _truncations(functions: MutualBasis, owners: list[int]) -> dict[int, int]:
    """Return the truncation for each size of set that is searched."""
    most = max(_TRUNCATIONS.values())
    # counts[size, product]: the terms of sets of that size whose degrees have that product.
    counts = np.zeros((len(owners) + 1, most + 1))
    counts[0, 1] = 1
    for owner in owners:
        added = np.zeros_like(counts)
        for degree in functions.degrees[functions.owners == owner].tolist():
            added[1:, degree::degree] += counts[:-1, 1 : most // degree + 1]
        counts += added
    totals, plan, spare = np.cumsum(counts, axis=1), {}, float(_MOST_LARGER_TERMS)
    for size in usual_sizes(len(owners)):
        truncation = _TRUNCATIONS.get(size, 1)
        least, budget = (2, _MOST_PAIR_TERMS) if size == 2 else (1, _MOST_TERMS)
        while truncation > least and totals[size, truncation] > budget:
            truncation //= 2
        plan[size] = truncation
    # Classes multiply the terms. Pairs are always searched, and the whole set before its parts.
    for size in sorted(plan, key=lambda size: (size < len(owners), size)):
        if size > 2 and totals[size, plan[size]] > (_MOST_TRIPLES if size == 3 else spare):
            del plan[size]
        elif size > 3:
            spare -= totals[size, plan[size]]
    return plan


def usual_sizes(n_variables: int) -> list[int]:
    """Return the sizes of the sets that are searched among so many columns of numbers."""
    sizes = [2]
    while sizes[-1] < n_variables and comb(n_variables, sizes[-1] + 1) <= (
        _MOST_TRIPLES if sizes[-1] == 2 else _MOST_TERMS
    ):
        sizes.append(sizes[-1] + 1)
    # Beyond the first size that has too many sets, only the whole set is still worth a look.
    return sorted({*sizes, n_variables})
