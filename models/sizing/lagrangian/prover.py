"""Raises the Lagrangian bound: by ascent for as long as that pays, and then by splitting the leaf of least bound.

This only steers. It decides which multipliers and splits to try, and `ProofTree` keeps what they prove.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.ascent import period_choice, tuning
from wdnopt.models.sizing.lagrangian.ascent.all_periods import Ascent
from wdnopt.models.sizing.lagrangian.ascent.branching import Mixture, SplitChooser
from wdnopt.models.sizing.lagrangian.ascent.knots import commodities_of
from wdnopt.models.sizing.lagrangian.ascent.schedule import Schedule
from wdnopt.models.sizing.lagrangian.statement import certificate as stated
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, Leaf, Path, Split
from wdnopt.models.sizing.lagrangian.subproblems.dual import Lagrangian
from wdnopt.models.sizing.lagrangian.subproblems.proof_tree import ProofTree
from wdnopt.runtime.run import Run

_TIMED_STEPS = 8  # show how many more there is time for
_LEAST_SCALE = 0.02  # of the cost
_WHOLE_RUN = 0.99
_USUAL_KNOTS = period_choice.Knots()
# The first design may be the file's own pipes, at many times the least cost. So the ascent begins again if a design
# that comes before this progress cuts the multipliers' scale by this factor.
_RESCALE_UNTIL, _RESCALE_FACTOR = 0.4, 2.5


class Handover(NamedTuple):
    """Leaves for another worker, with what it needs to go on from them."""

    leaves: Certificate
    guess: float
    most_bytes: float
    candidates: dict[Path, dict[str, Split]]


class Prover(ProofTree):
    """`report` is given the leaves that have changed, each time that some have.

    The caller may change `cutoff` and `threads` from within `report` or `listen`, which is called at every step.
    """

    def __init__(
        self, system: System, run: Run, report: Callable[[Certificate], None], listen: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(system, report)
        self._run, self._listen = run, listen
        self.cutoff = math.inf
        self.most_bytes = stated.MOST_BYTES
        self.relaxed_options: Floats | None = None  # by core link, the mean option of the last relaxed solution
        self.step_s = 0.0
        self._guess = 1.0  # at the optimum's cost
        self._knots = _USUAL_KNOTS
        self._candidates: dict[Path, dict[str, Split]] = {}
        self._memories: list[Floats] = []  # by period, the states that the last ascent remembers
        self._chooser = SplitChooser()

    def resume_or_start(
        self,
        certificate: Certificate | None,
        guess: float,
        seconds: float,
        root_share: float = 1.0,
        ranked: Callable[[list[int]], period_choice.RankedCases] = period_choice.RankedCases,
    ) -> bool:
        """Return whether it could resume. If not, it starts a relaxation of the size that suits so many seconds."""
        if certificate is not None and self.resume(certificate, guess):
            self._knots = period_choice.knots_for(seconds * root_share, self.skeleton, self.periods)
            return True
        periods = period_choice.bounding_periods(self.system, self.skeleton, seconds, ranked)
        knots = period_choice.knots_for(seconds * root_share, self.skeleton, periods)
        self.start(periods, guess, period_choice.entries_for(seconds, self.skeleton), knots)
        return False

    def start(
        self, periods: list[int], guess: float, entries: float, knots: period_choice.Knots = _USUAL_KNOTS
    ) -> None:
        """Begin at the root. `guess` is a design's cost, or an estimate. `entries` limits commodities times links."""
        self._knots = knots
        self.build_cores(periods)
        self._set_guess(guess)
        most = max(int(entries / len(periods) / (len(self.skeleton.links) + 1)), 2)
        commodities = tuple(commodities_of(*period, most) for period in zip(periods, self.cores, strict=True))
        self.hold(Certificate(stated.fingerprint(self.system), tuple(periods), commodities, ()))

    def resume(self, certificate: Certificate, guess: float) -> bool:
        """Go on from a stored certificate, if it is of this problem. Its bounds are not trusted, but proven again."""
        if stated.mismatch(certificate, self.system):
            return False
        self.build_cores(certificate.periods)
        if stated.flaw(certificate, self.cores):
            return False
        self._set_guess(guess)
        self.hold(certificate)
        for leaf in certificate.leaves:
            if not self._run.done:
                self.keep(self._prove(self._ascent(leaf), leaf.path), leaf.steps)
        self.report(self.leaves)
        return True

    def take_over(self, shared: Handover) -> None:
        """Go on with leaves that another worker has given up."""
        given, guess, self.most_bytes, self._candidates = shared
        self.build_cores(given.periods)
        self._set_guess(guess)
        self.hold(given, is_proven=True)

    def give_up_half(self) -> Handover | None:
        """Every other leaf that is still open, with half of the bytes that the certificate may have."""
        still_open = [path for path, leaf in self.leaves.items() if leaf.bound < self.cutoff]
        if not (given := sorted(still_open, key=lambda path: self.leaves[path].bound)[1::2]):
            return None
        self.most_bytes /= 2
        candidates = {path: self._candidates.pop(path, {}) for path in given}
        return Handover(self.give_up(given), self._guess, self.most_bytes, candidates)

    def ascend(self, until: float, worthwhile: float, seconds: float = 0.0) -> None:
        """Improve the root, up to a progress or until doubling its steps closes less than this share of its gap.

        A root without prices of flow begins again with them, if so many `seconds` are enough for that.
        """
        if self.leaves and () not in self.leaves:
            return
        root = self.leaves.get(())
        if root is None and self.header.has_fires:
            self._prove_trees_alone()
        knots = period_choice.knots_for(seconds, self.skeleton, self.periods)
        if root is not None and knots.of_flow and not root.multipliers[0].flow_price.size:
            self._knots, root = knots, None
        while not self._ascend_from(root, until, worthwhile):
            self._set_guess(self.cutoff)
            root = None

    def _prove_trees_alone(self) -> None:
        """With no prices, the bound is what the trees cost under their fires. The ascent may take long to pass that."""
        ascent = self._ascent(None)
        lagrangian = self.lagrangian(Leaf((), -math.inf, tuple(own.without_prices() for own in ascent.means()), 0))
        ascent.guide(lagrangian, tuning.PROOF_TOLERANCE * self._guess, self._run.rng, self.threads)
        if self.keep(lagrangian, 0):
            self.report([()])

    def _ascend_from(self, root: Leaf | None, until: float, worthwhile: float) -> bool:
        """Return False where a much cheaper design shows that the multipliers had better begin again."""
        run = self._run
        ascent = self._ascent(root)
        mixture = Mixture(ascent)
        first = 0 if root is None else root.steps

        # Time a few steps, and fit the schedule to the number that there is time for.
        began = run.progress
        stage = (began, max(until, _WHOLE_RUN))
        steps = self._take_steps(mixture, Schedule(first, stage), first, first + _TIMED_STEPS, until)
        affordable = first + (until - began) / max(run.progress - began, 1e-12) * _TIMED_STEPS
        schedule = Schedule.for_root(first, stage, affordable, until >= _WHOLE_RUN)

        # Then take steps and prove, in turn. Proofs come at growing intervals, and the last ends just in time.
        bound_after: dict[int, float] = {}  # by number of steps
        proof_progress = 0.0
        while True:
            stop = max(steps + min(3 * steps, tuning.LEAST_STEPS_A_PROOF), int(steps * tuning.PROOF_GROWTH), 1)
            steps = self._take_steps(mixture, schedule, steps, stop, until - tuning.PROOF_RESERVE * proof_progress)
            is_out_of_time = steps < stop
            if self._is_out_of_scale() and not is_out_of_time:
                return False
            before = run.progress
            proven = self._prove(ascent, (), self._affordable_shortfall(steps))
            proof_progress = run.progress - before
            self._take_result(proven, steps, mixture)
            bound_after[steps] = proven.bound
            at_half = max((bound for at, bound in bound_after.items() if at <= steps / 2), default=-math.inf)
            has_stalled = steps >= tuning.LEAST_ROOT_STEPS and self.bound - at_half <= worthwhile * self._gap()
            if is_out_of_time or has_stalled or not self._can_rise():
                return True

    def branch(self, until: float) -> None:
        """Split the leaf of least bound, again and again. Once the certificate is full, improve it instead."""
        while not self._run.done and self._run.progress < until and self._can_rise():
            parent = min(self.leaves.values(), key=lambda leaf: leaf.bound)
            kind = self._chooser.choose(self._candidates.get(parent.path, {}), self._run.rng)
            if kind is None or (len(self.leaves) + 1) * parent.bytes > self.most_bytes:
                self._improve(parent, parent.steps + tuning.CHILD_STEPS // 2, until)
                continue
            children = self.split(parent.path, self._candidates.pop(parent.path)[kind])
            gap = max(self._gap(), 1e-9)
            age = parent.steps if parent.path else int(np.clip(parent.steps, *tuning.CHILD_AGES))
            steps = tuning.CHILD_STEPS
            if children[0].path[-1].quantity == stated.ON_SIZE:
                age, steps = tuning.SIZE_CHILD_AGE, tuning.SIZE_CHILD_STEPS
            gains = [(self._improve(child, age, until, steps) - parent.bound) / gap for child in children]
            self._chooser.learn(kind, gains, steps / tuning.CHILD_STEPS)

    def proven_root(self) -> Lagrangian:
        """The root's Lagrangian under its best multipliers."""
        return self._prove(self._ascent(self.leaves[()]), ())

    def _can_rise(self) -> bool:
        return -math.inf < self.bound < self.cutoff and len(self.skeleton.links) > 0

    def _gap(self) -> float:
        return min(self.cutoff, self._guess) - self.bound

    def _affordable_shortfall(self, steps: int) -> float:
        """What a proof of the root may fall short by, to save time."""
        if len(self.skeleton.links) < tuning.ROUGH_LINKS:
            return 0.0
        return min(self._gap(), self._scale(self._guess)) * min(tuning.ROUGH_STEPS / max(steps, 1), tuning.ROUGHEST)

    def _set_guess(self, guess: float) -> None:
        self._guess = guess or float(self.system.cost[self.skeleton.allowed].max(initial=0.0)) or 1.0  # never zero

    def _scale(self, cost: float) -> float:
        """Of the multipliers, if the optimum has this cost: what it costs above the cheapest options."""
        least = np.where(self.skeleton.allowed, self.system.cost, np.inf).min(axis=1).sum()
        return float(max(cost - least, _LEAST_SCALE * cost, 1e-9))

    def _is_out_of_scale(self) -> bool:
        is_early = self._run.progress < _RESCALE_UNTIL
        return is_early and self._scale(self.cutoff) < self._scale(self._guess) / _RESCALE_FACTOR

    def _ascent(self, leaf: Leaf | None) -> Ascent:
        """From a leaf's multipliers, or from the first ones of the root."""
        cores = stated.restricted(self.cores, leaf.path if leaf else ())
        ascent = Ascent(self.header, cores, leaf.multipliers if leaf else None, self._scale(self._guess), self._knots)
        for period, memory in zip(ascent.periods, self._memories, strict=False):
            period.estimates.memory[:] = memory  # another leaf's states are a far better start than none
        self._memories = [period.estimates.memory for period in ascent.periods]
        return ascent

    def _improve(self, leaf: Leaf, age: int, until: float, count: int = tuning.CHILD_STEPS) -> float:
        """Take `count` steps from a leaf's multipliers, as long as a root's of this age. Return its bound."""
        if leaf.path not in self.leaves or self._run.done:  # it has gone to another worker
            return leaf.bound
        ascent = self._ascent(leaf)
        mixture = Mixture(ascent)
        self._prove(ascent, leaf.path, tuning.REVIEW_TOLERANCE * self._scale(self._guess))  # it shows the new ranges
        schedule = Schedule(age, None, tuning.CHILD_COOLING, child_steps=count)
        steps = self._take_steps(mixture, schedule, age, age + count, until)
        if leaf.path not in self.leaves:
            return leaf.bound
        proven = self._prove(ascent, leaf.path)
        if proven.bound <= leaf.bound:  # its noise has cost more than it gained, so its later steps are smaller
            steps = min(int(steps * tuning.AGEING), tuning.OLDEST_CHILD)
        self._take_result(proven, steps, mixture)
        return self.leaves.get(leaf.path, leaf).bound

    def _take_steps(self, mixture: Mixture, schedule: Schedule, first: int, stop: int, until: float) -> int:
        """Take the mixture's ascent from step `first` to `stop`, or up to a progress. Return the step it reached."""
        run = self._run
        began = time.monotonic()
        steps = first
        while steps < stop and not run.done and run.progress < until:
            steps += 1
            run.evaluations += 1
            step = schedule.step(steps, run.progress)
            self._listen()
            mixture.ascent.step(step, run.rng, self.threads)
            mixture.observe(step.state_share)
        self.step_s = (time.monotonic() - began) / max(steps - first, 1)
        return steps

    def _prove(self, ascent: Ascent, path: Path, shortfall: float = 0.0) -> Lagrangian:
        lagrangian = self.lagrangian(Leaf(path, -math.inf, ascent.means(), 0))
        ascent.guide(lagrangian, max(tuning.PROOF_TOLERANCE * self._guess, shortfall), self._run.rng, self.threads)
        return lagrangian

    def _take_result(self, proven: Lagrangian, steps: int, mixture: Mixture) -> None:
        self._candidates[proven.path] = mixture.candidates()
        self.relaxed_options = mixture.option
        if self.keep(proven, steps):
            self.report([proven.path])
