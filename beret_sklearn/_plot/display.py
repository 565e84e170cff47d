"""The display of the patterns that a fitted test or measure found."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._basis.ranked_variable import RankedVariable
from .._data.table import Table
from .._data.units import value_names
from .._data.variable import expanded_names
from .._estimators.projecting import ProjectingEstimator
from .._explain.interactions import combination
from .._explain.parts import SCOPES
from .._explain.search import z_tables
from .._null.result import Part
from .figures import draw_panels, pyplot
from .naming import namings_of
from .panels import NullPanel, TablePanel
from .scatter import ScatterPanel, Units, scatter_panel
from .survival import SurvivalPanel

Panel = ScatterPanel | TablePanel | NullPanel | SurvivalPanel
_PANELS_PER_ROW = 4


class SymmetryDisplay:
    """Pictures of the dependence that a fitted test or measure found.

    Make one with :meth:`from_estimator`. It needs matplotlib, the extra ``plot``.

    Parameters
    ----------
    panels : list
        As :meth:`from_estimator` computes them.

    Attributes
    ----------
    panels : list
        The numbers that each panel shows.
    ax_ : ndarray of matplotlib Axes
        One per panel.
    figure_ : matplotlib Figure

    See Also
    --------
    BERETTest.top_patterns : The same patterns as records.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Examples
    --------
    >>> from beret_sklearn import BERETMeasure, SymmetryDisplay
    >>> from beret_sklearn.datasets import make_dependence
    >>> X, y = make_dependence("parabolic", random_state=0)
    >>> display = SymmetryDisplay.from_estimator(BERETMeasure().fit(X, y), X, y, k=1)
    >>> display.ax_[0].get_title().splitlines()[1]
    'U-shaped'
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        self.panels = list(panels)

    @classmethod
    def from_estimator(
        cls,
        estimator: ProjectingEstimator,
        X: Any = None,
        y: Any = None,
        k: int = 3,
        *,
        kind: str = "patterns",
        ax: Any = None,
        covariates: Any = None,
        strata: Any = None,
        subjects: Any = None,
        time: Any = None,
        feature_names: Sequence[str] | None = None,
        target_names: Sequence[str] | None = None,
    ) -> Self:
        """Plot a fitted ``BERETTest`` or ``BERETMeasure``.

        Parameters
        ----------
        estimator : BERETTest or BERETMeasure
            Already fitted.
        X, y : array-like
            The rows to show, on which S is counted. They may be new ones. ``kind="null"``
            needs none.
        k : int, default=3
            The most patterns to draw. Only those of ``top_patterns`` are.
        kind : {"patterns", "table", "null"}, default="patterns"
            The rows, spaced by rank, over each interaction's positive (white) and negative
            (blue) regions; a heat map of the symmetry table along the strongest pattern's
            directions; or each member's permutation distribution with its observed value.
            For a censored y, the first is Kaplan-Meier curves by the thirds of X.
        ax : Axes or array of Axes, default=None
            One per panel. A new figure is made if None.
        covariates, strata, subjects, time : array-like, default=None
            Of these rows, to show what is left of them. The fitted rows need none, and other rows
            need any covariates, subjects and time that the test had. With subjects the picture is
            of the test's ``comparison_``: rows less their subject's mean, or a point for each
            subject's mean or slope.
        feature_names, target_names : list of str, default=None
            Names for the columns of an X or a y that had none.

        Returns
        -------
        SymmetryDisplay
        """
        pyplot()
        if kind not in ("patterns", "table", "null"):
            raise ValueError(f'kind must be "patterns", "table" or "null", got {kind!r}.')
        if not isinstance(estimator, ProjectingEstimator):
            raise TypeError(
                f"Expected a BERETTest or BERETMeasure, got {type(estimator).__name__}. For a "
                "pipeline, pass that step with the data as they reach it."
            )
        check_is_fitted(estimator)
        if kind == "null":
            return cls(_null_panels(estimator)).plot(ax)

        if kind == "patterns" and estimator.target_type_ == "survival":
            if covariates is not None or strata is not None:
                raise ValueError(
                    "Kaplan-Meier curves are not adjusted: pass no covariates or strata."
                )
            return cls([_survival_panel(estimator, X, y, feature_names)]).plot(ax)

        found = estimator.top_patterns(k)
        if not found:
            raise ValueError("There is no pattern to plot: X or y does not vary enough.")
        shown = estimator._shown(
            X, y, strata=strata, covariates=covariates, subjects=subjects, time=time
        )
        is_adjusted = bool(estimator._adjusted_for) or covariates is not None
        across, up = namings_of(
            estimator, shown, (X, y), (feature_names, target_names), is_adjusted
        )
        variables, classes = shown.variables, shown.classes
        scope = SCOPES[shown.part] if shown.summaries is None else ""  # or else the axes say it
        if kind == "patterns":
            panels = []
            for one in found:
                y_units = Units(up.names[0]) if classes else up.units(one.y_direction)
                units = across.units(one.x_direction), y_units
                panel = scatter_panel(one, variables, units, classes)
                unit = "rows" if shown.summaries is None else "subjects"
                panels.append(panel._replace(scope=scope, unit=unit))
            return cls(panels).plot(ax)
        directions = found[0].x_direction, found[0].y_direction
        along = [
            RankedVariable(ranked.variable, direction[None], ranked.depth, ranked.standardize)
            for ranked, direction in zip(variables, directions, strict=True)
        ]
        title = "\nagainst ".join(map(combination, directions, (across.names, up.names)))
        if shown.part == Part.BETWEEN:
            title += scope
        z = z_tables(along[0], along[1])[1][0]
        return cls([TablePanel(z, along[0].depth, title, classes)]).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : Axes or array of Axes, default=None
            One per panel. A new figure is made if None.

        Returns
        -------
        self
        """
        width, height = (5.6, 4.8) if isinstance(self.panels[0], TablePanel) else (4.0, 4.4)
        classes = getattr(self.panels[0], "classes", None) or [""]
        width += 0.06 * min(max(len(str(label)) for label in classes), 28)
        self.ax_ = draw_panels(self.panels, ax, _PANELS_PER_ROW, width, height)
        self.figure_ = self.ax_[0].figure
        return self


def _null_panels(test: Any) -> list[Panel]:
    null = getattr(test, "null_distribution_", None)
    if null is None or np.isnan(null).all():
        raise ValueError('kind="null" needs a BERETTest fitted with calibration="permutation".')
    members = zip(test.members_, null.T, test.statistics_, test.pvalues_, strict=True)
    return [NullPanel(*member) for member in members if not np.isnan(member[1][0])]


def _survival_panel(
    test: ProjectingEstimator, X: Any, y: Any, feature_names: Sequence[str] | None
) -> SurvivalPanel:
    """Return the survival curves for a fitted test.

    A vector is cut along its strongest direction.
    """
    (x, target, *_), explainer = test._explained(test._read_new(X, y)), test._explainer
    names = test._checked_names(feature_names) or explainer.x_names
    if len(names) == 1:
        title = f"{names[0]}\n{explainer.shape_words}"
        return SurvivalPanel.of(
            x.values[0], x.labels[0], title, target, 3, value_names(Table(X, "X"), 0)
        )
    title = combination(test.components_[0], expanded_names(names, explainer.x.labels))
    return SurvivalPanel.of(np.asarray(test.transform(X))[:, 0], None, title, target, 3)
