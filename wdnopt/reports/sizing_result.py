"""The result of sizing."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wdnopt.drivers.sizing import SizingDriver
from wdnopt.errors import listing
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.reports.csv_files import rows_as_csv
from wdnopt.reports.design_warnings import design_warnings
from wdnopt.reports.result import LeastCostResult, LinkRow, least_cost_fields, link_rows, money, node_rows
from wdnopt.verification.inspection import Inspection, Margin


@dataclass(frozen=True, kw_only=True, repr=False)
class SizingResult(LeastCostResult):
    """`design` gives each sized pipe's diameter in mm; 0 is not built. It is None unless EPANET verified one."""

    FILES: ClassVar[tuple[str, ...]] = (*LeastCostResult.FILES, "design.inp", "schedule.csv", "pressures.csv")

    problem: str = "sizing"
    evaluator: str | None
    least_violation: tuple[Margin, ...]  # without a design: the limits that the nearest one broke
    design: dict[str, float] | None

    def _details(self) -> list[str]:
        return [f"The nearest design tried has its {margin}." for margin in self.least_violation]

    def _contents(self) -> dict[str, bytes]:
        if self.design is None:
            return super()._contents()
        pipes = [link for link in self.links if link.role not in ("pump", "valve")]
        return super()._contents() | {"schedule.csv": rows_as_csv(pipes), "pressures.csv": rows_as_csv(self.nodes)}


def sizing_result(driver: SizingDriver) -> SizingResult:
    problem, miss = driver.problem, driver.nearest_miss() if driver.stop_reason != "running" else None
    broken = tuple(m for m in miss.verification.margins if m.margin < -ACCEPTED_SHORTFALL) if miss else ()
    fields = least_cost_fields(driver, problem)
    fields["notes"] += miss.verification.faults if miss else ()
    if miss and len(short := np.flatnonzero(miss.least_margin_m < -ACCEPTED_SHORTFALL)):
        names = listing([problem.network.node_ids[node] for node in short[np.argsort(miss.least_margin_m[short])]])
        fields["notes"] += (f"That design cannot serve these nodes within their limits: {names}.",)
    if driver.stop_reason != "running":
        fields["warnings"] = _warnings(problem, driver.design, driver.inspection)
    evaluator = fields["statistics"].pop("evaluator", None)
    return SizingResult(
        **fields,
        **_design_fields(problem, driver.design, driver.inspection),
        evaluator=evaluator,
        least_violation=broken,
    )


def held_design_result(
    best: SizingResult, problem: SizingProblem, held: tuple[Design, Inspection] | str
) -> SizingResult:
    """Restate a result for the design that the user's file holds, or say why that has no gap."""
    notes = list(best.notes)
    if isinstance(held, str):
        fields, cost, gap = _design_fields(problem, None, None), None, None
        notes.insert(0, f"The design in the file has no gap. {held}")
    else:
        fields, cost = _design_fields(problem, *held), problem.cost(held[0])
        gap = None if best.lower_bound is None else max(cost - best.lower_bound, 0.0) / (cost or 1.0)
    if best.cost is not None and best.cost != cost:
        notes.append(f"A verified design costing {money(best.cost)} exists: wdnopt size returns it.")
    if best.stop_reason != "running" and fields["design"] != best.design:
        fields["warnings"] = design_warnings(problem, None) if isinstance(held, str) else _warnings(problem, *held)
    status = best.status if best.cost == cost else "unknown" if cost is None else "feasible"
    history = tuple(replace(point, cost=cost) for point in best.history)
    return replace(best, **fields, status=status, cost=cost, gap=gap, notes=tuple(notes), history=history)


def _warnings(problem: SizingProblem, design: Design | None, inspection: Inspection | None) -> tuple[str, ...]:
    if design is None or inspection is None:
        return design_warnings(problem, None)
    return design_warnings(problem, (problem.network, inspection), problem.design_file(design))


def _design_fields(problem: SizingProblem, design: Design | None, inspection: Inspection | None) -> dict:
    return {
        "design": None if design is None else problem.diameters_mm(design),
        "verification": inspection.verification if inspection else None,
        "nodes": node_rows(problem.network, inspection),
        "links": _links(problem, design, inspection),
        "_files": {} if design is None else {"design.inp": problem.design_file(design)},
    }


def _links(problem: SizingProblem, design: Design | None, inspection: Inspection | None) -> tuple[LinkRow, ...]:
    network, pipes = problem.network, problem.pipes
    diameter, roughness, cost = network.diameter_m.copy(), network.roughness.copy(), np.zeros(len(network.link_ids))
    if design is not None:
        tables = (problem.diameter_m, problem.roughness, problem.pipe_cost)
        diameter[pipes], roughness[pipes], cost[pipes] = (problem.chosen(table, design) for table in tables)
    roles = {pipe: "sized" if diameter[pipe] else "unbuilt" for pipe in pipes.tolist()}
    return link_rows(network, inspection, roles, diameter, roughness, cost)
