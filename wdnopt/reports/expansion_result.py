"""The result of expansion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wdnopt.drivers.expansion import ExpansionDriver
from wdnopt.errors import listing
from wdnopt.reports.csv_files import as_csv, rows_as_csv
from wdnopt.reports.design_warnings import design_warnings
from wdnopt.reports.result import LeastCostResult, least_cost_fields, link_rows, node_rows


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

    def _contents(self) -> dict[str, bytes]:
        if self.added is None:
            return super()._contents()
        header = ["node", "limit", "before", "after", "after_low", "main_contributors"]
        risks = ([r.node, r.limit, r.before, r.after, r.after_low, " ".join(r.contributors)] for r in self.risks)
        pipes = [link for link in self.links if link.role not in ("pump", "valve")]
        return super()._contents() | {
            "risk.csv": as_csv(header, risks),
            "schedule.csv": rows_as_csv(pipes or self.links),
        }


def _risk_rows(driver: ExpansionDriver) -> tuple[RiskRow, ...]:
    problem, risk, plan = driver.problem, driver.risk, driver.plan
    names = [*(problem.network.link_ids[link] for link in risk.links), *problem.candidate_ids]
    before = risk.brackets(np.zeros(len(problem.candidate_ids), dtype=bool))
    after = [(None, None)] * len(before) if plan is None else risk.brackets(plan)
    rows = []
    for node, (old, (low, high)) in enumerate(zip(before, after, strict=True)):
        falls = {} if plan is None or driver.stop_reason == "running" else risk.contributors(plan, node)
        name, limit = problem.network.node_ids[problem.critical[node]], float(problem.max_probability[node])
        rows.append(RiskRow(name, limit, old.high, old.low, high, low, {names[edge]: falls[edge] for edge in falls}))
    return tuple(rows)


def expansion_result(driver: ExpansionDriver) -> ExpansionResult:
    problem, rows = driver.problem, _risk_rows(driver)
    network, inspection = driver.inspected or (problem.network, None)
    plan = np.zeros(len(problem.candidate_ids), dtype=bool) if driver.plan is None else driver.plan
    added, cost = [network.link_index[name] for name in problem.added(plan)], np.zeros(len(network.link_ids))
    cost[added] = problem.candidate_cost[plan]
    fields = least_cost_fields(driver, problem)
    if driver.stop_reason != "running":
        fields["warnings"] = design_warnings(problem, driver.inspected)
    return ExpansionResult(
        **fields,
        verification=inspection.verification if inspection else None,
        nodes=node_rows(network, inspection),
        links=link_rows(
            network, inspection, dict.fromkeys(added, "added"), network.diameter_m, network.roughness, cost
        ),
        added=problem.added(plan) if inspection else None,
        critical={row.node: row.after for row in rows if row.after is not None} or None,
        max_failures=problem.max_failures,
        probability_left_out=driver.risk.left_out(plan),
        risks=rows,
        _files={"design.inp": network.file} if inspection else {},
    )
