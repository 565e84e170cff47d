"""Which patterns to report: those that exceed noise, and that earlier ones do not explain.

A steep line also shows in A2B2 and A3B3, which are its *echoes*. So each reported pattern is
extended to an association model (Goodman 1979) along its directions. A further pattern counts by
how far it departs from every such model.
"""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq, isotonic_regression

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import projected_cells
from .._effects.profiles import MONOTONE
from .._methods.adaptive.normal_limit import degree_penalty
from .._methods.beret.symmetry import contrasts_of
from .._residuals.centring import Centring
from .._utils.types import Floats, Ints
from .directions import similarity
from .residuals import adjusted_signs
from .search import Patterns, search_sample, signs_of
from .shapes import Runs, classify_pattern

# Our choice:
_MOST_ROWS, _MOST_REPORTED = 50_000, 20
_LEAST_DEPTH = 4  # of the cells in which a model or a profile is made
# A pattern's criterion is z**2 less the degree penalty of its sign changes. Noise passes the
# threshold in a few searches of a hundred. It rises with the square root of the number of free
# weights in each direction.
_THRESHOLD, _THRESHOLD_PER_ROOT = 9.0, 8.0
_SAME_DIRECTIONS = 0.8  # directions so near each other get one pattern of each shape

# Fitted; benchmarks/constants.py measures what each buys:
# With many rows any misfit of a model is significant. So what is left of a pattern must also be
# this share of the first one's z; more if it is curved in both X and y, as the echoes of a curve
# are.
_LEAST_Z_SHARE, _LEAST_Z_SHARE_IF_BENT = 0.25, 0.4
# Of two strong patterns, one with 16 times the sign changes needs twice the criterion.
_SIMPLICITY_POWER = 0.25
_TIGHT = 0.9  # a correlation from which the rows lie on a curve, and there is nothing to add


class _Model:
    """The model ``P[u, v] = r[u] c[v] exp(beta f[u] g[v])`` on a pattern's cells (Goodman 1979).

    With normal scores as f and g it is the normal copula. Here they grow out of the pattern's
    signs a and b, in so many ``rounds`` of averaging each over the other.
    """

    def __init__(
        self, cells: list[Ints], splits: list[Floats], runs: Runs, is_classes: bool, rounds: int
    ) -> None:
        self.cells, (u, v) = cells, cells
        counts = np.bincount(u * (v.max() + 1) + v, minlength=(u.max() + 1) * (v.max() + 1))
        table = counts.reshape(u.max() + 1, -1) / len(u)
        self.joint: Floats = table
        p, q = table.sum(axis=1), table.sum(axis=0)
        f, g = (
            _unit_scores(_smoothed(splits[0]), p),
            splits[1] if is_classes else _smoothed(splits[1]),
        )
        g = _unit_scores(g, q)
        for _ in range(rounds):
            f = _unit_scores(_kept_to(runs[0], table @ g / p, p), p)
            g = g if is_classes else _unit_scores(_kept_to(runs[1], f @ table / q, q), q)
        if f @ table @ g < 0:
            f = -f

        def fitted(beta: float) -> Floats:
            kernel, columns = np.exp(-beta * (f[:, None] - g) ** 2 / 2) + 1e-100, q
            for _ in range(60):
                rows = p / (kernel @ columns)
                columns = q / (rows @ kernel)
            return rows[:, None] * kernel * columns

        def misfit(beta: float) -> float:
            return float(f @ (fitted(beta) - table) @ g)

        if (is_classes or f @ table @ g < _TIGHT) and misfit(0.0) < 0 < misfit(20.0):
            self.joint = fitted(brentq(misfit, 0.0, 20.0, xtol=1e-3))

    def expected(self, values: Floats, axis: int) -> Floats:
        """Return the mean of ``values`` on the other variable, given each row's cell on this
        ``axis``.
        """
        joint = self.joint.T if axis else self.joint
        return (joint @ _cell_means(values, self.cells[1 - axis]) / joint.sum(axis=1))[
            self.cells[axis]
        ]


def reported_patterns(
    x: RankedVariable,
    y: RankedVariable,
    patterns: Patterns,
    design_effect: float,
    smoother: Centring | None,
) -> tuple[dict[int, Runs], bool]:
    """Return the sign runs of each pattern to report, by its place; and whether they stand out from
    noise.

    If none does, the likeliest is reported all the same. A ``smoother`` is given if the signs still
    hold the effects of covariates or strata.
    """
    if not len(patterns.z):
        return {}, False
    n, whole, (x, y, rows) = x.n, (x, y), search_sample(x, y, _MOST_ROWS)
    variables = (x, patterns.a, patterns.x_directions), (y, patterns.b, patterns.y_directions)
    changes = _changes(x, patterns.a), _changes(y, patterns.b)
    penalties, is_bent = degree_penalty(changes[0] * changes[1]), np.minimum(*changes) >= 2
    threshold = noise_threshold(x, y)
    criteria = patterns.z**2 / design_effect - penalties
    simplicity = (changes[0] * changes[1]) ** -_SIMPLICITY_POWER
    place = int(np.round(criteria * simplicity ** (criteria > 0), 9).argmax())
    stand_out, open_places = (
        bool(criteria[place] > threshold),
        np.flatnonzero(criteria > threshold).tolist(),
    )
    shares = np.where(is_bent, _LEAST_Z_SHARE_IF_BENT, _LEAST_Z_SHARE)
    least = np.sqrt(x.n / n) * shares * abs(patterns.z[place])

    is_alike = (
        similarity(x, patterns.x_directions) * similarity(y, patterns.y_directions)
        > _SAME_DIRECTIONS
    )
    if y.is_classes:
        is_alike &= patterns.b[:, None] == patterns.b
    signs: dict[int, list[Any]] = {
        item: [
            signs_of(ranked, bits[[item]], along[[item]])[0] for ranked, bits, along in variables
        ]
        for item in {place, *open_places}
    }
    adjusted = signs
    if smoother is not None:
        adjusted = {
            at: [
                one[rows] for one in adjusted_signs(*whole, patterns.take(np.array([at])), smoother)
            ]
            for at in signs
        }
    reported: dict[int, Runs] = {}
    left = dict.fromkeys(signs, np.inf)  # the least departure from any model so far, as a z
    nearest: dict[int, _Model] = {}
    while True:
        (a, b), cells = (
            signs[place],
            [_cells_along(ranked, along[place]) for ranked, _, along in variables],
        )
        rests = [one - one.mean() for one in adjusted[place][::-1]]
        is_rest = place in nearest and not y.is_classes  # a class is reported as it is
        if is_rest:
            rests = [item - nearest[place].expected(item, axis) for axis, item in enumerate(rests)]
        profiles = [
            _cell_means(rest / item.std(), at)
            for rest, item, at in zip(rests, (b, a), cells, strict=True)
        ]
        splits = [_cell_means(item, at) for item, at in zip((a, b), cells, strict=True)]
        weights: list[Floats] = [np.bincount(at) / design_effect for at in cells]
        runs = classify_pattern(profiles, splits, weights, y.is_classes, is_rest)
        # A later pattern keeps its own scores, which would otherwise drift to those of the first.
        model = _Model(cells, splits, runs, y.is_classes, rounds=0 if reported else 2)
        if not any(runs[:2] == item[:2] and is_alike[place, at] for at, item in reported.items()):
            reported[place] = runs

        open_places = [item for item in open_places if item != place]
        for item in open_places:
            a, b = (one - one.mean() for one in adjusted[item])
            z = abs(a @ (b - model.expected(b, 0))) / max(np.sqrt(a @ a * b.var()), 1e-300)
            if z < left[item]:
                left[item], nearest[item] = z, model
        open_places = [
            item
            for item in open_places
            if left[item] > least[item]
            and left[item] ** 2 / design_effect - penalties[item] > threshold
        ]
        if not open_places or len(reported) == _MOST_REPORTED:
            return reported, stand_out
        place = max(
            open_places, key=lambda item: round(float(criteria[item] * simplicity[item]), 9)
        )


def noise_threshold(x: RankedVariable, y: RankedVariable) -> float:
    """Return the criterion that the search seldom reaches in noise."""
    return _THRESHOLD + _THRESHOLD_PER_ROOT * sum(
        np.sqrt(ranked.used.sum() - 1) for ranked in (x, y)
    )


def _cells_along(ranked: RankedVariable, direction: Floats) -> Ints:
    """Return each row's place among the occupied cells along a direction."""
    cells = ranked.cells[0]
    if not ranked.is_classes:
        depth = max(ranked.depth, _LEAST_DEPTH)
        cells = projected_cells(ranked.scores, direction[None, ranked.used], depth)[0][0]
    return (np.cumsum(np.bincount(cells) > 0) - 1)[cells]


def _changes(ranked: RankedVariable, contrasts: Ints) -> Floats:
    """Return each contrast's sign changes over the occupied cells.

    Picking one of several classes is penalised too.
    """
    if ranked.is_classes:
        return np.full(len(contrasts), np.cbrt(ranked.n_cells / 2) ** 2)
    signs = contrasts_of(ranked).signs[contrasts]
    if ranked.is_scalar:
        signs = signs[:, ranked.cell_counts[0] > 0]
    return np.maximum(np.count_nonzero(np.diff(signs), axis=1), 1.0)


def _kept_to(runs: int, scores: Floats, shares: Floats) -> Floats:
    """Return the scores, made monotone if their pattern is reported as such, so that they cannot
    explain a wave.
    """
    if runs > MONOTONE:
        return scores
    fits = (isotonic_regression(scores, weights=shares, increasing=way).x for way in (True, False))
    return max(fits, key=lambda fit: shares @ fit**2)


def _smoothed(signs: Floats) -> Floats:
    """Return the signs smoothed.

    A square wave would stay square in a noiseless relation, and miss its curve.
    """
    width = len(signs) / (2 + 3 * np.count_nonzero(np.diff(signs)))
    return gaussian_filter1d(signs, width, mode="nearest")


def _cell_means(values: Floats, cells: Ints) -> Floats:
    return np.bincount(cells, values) / np.bincount(cells)


def _unit_scores(scores: Floats, shares: Floats) -> Floats:
    scores = scores - shares @ scores
    return scores / np.sqrt(shares @ scores**2 + 1e-300)
