"""The terms by which a column enters a regression: a natural spline, a line, or indicators."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .._utils.types import Floats

# Our choice:
# The number of knots from each effective sample size on, and the share of the rows beyond the outer
# ones. They are close to those of Harrell (2015), section 2.4.6.
_KNOTS_BY_SIZE = {0: (3, 0.1), 20: (4, 0.05), 40: (5, 0.05), 1000: (7, 0.025)}
_ROWS_PER_SPLINE_TERM = 10


class Terms(NamedTuple):
    """One term for each knot, which is 1 there and 0 at the other knots. They add up to 1."""

    knots: Floats
    are_levels: bool = False

    @classmethod
    def of_levels(cls, values: Floats) -> "Terms":
        return cls(np.unique(values), are_levels=True)

    @classmethod
    def of_line(cls, values: Floats) -> "Terms":
        ends = np.unique(np.quantile(values, [0.25, 0.75]))
        return cls(ends if len(ends) > 1 else np.unique([values.min(), values.max()]))

    @classmethod
    def of_spline(cls, values: Floats, size: float, most_knots: float = np.inf) -> "Terms":
        """Return a natural cubic spline, with as many knots as a sample of this size supports."""
        count, tail = _KNOTS_BY_SIZE[max(least for least in _KNOTS_BY_SIZE if least <= size)]
        if (count := int(min(count, most_knots))) < 3:
            return cls.of_line(values)
        if len(distinct := np.unique(values)) <= count:
            return cls(distinct)
        knots = _quantiles(values, np.linspace(tail, 1 - tail, count))
        if lost := count - len(knots):  # to ties, as among zeros
            others = values[~np.isin(values, knots)]
            knots = np.union1d(knots, _quantiles(others, (np.arange(lost) + 0.5) / lost))
        return cls(knots)

    def __call__(self, values: Floats) -> Floats:
        """Return the terms at these values, as ``(terms, values)``."""
        if self.are_levels or len(self.knots) == 1:
            return 1.0 * (values == self.knots[:, None])
        origin, span = self.knots[0], np.ptp(self.knots)
        places = (values - origin) / span
        spline = CubicSpline(
            (self.knots - origin) / span, np.eye(len(self.knots)), axis=1, bc_type="natural"
        )
        inside = places.clip(0, 1)  # beyond the outer knots it goes on in a straight line
        return spline(inside) + spline(inside, 1) * (places - inside)


def _quantiles(values: Floats, shares: Floats) -> Floats:
    return np.unique(np.quantile(values, shares))


def adjustment_terms(values: Floats, is_classes: list[bool], size: float) -> Floats:
    """Return the terms of covariates ``(width, n)``: splines, or lines if the sample is small."""
    n_curves = sum(
        not classes and len(np.unique(column)) > 2
        for column, classes in zip(values, is_classes, strict=True)
    )
    most_knots = 1 + size // (_ROWS_PER_SPLINE_TERM * max(n_curves, 1))
    parts = [
        (Terms.of_levels(one) if classes else Terms.of_spline(one, size, most_knots))(one)[1:]
        for one, classes in zip(values, is_classes, strict=True)
    ]
    return np.vstack([np.empty((0, values.shape[1])), *parts])
