"""What every sizing heuristic works with: the problem, an evaluator, and the best design so far."""

import math

from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.evaluator import Evaluator
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Candidate, Hint, Incumbent, NearMiss, Rejected
from wdnopt.runtime.run import Run


class DisagreementError(Exception):
    """EPANET has rejected a design that the evaluator accepts."""


class Search:
    """One heuristic's view of a run.

    `may_freeze` lets a heuristic under EPANET also work on a frozen system, with the compiled solver.
    """

    def __init__(self, problem: SizingProblem, evaluator: Evaluator, run: Run, may_freeze: bool = False) -> None:
        self.may_freeze = may_freeze
        self.problem, self.evaluator, self.run, self.rng = problem, evaluator, run, run.rng
        self.best: Design | None = None
        self.best_cost = math.inf
        self.incumbent: Design | None = None  # the best that EPANET has verified, whoever found it
        self.hint: Design | None = None
        self._least_violation = math.inf
        self.rejected: set[bytes] = set()  # the designs that EPANET's verification has turned down

    def record(self, design: Design) -> float:
        """Note a feasible design and return its cost."""
        self.listen()
        cost = life_cost(self.problem, design)
        if cost < self.best_cost and design.tobytes() not in self.rejected:
            self.best = design.copy()
            self.best_cost = cost
            self.run.send(Candidate(self.best))
        return cost

    def listen(self) -> None:
        """Take in what other tasks have found."""
        for message in self.run.received():
            if isinstance(message, Incumbent):
                self.incumbent = message.solution
            elif isinstance(message, Hint):
                self.hint = message.solution
            elif isinstance(message, Rejected):
                self._give_up(message.solution)

    def adopt_incumbent(self) -> None:
        """Take another task's design as the best, if it is cheaper."""
        self.listen()
        if self.incumbent is not None:
            self.record(self.incumbent)

    def _give_up(self, design: Design) -> None:
        """A run of the written file can differ from the evaluator's by rounding, which tanks may magnify."""
        self.rejected.add(design.tobytes())
        if self.best is not None and (self.best == design).all():
            self.best = self.incumbent
            self.best_cost = math.inf if self.best is None else life_cost(self.problem, self.best)
        if self.evaluator.name != "EPANET" and self.evaluator.is_feasible(design):
            raise DisagreementError

    def record_near(self, design: Design, violation: float) -> None:
        """Note an infeasible design, so that a run which finds nothing can say how near it came."""
        if self.best is None and violation < self._least_violation:
            self._least_violation = violation
            self.run.send(NearMiss(design.copy(), violation))

    def accepts(self, design: Design) -> bool:
        """Whether the design is feasible. Once the budget is spent, nothing is."""
        return not self.run.done and self.evaluator.is_feasible(design)
