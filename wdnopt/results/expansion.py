"""The result of expansion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.results.least_cost import LeastCostResult
from wdnopt.results.result import Line
from wdnopt.verification.checks.expansion import plan_in, verify_plan_file
from wdnopt.verification.inspection import Verification, with_faults


@dataclass(frozen=True)
class RiskRow:
    """Probabilities of being cut off. `before` and `after` are upper brackets, and exact where the lower equal them."""

    node: str
    limit: float
    before: float
    before_low: float
    after: float | None
    after_low: float | None
    contributors: dict[str, float]  # by pipe: how far the risk would fall if it never failed


@dataclass(frozen=True, kw_only=True, repr=False)
class ExpansionResult(LeastCostResult):
    """`added` and `critical` are None unless a plan was verified."""

    FILES: ClassVar[tuple[str, ...]] = (*LeastCostResult.FILES, "design.inp", "schedule.csv", "risk.csv")

    problem: str = "expansion"
    added: tuple[str, ...] | None
    critical: dict[str, float] | None
    max_failures: int | None
    probability_left_out: float  # of more than `max_failures` failures at once
    risks: tuple[RiskRow, ...]

    def _figures(self) -> list[Line]:
        lines = super()._figures()
        if self.added is not None:
            lines.append(("Added", listing(self.added, 20) or "nothing"))
            lines += [("", f"  {_risk_described(row)}") for row in self.risks]
        if self.max_failures is not None:
            caveat = (
                f"Only up to {self.max_failures} failures at once are counted, which leaves out a probability of "
                f"{self.probability_left_out:.3g}. The true risks may be higher by as much."
            )
            lines.append(("", caveat))
        return lines


def _risk_described(row: RiskRow) -> str:
    low, high = f"{row.after_low:.6g}", f"{row.after:.6g}"
    after = high if low == high else f"between {low} and {high}"
    blamed = f"; most from {listing(list(row.contributors), 3)}" if row.contributors else ""
    return f"{row.node}: risk {row.before:.6g} before, {after} after (limit {row.limit:g}){blamed}"


def expansion_start(problem: ExpansionProblem, held: ExpansionResult | InpFile) -> Plan:
    if isinstance(held, InpFile):
        return plan_in(problem, read_network(held))
    return np.isin(problem.candidate_ids, held.added or [])


def verify_expansion(problem: ExpansionProblem, held: ExpansionResult | InpFile) -> Verification:
    if isinstance(held, InpFile):
        return verify_plan_file(problem, held)
    plan = expansion_start(problem, held._design_file())
    faults = held._false_cost(problem.cost(plan))
    if held.added != problem.added(plan):
        faults.append("result.json and design.inp add different pipes")
    return with_faults(verify_plan_file(problem, held._design_file()), faults)
