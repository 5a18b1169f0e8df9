"""The result of `front`: what each step of resilience costs."""

import bisect
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats
from wdnopt.errors import InputError, counted, listing
from wdnopt.files.inp import InpFile
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.keywords import checks_keywords
from wdnopt.problems.held_designs import HeldPipe, design_with, pipes_of
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.problems.study import Study
from wdnopt.results.any_front import BASE_FILE, AnyFrontResult
from wdnopt.results.archive import weightiest
from wdnopt.results.claims import Bracket, is_true_cost
from wdnopt.results.result import MATERIALS_FILE, Line
from wdnopt.results.rows.network_tables import LinkRow
from wdnopt.results.rows.numbers import is_useful, money, percent
from wdnopt.results.rows.schedule import schedule
from wdnopt.results.sizing import SizingResult, sizing_start
from wdnopt.results.storage.stored_problem import PackedDesigns, StoredProblem
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint
from wdnopt.verification.checks.sizing import verify_design_file
from wdnopt.verification.inspection import Verification, inspect_design, refusal, with_faults
from wdnopt.verification.warnings.design import sizing_warnings

SAME_RESILIENCE = 1e-4  # what another run of EPANET, or another release of it, may differ by
_MOST_TRANSLATED = 300  # of the points of another problem's front
_DAMAGED = "the result's designs do not fit its definition and its network. Give a folder as wdnopt wrote it."


@dataclass(frozen=True)
class CostPoint:
    cost: float
    resilience: float
    file: str | None
    pumps: str | None = None  # where pumps are chosen, each one's id and the name of its row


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

    WHICH_DESIGN: ClassVar[str] = ", at the knee"
    FILES: ClassVar[tuple[str, ...]] = (*AnyFrontResult.FILES, "designs/point-*.csv", MATERIALS_FILE)

    problem: str = "front"
    index: str  # "network" or "todini"
    knee: int | None  # the number of a point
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
        faults = self._false_claims(index, life_cost(problem, design), inspection.verification.resilience)
        self._write_if_passed(Path(path), file, verification := with_faults(inspection.verification, faults))
        return replace(verification, warnings=sizing_warnings(problem, inspection, file))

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

    def _schedules(self) -> dict[int, tuple[LinkRow, ...]]:
        """By written point, where the price lists say what a network file cannot, such as a class.

        Only the knee's has velocities and pressures, since no other run of EPANET is stored by link.
        """
        says_more = {"material", "description", "size_m", "rating_m", "pressure_class"}
        is_needed = any(option.get(key) for option in self.definition.options for key in says_more)
        if not is_needed or self.knee is None or BASE_FILE not in self._files:
            return {}
        problem = self._problem()
        options = self._options().astype(np.int64)
        return {
            index: self.links if index == self.knee else schedule(problem, options[index], None)
            for index, point in enumerate(self.points)
            if point.file
        }

    def _cost_per_site(self) -> float:
        return self.definition.buildable.cost_per_site

    def _false_claims(self, index: int, cost: float, resilience: float | None) -> list[str]:
        """What the result says wrongly of a point that has this cost and resilience."""
        point = self.points[index]
        faults = []
        if not is_true_cost(point.cost, cost):
            faults.append(f"result.json states another cost for point {index} than the true one, {money(cost)}")
        if resilience is None or not abs(point.resilience - resilience) <= SAME_RESILIENCE:
            faults.append(f"result.json states another resilience for point {index} than EPANET gives")
        return faults

    def _index_name(self) -> str:
        return "Todini's index" if self.index == "todini" else "network resilience"

    def _described(self, index: int) -> str:
        point = self.points[index]
        pumps = f" ({point.pumps})" if point.pumps else ""
        return f"{index} costs {self._money(point.cost)}, with {self._index_name()} {point.resilience:.4f}{pumps}"

    def _drawn_file(self) -> InpFile | None:
        return None if self.knee is None else self._files.get(str(self.points[self.knee].file))

    def _outline(self) -> Floats:
        return np.array([(point.resilience, point.cost) for point in self.points]).reshape(-1, 2)

    def _brackets(self) -> list[Bracket]:
        return [Bracket(bound.cost, bound.cost_lower_bound, bound.gap) for bound in self.bounds]

    def _damage(self) -> str | None:
        if self.verification and not (self.knee is not None and 0 <= self.knee < len(self.points)):
            return '"knee" is not the number of one of its "points"'
        return super()._damage()

    def _certification(self) -> str | None:
        return "The bounds along a front have no certificate." if self.bounds else None

    def _figures(self) -> list[Line]:
        if self.knee is None:
            return []
        files = sum(bool(point.file) for point in self.points)
        lines = [("Front", f"{counted(len(self.points), 'point')}, {files} of them as files")]
        for name, index in (("Cheapest", 0), ("Knee", self.knee), ("Highest", len(self.points) - 1)):
            lines.append((name, f"point {self._described(index)}"))
        if self.median_gap is not None:
            worst = max(bound.gap or 0.0 for bound in self.bounds)
            gaps = f"at most {percent(worst)}" if is_useful(worst) else "no useful bound at some levels"
            if is_useful(self.median_gap):
                gaps = f"median {percent(self.median_gap)}, {gaps}"
            lines.append(("Cost gap", f"{gaps}, in {len(self.bounds)} levels"))
        return lines


class FrontStart(NamedTuple):
    designs: list[Design]  # to be tried
    points: list[SizedPoint]  # as an earlier run of this very problem verified them


def front_start(problem: SizingProblem, held: FrontResult | SizingResult | InpFile | None) -> FrontStart:
    if not isinstance(held, FrontResult):
        design = None if held is None else sizing_start(problem, held)
        return FrontStart([] if design is None else [design], [])
    solved = held._problem()
    options = held._options()
    definition = problem.resilience.index, StoredProblem.of(problem)
    if held._is_made_from(problem.own_file) and (held.index, held.definition) == definition:
        points = [
            SizedPoint(own, point.cost, point.resilience) for own, point in zip(options, held.points, strict=True)
        ]
        return FrontStart([], points)
    resilience, cost = held._outline().T
    kept = options[weightiest(cost, resilience, _MOST_TRANSLATED)[0]]
    return FrontStart([design_with(problem, pipes_of(solved, own), "the start", nearest=True) for own in kept], [])


def verify_front(problem: SizingProblem, result: FrontResult) -> Verification:
    """Check every file and every point. The verdict is that on the first file to fail, or else on the knee's."""
    if result.index != problem.resilience.index:
        return refusal(f"the result is of {result._index_name()}, but the problem states the other index")
    judge = PointJudge(problem)
    solved = result._problem()
    options = result._options()
    verdicts = {
        index: _verify_file(judge.problem, result, index, pipes_of(solved, options[index]))
        for index, point in enumerate(result.points)
        if point.file
    }
    if failed := [index for index, verdict in verdicts.items() if not verdict.passed]:
        return with_faults(verdicts[failed[0]], [f"this is the verdict on {result.points[failed[0]].file}"])
    if result.knee not in verdicts:
        return refusal("the result names no file for its knee")
    faults = []
    if wrong := _wrong_points(problem, judge, result):
        faults.append(f"these points break a limit, or are not as result.json states them: {listing(wrong)}")
    resilience, cost = result._outline().T
    if any((cost[resilience >= level] < bound).any() for level, bound in result._floor()):
        faults.append("result.json states a lower bound above the cost of one of its own points")
    knee = with_faults(verdicts[result.knee], faults)
    checked = f"All {len(options):,} points and their {len(verdicts)} files are as the result states. At the knee:\n"
    return replace(knee, _text=checked + str(knee)) if knee.passed else knee


def _wrong_points(problem: SizingProblem, judge: PointJudge, result: FrontResult) -> list[str]:
    """The numbers of the points that are no designs of this problem, break its limits, or are stated falsely."""
    solved = result._problem()
    stored = StoredProblem.of(problem)
    has_same_options = all(
        getattr(stored, key) == getattr(result.definition, key) for key in ("options", "option_lists", "pipes", "pumps")
    )

    def is_right(index: int, options: Design) -> bool:
        try:
            design = options if has_same_options else design_with(problem, pipes_of(solved, options), "")
        except InputError:
            return False
        point = judge.point(design)
        return point is not None and not result._false_claims(index, point.cost, point.resilience)

    designs = enumerate(result._options())
    return [str(index) for index, options in designs if not is_right(index, options.astype(np.int64))]


def _verify_file(problem: SizingProblem, result: FrontResult, index: int, claimed: dict[str, HeldPipe]) -> Verification:
    name = str(result.points[index].file)
    if name not in result._files:
        return refusal(f"{name} is missing")
    verdict, design = verify_design_file(problem, result._files[name], claimed)
    if design is not None and not all(
        key in claimed and np.isclose(pipe.diameter_m, claimed[key].diameter_m)
        for key, pipe in pipes_of(problem, design).items()
    ):
        return with_faults(verdict, [f"result.json and {name} give different diameters"])
    if not verdict.passed:
        return verdict
    cost = life_cost(problem, design_with(problem, claimed, name))
    return with_faults(verdict, result._false_claims(index, cost, verdict.resilience))
