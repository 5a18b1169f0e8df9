"""The result of design-for-control."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.keywords import checks_keywords
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.reading.control import read_control
from wdnopt.results.claims import Bracket, false_front_claims
from wdnopt.results.front_result import AnyFrontResult
from wdnopt.results.rows.numbers import finite, percent
from wdnopt.results.rows.tables import Table
from wdnopt.verification.checks.control_points import PointRow, decisions_of, inspect_control
from wdnopt.verification.inspection import Verification
from wdnopt.verification.warnings.design import design_warnings


@dataclass(frozen=True)
class FrontHistoryPoint:
    seconds: float
    points: int
    least_azp_m: float
    greatest_resilience: float
    median_gap: float | None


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
class ControlResult(AnyFrontResult):
    """`points` rise in both objectives. `verification`, `nodes` and `links` are those of the first."""

    TITLE: ClassVar[str] = "Design for control"
    WHICH_DESIGN: ClassVar[str] = ", in the design of least pressure"

    problem: str = "control"
    median_gap: float | None
    bounds: tuple[AzpBound, ...]
    resilience_bounds: tuple[ResilienceBound, ...]
    history: tuple[FrontHistoryPoint, ...]
    definition: dict[str, Any]  # with designs/base.inp, the whole problem
    times_s: tuple[int, ...] = ()  # of the periods that the valves' settings are for
    points: tuple[PointRow, ...]

    @checks_keywords()
    def write_point(self, index: int, path: str | Path) -> Verification:
        """Write any point of the front as an .inp file, once EPANET has verified that very file."""
        study = {"network": read_network(self._base_for(index)), "units": self.units}
        problem = read_control(self.definition["keys"] | study)
        low, high = (np.array(self.definition[key], dtype=float) for key in ("min_pressure_m", "max_pressure_m"))
        problem = replace(problem, limits=problem.limits.with_pressures(np.fmax(low, -np.inf), np.fmin(high, np.inf)))
        file = problem.design_file(*decisions_of(problem, self.points[index], "the result"))
        inspected = inspect_control(problem, file)
        self._write_if_passed(Path(path), file, verification := inspected[1].verification)
        return replace(verification, warnings=design_warnings(problem, inspected))

    def _drawn_file(self) -> InpFile | None:
        return next((self._files.get(point.file) for point in self.points if point.file), None)

    def _outline(self) -> Floats:
        return np.array([(point.resilience, point.azp_m) for point in self.points]).reshape(-1, 2)

    def _floor(self) -> Floats:
        return np.array([(bound.min_resilience, bound.azp_lower_bound_m) for bound in self.bounds]).reshape(-1, 2)

    def _contradictions(self) -> list[str]:
        levels = [Bracket(bound.azp_m, bound.azp_lower_bound_m, bound.gap) for bound in self.bounds]
        return false_front_claims(self.status, levels, self.median_gap, bool(self.points))

    def _certification(self) -> str | None:
        if not (self.bounds or self.resilience_bounds):
            return None
        return "The bounds have no certificate: they come from trees of LPs, which leave none."

    def _figures(self) -> list[str]:
        if not self.points:
            return []
        first = self.points[0]
        last = self.points[-1]
        files = sum(bool(point.file) for point in self.points)
        lines = [
            f"Front        {len(self.points):,} points, {files} of them as files",
            f"Lowest AZP   {self._display.pressure(first.azp_m, '.3f')}, with resilience {first.resilience:.4f}",
            f"Highest      resilience {last.resilience:.4f}, with AZP {self._display.pressure(last.azp_m, '.3f')}",
        ]
        if self.median_gap is not None:
            median = percent(self.median_gap)
            worst = percent(max(bound.gap or 0.0 for bound in self.bounds))
            lines.append(f"AZP gap      median {median}, at most {worst}, in {len(self.bounds)} levels")
        return lines

    def _table(self) -> Table:
        keys = self.definition["keys"]
        pipes, valves = ([entry["id"] for entry in keys[key]] for key in ("new_pipes", "pressure_valves"))
        boundaries = keys["boundary_valves"]["pipes"]
        periods = self.definition["periods"]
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
        return Table(header, list(rows))


def definition_of(problem: ControlProblem) -> dict[str, Any]:
    """What a result stores of its problem, besides the network."""
    limits = {key: finite(getattr(problem.limits, key), 12) for key in ("min_pressure_m", "max_pressure_m")}
    return {"keys": problem.keys, "periods": len(problem.times_s)} | limits
