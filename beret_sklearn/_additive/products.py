"""The products of two columns' basis functions, which span their interaction; and words for it."""

from typing import Any, NamedTuple

import numpy as np

from .._basis.axes import principal_axes, principal_functions
from .._basis.binned import BinnedColumns
from .._data.variable import Columns
from .._effects.words import class_name
from .._methods.adaptive.normal_limit import degree_penalty
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats, Ints

# Our choice:
_PAIRED_CLASSES = 12  # the largest of each column
_MOST_CLASS_SUMS = 1024  # products of two columns' classes and y's; a test costs their cube
_PLACES = (("high", "low"), ("at either end", "in the middle"))  # where degrees 1 and 2 are + and -


def pair_widths(binned: BinnedColumns, n_degrees: int = 2) -> Ints:
    """Return each column's number of functions in a product: by default a line and a parabola."""
    return binned.widths(n_degrees, _PAIRED_CLASSES)


def classes_to_test(counts: list[int], n_responses: int = 1) -> list[int]:
    """Return how many to test of these ``counts`` of classes, against so many fixed responses."""
    kept = np.array(counts)
    while kept.prod() * n_responses > _MOST_CLASS_SUMS:
        kept -= kept == kept.max()
    return kept.tolist()


def products_of(f: Floats, g: Floats) -> Floats:
    """Return the product of each row of f with each row of g, in that order."""
    return (f[:, None] * g).reshape(-1, f.shape[1])


class Factor(NamedTuple):
    """One column of a pair."""

    name: str
    labels: list[Any] | None
    functions: Floats

    @property
    def is_classes(self) -> bool:
        return len(self.labels or ()) > 2

    @property
    def degrees(self) -> Ints:
        """Return the degree of each function, from 0. All functions of classes have the first."""
        count = len(self.functions)
        return np.zeros(count, dtype=int) if self.is_classes else np.arange(count)

    @property
    def n_first(self) -> int:
        """Return the number of its functions that have the first degree."""
        return int(np.sum(self.degrees == 0))

    def with_classes(self, count: int) -> "Factor":
        """Return the factor with only so many of its largest classes, if it has classes."""
        return self._replace(functions=self.functions[:count]) if self.is_classes else self

    def place(self, function: int, is_positive: bool) -> str:
        if self.labels is None:
            return f"{self.name} is {_PLACES[function][not is_positive]}"
        if self.is_classes:
            return f"{self.name} {'is' if is_positive else 'is not'} {self.labels[function]}"
        return f"{self.name} is {self.labels[is_positive]}"


class Responses(NamedTuple):
    """Residuals ``(count, n)`` of y, with the words for one that is high."""

    residuals: Floats
    words: list[str]


def response_words(y: Columns, column: int, codes: Ints | None = None) -> list[str]:
    """Return words for a rise in a column of numbers, or in each of these classes.

    The code -1 stands for the rare classes.
    """
    name, labels = y.names[column], y.labels[column]
    if labels is None or codes is None:
        return [f"{name} higher"]
    return [
        f"more {class_name(labels[code], name) if code >= 0 else 'rare classes'}" for code in codes
    ]


def describe_interaction(
    a: Factor, b: Factor, products: RowFunctions, responses: Responses
) -> tuple[float, str]:
    """Return the coefficient and the shape of an interaction, from the residuals of its products.

    The coefficient is the largest partial canonical correlation of the products with y, less what
    chance would give. The shape names the region of the strongest product.
    """
    n, residuals = products.n, responses.residuals
    x_axes, y_axes = principal_functions(products)[0], principal_axes(residuals)[0]
    if not len(x_axes) or not len(y_axes):
        return 0.0, "none"
    squares = np.linalg.svd(x_axes.sums_with(y_axes), compute_uv=False) ** 2
    chance = (len(x_axes) + len(y_axes) - 1) / n
    coefficient = float(np.sqrt(np.clip((squares[0] - chance) / max(1 - chance, 1e-9), 0, 1)))

    lengths = np.outer(np.sqrt(products.sums_of_squares()), np.linalg.norm(residuals, axis=1))
    z = np.sqrt(n) * products.sums_with(residuals) / np.maximum(lengths, 1e-9)
    penalties = degree_penalty(np.outer(a.degrees + 1.0, b.degrees + 1.0).ravel())
    # Two classes have equal and opposite z, and the positive one is named.
    sizes = z**2 + 1e-3 * (z > 0) - penalties[:, None]
    product, response = np.unravel_index(sizes.round(6).argmax(), z.shape)
    i, j = divmod(int(product), len(b.functions))
    if max(a.degrees[i], b.degrees[j]) >= len(_PLACES):
        return coefficient, "checkerboard"
    places = a.place(i, True), b.place(j, bool(z[product, response] > 0))
    return coefficient, f"{responses.words[response]} where {' and '.join(places)}"
