"""The settings that all solving commands share."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError, suggestion
from wdnopt.problems.parameters import check_range
from wdnopt.results.claims import OPTIMALITY_GAP
from wdnopt.runtime.progress import Progress


@dataclass(frozen=True)
class Settings:
    method: str = "hybrid"
    time_limit: float = 60.0
    seed: int = 0
    workers: int = field(default_factory=lambda: min(_cores(), 2))
    gap: float = OPTIMALITY_GAP
    max_evaluations: int | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    scheduler: str | None = None
    progress: Callable[[Progress], None] | None = None
    _started: float = field(default_factory=time.monotonic)
    _on_written: Callable[[Path | None], None] | None = None  # told where the final result went

    def __post_init__(self) -> None:
        check_range(self, "time_limit", 0.001, 1e8)
        check_range(self, "seed", 0, 2**63, whole=True)
        check_range(self, "workers", 1, 1024, whole=True)
        check_range(self, "gap", 0, 1)
        if self.max_evaluations is not None:
            check_range(self, "max_evaluations", 1, 2**63, whole=True)

    def check_method(self, known: Sequence[str]) -> None:
        if self.method not in known:
            hint = suggestion(str(self.method), known)
            raise InputError(f'unknown method "{self.method}".{hint} The methods are {", ".join(known)}.')


def check_model_and_solver(model: str, solver: str) -> None:
    """Refuse a choice of the method `minlp` that cannot work, before any time is spent."""
    from wdnopt.models.network.formulations import LABELS, check_name  # these import Pyomo, which is slow
    from wdnopt.models.solvers import check_solver

    check_name(model)
    check_solver(solver, nonlinear=LABELS[model] != "relaxation")


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1
