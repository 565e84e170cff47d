"""What a fitted test or measure finds on request: patterns, importances and the coefficient."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._data.design import Design
from .._data.variable import Columns, Variable
from .._designs.covariates.effects import design_effects
from .._designs.subjects.within_fit import subjects_of
from .._effects.profiles import MONOTONE, ONE_TURN
from .._effects.words import OF_VECTORS, Relation, Shape
from .._methods.base import Method
from .._methods.beret.symmetry import contrasts_of, count_sign_runs, interaction_name
from .._null.result import Part
from .._residuals.centring import Centring
from .._residuals.smoother import smoother_of
from .._term_search.adjustment import adjustment_for
from .._utils.memo import cached_property
from .._utils.types import Floats
from .agreement import WEAK, accounts_for, coefficient_along
from .echoes import noise_threshold, reported_patterns
from .effect_size import coefficient_of, interval_about, shape_of
from .importances import distinct_directions, importances, score_map
from .interactions import Interaction
from .parts import OnSubjects, on_subjects, within_subjects
from .residuals import is_discrete, most_runs, residuals_to_show, with_adjusted_z
from .search import Patterns, find_patterns
from .shapes import Runs
from .splits import Explained, split_words

# Our choice:
_BEYOND_DOUBT = 1e-3  # as a p-value


@dataclass(frozen=True, eq=False)
class Explainer:
    """A finder of patterns and the coefficient in the fitted rows.

    What it finds goes to ``cache``, as plain data for the estimator to keep.
    """

    method: Method  # with the fitted labels and directions
    x: Variable
    y: Variable
    x_names: list[str]  # of the columns as they were read, before classes became indicators
    design: Design
    residuals: tuple[Floats, Floats] | None  # of X and y, given any covariates or strata
    n_components: int
    pvalue: float
    cache: dict[str, Any]
    records: Columns | None = None  # if y is censored; ``y`` then has their log-rank scores
    # With subjects: the part that the fields above show, and the rows as they were tested.
    part: Part = Part.ROWS
    whole: "Explainer | None" = None
    summaries: OnSubjects | None = None  # if it shows a row for each subject

    def of_part(self, part: Part) -> "Explainer":
        """Return the explainer whose patterns and coefficient are of this part alone."""
        if part == Part.ROWS:
            return self
        whole = replace(self, design=replace(self.design, comparison=part.comparison))
        shown, are_constant = (
            replace(whole, part=part, whole=whole),
            subjects_of(self.design).are_constant,
        )
        has_one_part = are_constant(self.x.columns).all() or are_constant(self.y.columns).all()
        if self.design.comparison == "auto" and part == Part.BETWEEN and has_one_part:
            return shown  # the rows show nothing else, and they show a difference in spread too
        if part == Part.WITHIN:
            subjects = subjects_of(self.design)
            rows = subjects.sizes[subjects.codes] > 1  # the others would pile up in the middle
            x, y, design = self.x.take(rows), self.y.take(rows), self.design.take(rows)
            shown = replace(shown, x=x, y=y, design=within_subjects(design))
        else:
            numbers = self.x._replace(columns=self.x_numbers, is_classes=False)
            found = on_subjects(numbers, self.y, self.design, part)
            shown = replace(shown, x=found.x, y=found.y, design=found.design, summaries=found)
        if not shown.design.is_adjusted:
            return replace(shown, residuals=None)
        return replace(shown, residuals=residuals_to_show(shown.x_numbers, shown.y, shown.design))

    @property
    def tested(self) -> tuple[Variable, Variable | Columns, Design]:
        """Return the X, y and design that the coefficient and the shape describe."""
        whole = self.whole or self
        return whole.x, whole.records or whole.y, whole.design

    @cached_property
    def x_numbers(self) -> Floats:
        """Return X with every class column as indicators."""
        if not self.x.is_classes:
            return self.x.columns
        return Columns(self.x.columns, list(self.x.labels), self.x_names).as_numbers(self.x.labels)

    def rank(self, x_numbers: Floats, y: Variable) -> tuple[RankedVariable, RankedVariable]:
        """Rank X and y along the fitted directions.

        The indicators of a single class column get new ones.
        """
        x_directions, y_directions = self.method.fitted_directions
        whole = self.whole or self
        x = self.method.rank(Variable(x_numbers), 0, None if whole.x.is_classes else x_directions)
        return x, self.method.rank(
            y, 1, y_directions if y.is_classes == whole.y.is_classes else None
        )

    @cached_property
    def ranked(self) -> tuple[RankedVariable, RankedVariable]:
        """Return the fitted rows as the patterns show them: the residuals, if there are any."""
        x, y = self.residuals or (self.x_numbers, self.y.columns)
        return self.rank(x, Variable(y, self.y.is_classes))

    def from_search(self, key: str) -> Any:
        """Return the patterns, the importances or the components.

        The first call runs the search.
        """
        if "patterns" not in self.cache:
            (x, y), found = self.ranked, self._searched_patterns()
            self.cache.update(
                patterns=found._asdict(),
                x_importances=importances(x, found.x_directions, found.z),
                y_importances=importances(y, found.y_directions, found.z),
                components=distinct_directions(x, found.x_directions, self.n_components),
            )
        return self.cache[key]

    @property
    def patterns(self) -> Patterns:
        return Patterns(**self.from_search("patterns"))

    def _searched_patterns(self) -> Patterns:
        found = find_patterns(*self.ranked, self.method.seed)
        # Residuals can change sign more often than a discrete variable has values.
        for ranked, name, most in zip(self.ranked, "ab", self._most_runs, strict=True):
            if ranked.is_scalar and not ranked.is_classes and most < ranked.n_cells:
                signs = contrasts_of(ranked).signs[getattr(found, name)]
                signs = signs[:, ranked.cell_counts[0] > 0]
                found = found.take(np.count_nonzero(np.diff(signs), axis=1) < most)
        smoother = self._sign_smoother
        return found if smoother is None else with_adjusted_z(*self.ranked, found, smoother)

    @cached_property
    def _most_runs(self) -> tuple[float, float]:
        return most_runs(self.x_numbers), most_runs(self.y.columns)

    @cached_property
    def _shows_a_variable_unadjusted(self) -> bool:
        """Return whether X or y is shown as it is, despite covariates or strata."""
        if self.residuals is None:
            return False
        x, y = self.residuals
        is_raw_y = self.design.covariates is not None if self.y.is_classes else is_discrete(y)
        return is_raw_y or is_discrete(x)

    @cached_property
    def _sign_smoother(self) -> Centring | None:
        """Return what adjusts the signs of a pattern, if the variables themselves were not
        adjusted.
        """
        if not self._shows_a_variable_unadjusted:
            return None
        return smoother_of(adjustment_for(self.design, self.y).design, self.x.columns.shape[1])

    @property
    def _design_of_residuals(self) -> Design:
        """Return the design, with its covariates only if they have yet to be regressed out."""
        if self.residuals is None or self._shows_a_variable_unadjusted:
            return self.design
        return replace(self.design, covariates=None)

    @cached_property
    def _design_effect(self) -> float:
        smoother = smoother_of(replace(self.design, covariates=None), self.x.columns.shape[1])
        x, y = (smoother.centred(ranked.scores)[None] for ranked in self.ranked)
        return float(design_effects(x, y, smoother)[0, 0])

    @property
    def coefficient(self) -> float:
        if "coefficient" not in self.cache:
            self.cache.update(self._find_coefficient())
        return self.cache["coefficient"]

    def _find_coefficient(self) -> dict[str, Any]:
        """Return the coefficient, with the two projections that it is of if the best pattern showed
        more.
        """
        usual = self.cache.get("screened coefficient")
        if usual is None:
            usual = coefficient_of(*self.tested)
        if usual < WEAK and self.records is None:
            (x, y), design = self.ranked, self._design_of_residuals
            if along := coefficient_along(x, y, self.patterns, usual, self._design_effect, design):
                return {"coefficient": along.coefficient, "along": [along.x[:3], along.y[:3]]}
        return {"coefficient": usual}

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        coefficient, (x, y, design) = self.coefficient, self.tested
        if "along" in self.cache:
            x, y = (Variable(*fields) for fields in self.cache["along"])
            design = self._design_of_residuals
        return interval_about(coefficient, x, y, design, level)

    def interactions(self, k: int, echoes: bool = False) -> list[Interaction]:
        patterns = self.patterns
        if "reported" not in self.cache:
            self.cache["reported"] = self._choose_reported(patterns)
        places = range(len(patterns.z)) if echoes else sorted(self.cache["reported"][0])
        return [self._interaction(patterns, place) for place in places[:k]]

    def _interaction(self, patterns: Patterns, place: int) -> Interaction:
        a, b, x_direction, y_direction, statistic, z = (field[place] for field in patterns)
        (reported, stand_out), depth = self.cache["reported"], self.method.d_max
        classes, y_name, most = self.y.classes, self.y.names[0], self._most_runs
        x_runs, y_runs, sign = reported.get(place, (0, 0, 0))
        if not sign or x_runs > most[0] or y_runs > most[1]:  # then its regions describe it
            x_runs, sign = int(min(count_sign_runs(a, depth), most[0])), 1 if z >= 0 else -1
            y_runs = MONOTONE if classes else int(min(count_sign_runs(b, depth), most[1]))
        name = interaction_name("A", a + 1, depth)
        if classes is None:
            name += interaction_name("B", b + 1, depth)
            shape = Shape(Relation.CURVE, x_runs, y_runs, sign)
        else:
            name, shape = (
                name + "B1",
                Shape(Relation.Y_CLASS, x_runs, y_runs, sign, None, classes[b]),
            )
        text = shape.as_pattern(y_name)
        if any(labels := list(self.x.labels)):
            rows = Explained(*self.ranked, self.x_numbers, labels, classes, self.x_names, y_name)
            text = split_words(rows, patterns.take(slice(place, place + 1)), y_runs) or text
        directions, is_clear = (
            (x_direction.copy(), y_direction.copy()),
            stand_out and place in reported,
        )
        return Interaction(
            name, int(statistic), float(z), *directions, text, shape.y_class, is_clear
        )

    def _choose_reported(self, patterns: Patterns) -> tuple[dict[int, Runs], bool]:
        """Return the patterns to report, and whether they stand out from noise.

        With few independent rows no z is large; if the dependence is beyond doubt all the same, the
        pattern that accounts for it stands out.
        """
        x, y = self.ranked
        reported, stand_out = reported_patterns(
            x, y, patterns, self._design_effect, self._sign_smoother
        )
        if reported and not stand_out:
            z = patterns.z[min(reported)]
            if accounts_for(z, x.n, self.coefficient):
                is_significant = z**2 > 2 * noise_threshold(x, y) and self.pvalue < _BEYOND_DOUBT
                stand_out = bool(is_significant or self.interval()[0] > WEAK)
        if stand_out:
            self._name_trend(patterns, reported)
        return reported, stand_out

    @cached_property
    def shape(self) -> Shape | None:
        """Return the shape that a table of results would give, if X and y are both one ordered
        column.
        """
        whole = self.whole or self
        if any(len(one.columns) > 1 or one.is_classes for one in (whole.x, whole.y)):
            return None
        shape = shape_of(*self.tested)
        return shape if shape.relation == Relation.CURVE else None

    @property
    def shape_words(self) -> str:
        """Return the shape as a table of results has it."""
        whole = self.whole or self
        if whole.x.varying.sum() > 1:
            return OF_VECTORS.words("", "")
        return shape_of(*self.tested).words(self.x_names[0], whole.y.names[0])

    def _name_trend(self, patterns: Patterns, reported: dict[int, Runs]) -> None:
        """Give a split in halves, A1B1, the shape of the whole relation, since it shows none
        itself.
        """
        if self.x.is_classes or self.y.is_classes:  # their contrasts are no interactions of halves
            return
        first = min(reported)
        contrasts = patterns.a[first], patterns.b[first]
        is_trend = all(count_sign_runs(bits, self.method.d_max) == MONOTONE for bits in contrasts)
        if not is_trend or (shape := self.shape) is None:
            return
        runs = shape.x_runs, shape.y_runs, shape.sign
        is_opposed = not shape.is_curved and shape.sign * patterns.z[first] < 0
        is_simple = shape.x_runs + shape.y_runs <= MONOTONE + ONE_TURN
        if is_simple and not is_opposed and runs not in reported.values():
            reported[first] = runs

    def normal_scores(self, columns: Floats) -> None:
        """Replace new values of ``x_numbers`` by the normal scores of the fitted rows."""
        if "score_maps" not in self.cache:
            self.cache["score_maps"] = [score_map(column) for column in self.x_numbers]
        for column, knots in zip(columns, self.cache["score_maps"], strict=True):
            column[:] = np.interp(column, *knots)
