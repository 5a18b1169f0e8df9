"""The result of `front`: what each step of resilience costs."""

import bisect
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.keywords import checks_keywords
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.study import Study
from wdnopt.results.claims import Bracket, false_front_claims
from wdnopt.results.front_result import AnyFrontResult
from wdnopt.results.rows.numbers import is_useful, money, percent
from wdnopt.results.rows.tables import Table
from wdnopt.results.storage.stored_problem import PackedDesigns, StoredProblem
from wdnopt.verification.inspection import Verification, inspect_design, with_faults
from wdnopt.verification.warnings.design import sizing_warnings

SAME_RESILIENCE = 1e-4  # what another run of EPANET, or another release of it, may differ by
_DAMAGED = "the result's designs do not fit its definition and its network. Give a folder as wdnopt wrote it."


@dataclass(frozen=True)
class CostPoint:
    cost: float
    resilience: float
    file: str | None


@dataclass(frozen=True)
class CostBound:
    """No design with at least this resilience costs less than the bound. `cost` is the front's best there."""

    min_resilience: float
    cost_lower_bound: float
    cost: float | None
    gap: float | None


@dataclass(frozen=True)
class CostHistoryPoint:
    seconds: float
    points: int
    least_cost: float
    greatest_resilience: float
    median_gap: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class FrontResult(AnyFrontResult):
    """`points` rise in cost and resilience. `verification`, `nodes` and `links` are those of the knee."""

    TITLE: ClassVar[str] = "Cost against resilience"
    WHICH_DESIGN: ClassVar[str] = ", at the knee"

    problem: str = "front"
    index: str  # "network" or "todini"
    knee: int | None  # the number of a point
    median_gap: float | None
    bounds: tuple[CostBound, ...]
    history: tuple[CostHistoryPoint, ...]
    points: tuple[CostPoint, ...]
    least_pressures_m: dict[int, tuple[float | None, ...]]  # by written point and node, to the centimetre
    least_margins_m: dict[int, tuple[float | None, ...]] = field(default_factory=dict)  # likewise, to their limits
    definition: StoredProblem  # with designs/base.inp, the whole problem
    designs: PackedDesigns

    @checks_keywords()
    def best_within(self, budget: float) -> int:
        """The number of the most resilient point that costs no more than `budget`."""
        if not self.points:
            raise InputError(f"the front has no points: its status is {self.status}.")
        if math.isnan(budget) or budget < self.points[0].cost:
            raise InputError(
                f"no design of the front is within a budget of {money(budget)}. "
                f"The cheapest costs {money(self.points[0].cost)}."
            )
        return bisect.bisect_right([point.cost for point in self.points], budget) - 1

    @checks_keywords()
    def write_point(self, index: int, path: str | Path) -> Verification:
        """Write any point of the front as an .inp file, once EPANET has verified that very file."""
        problem = self._problem(index)
        design = self._options()[index].astype(np.int64)
        inspection = inspect_design(problem, design)
        file = problem.design_file(design)
        faults = self._false_claims(index, problem.cost(design), inspection.verification.resilience)
        self._write_if_passed(Path(path), file, verification := with_faults(inspection.verification, faults))
        return replace(verification, warnings=sizing_warnings(problem, design, inspection, file))

    def _problem(self, index: int = 0) -> SizingProblem:
        """The problem as it was solved. Raises InputError unless this point of it can be written."""
        base = self._base_for(index)
        try:
            problem = self.definition.problem(base, self.index)
        except (LookupError, TypeError, ValueError):
            raise InputError(_DAMAGED) from None
        options = self._options()
        if options.shape[1] != len(problem.option_count) or ((options < 0) | (options > problem.largest)).any():
            raise InputError(_DAMAGED)
        return replace(problem, study=Study(units=self._display))

    def _options(self) -> NDArray[np.int16]:
        """By point and decision."""
        try:
            options = self.designs.unpacked()
        except ValueError:
            raise InputError(_DAMAGED) from None
        if len(options) != len(self.points):
            raise InputError(_DAMAGED)
        return options

    def _false_claims(self, index: int, cost: float, resilience: float | None) -> list[str]:
        """What the result says wrongly of a point that has this cost and resilience."""
        point = self.points[index]
        faults = []
        if not abs(point.cost - cost) <= 1e-6 * max(cost, 1.0):
            faults.append(f"result.json states another cost for point {index} than the true one, {money(cost)}")
        if resilience is None or not abs(point.resilience - resilience) <= SAME_RESILIENCE:
            faults.append(f"result.json states another resilience for point {index} than EPANET gives")
        return faults

    def _index_name(self) -> str:
        return "Todini's index" if self.index == "todini" else "network resilience"

    def _described(self, index: int) -> str:
        point = self.points[index]
        return f"{index} costs {self._money(point.cost)}, with {self._index_name()} {point.resilience:.4f}"

    def _drawn_file(self) -> InpFile | None:
        return None if self.knee is None else self._files.get(str(self.points[self.knee].file))

    def _outline(self) -> Floats:
        return np.array([(point.resilience, point.cost) for point in self.points]).reshape(-1, 2)

    def _floor(self) -> Floats:
        return np.array([(bound.min_resilience, bound.cost_lower_bound) for bound in self.bounds]).reshape(-1, 2)

    def _bounds_by_point(self) -> list[float | None]:
        """A bound at one level holds at every higher one."""
        levels, bounds = self._floor().T
        below = np.searchsorted(levels, self._outline()[:, 0], side="right")
        return [float(bounds[count - 1]) if count else None for count in below]

    def _contradictions(self) -> list[str]:
        levels = [Bracket(bound.cost, bound.cost_lower_bound, bound.gap) for bound in self.bounds]
        return false_front_claims(self.status, levels, self.median_gap, bool(self.points))

    def _damage(self) -> str | None:
        if self.verification and not (self.knee is not None and 0 <= self.knee < len(self.points)):
            return '"knee" is not the number of one of its "points"'
        return super()._damage()

    def _certification(self) -> str | None:
        return "The bounds along a front have no certificate." if self.bounds else None

    def _figures(self) -> list[str]:
        if self.knee is None:
            return []
        files = sum(bool(point.file) for point in self.points)
        lines = [f"Front        {len(self.points):,} point{'s' * (len(self.points) > 1)}, {files} of them as files"]
        for name, index in (("Cheapest", 0), ("Knee", self.knee), ("Highest", len(self.points) - 1)):
            lines.append(f"{name:<13}point {self._described(index)}")
        if self.median_gap is not None:
            worst = max(bound.gap or 0.0 for bound in self.bounds)
            gaps = f"median {percent(self.median_gap)}, " * is_useful(self.median_gap)
            gaps += f"at most {percent(worst)}" if is_useful(worst) else "no useful bound at some levels"
            lines.append(f"Cost gap     {gaps}, in {len(self.bounds)} levels")
        return lines

    def _table(self) -> Table:
        rows = (
            (index, point.cost, point.resilience, bound, int(index == self.knee), point.file)
            for index, (point, bound) in enumerate(zip(self.points, self._bounds_by_point(), strict=True))
        )
        return Table(["point", "cost", "resilience", "cost_lower_bound", "is_knee", "file"], list(rows))
