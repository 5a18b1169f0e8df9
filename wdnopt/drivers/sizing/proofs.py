"""Gathers the parts of a sizing run's proof as its tasks send them."""

from typing import Any

from wdnopt.models.sizing.lagrangian.statement.certificate import MOST_BYTES, Certificate, fingerprint
from wdnopt.models.sizing.lagrangian.statement.fixed_ranges import FixedRanges
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Enumeration, Proof
from wdnopt.models.sizing.tree.steps import Step
from wdnopt.problems.sizing import SizingProblem
from wdnopt.results.claims import ROUNDING

TOO_LARGE = f"the tree's proof grew beyond the {MOST_BYTES / 1e6:.0f} MB that are kept of it"
INTERRUPTED = "the worker that proved it failed"


class Proofs:
    """A task sends each part before the bound that rests on it. So the parts always cover the driver's bound."""

    def __init__(self, problem: SizingProblem) -> None:
        self._problem = problem
        self.lagrangian: Certificate | None = None
        self._have_proven: set[int] = set()  # the jobs that have sent leaves
        self.forget_exact_methods()

    def forget_exact_methods(self) -> None:
        self._fixed: FixedRanges | None = None
        self._steps: list[Step] = []
        self._bytes = 0
        self._is_enumerated = False
        self._last_covered: float | None = None  # the bound at which the tree's steps were no longer kept
        self.why_incomplete: str | None = None

    def receive(self, job: int, is_first_job: bool, news: Any, bound: float) -> None:
        """`is_first_job` is false for one that was handed part of another's work. `bound` is the driver's so far."""
        match news:
            case Certificate():
                is_whole = is_first_job and job not in self._have_proven  # its first news are all its leaves
                self.lagrangian = news if self.lagrangian is None or is_whole else self.lagrangian.updated(news)
                self._have_proven.add(job)
            case Enumeration():
                self._is_enumerated = True
            case _ if self.why_incomplete:
                pass
            case FixedRanges():
                self._fixed = news
            case list():
                self._bytes += sum(step.bytes for step in news)
                if self._bytes > MOST_BYTES:
                    self._last_covered, self.why_incomplete = bound, TOO_LARGE
                else:
                    self._steps += news

    def note_failure(self) -> None:
        """The bound's job begins again. Its new tree need not reach the old one's bound, so neither is kept."""
        if self._steps or self._fixed:
            self.forget_exact_methods()
            self.why_incomplete = INTERRUPTED

    def proof(self, bound: float, is_closed: bool) -> Proof | None:
        """Of as much of the run's bound as can be shown. `is_closed` says that the bound has reached the cost."""
        lagrangian = self.lagrangian
        by_lagrangian = 0.0 if lagrangian is None else lagrangian.bound  # a brief ascent may have shown nothing yet
        is_covered = self.why_incomplete is None or (self._is_enumerated and is_closed)
        covered = bound if is_covered else min(self._last_covered or 0.0, bound)
        has_parts = self._steps or self._fixed or self._is_enumerated
        if has_parts and covered * (1 - ROUNDING) > max(by_lagrangian, self._problem.least_cost):
            problem = fingerprint(bounding_system(self._problem))
            return Proof(problem, covered, lagrangian, self._fixed, tuple(self._steps), self._is_enumerated)
        return Proof.of(lagrangian) if lagrangian is not None and by_lagrangian > 0 else None
