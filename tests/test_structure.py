"""The rules of docs/architecture.md."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import beret_sklearn

PACKAGE = Path(beret_sklearn.__file__).parent
ARCHITECTURE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
SOURCES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}
LAYERS = [
    tuple(path.split("/"))
    for path in re.findall(r"^\| `(_[\w/]+)(?:/|\.py)` \|", ARCHITECTURE, re.MULTILINE)
]


def imports_of(module):
    """Those inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = module[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
            for alias in node.names:
                options = (*source, alias.name), source, (*source, "__init__")
                yield next(option for option in options if option in SOURCES)


def defined_names(tree):
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign):
            targets = (part for target in node.targets for part in ast.walk(target))
            yield from (part.id for part in targets if isinstance(part, ast.Name))


def layer_of(module):
    """Return the place on the page of the innermost folder that holds it, if one is listed."""
    places = [at for at, layer in enumerate(LAYERS) if module[: len(layer)] == layer]
    return max(places, default=None)


def test_a_folder_imports_only_from_those_listed_before_it():
    assert {layer_of(module) for module in SOURCES} >= set(range(len(LAYERS)))
    unlisted = [module for module in SOURCES if len(module) > 1 and layer_of(module) is None]
    assert unlisted == [("_designs", "__init__")]
    upward = [
        (module, other)
        for module in SOURCES
        for other in imports_of(module)
        if None not in (layer_of(module), layer_of(other)) and layer_of(other) > layer_of(module)
    ]
    assert {module for module, _ in upward} == {("_methods", "__init__")}, upward  # their list


def test_no_import_cycle():
    graph = {module: set(imports_of(module)) for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_engines_are_reached_only_through_the_router():
    engines = {
        node.name
        for module, tree in TREES.items()
        for node in tree.body
        if module[0] == "_designs" and getattr(node, "name", "").endswith("Engine")
    }
    assert len(engines) > 10
    for module, source in SOURCES.items():
        assert module[0] in ("_designs", "_plan") or not engines & set(re.findall(r"\w+", source))


def test_no_name_that_another_module_may_import_has_two_meanings():
    counts = Counter(name for tree in TREES.values() for name in defined_names(tree))
    assert [name for name, count in counts.items() if count > 1 and name[0] != "_"] == []


def test_a_private_name_stays_in_its_module():
    imported = [
        (module, alias.name)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.level and node.module
        for alias in node.names
    ]
    assert [(module, name) for module, name in imported if re.match("_[^_]", name)] == []


def test_every_warning_goes_through_the_helper_that_finds_the_caller():
    assert [one for one in SOURCES if "warnings.warn(" in SOURCES[one]] == [("_utils", "warn")]


ORIGIN = re.compile(
    r"# (Derived from |Convention, as |Our choice:|Arbitrary codes:|For speed or memory only:"
    r"|Our choice after trials; benchmarks/(?P<checked>\w+\.py) checks"
    r"|Fitted; benchmarks/(?P<fitted>\w+\.py) measures)"
)


def numerical_constants():
    """Yield the names in each assignment of numbers, and the paragraph that ends with it."""
    not_numerical = {"_compiling", "_estimators", "_plot", "_results"}
    for module in (module for module in SOURCES if module[0] not in not_numerical):
        lines = SOURCES[module].splitlines()
        for node in TREES[module].body:
            values = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
            if isinstance(node, ast.Assign) and any(type(v) in (int, float) and v for v in values):
                names = [one.id for one in ast.walk(node.targets[0]) if isinstance(one, ast.Name)]
                yield names, "\n".join(lines[: node.lineno]).rpartition("\n\n")[2]


def test_each_constant_gives_its_origin_and_a_benchmark_varies_each_fitted_one():
    benchmarks, n_fitted = Path(__file__).parents[1] / "benchmarks", 0
    for names, paragraph in numerical_constants():
        origin = ORIGIN.match(paragraph)
        assert origin, names
        if origin["checked"]:
            assert (benchmarks / origin["checked"]).exists()
        if origin["fitted"]:
            benchmark = (benchmarks / origin["fitted"]).read_text(encoding="utf-8")
            assert [name for name in names if f'.{name}"' not in benchmark] == []
            n_fitted += len(names)
    assert n_fitted > 10


def test_the_architecture_page_names_only_what_exists():
    names = {name for tree in TREES.values() for name in defined_names(tree)}
    names |= {
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
    for path in re.findall(r"`(_[\w/]+\.py)`", ARCHITECTURE):
        assert (PACKAGE / path).exists(), path
    identifiers = re.findall(r"`([A-Z][a-z]\w+(?:\.\w+)?|[a-z]+_[a-z_]+(?=\())", ARCHITECTURE)
    assert len(identifiers) > 30
    assert {part for name in identifiers for part in name.split(".")} <= names


def test_only_the_router_asks_whether_y_is_censored():
    pattern = re.compile(r"isinstance\([^()]*Survival\)")
    assert [module for module in SOURCES if pattern.search(SOURCES[module])] == [("_plan",)]


def test_the_map_of_the_paper_points_at_each_function():
    methods = (Path(__file__).parents[1] / "docs" / "methods.md").read_text(encoding="utf-8")
    places = re.findall(r"\| `([\w.]+)` \| `([\w/]+)\.py` \|$", methods, re.MULTILINE)
    assert len(places) == 15
    for name, path in places:
        nodes = TREES[tuple(path.split("/")) if "/" in path else ("_methods", "beret", path)].body
        for part in name.split("."):
            (nodes,) = [node.body for node in nodes if getattr(node, "name", None) == part]
