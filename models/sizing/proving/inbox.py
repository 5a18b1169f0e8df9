"""What passes between the Lagrangian's prover and the driver: incumbents and cores in, proofs and hints out."""

import contextlib
import math
import pickle
import time
from functools import cached_property

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.limits import MIN_PRESSURE
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.ascent.period_choice import RankedCases
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate
from wdnopt.models.sizing.lagrangian.subproblems.threads import MOST_THREADS
from wdnopt.models.sizing.proving.design_audit import DesignAudit
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Cores, Hint, Incumbent, Proven, Share, ShareRequest, Threaded
from wdnopt.runtime.run import Run

_WAIT_SHARE, _MOST_WAIT_S = 0.1, 10.0
_FIRES_WAIT_S = 1.5
_NEARLY_FAILS_M = 2.0
_HINT_INTERVAL = 0.12  # of the run
_THREADED_STEP_S = 0.002  # in shorter steps, threads lose more to their meetings than they gain


class BoundInbox:
    """Holds the best accepted design that the task has heard of. Each in turn tests what the relaxation assumes."""

    def __init__(self, run: Run, problem: SizingProblem, system: System, design: Design | None) -> None:
        self._run, self.problem, self._system, self.design = run, problem, system, design
        self.audit = DesignAudit(run, problem)
        self._next_hint = 0.0
        self._is_threaded = False

    @property
    def cost(self) -> float:
        return math.inf if self.design is None else life_cost(self.problem, self.design)

    @cached_property
    def prover(self) -> Prover:
        prover = Prover(self._system, self._run, self._report, self.listen)
        prover.cutoff = self.cost
        return prover

    def wait_for_design(self) -> None:
        """A first design sets the scale of the multipliers and the cutoff. Only a good one shows which fires bind."""
        run = self._run
        while run.progress < _WAIT_SHARE and run.elapsed < _MOST_WAIT_S and not run.done:
            if self.design is not None and not (self.problem.fires and run.elapsed < _FIRES_WAIT_S):
                return
            time.sleep(0.02)
            self.listen()

    def listen(self) -> None:
        for message in self._run.received():
            match message:
                case Incumbent(design):
                    self.design = design
                    self.audit.test(design, self.prover)
                    self.prover.cutoff = self.cost
                case Cores(count):
                    self.prover.threads = min(count, MOST_THREADS)
                case ShareRequest():
                    shared = self.prover.give_up_half()
                    self._run.send(Share(shared and pickle.dumps(shared)))

    def tightest_first(self, periods: list[int]) -> RankedCases:
        """By the slack that the best design has under its limits in each, or else by demand."""
        system = self._system
        violation = dict.fromkeys(periods, -math.inf)
        elsewhere = set()
        if self.design is not None and len(periods) > 1:
            hydrant_of = {fire.key: fire.hydrant.node for fire in self.problem.fires if fire.hydrant}
            fires = (at for at, fire in enumerate(self.problem.fires) if system.period_of.get(fire.key) in periods)
            evaluator = EpanetEvaluator(self.problem.with_fires(fires), Run(), always_afresh=True)
            with contextlib.suppress(UnsolvableError):
                for state in evaluator.states(self.design):
                    if (period := system.period_of.get(state.key)) in violation:
                        lacking_m = state.violations[MIN_PRESSURE]
                        violation[period] = max(lacking_m.max(), state.resilience_violation)
                        if lacking_m.argmax() != hydrant_of.get(state.key) and violation[period] > -_NEARLY_FAILS_M:
                            elsewhere.add(period)
        ranked = sorted(periods, key=lambda period: (-violation[period], -system.demand_m3_s[period].sum()))
        return RankedCases(ranked, elsewhere)

    def _report(self, news: Certificate) -> None:
        run, prover = self._run, self.prover
        self.audit.test(self.design, prover)
        run.send(Proven(news))
        run.send(Bound(max(prover.bound, self.problem.least_cost)))
        if not self._is_threaded and prover.step_s > _THREADED_STEP_S:
            self._is_threaded = True
            run.send(Threaded())
        if self.design is not None and prover.relaxed_options is not None and run.progress >= self._next_hint:
            self._next_hint = run.progress + _HINT_INTERVAL
            hint = self.design.copy()
            decision = self._system.decision[prover.skeleton.links]
            hint[decision[decision >= 0]] = np.rint(prover.relaxed_options[decision >= 0])
            run.send(Hint(hint))
