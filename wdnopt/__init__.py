"""Water distribution network design, verified by EPANET, with certified lower bounds.

The names in `__all__` are the public API. Every module below this one is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wdnopt.errors import InputError

if TYPE_CHECKING:
    from wdnopt.api import (
        AssessmentResult,
        Comparison,
        ControlProblem,
        ControlResult,
        ExpansionProblem,
        ExpansionResult,
        FrontResult,
        PhasesResult,
        SizingProblem,
        SizingResult,
        Verification,
        assess,
        bound,
        compare,
        control,
        control_problem,
        expand,
        expansion_problem,
        export,
        front,
        generate,
        init,
        load_problem,
        load_result,
        phases,
        size,
        sizing_problem,
        verify,
    )
    from wdnopt.runtime.progress import Progress

__all__ = [
    "AssessmentResult",
    "Comparison",
    "ControlProblem",
    "ControlResult",
    "ExpansionProblem",
    "ExpansionResult",
    "FrontResult",
    "InputError",
    "PhasesResult",
    "Progress",
    "SizingProblem",
    "SizingResult",
    "Verification",
    "assess",
    "bound",
    "compare",
    "control",
    "control_problem",
    "expand",
    "expansion_problem",
    "export",
    "front",
    "generate",
    "init",
    "load_problem",
    "load_result",
    "phases",
    "size",
    "sizing_problem",
    "verify",
]

# Python started in a clone imports the clone, even where wdnopt is installed. There, models/ and
# heuristics/ stand beside this folder instead of inside it.
if not (Path(__file__).parent / "heuristics").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can answer --help at once."""
    if name == "Progress":
        return import_module("wdnopt.runtime.progress").Progress
    if name in __all__:
        return getattr(import_module("wdnopt.api"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("wdnopt")
    raise AttributeError(f"module 'wdnopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
