"""Turns what a sizing driver holds into a result."""

from dataclasses import replace

import numpy as np

from wdnopt.drivers.least_cost import relative_gap
from wdnopt.drivers.outcome import least_cost_fields, with_sizing_evidence
from wdnopt.drivers.sizing.certificates import certificate_fields
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.held_design import BoundDriver
from wdnopt.drivers.sizing.payback import payback
from wdnopt.drivers.sizing.pricing import pricing_limits
from wdnopt.errors import listing
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.network_tables import LinkRow, node_rows
from wdnopt.results.rows.numbers import is_useful, money
from wdnopt.results.rows.schedule import schedule
from wdnopt.results.rows.treatments import treatments
from wdnopt.results.sizing import SizingResult, cost_parts, pump_choices
from wdnopt.verification.explain.available_flow import hydrant_rows
from wdnopt.verification.explain.deciders import deciders
from wdnopt.verification.explain.supply import supply_shortfall
from wdnopt.verification.inspection import Inspection
from wdnopt.verification.warnings.design import design_warnings, sizing_warnings

_NOTABLE_OVERRUN_S = 5.0
_LEAST_PRICING_S = 1.0  # under so short a time limit, no worker may have started, and none is waited for
_WEAK_BOUND_SHARE = 0.1  # of the way from the cheapest sizes to the cost
_STOPPED = ("interrupted", "terminated", "worker_failed")
_WHY_UNFINISHED = {"evaluation_limit": "The evaluations ran out", **dict.fromkeys(_STOPPED, "The run was stopped")}


def sizing_result(driver: SizingDriver) -> SizingResult:
    result = _best_result(driver)
    result = replace(result, notes=result.notes + _savings_note(driver) + _overrun_note(driver))
    return _finished(result, driver, driver.design, driver.inspection)


def _overrun_note(driver: SizingDriver) -> tuple[str, ...]:
    if driver.stop_reason != "time_limit" or driver.seconds_left > -_NOTABLE_OVERRUN_S:
        return ()
    return (
        "The time limit was overrun, since reading a problem of this size and having EPANET verify one design cannot "
        "be cut short. Give it several times as long to get a good design.",
    )


def _savings_note(driver: SizingDriver) -> tuple[str, ...]:
    if not driver.is_final or not driver.may_leave_savings:
        return ()
    cause = _WHY_UNFINISHED.get(driver.stop_reason, "Time ran out")
    return (f"{cause} before each pipe had been tried with its next cheaper option, so single savings may be left.",)


def _best_result(driver: SizingDriver) -> SizingResult:
    """The result for the driver's best design, as yet without what costs further runs of EPANET."""
    problem = driver.problem
    miss = driver.nearest_miss() if driver.is_final else None
    broken = tuple(m for m in miss.verification.margins if m.margin < -ACCEPTED_SHORTFALL) if miss else ()
    fields = least_cost_fields(driver)
    fields["notes"] += miss.verification.faults if miss else ()
    fields["notes"] += _why_nothing_works(problem, miss) if miss else ()
    fields["notes"] += _weak_bound_note(driver)
    evaluator = fields["statistics"].pop("evaluator", None)
    own_pipes = None if problem.rules.has_forced_works else driver.own_pipes
    own_cost = life_cost(problem, own_pipes.rounded_up) if own_pipes else np.inf
    result = SizingResult(
        **fields,
        **certificate_fields(driver, driver.proofs, problem.least_cost),
        **design_fields(problem, driver.design, driver.inspection),
        evaluator=evaluator,
        least_violation=broken,
        existing_cost=own_cost if own_cost < np.inf else None,
        existing_passes=driver.own_pipes_pass if own_pipes else None,
        existing_pipes=problem.existing_count,
        self_cleansing_velocity_m_s=problem.self_cleansing_velocity_m_s or None,
    )
    return replace(result, failures=miss.failures, nodes=node_rows(problem.network, miss)) if miss else result


def _why_nothing_works(problem: SizingProblem, miss: Inspection) -> tuple[str, ...]:
    """Name the pumps and tanks where they are the cause, and otherwise the nodes that the nearest design fails."""
    worst = min(miss.verification.margins, key=lambda found: found.margin, default=None)
    if cause := supply_shortfall(problem, worst.load_case if worst else None):
        return (cause,)
    if not len(short := np.flatnonzero(miss.least_margin_m < -ACCEPTED_SHORTFALL)):
        return ()
    names = listing([problem.network.node_ids[node] for node in short[np.argsort(miss.least_margin_m[short])]])
    return (f"That design cannot serve these nodes within their limits: {names}.",)


def _weak_bound_note(driver: SizingDriver) -> tuple[str, ...]:
    cost, bound = driver.cost, driver.lower_bound
    least = driver.problem.least_cost
    if cost is None or bound is None or driver.status == "optimal":
        return ()
    if bound - least >= _WEAK_BOUND_SHARE * (cost - least):
        return ()
    if not is_useful(driver.gap or 0.0):
        return ("There is no useful bound. That says nothing against the design, which may well be near the cheapest.",)
    cheapest = "the cheapest option for" if driver.problem.existing_count else "the cheapest size in"
    return (
        f"The lower bound is little more than the cost of {cheapest} every pipe ({money(least, down=True)}). "
        "It is valid, but weak: far less than the gap may be left to save.",
    )


def held_design_result(driver: BoundDriver) -> SizingResult:
    """Restate a result for the design that the user's file holds, or say why that has no gap."""
    problem = driver.problem
    best = replace(_best_result(driver), failures=())
    notes = list(best.notes)
    design = inspection = cost = gap = None
    if isinstance(driver.in_file, str):
        status = "unknown"
        notes.insert(0, f"The design in the file has no gap. {driver.in_file}")
    else:
        status = "feasible"
        design, inspection = driver.in_file
        cost = life_cost(problem, design)
        gap = relative_gap(cost, best.lower_bound)
    if best.cost == cost:
        status = best.status
    elif best.cost is not None:
        notes.append(f"A verified design costing {money(best.cost)} exists: wdnopt size returns it.")
    history = tuple(replace(point, cost=cost) for point in best.history)
    fields = design_fields(problem, design, inspection)
    result = replace(best, **fields, status=status, cost=cost, gap=gap, notes=tuple(notes), history=history)
    return _finished(result, driver, design, inspection)


def _finished(
    result: SizingResult, driver: SizingDriver, design: Design | None, inspection: Inspection | None
) -> SizingResult:
    """Add what takes further runs of EPANET, and so is in no checkpoint: warnings, hydrants, deciders and evidence."""
    problem = driver.problem
    if result.stop_reason == "running":
        return result
    if design is None or inspection is None:
        return replace(result, warnings=design_warnings(problem, None))
    file = result._files["design.inp"]
    assert inspection.traces is not None
    hydrants = hydrant_rows(problem.with_pumps(design), file, inspection.traces)
    is_in_a_hurry = driver.stop_reason in _STOPPED or driver.settings.time_limit < _LEAST_PRICING_S
    with pricing_limits(problem, design, hydrants, is_in_a_hurry) as with_prices:
        result = replace(
            result,
            hydrants=hydrants,
            links=explained_links(problem, design, inspection),
            warnings=sizing_warnings(problem, inspection, file),
            payback=payback(problem, design),
        )
        return with_prices(with_sizing_evidence(result, problem, design, inspection, driver.before))


def explained_links(problem: SizingProblem, design: Design, inspection: Inspection) -> tuple[LinkRow, ...]:
    """The schedule of a design that passes, with what decides each pipe."""
    assert inspection.traces is not None
    found = deciders(problem.with_pumps(design), design[: problem.pipe_decisions], inspection.traces)
    return schedule(problem, design, inspection, found)


def design_fields(problem: SizingProblem, design: Design | None, inspection: Inspection | None) -> dict:
    """The fields of a SizingResult that describe its design."""
    return {
        "design": None if design is None else problem.diameters_mm(design),
        "cost_parts": {} if design is None else cost_parts(problem, design),
        "pump_choices": {} if design is None else pump_choices(problem, design),
        "treatments": {} if design is None else treatments(problem, design),
        "verification": inspection.verification if inspection else None,
        "nodes": node_rows(problem.network, inspection),
        "links": schedule(problem, design, inspection),
        "_files": {} if design is None else {"design.inp": problem.design_file(design)},
    }
