"""The public function for effects in the units of the data."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks.design import name_list
from .._regression.analysis import Study
from .._regression.contrasts import Caveat, Effect, effects_of
from .._regression.fit import Measure
from .._results import ResultTable
from .._utils.blas import one_blas_thread
from .._utils.warn import warn
from .study import SELECTION_BIAS, EffectOptions, adjustments_in_words, is_selector, read_study

# Our choice:
_PRINTED_EFFECTS = 60

_MODELS = {
    Measure.DIFFERENCE: "Linear",
    Measure.ODDS_RATIO: "Logistic",
    Measure.HAZARD_RATIO: "Cox",
}


@one_blas_thread()
def estimate_effects(
    X: Any,
    y: Any,
    features: Any = None,
    *,
    form: str = "curve",
    confidence: float = 0.95,
    strata: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    comparison: str = "auto",
    target_type: str = "auto",
    nan_policy: str = "raise",
    feature_names: Any = None,
) -> ResultTable:
    """Estimate how much y differs with each of some features, in the units of the data.

    Each feature gets its own regression: a linear one for a continuous y, a logistic one for
    classes, and Cox's for censored times. It needs statsmodels, in the extra ``effects``, and is
    meant for the tens of features that a screen keeps.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Classes, ordered categories and columns of two values are compared with their first level.
        That is a categorical's first category, and otherwise the one that sorts first.
    y : array-like of shape (n_samples,), or structured array of events and times
        Of two classes, the odds are those of the second level. Of more, each is set against the
        rest.
    features : list of column names or positions, or a fitted selector, default=None
        By default all columns. A selector gives those that it kept, best first, and its reading of
        y. If it chose them on these same rows, the estimates are too large, and a warning says so.
    form : {"curve", "line"}, default="curve"
        For other numbers: a natural spline, with the 10th and 90th percentiles against the median;
        or a slope for each unit, and for each level of an ordered categorical.
    confidence : float, default=0.95
        Of each interval, with no correction for their number.
    strata, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETSelector.fit`. Numeric covariates and the time enter as natural splines.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        With subjects. ``"auto"`` gives the part within and the part between them, where a feature
        has both. ``"change"`` gives differences in the slope over time: of y, or of each feature if
        y is constant in each subject.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        As in :class:`BERETTest`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing values; use each feature's complete rows; or also compare the rows where it
        is missing with those where it is present.
    feature_names : list of str, default=None
        Names for the columns of an X that has none.

    Returns
    -------
    ResultTable
        One row for each contrast: ``feature``, ``contrast``, ``measure``, ``estimate``, ``low``,
        ``high`` and ``n_samples``. The measure is "difference in means", "odds ratio" or "hazard
        ratio". With odds there is also their ``class``, and with subjects the ``comparison``. What
        cannot be estimated, as under separation, is NaN, and a warning names the cause.

    See Also
    --------
    EffectDisplay : Draws the curves, or this table as a forest plot.
    BERETSelector : Finds the features that are worth estimating.

    References
    ----------
    Harrell (2015), Regression Modeling Strategies, second edition. Springer.

    Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression with
    multi-stage samples. Survey Methodology 28.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from beret_sklearn import estimate_effects
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> effects = estimate_effects(X, y, ["bmi"], covariates=X[["age", "sex"]])
    >>> effects["contrast"].tolist(), effects["estimate"].round().tolist()
    (['21 vs 25.7', '32.3 vs 25.7'], [-46.0, 68.0])
    """
    options = EffectOptions(
        form, confidence, strata, subjects, covariates, time, comparison, target_type, nan_policy,
        feature_names,
    )  # fmt: skip
    return effects_table(read_study(X, y, features, options), options, is_selector(features))


def effects_table(study: Study, options: EffectOptions, is_selected: bool) -> ResultTable:
    """Return the contrasts of all features, and warn of their caveats."""
    effects: list[Effect] = []
    for feature in study.features:
        effects += effects_of(study, feature, options.confidence)
        if options.nan_policy == "include" and study.is_partly_missing(feature):
            effects += effects_of(study, feature.missing_indicator(), options.confidence)
    messages = warn_of_caveats(caveat for effect in effects for caveat in effect.caveats)
    table = ResultTable(
        feature=np.array([one.feature for one in effects]),
        contrast=np.array([one.contrast for one in effects]),
        measure=np.array([one.measure.value for one in effects]),
        estimate=np.array([one.estimate for one in effects]),
        low=np.array([one.low for one in effects]),
        high=np.array([one.high for one in effects]),
        n_samples=np.array([one.n_samples for one in effects]),
    )
    if any(one.label is not None for one in effects):
        labels = ["" if one.label is None else one.label for one in effects]
        is_plain = len(set(map(type, labels))) == 1 and np.ndim(labels[0]) == 0
        table["class"] = np.array(labels if is_plain else list(map(str, labels)))
    if study.design.subjects is not None:
        table["comparison"] = np.array([one.comparison for one in effects])
    method = _method_in_words(study, effects, options.confidence)
    table.caption = "\n".join([method, *messages, *([SELECTION_BIAS] if is_selected else [])])
    table.printed_rows = _PRINTED_EFFECTS
    return table


def warn_of_caveats(caveats: Iterable[tuple[Caveat, str]]) -> list[str]:
    """Warn once for each kind, and return the messages."""
    about: dict[Caveat, list[str]] = {}
    for caveat, subject in dict.fromkeys(caveats):
        about.setdefault(caveat, []).append(subject)
    messages = [caveat.value.format(name_list(subjects)) for caveat, subjects in about.items()]
    for message in messages:
        warn(message)
    return messages


def _method_in_words(study: Study, effects: list[Effect], confidence: float) -> str:
    models = " or ".join(dict.fromkeys(_MODELS[one.measure] for one in effects))
    outcome = study.outcomes[0]
    if study.features_have_courses:
        relation = f"each feature on {study.y.name}"
    elif outcome.measure == Measure.HAZARD_RATIO:
        relation = "the hazard on each feature"
    elif len(study.outcomes) > 1:
        relation = f"each class of {outcome.name}, against the rest, on each feature"
    elif outcome.label is not None:
        relation = f"{outcome.class_text} on each feature"
    else:
        relation = f"{outcome.name} on each feature"
    count = study.design.take(study.y.is_present).n_subjects
    return (
        f"{models} regression of {relation}, {adjustments_in_words(study.design) or 'unadjusted'}. "
        f"{100 * confidence:g}% confidence intervals"
        + (f", from {count:,} subjects." if count else ".")
    )
