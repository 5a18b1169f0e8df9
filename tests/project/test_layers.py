"""Imports run one way, wherever in a file they stand."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
LAYERS = [
    {"errors", "arrays"},
    {"keywords", "graphs", "jit", "engine"},
    {"runtime"},
    {"files"},
    {"problems"},
    {"hydraulics"},
    {"reliability"},
    {"verification"},
    {"reliability.plan_checker"},  # it joins the risk with EPANET's verdict
    {"reports"},
    {"results"},
    {"models", "heuristics", "synthetic"},
    {"starter"},
    {"drivers"},
    {"kinds"},
    {"api"},
    {""},  # the package's own __init__.py
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def package_sources():
    """By path as installed, the text of each module."""
    return {
        ("" if folder == "wdnopt" else "wdnopt/") + path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
        for folder in ("wdnopt", "models", "heuristics")
        for path in (ROOT / folder).rglob("*.py")
    }


def imported_names(source, package):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                origin = resolve_name("." * level + (module or ""), package)
                yield from (f"{origin}.{alias.name}" for alias in aliases)
            case ast.Call(args=[ast.Constant(str(name)), *_]) if ast.unparse(node.func).endswith("import_module"):
                yield resolve_name(name, package)


def import_graph(sources):
    """For each module, the others that it imports."""
    modules = {path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): path for path in sources}

    def module_of(name):
        return name if name in modules or not name else module_of(name.rpartition(".")[0])

    return {
        module: set(map(module_of, imported_names(sources[path], ".".join(path.split("/")[:-1])))) - {"", module}
        for module, path in modules.items()
    }


def layer_of(module):
    name = module.partition(".")[2]
    return name if name in RANK else name.partition(".")[0]


def wrong_way(graph):
    return [
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if layer_of(other) != layer_of(module) and RANK[layer_of(other)] >= RANK[layer_of(module)]
    ]


def cycle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_imports_run_down_the_layers_and_in_no_cycle():
    graph = import_graph(package_sources())
    assert "wdnopt.models.solvers" in graph["wdnopt.api"]  # which imports it inside a function
    assert wrong_way(graph) == []
    assert cycle_in(graph) is None


@pytest.mark.parametrize(
    "statement",
    [
        "import wdnopt.drivers.b",
        "from wdnopt.drivers import b",
        "from wdnopt.drivers.b import name",
        "from ..drivers.b import name",
        "importlib.import_module('wdnopt.drivers.b')",
    ],
)
def test_every_form_of_import_is_seen_inside_a_function(statement):
    graph = import_graph(
        {"wdnopt/results/a.py": f"def late():\n    {statement}", "wdnopt/drivers/b.py": "import wdnopt.results.a"}
    )
    assert wrong_way(graph) == ["wdnopt.results.a imports wdnopt.drivers.b"]
    assert set(cycle_in(graph)) == {"wdnopt.results.a", "wdnopt.drivers.b"}
