"""Bring the state of a pickled estimator up to the current format."""

from typing import Any

import numpy as np

# Whenever fitted state changes after a release, raise this and add a step to ``_MIGRATIONS``.
FORMAT_VERSION = 3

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
    """Format 1 kept no design, and a selector kept no effect sizes and nothing of y."""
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
    """Other names for the same content; and no y was censored before."""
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


def _is_selector(state: State) -> bool:
    return "ranking_" in state


_MIGRATIONS = [_to_format_2, _to_format_3]
