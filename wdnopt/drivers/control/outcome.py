"""Turns what a control driver holds into a result."""

import math
from dataclasses import replace

import numpy as np

from wdnopt.drivers.control.driver import ControlDriver
from wdnopt.drivers.outcome import run_fields, with_evidence
from wdnopt.results.claims import OPTIMALITY_GAP
from wdnopt.results.control import AzpBound, ControlResult, ResilienceBound, definition_of
from wdnopt.results.front_result import BASE_FILE
from wdnopt.results.rows.network_tables import link_rows, node_rows
from wdnopt.verification.checks.control_points import inspect_control, point_row
from wdnopt.verification.inspection import Inspected
from wdnopt.verification.warnings.design import front_warnings


def control_result(driver: ControlDriver) -> ControlResult:
    problem = driver.problem
    front = driver.front.thinned(driver.parameters.points)
    rows = [point_row(problem, point, None) for point in front.points]
    files = {}
    shown = None
    rejected: set[int] = set()
    written: dict[int, Inspected] = {}
    for at in front.spread(driver.parameters.designs):
        file = problem.design_file(front.points[at].build, front.points[at].settings_m)
        inspected = inspect_control(problem, file)
        if inspected[1].verification.passed:
            rows[at] = replace(rows[at], file=f"designs/point-{at - len(rejected):05}.inp")
            shown = shown or inspected
            files[str(rows[at].file)], written[at - len(rejected)] = file, inspected
        else:
            rejected.add(at)
    network, inspection = shown or (problem.network, None)
    bounds = tuple(
        AzpBound(
            level, value, best.azp_m if (best := driver.front.best_at(level)) else None, driver.gap_at(level, value)
        )
        for level, value in driver.azp_bounds()
    )
    if not shown and driver.nearest and driver.nearest.violation < 1e5:
        miss = inspect_control(problem, problem.design_file(driver.nearest.build, driver.nearest.settings_m))[
            1
        ].verification
        worst = min(miss.margins, key=lambda found: found.margin)
        driver.note(f"The nearest design tried has its {worst._described(problem.study.units)}.")
    closed = bool(bounds) and all((bound.gap or 0.0) <= OPTIMALITY_GAP for bound in bounds)
    added = {network.link_index[pipe.id]: "added" for pipe in problem.new_pipes if pipe.id in network.link_index}
    fields = run_fields(driver)
    if driver.is_final:
        fields["warnings"] = front_warnings(problem, written)
    result = ControlResult(
        **fields,
        status=driver.status(bool(shown), closed),
        verification=inspection.verification if inspection else None,
        nodes=node_rows(network, inspection),
        links=link_rows(
            network, inspection, added, network.diameter_m, network.roughness, np.zeros(len(network.link_ids))
        ),
        median_gap=driver.median_gap,
        bounds=bounds,
        resilience_bounds=tuple(
            ResilienceBound(azp if azp < math.inf else None, top) for azp, top in driver.resilience_bounds()
        ),
        history=tuple(driver.history),
        definition=definition_of(problem),
        times_s=tuple(problem.times_s.tolist()),
        points=tuple(row for at, row in enumerate(rows) if at not in rejected and shown),
        _files=files | {BASE_FILE: problem.network.file} if shown else {},
    )
    return with_evidence(result, driver, shown) if shown and driver.is_final else result
