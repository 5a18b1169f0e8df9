"""Imports run one way, wherever in a file they stand."""

import re
from graphlib import CycleError, TopologicalSorter

import pytest
from imports import ROOT, import_graph, package_sources

LAYERS = [
    {"errors", "arrays"},
    {"keywords", "graphs", "topology", "engine"},
    {"jit"},
    {"runtime"},
    {"files"},
    {"problems"},
    {"problems.reading"},
    {"hydraulics"},
    {"reliability"},
    {"verification"},
    {"reliability.plan_checker"},  # it joins the risk with EPANET's verdict
    {"results"},
    {"reports"},
    {"models", "heuristics", "synthetic"},
    {"starter"},
    {"drivers"},
    {"kinds"},
    {"publishing"},
    {"solving", "asking"},
    {"api"},
    {""},  # the package's own __init__.py
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def layer_of(module):
    """The longest name in the table that the module's own begins with."""
    name = module.partition(".")[2]
    while name not in RANK and "." in name:
        name = name.rpartition(".")[0]
    return name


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
    graph["wdnopt.results.result"].remove("wdnopt.publishing")  # the one exception, for `save`, `plot` and their like
    assert wrong_way(graph) == []
    assert cycle_in(graph) is None


def test_templates_reach_no_private_name_and_ask_for_no_kind():
    templates = list((ROOT / "wdnopt" / "reports" / "page").glob("*.html"))
    assert templates
    assert [path.name for path in templates if re.search(r"\._[a-z]|result\.problem", path.read_text("utf-8"))] == []


LAGRANGIAN = "wdnopt.models.sizing.lagrangian."


def reached_from(graph, folder):
    """All that a folder of the Lagrangian imports, directly or through other modules."""
    reached = {module for module in graph if module.startswith(LAGRANGIAN + folder)}
    while new := set().union(*map(graph.get, reached)) - reached:
        reached |= new
    return reached


@pytest.mark.parametrize(
    ("folder", "may_use"), [("statement", set()), ("subproblems", {"statement"}), ("check", {"statement"})]
)
def test_what_a_bound_rests_on_imports_nothing_that_only_steers(folder, may_use):
    reached = reached_from(import_graph(package_sources()), folder)
    parts = {module.removeprefix(LAGRANGIAN).partition(".")[0] for module in reached if module.startswith(LAGRANGIAN)}
    assert parts == {folder, *may_use}


def test_the_checker_shares_no_compiled_code_with_the_prover():
    graph = import_graph(package_sources())
    own = [module for module in reached_from(graph, "check") if module.startswith(LAGRANGIAN)]
    assert not [module for module in own for other in graph[module] if "wdnopt.jit" in {other, *graph[other]}]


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
