"""The bases of a variable among which its coefficient chooses.

Choosing the best of k bases is charged as ``2 log(k)`` degrees of freedom, the expected maximum of
k chi-squares.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._basis.axes import principal_axes
from ..._basis.orthonormal import N_FUNCTIONS
from ..._data.variable import Variable
from ..._residuals.basis import (
    N_DEGREES,
    ResidualBasis,
    curves_of,
    residualise_classes,
    residualise_columns,
)
from ..._residuals.centring import Centring
from ..._utils.types import Floats
from .covariance import gram_of

# Our choice:
_MOST_FUNCTIONS = 256  # of a vector's columns together, and in one joint basis
_MOST_FUNCTION_VALUES = 2**25  # likewise, times the rows: 270 MB
_ROWS_PER_FUNCTION = 4
_ADDITIVE_DEGREES = 5  # of each column, in the largest joint basis
# Directions in the plane of each two columns, by the number of columns. They are symmetric, so
# that neither the order of the columns nor their signs matter.
_ANGLES = {2: np.pi * np.array([1, 2, 3, 5, 6, 7]) / 8} | dict.fromkeys(
    (3, 4), np.pi * np.array([1, 3]) / 4
)
# From here the strongest interacting pair is sought, in place of those directions.
LEAST_COLUMNS = 5
_PAIR_DEGREES = 2  # of each column of that pair, which are all that a genotype has
_MOST_TARGETS = 4  # functions of y that the search for it uses
_MOST_OPERATIONS = 1e10  # of one matrix product, which takes a fraction of a second

# Fitted; benchmarks/constants.py measures what each buys:
HEAVY_TAILS = 0.3  # further degrees of freedom charged for a product, whose tails are heavy


class CandidateBasis(NamedTuple):
    """A batch of bases, with the matrices that make their functions orthonormal."""

    basis: ResidualBasis
    whiteners: Floats  # (batch, functions, functions)
    choice: float = 0.0  # degrees of freedom spent on picking one of them

    @classmethod
    def of(cls, basis: ResidualBasis, choice: float = 0.0) -> "CandidateBasis":
        gram = gram_of(basis.residuals) / basis.residuals.shape[2]
        return cls(basis, _whiteners(gram, basis.joint_df), choice)

    def whiteners_beside(self, other: ResidualBasis) -> Floats:
        """Return the whitening matrices on the rows that each of ``other`` has, which is a new
        first axis.
        """
        if other.is_present is None:
            return self.whiteners[None]
        sums, products = other.moments_of(self.basis.residuals)
        products -= (
            sums[..., None] * sums[..., None, :] / other.is_present.sum(axis=1).reshape(-1, 1, 1, 1)
        )
        return _whiteners(products / other.residuals.shape[2], self.basis.joint_df)

    def functions(self, item: int) -> Floats:
        return self.whiteners[item] @ self.basis.residuals[item]


def _whiteners(grams: Floats, joint_df: int) -> Floats:
    """Return whitening matrices: Cholesky's, which keep degrees nested; or symmetric ones, which
    keep classes recognisable.
    """
    if not joint_df:
        return np.linalg.inv(np.linalg.cholesky(grams + 1e-7 * np.eye(grams.shape[-1])))
    sizes, axes = np.linalg.eigh(grams)
    sizes, axes = sizes[..., None, -joint_df:], axes[..., -joint_df:]
    return axes / np.sqrt(np.maximum(sizes, 1e-7)) @ axes.swapaxes(-1, -2)


def n_degrees_of(smoother: Centring) -> int:
    """Return how many functions measure an effect. For a series, they are those that test it."""
    return N_DEGREES if smoother.is_series else N_FUNCTIONS


def candidates_of(variable: Variable, smoother: Centring) -> list[CandidateBasis]:
    """Return the bases on which a variable's effect is measured.

    A scalar has one of successive degrees, and classes have their indicators.

    A vector has such a basis for each column and for a few directions. It also has three nested
    joint bases: the trends of its columns, those with their squares and products, and those with
    higher degrees.
    """
    columns = variable.columns[variable.varying]
    if not len(columns):
        return []
    if variable.is_classes and len(np.unique(columns[0])) > 2:
        joint = residualise_classes(columns[0], smoother)[0]
        return [] if joint is None else [CandidateBasis.of(joint)]
    room = (
        _MOST_FUNCTIONS
        if len(columns) == 1
        else min(_MOST_FUNCTIONS, _MOST_FUNCTION_VALUES // smoother.n)
    )
    degrees = min(max(room // len(columns), 2), n_degrees_of(smoother))
    singles = [basis for _, basis in residualise_columns(columns, smoother, degrees).groups]
    if sum(len(basis.residuals) for basis in singles) < 2:
        return [CandidateBasis.of(basis) for basis in singles]

    trends = np.vstack([basis.residuals[:, 0] for basis in singles])
    most, nested = max(min(smoother.n_free // _ROWS_PER_FUNCTION, room), 1), [trends]
    if 2 * len(trends) <= most:
        nested.append(np.vstack([trends, curves_of(trends, smoother)]))
        higher = [part for basis in singles for part in basis.residuals[:, 1:_ADDITIVE_DEGREES]]
        if len(nested[1]) + sum(map(len, higher)) <= most:
            nested.append(np.vstack([nested[1], *higher]))
    joints = [joint_candidate(part, most) for part in nested if part is trends or len(part) <= most]
    if len(trends) in _ANGLES and room == _MOST_FUNCTIONS:
        along = [
            np.cos(angle) * a + np.sin(angle) * b
            for a, b in combinations(trends, 2)
            for angle in _ANGLES[len(trends)]
        ]
        # Rounded, so that rows which tie in exact arithmetic do so here.
        singles += [
            part for _, part in residualise_columns(np.round(along, 9), smoother, degrees).groups
        ]
    choice = 2 * np.log(sum(len(basis.residuals) for basis in singles))
    # Products have heavy tails, and so more noise than as many normal functions would.
    return [CandidateBasis.of(basis, choice) for basis in singles] + [
        joint._replace(choice=max(joint.basis.joint_df - len(trends), 0) * HEAVY_TAILS)
        for joint in joints
        if joint.basis.joint_df
    ]


def joint_candidate(functions: Floats, most: int) -> CandidateBasis:
    """Return a basis of the leading principal axes of the functions, which are orthonormal as they
    are.
    """
    axes = principal_axes(functions, most)[0][None]
    axes *= np.sqrt(functions.shape[1])
    unused = np.zeros(axes.shape[:2], dtype=np.int64)
    basis = ResidualBasis(axes, np.broadcast_to(1.0, axes.shape), unused, axes.shape[1])
    return CandidateBasis(basis, np.eye(basis.joint_df)[None])


def strongest_pair(
    candidates: list[CandidateBasis], other: CandidateBasis, smoother: Centring
) -> list[CandidateBasis]:
    """Return a joint basis of the two columns whose products correlate most with ``other``, and of
    those products.
    """
    if not (singles := [one for one in candidates if not one.basis.joint_df]):
        return []
    functions = np.concatenate([_leading_functions(one) for one in singles])
    if len(functions) < 2:
        return []
    targets = other.functions(0)[: _MOST_TARGETS if other.basis.joint_df else _PAIR_DEGREES]
    count = max(int(np.sqrt(_MOST_OPERATIONS / smoother.n) / _PAIR_DEGREES), LEAST_COLUMNS)
    if len(functions) > count:  # keep those that matter most alone
        alone = np.sum((functions @ targets.T) ** 2, axis=(1, 2))
        functions = functions[np.argsort(-alone, kind="stable")[:count]]

    count, flat = len(functions), functions.reshape(-1, smoother.n)
    squares = sum(((flat * target) @ flat.T) ** 2 for target in targets)
    # Products of correlated or rare values vary more.
    squares = squares / np.maximum((flat**2 * np.mean(targets**2, axis=0)) @ flat.T**2, smoother.n)
    evidence = np.triu(
        squares.reshape(count, _PAIR_DEGREES, count, _PAIR_DEGREES).sum(axis=(1, 3)), 1
    )
    a, b = functions[list(np.unravel_index(evidence.argmax(), evidence.shape))]
    products = smoother.fit((a[:, None] * b).reshape(-1, smoother.n)).residuals
    joint = joint_candidate(np.vstack([a, b, products]), 2 * _PAIR_DEGREES + len(products))
    choice = 2 * np.log(count * (count - 1) / 2) + HEAVY_TAILS * len(products)
    return [joint._replace(choice=choice)] if joint.basis.joint_df else []


def _leading_functions(singles: CandidateBasis) -> Floats:
    """Return the first whitened functions as ``(columns, degrees, n)``, with zeros for a degree
    that a column lacks.
    """
    residuals = singles.basis.residuals[:, :_PAIR_DEGREES]
    functions = np.zeros((len(residuals), _PAIR_DEGREES, residuals.shape[2]))
    functions[:, : residuals.shape[1]] = (
        singles.whiteners[:, :_PAIR_DEGREES, :_PAIR_DEGREES] @ residuals
    )
    return functions
