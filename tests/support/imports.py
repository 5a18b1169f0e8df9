"""Which module of the package imports which, wherever in a file the import stands."""

import ast
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]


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
