"""The fields of a result that every driver fills in the same way."""

from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.problems.tanks import TankLimits
from wdnopt.results.result import Result, versions
from wdnopt.results.rows.network_tables import links_with_before, nodes_with_before
from wdnopt.results.rows.operation import energy_kwh_per_year, operation_of
from wdnopt.verification.before import has_fires_before
from wdnopt.verification.explain.water_age import water_age
from wdnopt.verification.inspection import Inspected, Inspection
from wdnopt.verification.warnings.design import stated_warnings

AnyResult = TypeVar("AnyResult", bound=Result)

_NOTABLE_RISE = 0.05  # in the pumps' energy
_RECODED = "The network was written in UTF-8 with plain line ends, since EPANET cannot open it as it was saved."


def study_fields(problem: Problem) -> dict[str, Any]:
    """The fields of Result that the problem gives. The warnings are only those that cost no run of EPANET."""
    network, study = problem.network, problem.study
    return {
        "network": network.name,
        "encoding": network.file.encoding,
        "title": study.title,
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "currency": study.currency,
        "units": study.units.name,
        "head_loss": network.head_loss.words,
        "criteria": study.criteria,
        "inputs": study.inputs,
        "prices": study.prices,
        "warnings": stated_warnings(problem),
        "tables_read": problem.tables_read,
        "notes": (_RECODED,) if network.file.recoded else (),
        "versions": versions(),
    }


def run_fields(driver: Driver) -> dict[str, Any]:
    """The fields of Result that every driver can fill."""
    fields = study_fields(driver.problem)
    proof = [driver.infeasibility] if driver.infeasibility else []
    return fields | {
        "stop_reason": driver.stop_reason,
        "method": driver.settings.method,
        "seed": int(driver.settings.seed),
        "seconds": round(driver.elapsed, 3),
        "notes": (*proof, *driver.notes, *fields["notes"]),
        "statistics": dict(driver.statistics),
    }


def least_cost_fields(driver: LeastCostDriver) -> dict[str, Any]:
    figures = {"cost": driver.cost, "lower_bound": driver.lower_bound, "gap": driver.gap}
    return run_fields(driver) | figures | {"status": driver.status, "history": tuple(driver.history)}


def with_evidence(
    result: AnyResult, problem: Problem, inspected: Inspected, before: Inspected | None, tanks: TankLimits | None = None
) -> AnyResult:
    """Add how tanks and pumps run under the design, and how the network does as it stands."""
    network, inspection = inspected
    operation = operation_of(network, inspection.operation, tanks)
    result = replace(result, operation=operation, energy_kwh_per_year=energy_kwh_per_year(operation))
    if drawn := result._drawn_file():
        result = replace(result, water_age=water_age(network, drawn))
    if before is None:
        return result
    operation_before = operation_of(before[0], before[1].operation)
    result = replace(
        result,
        nodes=nodes_with_before(result.nodes, before),
        links=links_with_before(result.links, before),
        operation_before=operation_before,
        energy_kwh_per_year_before=energy_kwh_per_year(operation_before),
        water_age_before=result.water_age and water_age(before[0], before[0].file),
    )
    return replace(result, warnings=result.warnings + _rise_in_energy(result, problem))


def _rise_in_energy(result: Result, problem: Problem) -> tuple[str, ...]:
    after, before = result.energy_kwh_per_year, result.energy_kwh_per_year_before
    if not (after and before and after > (1 + _NOTABLE_RISE) * before):
        return ()
    remedy = ""
    if isinstance(problem, SizingProblem) and problem.energy is None:
        remedy = " The cost leaves that out. To count it, add [energy]."
    return (f"The pumps use {after / before - 1:.1%} more energy: {result._energy_in_words()}.{remedy}",)


def with_sizing_evidence(
    result: AnyResult, problem: SizingProblem, design: Design, inspection: Inspection, before: Inspected | None
) -> AnyResult:
    result = with_evidence(result, problem, (problem.with_pumps(design).network, inspection), before, problem.tanks)
    return replace(result, before_lacks_fires=before is not None and not has_fires_before(problem))


def with_bends(result: AnyResult, driver: Driver) -> AnyResult:
    """A result without a design has no file from which a map could take the bends of its links."""
    return result if result._drawn_file() else replace(result, vertices=driver.problem.network.file.vertices())
