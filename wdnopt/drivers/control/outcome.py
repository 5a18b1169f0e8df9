"""Turns what a control driver holds into a result."""

import math

import numpy as np

from wdnopt.drivers.control.driver import ControlDriver
from wdnopt.drivers.outcome import run_fields, with_evidence
from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.problems.control import ControlProblem
from wdnopt.results.any_front import BASE_FILE, point_file
from wdnopt.results.claims import OPTIMALITY_GAP
from wdnopt.results.control import AzpBound, ControlResult, ResilienceBound, definition_of
from wdnopt.results.rows.network_tables import link_rows, node_rows
from wdnopt.verification.checks.control_points import PointRow, inspect_control, point_row
from wdnopt.verification.inspection import Inspected
from wdnopt.verification.warnings.control import front_warnings

_UNSOLVED = 1e5  # a violation above this is that of a design which EPANET could not solve


def control_result(driver: ControlDriver) -> ControlResult:
    problem = driver.problem
    rows, written = _rows_and_files(driver)
    shown = next(iter(written.values()), None)
    network, inspection = shown or (problem.network, None)
    if not shown:
        _note_nearest_miss(driver)
    bounds = tuple(_azp_bound(driver, level, value) for level, value in driver.azp_bounds())
    closed = bool(bounds) and all((bound.gap or 0.0) <= OPTIMALITY_GAP for bound in bounds)
    added = {network.link_index[pipe.id]: "added" for pipe in problem.new_pipes if pipe.id in network.link_index}
    no_costs = np.zeros(len(network.link_ids))
    files = {point_file(at): own_network.file for at, (own_network, _) in written.items()}
    fields = run_fields(driver)
    if driver.is_final:
        fields["warnings"] = front_warnings(problem, written)
    result = ControlResult(
        **fields,
        status=driver.status(bool(shown), closed),
        verification=inspection.verification if inspection else None,
        nodes=node_rows(network, inspection),
        links=link_rows(network, inspection, added, network.diameter_m, network.roughness, no_costs),
        median_gap=driver.median_gap,
        bounds=bounds,
        resilience_bounds=tuple(
            ResilienceBound(azp if azp < math.inf else None, top) for azp, top in driver.resilience_bounds()
        ),
        history=tuple(driver.history),
        definition=definition_of(problem),
        times_s=tuple(problem.times_s.tolist()),
        points=tuple(rows) if shown else (),
        _files=files | {BASE_FILE: problem.network.file} if shown else {},
    )
    return with_evidence(result, driver.problem, shown, driver.before) if shown and driver.is_final else result


def _rows_and_files(driver: ControlDriver) -> tuple[list[PointRow], dict[int, Inspected]]:
    """The front's rows, and EPANET's run of each file that is written, by row. A point whose file fails is dropped."""
    problem = driver.problem
    front = driver.front.thinned(driver.parameters.points)
    to_write = front.spread(driver.parameters.designs)
    rows: list[PointRow] = []
    written: dict[int, Inspected] = {}
    for at, point in enumerate(front.points):
        if at not in to_write:
            rows.append(point_row(problem, point, None))
        elif (inspected := _inspected(problem, point))[1].verification.passed:
            written[len(rows)] = inspected
            rows.append(point_row(problem, point, point_file(len(rows))))
    return rows, written


def _inspected(problem: ControlProblem, point: Point) -> Inspected:
    return inspect_control(problem, problem.design_file(point.build, point.settings_m))


def _azp_bound(driver: ControlDriver, resilience: float, bound_m: float) -> AzpBound:
    best = driver.front.best_at(resilience)
    return AzpBound(resilience, bound_m, best.azp_m if best else None, driver.gap_at(resilience, bound_m))


def _note_nearest_miss(driver: ControlDriver) -> None:
    if driver.nearest and driver.nearest.violation < _UNSOLVED:
        _, inspection = _inspected(driver.problem, driver.nearest)
        worst = min(inspection.verification.margins, key=lambda found: found.margin)
        driver.note(f"The nearest design tried has its {worst._described(driver.problem.study.units)}.")
