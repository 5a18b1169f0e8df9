"""The result of design-for-control."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic_core import to_jsonable_python

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.keywords import checks_keywords
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.reading.control import read_control
from wdnopt.results.any_front import AnyFrontResult
from wdnopt.results.claims import Bracket
from wdnopt.results.result import Line
from wdnopt.results.rows.numbers import finite, percent
from wdnopt.verification.checks.control import decisions_in, verify_point_file
from wdnopt.verification.checks.control_points import PointRow, decisions_of, inspect_control
from wdnopt.verification.inspection import Verification, refusal
from wdnopt.verification.warnings.control import control_warnings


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

    WHICH_DESIGN: ClassVar[str] = ", in the design of least pressure"

    problem: str = "control"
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
        return replace(verification, warnings=control_warnings(problem, inspected))

    def _drawn_file(self) -> InpFile | None:
        return next((self._files.get(point.file) for point in self.points if point.file), None)

    def _outline(self) -> Floats:
        return np.array([(point.resilience, point.azp_m) for point in self.points]).reshape(-1, 2)

    def _brackets(self) -> list[Bracket]:
        return [Bracket(bound.azp_m, bound.azp_lower_bound_m, bound.gap) for bound in self.bounds]

    def _certification(self) -> str | None:
        if not (self.bounds or self.resilience_bounds):
            return None
        return "The bounds have no certificate: they come from trees of LPs, which leave none."

    def _figures(self) -> list[Line]:
        if not self.points:
            return []
        first = self.points[0]
        last = self.points[-1]
        files = sum(bool(point.file) for point in self.points)
        lines = [
            ("Front", f"{len(self.points):,} points, {files} of them as files"),
            ("Lowest AZP", f"{self._display.pressure(first.azp_m, '.3f')}, with resilience {first.resilience:.4f}"),
            ("Highest", f"resilience {last.resilience:.4f}, with AZP {self._display.pressure(last.azp_m, '.3f')}"),
        ]
        if self.median_gap is not None:
            median = percent(self.median_gap)
            worst = percent(max(bound.gap or 0.0 for bound in self.bounds))
            lines.append(("AZP gap", f"median {median}, at most {worst}, in {len(self.bounds)} levels"))
        return lines


def definition_of(problem: ControlProblem) -> dict[str, Any]:
    """What a result stores of its problem, besides the network."""
    limits = {key: finite(getattr(problem.limits, key), 12) for key in ("min_pressure_m", "max_pressure_m")}
    return {"keys": problem.keys, "periods": len(problem.times_s)} | limits


def control_starts(problem: ControlProblem, held: ControlResult | InpFile) -> list[Point]:
    """The points have no readings yet. Only those of this very problem's result have objective values: others NaN."""
    if isinstance(held, InpFile):
        return [Point(*decisions_in(problem, read_network(held)), np.zeros(0), np.nan, np.nan, 0.0)]
    is_own = held._is_made_from(problem.network.file) and all(
        to_jsonable_python(held.definition.get(key)) == to_jsonable_python(value)
        for key, value in definition_of(problem).items()
    )
    return [
        Point(
            *decisions_of(problem, row, "the start"),
            readings=np.zeros(0),
            azp_m=row.azp_m if is_own else np.nan,
            resilience=row.resilience if is_own else np.nan,
            violation=0.0,
        )
        for row in held.points
    ]


def verify_control(problem: ControlProblem, held: ControlResult | InpFile) -> Verification:
    """Check one file, or every file of a result. The verdict is that on the first to fail, or else on the first."""
    if isinstance(held, InpFile):
        return verify_point_file(problem, held, None)
    verdicts = [
        verify_point_file(problem, held._files[row.file], row)
        if row.file in held._files
        else refusal(f"{row.file} is missing")
        for row in held.points
        if row.file
    ]
    return min(verdicts, key=lambda verdict: verdict.passed, default=refusal("the result names no file"))
