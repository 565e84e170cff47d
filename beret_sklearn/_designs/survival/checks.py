"""Errors and warnings about a censored y: designs that it cannot have, and too few events."""

from ..._checks.design import FEWER_COVARIATES
from ..._data.design import Design
from ..._utils.warn import warn

# Our choice:
_FEW_EVENTS = 20

# Convention, as in Vittinghoff and McCulloch (2007):
_EVENTS_PER_COVARIATE = 5


def check_survival_sample(n_events: int, design: Design) -> None:
    """Refuse a y without events, or a design that its complete rows cannot have."""
    if not n_events:
        raise ValueError(
            "y has no events: every time is censored, so nothing is known of the risk. The "
            "event column must be True or 1 where the event was seen."
        )
    check_survival_design(design, "auto")


def check_survival_design(design: Design, calibration: str) -> None:
    if calibration == "permutation":
        raise ValueError(
            'A censored y cannot have calibration="permutation": where censoring depends on X, its '
            'records are not exchangeable. Use calibration="auto".'
        )
    if design.is_series:
        raise ValueError(
            "A censored y cannot be a time series: each row must be a subject with its own "
            "follow-up. Leave time_series out, and pass the date of entry as a covariate."
        )
    if design.time is not None or design.comparison in ("within", "change"):
        raise ValueError(
            "A censored y has one row for each subject, with its own time. So it takes no time=, "
            "and subjects can only be compared with each other."
        )
    if design.subjects is not None and design.n_subjects < len(design.subjects):
        raise ValueError(
            "A censored y needs one row for each subject, or its events would count more than "
            "once. Keep the row from the start of each subject's follow-up: later rows, and any "
            "summary of them, reveal who survived. Pass centres or matched sets as strata=."
        )


def check_events(count: int, covariates: int, n_centred: int) -> None:
    """Refuse or warn of too small a ``count`` of events for so many ``covariates``."""
    if covariates >= count:
        raise ValueError(
            f"Nothing is left to test: there are {covariates} covariates, counting each class, for "
            f"{count} events. {FEWER_COVARIATES}"
        )
    if not n_centred:
        raise ValueError("No events can be compared: every stratum has a single row.")
    if count < _FEW_EVENTS:
        message = (
            f"y has only {count} event(s). The test draws on the events and not the rows, so it "
            f"has little power, and with fewer than {_FEW_EVENTS} its p-values are rough."
        )
    elif covariates * _EVENTS_PER_COVARIATE > count:
        message = (
            f"Too many covariates: {covariates}, counting each class, for {count} events. "
            f"P-values may be too small. Aim for {_EVENTS_PER_COVARIATE} events for each. "
            + FEWER_COVARIATES
        )
    else:
        return
    warn(message)
