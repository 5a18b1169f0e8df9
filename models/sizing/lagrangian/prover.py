"""Raises the Lagrangian bound: by ascent for as long as that pays, and then by splitting the leaf of least bound."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import System
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.branching import Brancher, Mixture
from wdnopt.models.sizing.lagrangian.ascent.knots import commodities_of, fire_commodities_of
from wdnopt.models.sizing.lagrangian.ascent.schedule import Schedule
from wdnopt.models.sizing.lagrangian.relaxation import Relaxation
from wdnopt.models.sizing.lagrangian.statement.certificate import (
    MOST_BYTES,
    Certificate,
    Leaf,
    Path,
    Split,
    fingerprint,
    flaw,
    mismatch,
    restricted,
)
from wdnopt.models.sizing.lagrangian.statement.core import Core, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD, cores_of
from wdnopt.models.sizing.lagrangian.subproblems.tree_costs import tree_costs
from wdnopt.runtime.run import Run

_TIMED_STEPS = 8  # show how many more there is time for
_LEAST_SCALE = 0.02  # of the cost
_WHOLE_RUN = 0.99
_RESCALE_FACTOR, _RESCALE_BY = 2.5, 0.4  # the first design may be the file's own pipes, at many times the least cost


@kernel
def _fill_losses(laws: Floats, flows: Floats, speeds: Floats, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = head_loss(laws[row], flows[row], speeds[row])[0]


def losses(laws: Floats, flows: Floats, speeds: Floats) -> Floats:
    _fill_losses(laws, flows, speeds, out := np.empty(len(laws)))
    return out


class Handover(NamedTuple):
    """Leaves for another worker, with what it needs to go on from them."""

    leaves: Certificate
    guess: float
    most_bytes: float
    candidates: dict[Path, dict[str, Split]]


class Prover:
    """`system` is tolerant. `report` is given the leaves that have changed, each time that some have.

    The caller may change `cutoff` and `threads` from within `report` or `listen`, which is called at every step.
    """

    def __init__(
        self, system: System, run: Run, report: Callable[[Certificate], None], listen: Callable[[], None] = lambda: None
    ) -> None:
        self.system, self._run, self._report, self._listen = system, run, report, listen
        self.skeleton = skeleton_of(system)
        self.cutoff = math.inf
        self.threads = 1
        self.most_bytes = MOST_BYTES
        self.leaves: dict[Path, Leaf] = {}
        self.relaxed_options: Floats | None = None  # by core link, the mean option of the last relaxed solution
        self.step_s = 0.0
        self._is_in_scale = True
        self._knots = tuning.KNOTS
        self._candidates: dict[Path, dict[str, Split]] = {}
        self._memory: list[Floats] = []
        self._brancher = Brancher()
        self._header: Certificate
        self.cores: list[Core]
        self._scale: float
        self._guess: float

    @property
    def bound(self) -> float:
        return min((leaf.bound for leaf in self.leaves.values()), default=-math.inf)

    @property
    def periods(self) -> tuple[int, ...]:
        return self._header.periods

    def start(self, periods: list[int], guess: float, entries: float, knots: int = tuning.KNOTS) -> None:
        """Begin at the root. `guess` is a design's cost, or an estimate. `entries` limits commodities times links."""
        self._lay_out(periods, guess)
        self._knots = knots
        most = max(int(entries / len(periods) / (len(self.skeleton.links) + 1)), 2)
        commodities = tuple(
            (fire_commodities_of if period == FIRES_PERIOD else commodities_of)(core, most)
            for period, core in zip(periods, self.cores, strict=True)
        )
        self._header = Certificate(fingerprint(self.system), tuple(periods), commodities, ())

    def resume(self, certificate: Certificate, guess: float) -> bool:
        """Go on from a stored certificate, if it is of this problem. Its bounds are not trusted, but proven again."""
        if mismatch(certificate, self.system):
            return False
        self._lay_out(list(certificate.periods), guess)
        if flaw(certificate, self.cores):
            return False
        self._header = replace(certificate, leaves=())
        for leaf in certificate.leaves:
            if self._run.done:
                self.leaves[leaf.path] = replace(leaf, bound=-math.inf)
                continue
            relaxation = self._relaxation(leaf.path, leaf)
            self.leaves[leaf.path] = self._proven(relaxation, leaf.path, leaf.steps)
        self._send(list(self.leaves.values()))
        return True

    def take_over(self, shared: Handover) -> None:
        """Go on with leaves that another worker has given up."""
        given, guess, self.most_bytes, self._candidates = shared
        self._lay_out(list(given.periods), guess)
        self._header = replace(given, leaves=())
        self.leaves = {leaf.path: leaf for leaf in given.leaves}

    def give_up_half(self) -> Handover | None:
        """Every other leaf that is still open, with half of the room in the certificate."""
        ranked = sorted(
            (leaf for leaf in self.leaves.values() if leaf.bound < self.cutoff), key=lambda leaf: leaf.bound
        )
        if len(ranked) < 2:
            return None
        self.most_bytes /= 2
        given = tuple(self.leaves.pop(leaf.path) for leaf in ranked[1::2])
        candidates = {leaf.path: self._candidates.pop(leaf.path, {}) for leaf in given}
        return Handover(replace(self._header, leaves=given), self._guess, self.most_bytes, candidates)

    def ascend(self, until: float, worthwhile: float) -> None:
        """Improve the root, up to a progress or until doubling its steps closes less than this share of its gap."""
        if self.leaves and () not in self.leaves:
            return
        while not self._ascend_from(self.leaves.get(()) if self._is_in_scale else None, until, worthwhile):
            self._rescale(self.cutoff)
            self._is_in_scale = False

    def _ascend_from(self, root: Leaf | None, until: float, worthwhile: float) -> bool:
        """Return False where a much cheaper design shows that the multipliers had better begin again."""
        relaxation = self._relaxation((), root)
        run = self._run
        began = self._run.progress
        mixture = Mixture(relaxation)
        first = 0 if root is None else root.steps
        self._is_in_scale = True
        stage = (began, max(until, _WHOLE_RUN))
        schedule = Schedule(tuning.HALVING_STEPS, first, has_mean=first > 0)
        steps = self._take_steps(relaxation, mixture, schedule, first, first + _TIMED_STEPS, until, stage)
        affordable = first + (until - began) / max(run.progress - began, 1e-12) * _TIMED_STEPS
        schedule = Schedule.for_root(first, affordable, until >= _WHOLE_RUN)
        history = []
        proof_progress = 0.0
        while True:
            # Proofs come at growing intervals, and the last one ends just in time.
            stop = max(steps + min(3 * steps, tuning.LEAST_STEPS_A_PROOF), int(steps * tuning.PROOF_GROWTH), 1)
            last_start = until - tuning.PROOF_ROOM * proof_progress
            steps = self._take_steps(relaxation, mixture, schedule, steps, stop, last_start, stage)
            if self._wants_new_scale() and steps == stop:
                return False
            before = run.progress
            leaf = self._proven(relaxation, (), steps, self._may_lose(steps))
            proof_progress = run.progress - before
            self._keep(leaf, mixture)
            history.append((steps, leaf.bound))
            gain = self.bound - max((bound for at, bound in history if at <= steps / 2), default=-math.inf)
            gap = min(self.cutoff, self._guess) - self.bound
            has_stalled = steps >= tuning.LEAST_ROOT_STEPS and gain <= worthwhile * gap
            if steps < stop or has_stalled or self.bound >= self.cutoff or not len(self.skeleton.links):
                return True

    def _may_lose(self, steps: int) -> float:
        """What a proof of the root may fall short by, to save time."""
        if len(self.skeleton.links) < tuning.ROUGH_LINKS:
            return 0.0
        gap = min(min(self.cutoff, self._guess) - self.bound, self._scale)
        return gap * min(tuning.ROUGH_STEPS / max(steps, 1), tuning.ROUGHEST)

    def _wants_new_scale(self) -> bool:
        return self._run.progress < _RESCALE_BY and self._scale_of(self.cutoff) < self._scale / _RESCALE_FACTOR

    def branch(self, until: float) -> None:
        """Split the leaf of least bound, again and again. Once the certificate is full, improve it instead."""
        run = self._run
        while not run.done and run.progress < until and self.bound < self.cutoff and len(self.skeleton.links):
            parent = min(self.leaves.values(), key=lambda leaf: leaf.bound)
            kind = self._brancher.choose(self._candidates.get(parent.path, {}), run.rng)
            if kind is None or (len(self.leaves) + 1) * parent.bytes > self.most_bytes:
                self._improve(parent, parent.steps + tuning.CHILD_STEPS // 2, until)
                continue
            split = self._candidates.pop(parent.path)[kind]
            children = [replace(parent, path=(*parent.path, split._replace(is_above=side))) for side in (False, True)]
            del self.leaves[parent.path]
            self.leaves |= {child.path: child for child in children}
            self._send(children)
            gap = min(self.cutoff, self._guess) - parent.bound
            age = parent.steps if parent.path else int(np.clip(parent.steps, *tuning.CHILD_AGES))
            gains = [self._improve(child, age, until) - parent.bound for child in children]
            self._brancher.learn(kind, [gain / max(gap, 1e-9) for gain in gains])

    def root_relaxation(self) -> tuple[Relaxation, float]:
        """The root under its best multipliers, freshly proven, and that bound."""
        relaxation = self._relaxation((), self.leaves[()])
        return relaxation, self._proven(relaxation, (), 0).bound

    def _lay_out(self, periods: list[int], guess: float) -> None:
        self.cores = cores_of(self.system, self.skeleton, periods, losses, tree_costs)
        self._rescale(guess)

    def _rescale(self, guess: float) -> None:
        self._guess = guess or float(self.system.cost[self.skeleton.allowed].max(initial=0.0)) or 1.0  # never zero
        self._scale = self._scale_of(self._guess)

    def _scale_of(self, cost: float) -> float:
        least = np.where(self.skeleton.allowed, self.system.cost, np.inf).min(axis=1).sum()
        return float(max(cost - least, _LEAST_SCALE * cost, 1e-9))

    def _relaxation(self, path: Path, start: Leaf | None) -> Relaxation:
        prices = None if start is None else start.prices
        cores = restricted(self.cores, path)
        header = self._header
        relaxation = Relaxation(cores, header.commodity_of, self._scale, prices, header.has_fires, self._knots)
        for ascent, memory in zip(relaxation.ascents, self._memory, strict=False):
            ascent.estimates.memory[:] = memory  # another leaf's states are a far better start than none
        self._memory = [ascent.estimates.memory for ascent in relaxation.ascents]
        return relaxation

    def _improve(self, leaf: Leaf, age: int, until: float) -> float:
        """Take steps from a leaf's multipliers, at the pace of a root of this age. Return its bound."""
        if leaf.path not in self.leaves or self._run.done:  # it has gone to another worker
            return leaf.bound
        relaxation = self._relaxation(leaf.path, leaf)
        mixture = Mixture(relaxation)
        relaxation.prove(tuning.REVIEW_TOLERANCE * self._scale, self._run.rng)  # it shows the estimates the new ranges
        schedule = Schedule(tuning.HALVING_STEPS, age, tuning.CHILD_COOLING)
        steps = self._take_steps(relaxation, mixture, schedule, age, age + tuning.CHILD_STEPS, until, None)
        if leaf.path not in self.leaves:
            return leaf.bound
        proven = self._proven(relaxation, leaf.path, steps)
        if proven.bound <= leaf.bound:  # its noise has cost more than it gained, so from now on it goes more slowly
            proven = replace(proven, steps=min(int(steps * tuning.AGEING), tuning.OLDEST_CHILD))
        self._keep(proven, mixture)
        return self.leaves.get(leaf.path, leaf).bound

    def _take_steps(
        self,
        relaxation: Relaxation,
        mixture: Mixture,
        schedule: Schedule,
        steps: int,
        stop: int,
        until: float,
        stage: tuple[float, float] | None,
    ) -> int:
        """The schedule cools over the `stage`, from one progress to another, or without one over these steps."""
        run = self._run
        began = time.monotonic()
        before = steps
        while steps < stop and not run.done and run.progress < until:
            steps = steps + 1
            run.evaluations = run.evaluations + 1
            share = (run.progress - stage[0]) / (stage[1] - stage[0]) if stage else (steps - before) / (stop - before)
            self._listen()
            relaxation.parts = self.threads
            relaxation.step(
                schedule.pace(steps, share), schedule.mean_share(steps), schedule.prices_heads(steps), run.rng
            )
            mixture.observe(min(2 / (steps - schedule.first), 1.0))
        self.step_s = (time.monotonic() - began) / max(steps - before, 1)
        return steps

    def _proven(self, relaxation: Relaxation, path: Path, steps: int, may_lose: float = 0.0) -> Leaf:
        bound = relaxation.prove(max(tuning.PROOF_TOLERANCE * self._guess, may_lose), self._run.rng)
        return Leaf(path, bound, relaxation.means, steps)

    def _keep(self, leaf: Leaf, mixture: Mixture) -> None:
        self._candidates[leaf.path] = mixture.candidates()
        self.relaxed_options = mixture.option
        held = self.leaves.get(leaf.path)
        if held is None or leaf.bound > held.bound:
            self.leaves[leaf.path] = leaf
            self._send([leaf])
        else:
            self.leaves[leaf.path] = replace(held, steps=leaf.steps)

    def _send(self, leaves: list[Leaf]) -> None:
        self._report(replace(self._header, leaves=tuple(leaves)))
