"""The form in which fitted estimators keep their method and design: the pickle format."""

from typing import Any

from .._data.design import Design
from .._data.variable import Columns, Labels, Variable
from .._methods import METHODS
from .._methods.base import Method
from .._residuals.class_effects import split_covariates
from .._utils.types import Floats, Ints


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


def restore_method(
    stored: dict[str, Any],
    labels: tuple[list[Labels], list[Labels]],
    directions: tuple[Floats, Floats],
) -> Method:
    settings = {name: value for name, value in stored.items() if name != "name"}
    return METHODS[stored["name"]](**settings, fitted_labels=labels, fitted_directions=directions)


def restore_variable(columns: Floats, names: list[str], labels: list[Labels]) -> Variable:
    is_classes = len(labels) == 1 and labels[0] is not None
    return Variable(columns, is_classes, names=names, labels=labels)


def store_design(design: Design) -> dict[str, Any]:
    numbers, classes = None, tuple[Ints, ...]()
    if design.covariates is not None:
        others, classes = split_covariates(design)
        numbers = others.encode_as_numbers().copy()
    return {
        "strata": design.strata,
        "subjects": design.subjects,
        "covariates": numbers,
        "class_covariates": list(classes),  # those with too many classes for indicators
        "is_series": design.is_series,
        "comparison": design.comparison,
        "time": None if design.time is None else design.time.values,
        "visits": design.visits,
    }


def restore_design(stored: dict[str, Any]) -> Design:
    unnamed: dict[str, Any] = {
        name: Columns(values, [None] * len(values), [""] * len(values))
        for name in ("covariates", "time")
        if (values := stored[name]) is not None
    }
    fields = stored | unnamed
    for codes in fields.pop("class_covariates", ()):
        classes = Columns(1.0 * codes[None], [list(range(codes.max() + 1))], [""])
        fields["covariates"] = Columns.joined([fields["covariates"], classes])
    return Design(**fields)
