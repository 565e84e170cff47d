"""The form in which fitted estimators keep their method and design: the pickle format."""

from typing import Any

from .._data.sample import Design
from .._data.variable import Columns
from .._statistics.methods import METHODS, Method


def store_method(method: Method) -> dict[str, Any]:
    return {
        "name": method.name,
        "d_max": method.d_max,
        "m": method.m,
        "seed": method.seed,
        "linear_test": method.linear_test,
        "depth_weights": method.depth_weights,
        "standardize": method.standardize,
    }


def restore_method(stored: dict[str, Any]) -> Method:
    return METHODS[stored["name"]](
        d_max=stored["d_max"],
        m=stored["m"],
        seed=stored["seed"],
        linear_test=stored["linear_test"],
        depth_weights=stored["depth_weights"],
        standardize=stored["standardize"],
    )


def store_design(design: Design) -> dict[str, Any]:
    covariates = design.covariates
    return {
        "strata": design.strata,
        "subjects": design.subjects,
        "covariates": None if covariates is None else covariates.encode_as_numbers(),
        "is_series": design.is_series,
    }


def restore_design(stored: dict[str, Any]) -> Design:
    covariates = stored["covariates"]
    if covariates is not None:
        covariates = Columns(covariates, [None] * len(covariates), [""] * len(covariates))
    return Design(stored["strata"], stored["subjects"], covariates, stored["is_series"])
