"""What all kinds of problem file share. `wdnopt/kinds.py` tells them apart."""

from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.reading.spec import read_toml
from wdnopt.problems.sizing import SizingProblem

Problem = SizingProblem | ExpansionProblem | ControlProblem


def problem_values(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path}: is a network, not a problem. Give a problem file, or --catalogue and --min-pressure."
        )
    return read_toml(path)
