"""Imports run one way."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
LAYERS = [
    {"errors", "arrays"},
    {"keywords", "jit", "engine", "runtime"},
    {"files"},
    {"problems"},
    {"hydraulics"},
    {"verification"},
    {"reliability"},
    {"models", "heuristics", "synthetic"},
    {"drivers"},
    {"reports"},
    {"api"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                parts = f"{prefix}{alias.name}.__init__".split(".")
                if parts[0] == "wdnopt":
                    yield parts[1]


def test_no_layer_imports_a_higher_one_or_its_sibling():
    for package in ("wdnopt", "models", "heuristics"):
        for path in (ROOT / package).rglob("*.py"):
            own = package if package != "wdnopt" else path.relative_to(ROOT / package).parts[0].removesuffix(".py")
            for other in imported_parts(path):
                assert other == own or RANK[other] < RANK[own], f"{path} imports {other}"
