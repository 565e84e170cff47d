"""The sets of functions of a variable among which its coefficient chooses."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._basis.orthonormal import N_FUNCTIONS
from .._basis.ranked_variable import Variable
from .._residuals.axes import principal_axes
from .._residuals.basis import N_ORDERS, Views, curves_of, view_classes, view_scalars
from .._residuals.smoother import Centring
from .._statistics.residuals.covariance import gram_of
from .._utils.types import Floats

_MOST_FUNCTIONS = 256  # of a vector's columns together, and in one block
_MOST_VALUES = 2**25  # likewise, times the rows: 270 MB
_ROWS_PER_FUNCTION = 4
_ADDITIVE_ORDERS = 5
HEAVY_TAILS = 0.3
# Directions in the plane of each two columns, by the number of columns. They are symmetric, so
# that neither the order of the columns nor their signs matter.
_ANGLES = {2: np.pi * np.array([1, 2, 3, 5, 6, 7]) / 8} | dict.fromkeys(
    (3, 4), np.pi * np.array([1, 3]) / 4
)


class Candidate(NamedTuple):
    """A batch of views, with the matrices that make their functions orthonormal."""

    views: Views
    whiteners: Floats  # (batch, functions, functions)
    choice: float = 0.0  # degrees of freedom spent on picking one of them

    @classmethod
    def of(cls, views: Views, choice: float = 0.0) -> "Candidate":
        """Orders stay nested, and the indicators of classes stay as near themselves as they can."""
        gram = gram_of(views.residuals) / views.residuals.shape[2]
        if not views.block_freedom:
            lower = np.linalg.cholesky(gram + 1e-7 * np.eye(gram.shape[1]))
            return cls(views, np.linalg.inv(lower), choice)
        sizes, axes = np.linalg.eigh(gram[0])
        sizes, axes = sizes[-views.block_freedom :], axes[:, -views.block_freedom :]
        return cls(views, (axes / np.sqrt(np.maximum(sizes, 1e-7)) @ axes.T)[None], choice)

    def functions(self, item: int) -> Floats:
        return self.whiteners[item] @ self.views.residuals[item]


def n_orders_of(smoother: Centring) -> int:
    """A series is measured by the functions that test it."""
    return N_ORDERS if smoother.is_series else N_FUNCTIONS


def candidates_of(variable: Variable, smoother: Centring) -> list[Candidate]:
    """A scalar has its orders, and classes their indicators.

    A vector has the orders of each column and of a few directions; and as blocks, the trends of
    its columns, those with their squares and products, and those with further orders.
    """
    columns = variable.columns[variable.varying]
    if not len(columns):
        return []
    if variable.is_classes and len(np.unique(columns[0])) > 2:
        block = view_classes(columns[0], smoother)[0]
        return [] if block is None else [Candidate.of(block)]
    room = (
        _MOST_FUNCTIONS if len(columns) == 1 else min(_MOST_FUNCTIONS, _MOST_VALUES // smoother.n)
    )
    orders = min(max(room // len(columns), 2), n_orders_of(smoother))
    singles = [views for _, views in view_scalars(columns, smoother, orders).groups]
    if sum(len(views.residuals) for views in singles) < 2:
        return [Candidate.of(views) for views in singles]

    trends = np.vstack([views.residuals[:, 0] for views in singles])
    most, nested = max(min(smoother.n_spare // _ROWS_PER_FUNCTION, room), 1), [trends]
    if 2 * len(trends) <= most:
        nested.append(np.vstack([trends, curves_of(trends, smoother)]))
        higher = [own for views in singles for own in views.residuals[:, 1:_ADDITIVE_ORDERS]]
        if len(nested[1]) + sum(map(len, higher)) <= most:
            nested.append(np.vstack([nested[1], *higher]))
    blocks = [block_of(own, most) for own in nested if own is trends or len(own) <= most]
    if len(trends) in _ANGLES and room == _MOST_FUNCTIONS:
        along = [
            np.cos(angle) * a + np.sin(angle) * b
            for a, b in combinations(trends, 2)
            for angle in _ANGLES[len(trends)]
        ]
        # Rounded, so that rows which tie in exact arithmetic do so here.
        singles += [own for _, own in view_scalars(np.round(along, 9), smoother, orders).groups]
    choice = 2 * np.log(sum(len(views.residuals) for views in singles))
    # Products have heavy tails, and so more noise than as many normal functions would.
    return [Candidate.of(views, choice) for views in singles] + [
        Candidate.of(block, max(block.block_freedom - len(trends), 0) * HEAVY_TAILS)
        for block in blocks
        if block.block_freedom
    ]


def block_of(functions: Floats, most: int) -> Views:
    axes = principal_axes(functions, most)[0][None] * np.sqrt(functions.shape[1])
    unused = np.zeros(axes.shape[:2], dtype=np.int64)
    return Views(axes, np.broadcast_to(1.0, axes.shape), unused, axes.shape[1])


LEAST_COLUMNS = 5  # fewer are searched along their diagonals
_ORDERS = 2  # of each column, which are all that a genotype has
_MOST_TARGETS = 4
_MOST_OPERATIONS = 1e10  # of one matrix product, which takes a fraction of a second


def strongest_pair(
    candidates: list[Candidate], other: Candidate, smoother: Centring
) -> list[Candidate]:
    """The block of that pair's functions and their products."""
    singles = [one for one in candidates if not one.views.block_freedom]
    functions = np.concatenate([_leading_functions(one) for one in singles])
    if len(functions) < 2:
        return []
    targets = other.functions(0)[: _MOST_TARGETS if other.views.block_freedom else _ORDERS]
    count = max(int(np.sqrt(_MOST_OPERATIONS / smoother.n) / _ORDERS), LEAST_COLUMNS)
    if len(functions) > count:  # keep those that matter most alone
        alone = np.sum((functions @ targets.T) ** 2, axis=(1, 2))
        functions = functions[np.argsort(-alone, kind="stable")[:count]]

    count, flat = len(functions), functions.reshape(-1, smoother.n)
    squares = sum(((flat * target) @ flat.T) ** 2 for target in targets)
    # Products of correlated or rare values vary more.
    squares = squares / np.maximum((flat**2 * np.mean(targets**2, axis=0)) @ flat.T**2, smoother.n)
    evidence = np.triu(squares.reshape(count, _ORDERS, count, _ORDERS).sum(axis=(1, 3)), 1)
    a, b = functions[list(np.unravel_index(evidence.argmax(), evidence.shape))]
    products = smoother.fit((a[:, None] * b).reshape(-1, smoother.n)).residuals
    block = block_of(np.vstack([a, b, products]), 2 * _ORDERS + len(products))
    choice = 2 * np.log(count * (count - 1) / 2) + HEAVY_TAILS * len(products)
    return [Candidate.of(block, choice)] if block.block_freedom else []


def _leading_functions(singles: Candidate) -> Floats:
    """``(columns, orders, n)``, with zeros for an order that a column lacks."""
    residuals = singles.views.residuals[:, :_ORDERS]
    functions = np.zeros((len(residuals), _ORDERS, residuals.shape[2]))
    functions[:, : residuals.shape[1]] = singles.whiteners[:, :_ORDERS, :_ORDERS] @ residuals
    return functions
