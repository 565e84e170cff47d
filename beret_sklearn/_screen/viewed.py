"""Screen a block of features as functions of their rows: given covariates, or as series."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.sample import Design
from .._data.variable import Columns
from .._effects.candidates import n_degrees_of
from .._effects.of_bases import EffectEstimator
from .._effects.words import OF_VARYING
from .._residuals.basis import ColumnBases, residualise_columns
from .._residuals.smoother import Centring, smoother_of
from .._statistics.residuals.ensemble import ResidualTest, is_varying
from .._utils.limits import MIN_ROWS
from .._utils.types import Bools, Floats, Ints
from .batch import BaseScreen, Block, Screened

_BATCH_VALUES = 2**16  # rows times features: their products then take some 12 MB
_COST_PER_ROW = 8  # beside a screen without covariates


class Work(NamedTuple):
    """What a screen is to find."""

    tests: bool = True
    describes: bool = True
    both_ways: bool = False  # test a y of whole numbers as classes and in order


class _Target(NamedTuple):
    """y on some of the rows."""

    test: ResidualTest | None
    effect_estimator: EffectEstimator | None


class ViewedScreen(BaseScreen):
    """One smoother serves all complete features. Each pattern of holes needs one of its own.

    Several ``targets``, which lack the same rows, share what is computed from the features.
    """

    def __init__(
        self,
        targets: list[Columns],
        design: Design,
        work: Work,
        smoother: Centring | None = None,
    ) -> None:
        """``smoother`` may be given for all rows, to save building it again."""
        self.rows, self.work = targets[0].complete_rows, work
        self.n = int(self.rows.sum())
        self.targets = [target.take(self.rows) for target in targets]
        self.design = design.take(self.rows)
        self.smoother, self.whole = self._on(
            np.ones(self.n, dtype=bool), smoother if self.rows.all() else None
        )
        self.is_target_determined = any(
            own.test is not None and own.test.residualised.is_determined for own in self.whole
        )

    def costs(self, entries: Ints) -> Ints:
        return np.full(len(entries), _COST_PER_ROW * len(self.rows) * len(self.targets))

    def _on(
        self, rows: Bools, smoother: Centring | None = None
    ) -> tuple[Centring | None, list[_Target]]:
        if rows.sum() < MIN_ROWS:
            return None, []
        smoother = smoother or smoother_of(self.design.take(rows), int(rows.sum()))
        if self.work.tests and not smoother.has_enough_df:
            return smoother, []
        return smoother, [self._target(target.take(rows), smoother) for target in self.targets]

    def _target(self, target: Columns, smoother: Centring) -> _Target:
        test = effect_estimator = None
        if self.work.tests:
            test = ResidualTest(smoother, target.encode(both_ways=self.work.both_ways).variable)
            if not test.residualised.bases:
                return _Target(test, None)
        if self.work.describes:
            y = target.encode()
            effect_estimator = EffectEstimator(smoother, y.variable, y.classes)
        return _Target(test, effect_estimator)

    def run(self, block: Block) -> Screened:
        return self.run_all(block)[0]

    def run_all(self, block: Block) -> list[Screened]:
        """One result for each target."""
        block = block.on_rows(self.rows)
        counts = _presence(block).sum(axis=1)
        found = [Screened.untested(counts) for _ in self.targets]
        self.fill(block, np.arange(len(counts)), found)
        return found

    def fill(self, block: Block, features: Ints, found: list[Screened]) -> None:
        """Add what it finds of these ``features``, for a block that has just this screen's rows."""
        is_present, sharing = _presence(block), defaultdict(list)
        for position, is_whole in zip(
            features, is_present[features].all(axis=1).ravel(), strict=True
        ):
            sharing[b"" if is_whole else is_present[position].tobytes()].append(position)
        for key, positions in sharing.items():
            rows = is_present[positions[0]]
            smoother, targets = self._on(rows) if key else (self.smoother, self.whole)
            pairs = [
                (own, out)
                for own, out in zip(targets, found, strict=False)
                if own.test is None or own.test.residualised.bases
            ]
            if smoother is None or not pairs:
                continue
            is_scalar = ~block.is_classes[positions] & (not block.is_group)
            for position in np.array(positions)[~is_scalar].tolist():
                columns = block.columns(None if block.is_group else [position]).take(rows)
                for target, out in pairs:
                    _run_variable(target, columns, position, out)
            for some, scalars in _batches(block, np.array(positions)[is_scalar], rows, smoother):
                for target, out in pairs:
                    _run_scalars(target, scalars, some, out)


def _presence(block: Block) -> Bools:
    is_present = ~np.isnan(block.values)
    return is_present.all(axis=0)[None] if block.is_group else is_present


def _batches(
    block: Block, positions: Ints, rows: Bools, smoother: Centring
) -> Iterator[tuple[Ints, ColumnBases]]:
    step = max(1, _BATCH_VALUES // smoother.n)
    for start in range(0, len(positions), step):
        some = positions[start : start + step]
        values = block.values[some] if rows.all() else block.values[some][:, rows]
        yield some, residualise_columns(values, smoother, n_degrees_of(smoother))


def _run_variable(target: _Target, columns: Columns, position: int, out: Screened) -> None:
    x = columns.encode()
    if target.test is not None:
        found, residualised = target.test.of_variable(x.variable)
        out.log_p[position], out.is_determined[position] = (
            found.overall[0],
            residualised.is_determined,
        )
    if target.effect_estimator is not None:
        effects = target.effect_estimator.of_variable(
            x.variable, out.is_described[position], x.classes
        )
        out.set_effects([position], effects)
        if target.test is not None:
            _mark_varying(out, np.array([position]), found.members)


def _run_scalars(target: _Target, scalars: ColumnBases, positions: Ints, out: Screened) -> None:
    out.is_determined[positions] = scalars.is_determined
    for own, basis in scalars.groups:
        some = positions[own]
        if target.test is not None:
            found = target.test.of_batch(basis)
            out.log_p[some] = found.overall
        if target.effect_estimator is not None:
            out.set_effects(some, target.effect_estimator.of_batch(basis, out.is_described[some]))
            if target.test is not None:
                _mark_varying(out, some, found.members)


def _mark_varying(out: Screened, features: Ints, log_p: Floats) -> None:
    """An effect that changes with the covariates has no one shape."""
    out.shapes[features[out.is_described[features] & is_varying(log_p)]] = OF_VARYING
