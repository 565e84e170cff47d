"""Bring the state of a pickled estimator up to the current format."""

from typing import Any

import numpy as np

# Whenever fitted state changes after a release, raise this and add a step to ``_MIGRATIONS``.
FORMAT_VERSION = 4

State = dict[str, Any]


def migrated(state: State) -> State:
    version = state.get("_format_version")
    if version is None:  # it was never fitted
        return state
    if version > FORMAT_VERSION:
        raise ValueError("This estimator was saved by a newer beret_sklearn. Upgrade to open it.")
    state = dict(state)
    for step in _MIGRATIONS[version - 1 :]:
        step(state)
    return state | {"_format_version": FORMAT_VERSION}


def _to_format_2(state: State) -> None:
    """Upgrade format 1, which kept no design, and in a selector no effect sizes
    and nothing of y.
    """
    width = state["n_features_in_"]
    state.update(_other_names=None, _adjusted_for=[], _both_ways=False)
    if _is_selector(state):
        state.update(target_type_="unknown", _n_classes=0, _time=(False, 0))
        state.update(coefficients_=np.full(width, np.nan), _shapes=["unknown"] * width)
        state.update(_is_tested=np.ones(width, bool), _is_curved=np.zeros(width, bool))
        state.update(_lags=np.zeros(width, dtype=np.int64))
        return
    design = {"strata": None, "subjects": None, "covariates": None, "is_series": False}
    state.update(_x_labels=[None] * width, _target_names=None)
    state.update(_restrictions=design, _remainders=None)
    if "pvalue_" in state:
        state.update(lag_=0, lag_pvalues_=np.array([state["pvalue_"]]))


def _to_format_3(state: State) -> None:
    """Upgrade format 2, which had other names for the same content, and no censored y."""
    if not _is_selector(state):
        state.update(_design=state.pop("_restrictions"), _residuals=state.pop("_remainders"))
        state["_records"] = None
        if "pvalue_" in state:
            state["_test_name"] = ""
        if "told" in state["_explanation"]:
            state["_explanation"]["reported"] = state["_explanation"].pop("told")
        return
    state["_columns"] = {
        "names": state.pop("_column_names"),
        **{key: state.pop(f"_{key}") for key in ("shapes", "lags", "is_curved", "is_tested")},
    }
    state["_ranked"]["features"] = state["_ranked"].pop("units")
    reading = {key: state.pop(f"_{key}") for key in ("n_classes", "both_ways", "adjusted_for")}
    reading["is_series"], reading["max_lag"] = state.pop("_time")
    state["_reading"] = {"target_type": state["target_type_"], **reading}


def _to_format_4(state: State) -> None:
    """Upgrade format 3, which kept no name of the test, no count of the rows given, and no
    comparison.
    """
    unknown: State = {
        "has_strata": None,
        "n_subjects": 0,
        "n_events": 0,
        "n_used": (0, 0),
        "n_given": 0,
    }
    unknown |= {"allows_shared_trend": False, "comparison": "auto"}
    unknown |= {"has_time": False, "has_course": False, "includes_missing": False}
    if not _is_selector(state):
        state["_design"] = state["_design"] | {"comparison": "auto", "time": None, "visits": None}
        state["_part"] = 0  # its coefficient and its patterns are of all rows
        state.update(_medians=None, _explains_missingness=False)
        state["_reading"] = unknown | _reading_of_stored_rows(state)
        if "pvalue_" in state:
            state["pvalue_within_"] = state["pvalue_between_"] = float("nan")
            state["pvalue_values_"] = state["pvalue_missingness_"] = float("nan")
            name, is_permuted = state.pop("_test_name"), state["calibration_"] == "permutation"
            by_method = _METHOD_NAMES[state["_method"]["name"]]
            by_design = by_method if is_permuted else _name_by_design(state["_reading"], by_method)
            state["test_name_"] = f"{name[0].upper()}{name[1:]} test" if name else by_design
        return
    if "_path" in state:
        kept = np.argsort(state["ranking_"])[: state["_n_kept"]]
        state["_path"] = state["_path"] | {"kept": kept, "groups": None}
    state["_reading"] = reading = unknown | state["_reading"]
    if "n_samples_" in state:
        reading["n_used"] = int(state["n_samples_"].min()), int(state["n_samples_"].max())
    name = _name_by_design(reading, _METHOD_NAMES.get(state.get("method", ""), "Adjusted test"))
    if state["_format_version"] == 3 and name not in ("Cox score test", "Serial test"):
        name += " (or Subject-level test, if it was fitted with subjects)"  # it kept no record
    state["test_name_"] = name


_METHOD_NAMES = {"beret": "BERET", "bet": "Maximum BET", "adaptive": "Adaptive test"}


def _name_by_design(reading: State, otherwise: str) -> str:
    if reading["target_type"] == "survival":
        return "Cox score test"
    if reading["is_series"]:
        return "Serial test"
    return "Adjusted test" if reading["adjusted_for"] else otherwise


def _reading_of_stored_rows(state: State) -> State:
    design, labels, records = state["_design"], state["_y_labels"], state["_records"]
    has_strata, has_subjects = design["strata"] is not None, design["subjects"] is not None
    is_unknown = state.get("_is_restricted") and not (has_strata or has_subjects)
    return {
        "target_type": state["target_type_"],
        "n_classes": len(labels[0] or []) if len(labels) == 1 else 0,
        "both_ways": state["_both_ways"],
        "adjusted_for": state.pop("_adjusted_for"),
        "is_series": design["is_series"],
        "max_lag": len(state.get("lag_pvalues_", [0])) - 1,
        "has_strata": None if is_unknown else has_strata,
        "n_subjects": len(np.unique(design["subjects"])) if has_subjects else 0,
        "n_events": 0 if records is None else int(records[0].sum()),
        "n_used": (state["n_samples_"], state["n_samples_"]),
    }


def _is_selector(state: State) -> bool:
    return "ranking_" in state


_MIGRATIONS = [_to_format_2, _to_format_3, _to_format_4]
