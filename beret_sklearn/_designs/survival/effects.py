"""The coefficient and the shape of a dependence of the hazard on X, from Cox's score tests.

The squared coefficient is the explained randomness ``1 - exp(-chi-square / events)`` (O'Quigley, Xu
and Stare 2005). For a small linear effect, the coefficient is about the log hazard ratio of one
standard deviation of X.
"""

from functools import cache

import numpy as np

from ..._basis.batch import batches_of
from ..._basis.binned import bin_block
from ..._basis.block import Block
from ..._data.variable import Variable
from ..._effects.coefficient import CorrelationMatrices, choose_submatrices, interval_of
from ..._effects.extreme_classes import extreme_classes
from ..._effects.profiles import MONOTONE, ONE_TURN, CellFunctions, cell_functions
from ..._effects.shapes import Effects, best_profiles
from ..._effects.words import OF_VECTORS, Relation, Shape, is_denial
from ..._methods.adaptive.basis_test import singly, stored
from ..._utils.types import Bools, Floats
from ..covariates.covariance import gram_of
from .score_test import CoxScoreTest

# Our choice:
_CLEAR_SQUARE = 5.0  # the chi-square from which a mean effect, or its trend in time, counts


class HazardEffects:
    def __init__(self, test: CoxScoreTest) -> None:
        self.test = test

    def of_scores(self, z: Floats, cells: CellFunctions, is_described: Bools) -> Effects:
        """Return the effects of ordered columns, from their whitened scores."""
        found, matrices = Effects.of_none(len(z)), self._matrices(z, False)
        found.coefficients[:] = choose_submatrices(matrices).coefficients
        found.trends[:] = matrices.scales * z[:, 0, 0]
        if len(items := np.flatnonzero(is_described)):
            found.shapes[items] = self._shapes(z[items], cells.take(items).up_to(z.shape[1]))
        return found

    def _shapes(self, z: Floats, cells: CellFunctions) -> list[Shape]:
        steady, runs, mostly = best_profiles(z[:, :, 0], cells, is_correlation=False)
        changing, changing_runs, _ = best_profiles(z[:, :, -1], cells, is_correlation=False)
        changes = (changing > _CLEAR_SQUARE) & (z.shape[2] > 1)
        reverses = changes & _reverses(steady, changing)
        periods = np.select(
            [~changes | reverses, changing_runs == runs, changing_runs == -runs],
            ["", "late", "early"],
            "",
        )
        runs = np.where(reverses, changing_runs, runs)
        fields = runs, reverses, periods, mostly * ~reverses
        return list(map(_hazard_shape, *(field.tolist() for field in fields)))

    def of_variable(self, x: Variable, is_described: bool = False) -> Effects:
        found, columns = Effects.of_none(1), x.columns[x.varying]
        if len(columns) == 1 and not x.is_classes:
            binned = bin_block(Block(columns, {}))
            for some, batch in batches_of(binned, self.test.n, self.test.n_degrees, 1):
                z, cells = self.test.scores(batch).z, cell_functions(binned, some)
                return self.of_scores(z, cells, np.array([is_described]))
        found.coefficients[0] = self._best(x)[0]
        if is_described and len(columns):
            found.shapes[0] = self._riskiest(x) if x.is_classes else OF_VECTORS
        return found

    def interval(self, x: Variable, coefficient: float, level: float) -> tuple[float, float]:
        return interval_of(coefficient, self._best(x)[1], self.test.sets.n_events, 1.0, level)

    def _best(self, x: Variable) -> tuple[float, float]:
        """Return the coefficient of X's best basis, and the degrees of freedom spent on it."""
        bases, best = singly(self.test.bases_of(x).bases), (-np.inf, 0.0, 0.0)
        for basis, _ in bases:
            matrices = self._matrices(self.test.scores(stored(basis)).z, basis.joint_df > 0)
            choice = (
                0.0
                if basis.joint_df
                else 2 * np.log(np.sum([not one.joint_df for one, _ in bases]))
            )
            chosen = choose_submatrices(matrices, (choice, 0.0))
            best = max(best, (chosen.criteria[0], chosen.coefficients[0], chosen.dfs[0]))
        return float(best[1]), float(best[2])

    def _riskiest(self, x: Variable) -> Shape:
        """Return the classes whose risk stands out, unless that depends on the time."""
        for basis, _ in self.test.bases_of(x).bases:
            z = self.test.scores(stored(basis)).z[0]
            squares = np.sum(z**2, axis=0) - (len(z) - 1)
            if len(squares) > 1 and _reverses(*squares):
                return Shape(Relation.HAZARD, y_runs=ONE_TURN)
        codes, fit = x.columns[0].astype(np.intp), self.test.fit
        expected = np.bincount(codes, fit.expected(fit.sets.time_functions[:1])[0])
        excess = (np.bincount(codes, fit.sets.is_event) - expected) / np.sqrt(expected + 1)
        labels = x.classes or list(range(len(excess)))
        sign, named, lowest = 1, int(excess.argmax()), -1
        if len(excess) > 2:
            found = extreme_classes(excess[None], expected[None] + 1, np.ones(1))
            sign, named, lowest = (int(one[0]) for one in found)
        elif is_denial(labels[named]):  # of two classes, name the "Yes"
            sign, named = -1, 1 - named
        other = None if lowest < 0 else labels[lowest]
        return Shape(Relation.CLASS_HAZARD, MONOTONE, MONOTONE, sign, labels[named], lowest=other)

    def _matrices(self, z: Floats, is_joint: bool) -> CorrelationMatrices:
        """Return the scores as correlations, scaled so that their likelihood ratio is their
        chi-square.
        """
        (size, height, width), n = z.shape, self.test.sets.n_events
        squares = np.linalg.eigvalsh(gram_of(z.swapaxes(1, 2)))[:, -1] + 1e-12
        items = np.ones(size, dtype=np.int64)
        return CorrelationMatrices(
            height * width * np.arange(size + 1),
            np.outer([height, width], items),
            np.outer([height if is_joint else 0, 0], items),
            z.ravel(),
            np.sqrt(-np.expm1(-squares / n) / squares),
            np.full(size, float(n)),
        )


def _reverses(steady: Floats, changing: Floats) -> Bools:
    """Return from chi-squares whether an effect changes sign.

    Beside a clear mean effect, the early or the late one must be a standard error beyond zero on
    the other side.
    """
    is_beyond = np.sqrt(changing.clip(0)) - np.sqrt(steady.clip(0)) > np.sqrt(2)
    return (changing > _CLEAR_SQUARE) & (is_beyond | (steady < _CLEAR_SQUARE))


@cache
def _hazard_shape(runs: int, reverses: bool, period: str, mostly: int) -> Shape:
    y_runs = ONE_TURN if reverses else MONOTONE
    return Shape(
        Relation.HAZARD, abs(runs), y_runs, int(np.sign(runs)), y_class=period, mostly=mostly
    )
