"""When a task tests its Lagrangian relaxation on the accepted designs that it hears of."""

from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Audited
from wdnopt.runtime.run import Run

_AUDIT_SHARE = 0.03  # of the time, at most: on a large network with tanks, a run of EPANET takes seconds


class DesignAudit:
    """Each relaxation is tested on the first design, whatever that takes, and on later ones as the time allows."""

    def __init__(self, run: Run, problem: SizingProblem) -> None:
        self._run, self._problem = run, problem
        self.is_refuted = False
        self._tested: dict[tuple[int, ...], Design] = {}  # by the relaxation's periods, the last design
        self._next_test_s = 0.0

    def test(self, design: Design | None, prover: Prover, is_urgent: bool = False) -> None:
        """Raise ExcludedError if the prover's relaxation does not allow the design. An urgent test never waits."""
        if design is None or not prover.leaves or design is self._tested.get(prover.periods):
            return
        began = self._run.elapsed
        if prover.periods in self._tested and began < self._next_test_s and not is_urgent:
            return
        try:
            audit_cores(self._problem, prover.system, prover.periods, prover.cores, design)
        except ExcludedError:
            self.is_refuted = True
            raise
        seconds = self._run.elapsed - began
        self._tested[prover.periods] = design
        self._next_test_s = began + seconds / _AUDIT_SHARE
        self._run.send(Audited(design, seconds))
