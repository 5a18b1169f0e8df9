"""Where a design is read back from, to start from it or to verify it: an .inp file, a result or a WNTR model."""

from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.reports.numbers import money
from wdnopt.results.result import LeastCostResult, Result

DesignSource = Any  # the path of an .inp file or of a stored result, a result, or a WNTR model


def design_file(held: Result | InpFile) -> InpFile:
    if isinstance(held, InpFile):
        return held
    if "design.inp" not in held._files:
        raise InputError("the result has no design.inp beside it. Give the whole folder that wdnopt wrote.")
    return held._files["design.inp"]


def cost_faults(held: Result | InpFile, cost: float) -> list[str]:
    if isinstance(held, LeastCostResult) and abs((held.cost or 0.0) - cost) > 1e-6 * max(cost, 1.0):
        return [f"result.json states another cost than the true one, {money(cost)}"]
    return []
