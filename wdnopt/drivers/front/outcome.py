"""Turns what the driver of `front` holds into a result."""

import math
import time

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.drivers.front.driver import FrontDriver
from wdnopt.drivers.outcome import run_fields, with_sizing_evidence
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.any_front import BASE_FILE, point_file
from wdnopt.results.archive import CostFront
from wdnopt.results.claims import OPTIMALITY_GAP
from wdnopt.results.front import CostPoint, FrontResult
from wdnopt.results.rows.network_tables import node_rows
from wdnopt.results.rows.numbers import finite
from wdnopt.results.rows.schedule import schedule
from wdnopt.results.storage.stored_problem import PackedDesigns, StoredProblem
from wdnopt.verification.inspection import Inspection, inspect_design
from wdnopt.verification.warnings.cautions import Cautions
from wdnopt.verification.warnings.design import sizing_cautions, warnings_by_point

# Every point has been verified. The written ones are run once more for their pressures and warnings, which may take
# this share of the time limit, or so many seconds.
_INSPECTING_SHARE, _LEAST_INSPECTING_S = 0.03, 3.0


def front_result(driver: FrontDriver) -> FrontResult:
    problem = driver.problem
    is_final = driver.is_final
    front, written, inspections, cautions = _written(driver)
    knee = written[0] if written else None
    design, inspection = (None, None) if knee is None else (front.points[knee].design, inspections[knee])
    if is_final and len(inspections) < len(written):
        driver.note(f"There was time to look for warnings in {len(inspections)} of the {len(written)} written designs.")
    if is_final and not front and not driver.infeasibility:
        driver.note("wdnopt size says which limits its nearest design breaks, and may prove that none meets them.")
    links = schedule(problem, design, inspection)
    if is_final and (slow := sum(link.self_cleansing is False for link in links)):
        least = problem.study.units.velocity(problem.self_cleansing_velocity_m_s, ".3g")
        driver.note(f"At the knee, the self-cleansing velocity of {least} is never reached in {slow:,} of the pipes.")
    bounds = driver.bounds() if front else ()
    files = {at: point_file(at) for at in sorted(written)}
    is_closed = len(bounds) > 1 and all((bound.gap or 0.0) <= OPTIMALITY_GAP for bound in bounds)
    fields = run_fields(driver)
    if is_final:
        fields["warnings"] = warnings_by_point(problem, dict(sorted(cautions.items())))
    options = np.array([point.options for point in front.points], dtype=np.int16).reshape(-1, len(problem.largest))
    designs = {name: problem.design_file(front.points[at].design) for at, name in files.items()}
    result = FrontResult(
        **fields,
        status=driver.status(bool(front), is_closed),
        verification=inspection.verification if inspection else None,
        nodes=node_rows(problem.network, inspection),
        links=links,
        index=problem.resilience.index,
        knee=knee,
        median_gap=driver.median_gap,
        bounds=bounds,
        history=tuple(driver.history),
        points=tuple(
            CostPoint(point.cost, point.resilience, files.get(at), _pumps_in_words(problem, point.design))
            for at, point in enumerate(front.points)
        ),
        least_pressures_m={at: _at_junctions(problem, own.least_pressure_m) for at, own in sorted(inspections.items())},
        least_margins_m={at: _at_junctions(problem, own.least_margin_m) for at, own in sorted(inspections.items())},
        definition=StoredProblem.of(problem),
        designs=PackedDesigns.of(options),
        _files=designs | {BASE_FILE: problem.own_file} if front else {},
    )
    if not is_final or design is None or inspection is None:
        return result
    return with_sizing_evidence(result, problem, design, inspection, driver.before)


def _pumps_in_words(problem: SizingProblem, design: Design) -> str | None:
    return "; ".join(f"{pump}: {option.name}" for pump, option in problem.pumps_in(design).items()) or None


def _at_junctions(problem: SizingProblem, by_node_m: Floats) -> tuple[float | None, ...]:
    return tuple(finite(np.where(problem.network.is_junction, by_node_m, np.nan), 2))


def _written(driver: FrontDriver) -> tuple[CostFront, list[int], dict[int, Inspection], dict[int, Cautions]]:
    """The front that is kept, its points that are written with the knee first, and what EPANET says of their files."""
    problem, settings = driver.problem, driver.settings
    allowed_s = max(_INSPECTING_SHARE * settings.time_limit, _LEAST_INSPECTING_S)
    deadline = math.inf if settings.max_evaluations else time.monotonic() + allowed_s
    while front := driver.front.thinned(driver.parameters.points):
        written = _to_write(front, driver.parameters.designs)
        inspections, cautions = dict[int, Inspection](), dict[int, Cautions]()
        for at in written if driver.is_final else written[:1]:
            if inspections and time.monotonic() > deadline:
                continue
            design = front.points[at].design
            inspections[at] = inspection = inspect_design(problem, design)
            if not inspection.verification.passed:
                driver.front = CostFront(point for point in driver.front.points if point is not front.points[at])
                break
            if driver.is_final:
                cautions[at] = sizing_cautions(problem, inspection, problem.design_file(design))
        else:
            return front, written, inspections, cautions
    return front, [], {}, {}


def _to_write(front: CostFront, count: int) -> list[int]:
    """The knee, the two ends, and others evenly between. The knee takes the place of the nearest of those."""
    knee = front.knee()
    spread = front.spread(count)
    if knee not in spread and len(spread) == count:
        along = front.scaled().sum(axis=1)
        spread.remove(min(spread[1:-1], key=lambda at: abs(along[at] - along[knee])))
    return list(dict.fromkeys([knee, spread[0], spread[-1], *spread]))
