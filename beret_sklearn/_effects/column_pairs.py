"""The two columns of a vector that interact most with the other side.

Among many columns, the block of all their products is mostly noise, and an effect of just two,
such as two genes that act together, would be lost in it.
"""

import numpy as np

from .._adjusting.smoother import Centring
from .._types import Floats
from .candidates import HEAVY_TAILS, Candidate, block_of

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
