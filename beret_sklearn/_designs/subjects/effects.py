"""The coefficient and the shape of one part of a relation, in a design with subjects.

Within subjects they are of the rows less their subjects' means, and between them of those means.
For change they are of the subjects' slopes or curvatures. Strata and covariates are taken out by
least squares.
"""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace

import numpy as np

from ..._basis.axes import off_axes
from ..._basis.binned import BinnedColumns
from ..._data.variable import Variable
from ..._effects.coefficient import CorrelationMatrices
from ..._effects.profiles import CellFunctions, cell_functions
from ..._effects.shapes import Effects
from ..._effects.words import Relation, class_name, is_denial
from ..._null.result import Part
from ..._residuals.basis import ResidualBasis
from ..._residuals.centring import Centring
from ..._utils.memo import cached_property
from ..._utils.types import Bools, Floats, Ints
from ..covariates.effect_bases import CandidateBasis, candidates_of, joint_candidate
from ..covariates.effects import ClassSizes, EffectEstimator
from .change import Compared
from .courses import courses_of, outcomes_of
from .design import SubjectDesign
from .ensemble import degrees_for
from .summaries import Summaries

# Our choice:
_SUBJECTS_PER_DEGREE = 4
_LEAST_NOISE = 0.1  # of the variance between subjects
_LEAST_LEFT = 1e-4  # of a function's variance; what little is left of it is mostly error of fit

Source = tuple[BinnedColumns | None, Ints]  # some columns of a block


class _PartEffects(EffectEstimator, ABC):
    """An estimator of the effects in one part of the relation, which holds y's functions as that
    part has them.
    """

    n_degrees: int

    def __init__(self, design: SubjectDesign, smoother: Centring, y: Variable) -> None:
        self.design = design
        super().__init__(smoother, y)

    @abstractmethod
    def _part_of(self, functions: Floats) -> Floats:
        """Return this part of ``functions (count, n)``."""

    def _on_rows(self, variable: Variable) -> list[CandidateBasis]:
        codes, found = self.design.subjects.codes, []
        for basis, _, choice in candidates_of(variable, Centring(len(codes), None, codes)):
            functions = basis.residuals[:, : None if basis.joint_df else self.n_degrees]
            found.append(CandidateBasis.of(_basis_of(functions, basis), choice))
        return found

    def _candidates_of(self, variable: Variable) -> list[CandidateBasis]:
        found = []
        for basis, _, choice in self._on_rows(variable):
            count, width, n = basis.residuals.shape
            part = self._part_of(basis.residuals.reshape(-1, n)).reshape(count, width, -1)
            found.append(CandidateBasis.of(_basis_of(part, basis), choice))
        return found


class WithinEffects(_PartEffects):
    def __init__(self, design: SubjectDesign, y: Variable) -> None:
        codes, self.n_degrees = design.subjects.codes, degrees_for(design.subjects.count)
        smoother = Centring(len(codes), codes, codes)
        smoother.n_linear = len(design.within.axes)
        super().__init__(design, smoother, y)

    def _part_of(self, functions: Floats) -> Floats:
        return self.design.within.residuals(functions) * np.sqrt(self.design.within.weights)

    def of_columns(self, x: Summaries, source: Source, items: Ints, is_described: Bools) -> Effects:
        """Return the effects of some ``items`` of a batch, from sums over its stored values."""
        (binned, columns), count, n = source, x.gram.shape[1], self.smoother.n
        assert binned is not None
        whiteners = np.linalg.cholesky(x.gram[items] + _LEAST_LEFT**2 * n * np.eye(count))
        shares = np.maximum(x.df[items], 1) / max(self.design.within.df, 1)  # of y's sum of squares
        weighted = self._functions * np.sqrt(self.design.within.weights)[:, None]
        products = x.functions.products(weighted, count)[items]
        z = np.linalg.solve(whiteners, products) / np.sqrt(n * shares)[:, None, None]
        each = [
            self._flat(part, 0, y, np.repeat(1 / shares, len(y.whiteners)))
            for y, part in zip(self.candidates, self._by_candidate(z), strict=True)
        ]
        cells = cell_functions(binned, columns[items]).up_to(count)
        return self._effects(each, is_described, cells.take, ClassSizes())


class BetweenEffects(_PartEffects):
    def __init__(self, design: SubjectDesign, y: Variable) -> None:
        smoother = Centring(design.subjects.count, design.strata, None)
        self.terms: Floats = np.empty((0, smoother.n))
        self.n_degrees = 1
        super().__init__(design, copy(smoother), y)
        if self.candidates:  # y chooses the terms, and then loses them
            leading = self.candidates[-1].basis
            self.terms = design.between_terms(
                leading.residuals[0, : None if leading.joint_df else 1]
            )
        smoother.n_linear, df = len(self.terms), design.n_centred - len(self.terms)
        self.n_degrees = int(np.clip(df // _SUBJECTS_PER_DEGREE, 1, degrees_for(smoother.n)))
        super().__init__(design, smoother, y)

    def _part_of(self, functions: Floats) -> Floats:
        return self._adjusted(self.design.subjects.means(self.design.within.adjusted(functions)))

    def _adjusted(self, means: Floats) -> Floats:
        return off_axes(self.design.centred(means), self.terms)

    def of_columns(self, x: Summaries, source: Source, items: Ints, is_described: Bools) -> Effects:
        """Return the effects of some ``items`` of a batch."""
        sizes = x.sizes[items] if len(x.sizes) > 1 else x.sizes
        binned, columns = source
        assert binned is not None
        cells = cell_functions(binned, columns[items]).up_to(self.n_degrees)
        return self._of_means(x.means[items], sizes > 0, is_described, cells)

    @cached_property
    def _y_cells(self) -> CellFunctions:
        """Return y's functions in cells of the rows, since the second function of a mean is no
        curve along the first.
        """
        return self._profile_of(self._on_rows(self.y)[-1])

    def _as_evidence(self, matrices: CorrelationMatrices) -> CorrelationMatrices:
        """Return the correlations scaled as t statistics, since even a perfect one has a small z
        among few subjects.
        """
        explained = np.add.reduceat(matrices.z**2, matrices.starts[:-1])
        return matrices._replace(scales=1 / np.sqrt(np.maximum(1 - explained, _LEAST_NOISE)))

    def _of_means(
        self, means: Floats, is_present: Bools, is_described: Bools, cells: CellFunctions | None
    ) -> Effects:
        """Return the effects of the subjects' means.

        A subject that X lacks gets X's mean, and the coefficient is scaled up for that.
        """
        means, shares = means[:, : self.n_degrees], is_present.mean(axis=1)
        centres = np.mean(means * is_present[:, None], axis=2) / shares[:, None]
        means = (means - centres[..., None]) * is_present[:, None]
        left = self._adjusted(means.reshape(-1, means.shape[2])).reshape(means.shape)
        found = self.of_batch(_basis_of(left), is_described, cells=cells)
        found.coefficients[:] = np.minimum(found.coefficients / np.sqrt(shares), 1.0)
        return found


class CourseEffects(BetweenEffects):
    """An estimator of effects on the slope or the curvature: of y if it ``has_course``, and else of
    X.
    """

    def __init__(self, design: SubjectDesign, y: Variable, part: Part, has_course: bool) -> None:
        self.part, self.has_course, self.y_classes = part, has_course, y.classes
        super().__init__(design, _as_outcomes(y) if has_course else y)

    def _candidates_of(self, variable: Variable) -> list[CandidateBasis]:
        if self.design.subjects.are_constant(variable.columns).all():
            return super()._candidates_of(variable)
        courses = courses_of(self.design, outcomes_of(variable))
        left = self._adjusted(courses.standardised[self.part - Part.SLOPE])
        if len(left) == 1:
            return [CandidateBasis.of(_basis_of(left[None]))]
        joint = joint_candidate(left, max(self.smoother.n // _SUBJECTS_PER_DEGREE, 1))
        return [joint] if joint.basis.joint_df else []

    def of_columns(self, x: Compared, source: Source, items: Ints, is_described: Bools) -> Effects:  # type: ignore[override]
        """Return the effects of some ``items`` of a batch."""
        courses, at = x.courses[0], self.part - Part.SLOPE
        sizes = courses.sizes[at][items] if courses.sizes.shape[1] > 1 else courses.sizes[at]
        means = courses.standardised[at][:, None] if x.functions is None else x.functions
        return self._worded(self._of_means(means[items], sizes > 0, is_described, None), None)

    def of_variable(self, x: Variable, is_described: bool = False) -> Effects:
        found = super().of_variable(x if self.has_course else _as_outcomes(x), is_described)
        return self._worded(found, x.classes)

    @cached_property
    def _y_cells(self) -> CellFunctions:
        return self._profile_of((self.candidates if self.has_course else self._on_rows(self.y))[-1])

    def _worded(self, found: Effects, x_classes: list[object] | None) -> Effects:
        """Return the effects with shapes that speak of the course. A curvature has no direction."""
        classes, outcome, turn = self.y_classes if self.has_course else x_classes, "", 1
        if classes and len(classes) == 2:  # the course is of the second, but a "No" is not named
            turn = -1 if is_denial(str(classes[1])) else 1
            outcome = f" of {class_name(classes[turn > 0])}"
        relation = Relation.SLOPE if self.part == Part.SLOPE else Relation.CURVATURE
        for item, shape in enumerate(found.shapes):
            if shape.relation in (Relation.CURVE, Relation.X_CLASS, Relation.Y_CLASS):
                shape = replace(shape, relation=relation, sign=turn * shape.sign, outcome=outcome)
                found.shapes[item] = replace(shape, is_course_of_y=self.has_course)
        found.trends[:] *= self.part == Part.SLOPE
        return found


def _as_outcomes(variable: Variable) -> Variable:
    return Variable(outcomes_of(variable) if variable.varying.any() else variable.columns)


def _basis_of(functions: Floats, like: ResidualBasis | None = None) -> ResidualBasis:
    """Return ``(batch, count, units)`` as a basis, with the classes of one that it is ``like``."""
    basis = ResidualBasis(
        functions, np.broadcast_to(1.0, functions.shape), np.zeros(functions.shape[:2], np.int64)
    )
    return basis if like is None else basis._replace(joint_df=like.joint_df, classes=like.classes)


class SubjectEffects:
    """The effects of each X in the part that its test names."""

    def __init__(self, design: SubjectDesign, y: Variable, has_course: bool) -> None:
        self.design, self.y, self.has_course = design, y, has_course
        self._estimators: dict[int, WithinEffects | BetweenEffects] = {}

    def of(self, part: int) -> WithinEffects | BetweenEffects:
        if part not in self._estimators:
            if part in (Part.SLOPE, Part.CURVATURE):
                self._estimators[part] = CourseEffects(
                    self.design, self.y, Part(part), self.has_course
                )
            else:
                kind = WithinEffects if part == Part.WITHIN else BetweenEffects
                self._estimators[part] = kind(self.design, self.y)
        return self._estimators[part]
