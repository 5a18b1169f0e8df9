"""The results of `assess` and `phases`: a design that was given, and not searched for. It need not meet the limits."""

from dataclasses import dataclass, replace
from typing import ClassVar

from wdnopt.errors import InputError, counted, listing, named
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.inp import InpFile
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import SizingProblem
from wdnopt.results.result import Line
from wdnopt.results.sizing import SizingResult, held_pipes
from wdnopt.verification.checks.sizing import verify_design_file
from wdnopt.verification.failures import Failure
from wdnopt.verification.inspection import Verification

ASSESSED_FILE = "assessed.inp"  # only a design that has passed is ever called design.inp
PHASES_FILE = "phases.csv"


@dataclass(frozen=True, kw_only=True, repr=False)
class AssessmentResult(SizingResult):
    """`status` is "passes" or "fails". `cost` leaves out the pipes and pumps that are `unpriced`. There is no bound."""

    FILES: ClassVar[tuple[str, ...]] = (*SizingResult.FILES, ASSESSED_FILE)

    problem: str = "assessment"
    assessed: str | None = None  # the name of the design; None for the network as it stands
    unpriced: tuple[str, ...] = ()

    def _drawn_file(self) -> InpFile | None:
        return self._files.get(ASSESSED_FILE)

    def _design_file(self) -> InpFile:
        if (file := self._drawn_file()) is None:
            raise InputError("the result has no network file beside it. Give the whole folder that wdnopt wrote.")
        return file

    def _headline(self) -> list[Line]:
        which = self.assessed or "the network as it stands"
        verdict = "meets every limit" if self.status == "passes" else "does not meet the limits"
        count = f": {counted(len(self.failures), 'failure')}" if self.failures else ""
        return [("Status", f"{which} {verdict}{count}"), *self._figures(), *self._extremes().items()]

    def _figures(self) -> list[Line]:
        lines = super()._figures()
        if self.unpriced:
            lines.insert(1, ("Unpriced", f"the cost leaves out {listing(self.unpriced)}, which no price list has"))
        return lines

    def _contradictions(self) -> list[str]:
        passes = self.verification is not None and self.verification.passed and not self.failures
        if self.status == ("passes" if passes else "fails") and self.lower_bound is None:
            return []
        return ["result.json states a status or a bound that its own figures do not give"]

    def _unchecked(self, problem: Problem) -> str | None:
        return "the failures and the costs that the result lists. Run its command again for those"


@dataclass(frozen=True)
class Worsening:
    """A failure that a phase has brought about, or has made worse."""

    failure: Failure
    by_before: float | None  # None where it is new

    def _described(self, units: DisplayUnits) -> str:
        was = "is new" if self.by_before is None else f"was {replace(self.failure, by=self.by_before)._amount(units)}"
        return f"{self.failure._described(units)}, which {was}"


@dataclass(frozen=True)
class Phase:
    """Its own works, and the network once they and all earlier ones are done. A new field needs a default."""

    budget: float | None  # None for the last phase, which takes what the budgets have left
    cost: float
    pipes: tuple[str, ...]  # a duplicated pipe stands for its twin
    failures: int
    file: str
    pumps: tuple[str, ...] = ()
    sites: tuple[int, ...] = ()
    worse: tuple[Worsening, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class PhasesResult(AssessmentResult):
    """Besides `phases`, it is the assessment of the whole plan."""

    FILES: ClassVar[tuple[str, ...]] = (*AssessmentResult.FILES, "phase-*.inp", PHASES_FILE)

    problem: str = "phases"
    failures_at_start: int  # before the first phase
    phases: tuple[Phase, ...]

    def _drawn_file(self) -> InpFile | None:
        return self._files.get(self.phases[-1].file)

    def _damage(self) -> str | None:
        return super()._damage() if self.phases else '"phases" is empty'

    def _headline(self) -> list[Line]:
        lines = [("At the start", counted(self.failures_at_start, "failure"))]
        for number, phase in enumerate(self.phases, 1):
            works = [counted(len(phase.pipes), "pipe"), *([named("pump", phase.pumps)] if phase.pumps else [])]
            budget = "the rest" if phase.budget is None else f"of {self._money(phase.budget)}"
            left = f"{counted(phase.failures, 'failure')} left"
            lines.append((f"Phase {number}", f"{self._money(phase.cost)} ({budget}) for {' and '.join(works)}: {left}"))
        return lines + super()._headline()


def verify_assessed(problem: SizingProblem, result: AssessmentResult) -> Verification:
    return verify_design_file(problem, result._design_file(), held_pipes(problem, result))[0]
