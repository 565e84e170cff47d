"""The form in which fitted estimators keep their method. It is part of the pickle format."""

from typing import Any

from .._ensemble.methods import METHODS, Method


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
