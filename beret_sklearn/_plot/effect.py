"""The display of effects in the units of the data."""

from collections.abc import Sequence
from typing import Any, Self

from .._functions.effects import effects_table
from .._functions.study import EffectOptions, adjustments_in_words, is_selector, read_study
from .._regression.analysis import Study
from .._regression.fit import Measure
from .._results import ResultTable
from .._utils.blas import one_blas_thread
from .._utils.limits import check_at_most
from .curves import CurvePanel
from .figures import draw_panels, pyplot
from .fitted_curves import panels_of
from .forest import ForestPanel

# Our choice:
_EFFECT_PANELS_PER_ROW = 3
_MOST_DRAWN_FEATURES, _MOST_FOREST_ROWS = 100, 400


class EffectDisplay:
    """How y differs with each of some features, in the units of the data.

    Make one with :meth:`from_data`. It needs matplotlib and statsmodels, the extra ``effects``.

    Parameters
    ----------
    panels : list
        As :meth:`from_data` computes them.
    effects : ResultTable
        Likewise.

    Attributes
    ----------
    panels : list
        Of curves, each has its ``curves``: their ``x``, the ``heights`` of the estimate and its two
        limits, the binned ``points``, and the heights where the feature is ``missing``.
    effects : ResultTable
        The table that :func:`estimate_effects` gives for the same arguments.
    ax_ : ndarray of matplotlib Axes
        One per panel.
    figure_ : matplotlib Figure

    See Also
    --------
    estimate_effects : The same regressions, as a table.
    SurvivalDisplay : Kaplan-Meier curves.

    References
    ----------
    Harrell (2015), Regression Modeling Strategies, second edition. Springer.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from beret_sklearn import EffectDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> ax = EffectDisplay.from_data(X, y, ["bmi", "bp"]).ax_[0]
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('bmi', 'mean of target')
    """

    def __init__(self, panels: Sequence[CurvePanel | ForestPanel], effects: ResultTable) -> None:
        self.panels, self.effects = list(panels), effects

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: Any,
        features: Any = None,
        *,
        kind: str = "curve",
        form: str = "curve",
        confidence: float = 0.95,
        strata: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
        comparison: str = "auto",
        target_type: str = "auto",
        nan_policy: str = "raise",
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Fit a regression for each feature, and plot it.

        Parameters
        ----------
        X, y, features
            As in :func:`estimate_effects`. At most 100 features are drawn.
        kind : {"curve", "forest"}, default="curve"
            y's mean, probability or hazard ratio along each feature, with a pointwise band, the
            binned data and a mark for missing values; or the contrasts with their intervals. With
            ``time``, a curve is each group's course, if one side is constant in each subject.
        form, confidence, strata, subjects, covariates, time
            As in :func:`estimate_effects`.
        comparison, target_type, nan_policy, feature_names
            Likewise.
        ax : Axes or array of Axes, default=None
            One per panel. A new figure is made if None. A forest has one panel, and curves have one
            for each feature, or two if it has parts within and between subjects.

        Returns
        -------
        EffectDisplay
        """
        pyplot()
        if kind not in ("curve", "forest"):
            raise ValueError(f'kind must be "curve" or "forest", got {kind!r}.')
        options = EffectOptions(
            form, confidence, strata, subjects, covariates, time, comparison, target_type,
            nan_policy, feature_names,
        )  # fmt: skip
        with one_blas_thread():
            study, advice = read_study(X, y, features, options), "Name fewer in features."
            check_at_most(
                "The number of features", len(study.features), _MOST_DRAWN_FEATURES, advice
            )
            effects = effects_table(study, options, is_selector(features))
            if kind == "forest":
                count = len(effects["feature"])
                check_at_most("The number of contrasts", count, _MOST_FOREST_ROWS, advice)
                return cls(_forests(study, effects, confidence), effects).plot(ax)
            panels = [one for x in study.features for one in panels_of(study, x, confidence)]
        if not panels:
            raise ValueError(f"There is nothing to plot. {effects.caption.splitlines()[1]}")
        return cls(panels, effects).plot(ax)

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
        width, height = map(max, zip(*(panel.size for panel in self.panels), strict=True))
        per_row = 1 if isinstance(self.panels[0], ForestPanel) else _EFFECT_PANELS_PER_ROW
        self.ax_ = draw_panels(self.panels, ax, per_row, width, height)
        self.figure_ = self.ax_[0].figure
        return self


def _forests(study: Study, effects: ResultTable, confidence: float) -> list[ForestPanel]:
    """Return one for each measure. There are two only if features of both kinds have courses."""
    outcome, panels = study.outcomes[0], []
    for measure in dict.fromkeys(effects["measure"].tolist()):
        name = measure
        if measure == Measure.DIFFERENCE.value:
            name += f" of {'the feature' if study.features_have_courses else outcome.name}"
        elif (
            outcome.label is not None
            and len(study.outcomes) == 1
            and not study.features_have_courses
        ):
            name += f" of {outcome.class_text}"
        rows = effects.take(effects["measure"] == measure)
        panels.append(ForestPanel(rows, adjustments_in_words(study.design), name, confidence))
    return panels
