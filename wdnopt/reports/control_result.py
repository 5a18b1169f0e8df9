"""The result of design-for-control."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wdnopt.drivers.control import ControlDriver, FrontHistoryPoint
from wdnopt.drivers.settings import OPTIMALITY_GAP
from wdnopt.errors import InputError
from wdnopt.files.network_reader import read_network
from wdnopt.files.text import write_atomically
from wdnopt.keywords import checks_keywords
from wdnopt.problems.control_reader import read_control
from wdnopt.reports.control_points import PointRow, decisions_of, inspect_control, point_row
from wdnopt.reports.csv_files import as_csv
from wdnopt.reports.design_warnings import Inspected, design_warnings, front_warnings
from wdnopt.reports.result import Result, finite, link_rows, node_rows, percent, run_fields
from wdnopt.verification.inspection import Verification

_BASE = "designs/base.inp"


@dataclass(frozen=True)
class AzpBound:
    """No design with at least this resilience has a lower AZP. `azp_m` is the front's best there."""

    min_resilience: float
    azp_lower_bound_m: float
    azp_m: float | None
    gap: float | None


@dataclass(frozen=True)
class ResilienceBound:
    """No design with at most this AZP (None: any) has a greater resilience."""

    max_azp_m: float | None
    resilience_upper_bound: float


@dataclass(frozen=True, kw_only=True, repr=False)
class ControlResult(Result):
    """`points` rise in both objectives. `verification`, `nodes` and `links` are those of the first."""

    FILES: ClassVar[tuple[str, ...]] = (*Result.FILES, _BASE, "designs/point-*.inp", "front.csv", "front.png")

    problem: str = "control"
    median_gap: float | None
    bounds: tuple[AzpBound, ...]
    resilience_bounds: tuple[ResilienceBound, ...]
    history: tuple[FrontHistoryPoint, ...]
    definition: dict[str, Any]  # with designs/base.inp, the whole problem
    points: tuple[PointRow, ...]

    @checks_keywords()
    def write_point(self, index: int, path: str | Path) -> Verification:
        """Write any point of the front as an .inp file, once EPANET has verified that very file."""
        if not 0 <= index < len(self.points):
            raise InputError(f"there is no point {index}. The front has {len(self.points)}, numbered from 0.")
        if _BASE not in self._files:
            raise InputError(f"the result has no {_BASE} beside it. Give the whole folder that wdnopt wrote.")
        problem = read_control(self.definition["keys"] | {"network": read_network(self._files[_BASE])})
        low, high = (np.array(self.definition[key], dtype=float) for key in ("min_pressure_m", "max_pressure_m"))
        problem = replace(problem, limits=problem.limits.with_pressures(np.fmax(low, -np.inf), np.fmin(high, np.inf)))
        file = problem.design_file(*decisions_of(problem, self.points[index], "the result"))
        if Path(path).exists() and not (Path(path).is_file() and Path(path).read_bytes() == file.data):
            raise InputError(f"{path}: exists, and would be overwritten. Choose another name.")
        inspected = inspect_control(problem, file)
        if (verification := inspected[1].verification).passed:
            write_atomically(Path(path), file.data)
        return replace(verification, warnings=design_warnings(problem, inspected))

    def _figures(self) -> list[str]:
        if not self.points:
            return []
        first, last = self.points[0], self.points[-1]
        files = sum(bool(point.file) for point in self.points)
        lines = [
            f"Front        {len(self.points):,} points, {files} of them as files",
            f"Lowest AZP   {first.azp_m:.3f} m, with resilience {first.resilience:.4f}",
            f"Highest      resilience {last.resilience:.4f}, with AZP {last.azp_m:.3f} m",
        ]
        if self.median_gap is not None:
            median, worst = percent(self.median_gap), percent(max(bound.gap or 0.0 for bound in self.bounds))
            lines.append(f"AZP gap      median {median}, at most {worst}, in {len(self.bounds)} levels")
        return lines

    def _contents(self) -> dict[str, bytes]:
        if not self.points:
            return super()._contents()
        from wdnopt.reports.plots import chart, png

        keys = self.definition["keys"]
        pipes, valves = ([entry["id"] for entry in keys[key]] for key in ("new_pipes", "pressure_valves"))
        boundaries, periods = keys["boundary_valves"]["pipes"], self.definition["periods"]
        header = ["point", "azp_m", "resilience", "file", *(f"diameter_mm {pipe}" for pipe in pipes)]
        header += [
            *(f"open {pipe}" for pipe in boundaries),
            *(f"setting_m {v} {t}" for v in valves for t in range(periods)),
        ]
        rows = (
            [
                *(index, point.azp_m, point.resilience, point.file),
                *(point.new_pipes.get(pipe, 0) for pipe in pipes),
                *(int(pipe in point.open_boundary_valves) for pipe in boundaries),
                *(setting for valve in valves for setting in point.pressure_valves.get(valve, [None] * periods)),
            ]
            for index, point in enumerate(self.points)
        )
        picture = {} if self.stop_reason == "running" else {"front.png": png(chart(self))}
        return super()._contents() | {"front.csv": as_csv(header, rows)} | picture


def control_result(driver: ControlDriver) -> ControlResult:
    problem, front = driver.problem, driver.front.thinned(driver.parameters.points)
    rows, files, shown = [point_row(problem, point, None) for point in front.points], {}, None
    rejected: set[int] = set()
    written: dict[int, Inspected] = {}
    for at in front.spread(driver.parameters.designs):
        file = problem.design_file(front.points[at].build, front.points[at].settings_m)
        inspected = inspect_control(problem, file)
        if inspected[1].verification.passed:
            rows[at], shown = replace(rows[at], file=f"designs/point-{at - len(rejected):05}.inp"), shown or inspected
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
        driver.note(f"The nearest design tried has its {min(miss.margins, key=lambda found: found.margin)}.")
    closed = bool(bounds) and all((bound.gap or 0.0) <= OPTIMALITY_GAP for bound in bounds)
    added = {network.link_index[pipe.id]: "added" for pipe in problem.new_pipes if pipe.id in network.link_index}
    limits = {key: finite(getattr(problem.limits, key), 12) for key in ("min_pressure_m", "max_pressure_m")}
    fields = run_fields(driver, problem)
    if driver.stop_reason != "running":
        fields["warnings"] = front_warnings(problem, written)
    return ControlResult(
        **fields,
        status=("optimal" if closed else "feasible") if shown else "infeasible" if driver.is_infeasible else "unknown",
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
        definition={"keys": problem.keys, "periods": len(problem.times_s)} | limits,
        points=tuple(row for at, row in enumerate(rows) if at not in rejected and shown),
        _files=files | {_BASE: problem.network.file} if shown else {},
    )
