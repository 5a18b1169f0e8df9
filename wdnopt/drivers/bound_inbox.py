"""What passes between the Lagrangian's prover and the driver: incumbents and cores in, proofs and hints out."""

import contextlib
import math
import pickle
import time
from functools import cached_property

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.audit import ExcludedError, audit_system
from wdnopt.models.sizing.lagrangian.ascent import MOST_PARTS
from wdnopt.models.sizing.lagrangian.certificate import Certificate
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Branching, Cores, Hint, Incumbent, Proven, Share, ShareRequest, Threaded
from wdnopt.runtime.run import Run

_WAIT_SHARE, _MOST_WAIT_S = 0.1, 10.0
_HINT_INTERVAL = 0.12  # of the run
_AUDIT_SHARE = 0.03  # of the time, at most: on a large network with tanks, a run of EPANET takes seconds
_THREADED_STEP_S = 0.002  # in shorter steps, threads lose more to their meetings than they gain


class BoundInbox:
    """Holds the best accepted design that the task has heard of. Each in turn tests what the relaxation assumes."""

    def __init__(self, run: Run, problem: SizingProblem, system: System, design: Design | None) -> None:
        self._run, self.problem, self._system, self.design = run, problem, system, design
        self.is_refuted = False
        self._tested: Design | None = None
        self._next_test_s = self._next_hint = 0.0
        self._is_threaded = self._is_asked = False

    @property
    def cost(self) -> float:
        return math.inf if self.design is None else self.problem.cost(self.design)

    @cached_property
    def prover(self) -> Prover:
        prover = Prover(self._system, self._run, self._report, self.listen)
        prover.cutoff = self.cost
        return prover

    def wait_for_design(self) -> None:
        """A first design sets the scale of the multipliers and the cutoff."""
        run = self._run
        while self.design is None and run.progress < _WAIT_SHARE and run.elapsed < _MOST_WAIT_S and not run.done:
            time.sleep(0.02)
            self.listen()

    def listen(self) -> None:
        for message in self._run.received():
            match message:
                case Incumbent(design):
                    self.design = design
                    self.prover.cutoff = self.cost
                case Cores(count):
                    self.prover.threads = min(count, MOST_PARTS)
                case ShareRequest():
                    shared = self.prover.give_up_half()
                    self._run.send(Share(shared and pickle.dumps(shared)))

    def offer_leaves(self) -> None:
        self._run.send(Branching())

    def _report(self, news: Certificate) -> None:
        run, prover = self._run, self.prover
        self._test(news.periods)
        run.send(Proven(news))
        run.send(Bound(max(prover.bound, self.problem.least_cost)))
        if not self._is_threaded and prover.step_s > _THREADED_STEP_S:
            self._is_threaded = True
            run.send(Threaded())
        if self.design is not None and prover.relaxed_options is not None and run.progress >= self._next_hint:
            self._next_hint, hint = run.progress + _HINT_INTERVAL, self.design.copy()
            decision = self._system.decision[prover.skeleton.links]
            hint[decision[decision >= 0]] = np.rint(prover.relaxed_options[decision >= 0])
            run.send(Hint(hint))

    @cached_property
    def _unmerged(self) -> tuple[System, EpanetEvaluator]:
        return build_system(self.problem).tolerant(), EpanetEvaluator(self.problem, Run(), always_afresh=True)

    def _test(self, periods: tuple[int, ...]) -> None:
        """Raise ExcludedError if the latest design has a state that the system does not allow."""
        if self.design is None or self.design is self._tested or self._run.elapsed < self._next_test_s:
            return
        (system, evaluator), began, self._tested = self._unmerged, self._run.elapsed, self.design
        keys = {key for key, period in system.period_of.items() if period in periods}
        try:
            with contextlib.suppress(UnsolvableError):
                states = (state for state in evaluator.states(self.design) if state.key in keys)
                audit_system(self.problem.network, system, self.design, states)
        except ExcludedError:
            self.is_refuted = True
            raise
        self._next_test_s = began + (self._run.elapsed - began) / _AUDIT_SHARE
