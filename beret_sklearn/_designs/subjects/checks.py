"""Errors and warnings about subjects: too few of them, or nothing to compare."""

import numpy as np

from ..._calibration.schemes import PermutationScheme, WholeSubjects
from ..._checks.design import FEWER_COVARIATES
from ..._data.variable import Columns
from ..._utils.warn import warn
from .arrangements import Arrangements
from .design import LEAST_BETWEEN_DF, SubjectDesign


def check_subjects(design: SubjectDesign, y: Columns) -> None:
    subjects = design.subjects
    if subjects.count < 2:
        raise ValueError(
            "All rows belong to one subject, so there are no subjects to compare. Leave subjects= "
            "out to compare its rows, with time_series=True if they follow each other in time."
        )
    is_between = subjects.are_constant(y.values).all()
    if design.comparison == "within" and is_between and np.any(y.values != y.values[:, :1]):
        raise ValueError(
            'y is constant in each subject, so comparison="within" has nothing to compare. Use '
            '"between" to compare the subjects, or "change" to compare their courses over time.'
        )
    has_one_time = design.time is None or subjects.are_constant(design.time[None])[0]
    if design.comparison == "change" and has_one_time:
        raise ValueError(
            'comparison="change" needs visits at different times, but each subject has just one.'
        )
    if is_between and len(design.required) and design.between_df < LEAST_BETWEEN_DF:
        count = len(design.required)
        raise ValueError(
            f"Nothing is left to test: {count} covariate(s), counting each class, differ between "
            f"just {subjects.count} subjects. That needs at least "
            f"{subjects.count + LEAST_BETWEEN_DF - design.between_df} subjects. " + FEWER_COVARIATES
        )


def warn_of_nothing_to_compare(design: SubjectDesign, y: Columns) -> None:
    """Say why y could not be tested. One that is constant altogether needs no explaining."""
    if np.all(y.values == y.values[:, :1]):
        return
    if not design.subjects.are_constant(y.values).all():
        cause = (
            "y varies within too few subjects. With the subjects as strata= instead, the answer "
            "holds for these subjects alone, and only if their rows are independent."
        )
    elif design.n_centred < 2 and design.n_strata == 1:
        cause = (
            "two subjects cannot show how much subjects vary. Eight are the fewest that can reject."
        )
    else:
        cause = (
            "y is constant within every stratum, or nearly every stratum has a single subject. "
            "So y cannot be told from the strata, whose effects would pass for its own without "
            "them. To compare whole strata, pass them as subjects= and not as strata=."
        )
    warn(f"Every p-value is 1, since {cause}")


def warn_of_few_subjects(arrangements: Arrangements, pvalue: float, goal: str) -> None:
    if (log_count := arrangements.log_count()) >= -np.log(pvalue) - 1e-9:
        return
    needed = arrangements.subjects_needed(pvalue)
    advice = f" That takes at least {needed} subjects, in the same proportions." if needed else ""
    warn(
        f"Too few subjects: these {arrangements.n_subjects} allow only {np.exp(log_count):,.0f} "
        f"arrangements of y that a test can tell apart, so no p-value is below "
        f"{np.exp(-log_count):.2g}, and {goal} needs {pvalue:.2g}.{advice} Scores still rank the "
        "features."
    )


def warn_of_fixed_subjects(scheme: PermutationScheme) -> None:
    if isinstance(scheme, WholeSubjects) and np.ptp(np.bincount(scheme.subjects)):
        count = int(np.sum(np.bincount(scheme.pools) == 1))
        if count:
            warn(
                f"{count:,} of the {len(scheme.pools):,} subjects have a number of rows that no "
                'other has, so they stay in place and add no evidence. calibration="auto" uses '
                "them all."
            )
