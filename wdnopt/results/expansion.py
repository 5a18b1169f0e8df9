"""The result of expansion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.results.result import LeastCostResult
from wdnopt.results.rows.tables import Table
from wdnopt.results.sources import cost_faults, design_file
from wdnopt.verification.checks.expansion import plan_in, verify_plan_file
from wdnopt.verification.inspection import Verification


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

    TITLE: ClassVar[str] = "Reliability expansion"
    FILES: ClassVar[tuple[str, ...]] = (*LeastCostResult.FILES, "design.inp", "schedule.csv", "risk.csv")

    problem: str = "expansion"
    added: tuple[str, ...] | None
    critical: dict[str, float] | None
    max_failures: int | None
    probability_left_out: float  # of more than `max_failures` failures at once
    risks: tuple[RiskRow, ...]

    def _details(self) -> list[str]:
        lines = [] if self.added is None else [f"Added        {listing(self.added, 20) or 'nothing'}"]
        for row in self.risks if self.added is not None else ():
            after = f"{row.after:.6g}"
            after = after if after == f"{row.after_low:.6g}" else f"between {row.after_low:.6g} and {after}"
            blamed = f"; most from {listing(list(row.contributors), 3)}" if row.contributors else ""
            lines.append(f"  {row.node}: risk {row.before:.6g} before, {after} after (limit {row.limit:g}){blamed}")
        if self.max_failures is not None:
            lines.append(
                f"Only up to {self.max_failures} failures at once are counted, which leaves out a probability of "
                f"{self.probability_left_out:.3g}. The true risks may be higher by as much."
            )
        return lines

    def _risk_table(self) -> Table:
        header = ["node", "limit", "before", "after", "after_low", "main_contributors"]
        return Table(
            header, [[r.node, r.limit, r.before, r.after, r.after_low, " ".join(r.contributors)] for r in self.risks]
        )

    def _sheets(self) -> dict[str, Table]:
        return {"Risks": self._risk_table()} | super()._sheets()

    def _contents(self) -> dict[str, bytes]:
        if self.added is None:
            return {}
        pipes = [link for link in self.links if link.role not in ("pump", "valve")]
        return {
            "risk.csv": self._csv(self._risk_table()),
            "schedule.csv": self._csv(Table.of(pipes or self.links)),
        }


def expansion_start(problem: ExpansionProblem, held: ExpansionResult | InpFile) -> Plan:
    if isinstance(held, InpFile):
        return plan_in(problem, read_network(held))
    return np.isin(problem.candidate_ids, held.added or [])


def verify_expansion(problem: ExpansionProblem, held: ExpansionResult | InpFile) -> Verification:
    def false_claims(plan: Plan) -> list[str]:
        faults = cost_faults(held, problem.cost(plan))
        if isinstance(held, ExpansionResult) and held.added != problem.added(plan):
            faults.append("result.json and design.inp add different pipes")
        return faults

    return verify_plan_file(problem, design_file(held), false_claims)
