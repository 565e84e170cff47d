"""The public docstrings, from which the reference is generated, are complete."""

import inspect
import re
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
    if not attribute.startswith("_") and method.__module__.startswith("beret_sklearn")
}
RECORDS = {"BERETResult", "Interaction", "MutualResult"}  # which users do not construct


def sections_of(function):
    _, *parts = re.split(r"^(\w[\w ]+)\n-+\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_its_sections_and_is_in_the_reference(name):
    sections = sections_of(PUBLIC[name])
    assert {"See Also", "References", "Examples"} <= set(sections)
    assert ">>>" in sections["Examples"]
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert re.search(rf"^ +(\w+\.)?{name}$", reference, flags=re.MULTILINE)


@pytest.mark.parametrize("name", [*PUBLIC, *METHODS])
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


@pytest.mark.parametrize(
    ("name", "arguments"),
    [(name, 2) for name in ("beret_test", "beret_scores", "find_markers", "interacting_pairs")]
    + [
        (name, 1)
        for name in ("pairwise_beret", "top_pairs", "mutual_test", "MatrixDisplay.from_data")
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_names_exactly_the_parameters_that_it_takes(rng, name, arguments):
    function, X = (PUBLIC | METHODS)[name], rng.normal(size=(40, 3))
    named = set(
        re.findall(r"``(\w+)``", sections_of(function)["Parameters"].partition("**params")[2])
    )
    taken, defaults = set(), BERETTest().get_params() | BERETSelector().get_params()
    for parameter in defaults.keys() - inspect.signature(function).parameters.keys():
        try:
            function(*(X, X[:, 0] > 0)[:arguments], **{parameter: defaults[parameter]})
            taken.add(parameter)
        except TypeError:
            pass
    assert named == taken
