"""The public docstrings, from which the reference is generated, are complete."""

import inspect
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

import beret_sklearn
from beret_sklearn import BERETSelector, BERETTest, causal, datasets

PUBLIC = {
    name: value
    for module in (beret_sklearn, causal)
    for name in module.__all__
    if callable(value := getattr(module, name))
} | {"make_dependence": datasets.make_dependence}
METHODS = {
    f"{name}.{attribute}": method
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for attribute, method in inspect.getmembers(owner, inspect.isroutine)
    if not attribute.startswith("_")
    and str(getattr(method, "__module__", "")).startswith("beret_sklearn")
}
RECORDS = {"BERETResult", "Interaction", "MutualResult"}  # which users do not construct


def sections_of(function):
    _, *parts = re.split(r"^(\w[\w ]+)\n-+\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_its_sections_and_is_in_the_reference(name):
    sections = sections_of(PUBLIC[name])
    assert {"See Also", "Examples"} <= set(sections)
    assert "References" in sections or name in ("ResultTable", "PathDisplay")
    assert ">>>" in sections["Examples"]
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert re.search(rf"^ +(\w+\.)?{name}$", reference, flags=re.MULTILINE)


@pytest.mark.parametrize("name", [*(name for name in PUBLIC if name != "ResultTable"), *METHODS])
def test_it_describes_its_arguments_and_its_result(name):
    function = (PUBLIC | METHODS)[name]
    sections = sections_of(function)
    heads = re.findall(
        r"^([\w*, ]+?)(?: :|$)",
        sections.get("Attributes" if name in RECORDS else "Parameters", ""),
        flags=re.MULTILINE,
    )
    described = {word for head in heads if head[0] != " " for word in re.findall(r"\w+", head)}
    assert described == set(inspect.signature(function).parameters) - {"self"}
    assert inspect.isclass(function) or "Returns" in sections


# Each function's positional arguments, and the options that it accepts but does not list.
OPTIONS = {
    "beret_test": (2, set()),
    "beret_scores": (2, {"k", "alpha", "correction", "redundancy", "min_coefficient"}),
    "find_markers": (2, {"m", "random_state"}),
    "interacting_pairs": (2, {"comparison", "random_state"}),
    "pairwise_beret": (1, {"m", "random_state"}),
    "top_pairs": (1, {"m", "random_state"}),
    "mutual_test": (1, {"d_max", "m", "method"}),
    "MatrixDisplay.from_data": (1, {"m", "random_state"}),
}
DEFAULTS = BERETTest().get_params() | BERETSelector().get_params()


def bound(name, rng):
    X = rng.normal(size=(40, 3))
    return partial((PUBLIC | METHODS)[name], *(X, X[:, 0] > 0)[: OPTIONS[name][0]])


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_names_exactly_the_unused_options_that_it_accepts(rng, name):
    function, taken = bound(name, rng), set()
    for option in DEFAULTS.keys() - inspect.signature(function).parameters.keys():
        with suppress(TypeError):
            function(**{option: DEFAULTS[option]})
            taken.add(option)
    described = sections_of(function.func)["Parameters"].partition("**params")[2]
    assert set(re.findall(r"``(\w+)``", described)) == taken == OPTIONS[name][1]


@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_in_a_signature_has_the_estimators_default_and_reaches_it(rng, name):
    function = bound(name, rng)
    parameters = inspect.signature(function).parameters
    options = (parameters.keys() & DEFAULTS.keys()) - {"k"}  # of pairs, not of features
    assert len(options) >= 5
    for option in options:
        default = parameters[option].default
        assert default == DEFAULTS[option] or (option, default) == ("method", "adaptive")
        with pytest.raises((TypeError, ValueError), match=rf"\b{option}\b"):
            function(**{option: object()})


def test_top_interactions_is_another_name_for_top_patterns():
    test = BERETTest().fit(*datasets.make_dependence("parabolic", random_state=0))
    for options in ({}, {"k": 5, "echoes": True}):
        patterns = [(one.name, one.z) for one in test.top_patterns(**options)]
        assert [(one.name, one.z) for one in test.top_interactions(**options)] == patterns
    assert len(patterns) == 5
