"""The search for a front on the compiled solver: simulated annealing on weighted sums, and Pareto local search.

An iteration picks a place along the front. The front's slope there says what resilience is worth, and a walk anneals on
cost less that worth: in one district of a point nearby, in the whole of it, or afresh from pipes of one size. That
moves the front at one place. A cool walk then *spreads* the gain up and down the front, and other iterations *fill* it,
by trying the neighbours of the points that stand beside its gaps.

The walks solve only the periods that bind. A period joins them when it is seen to fail, or to have the least index.
"""

import bisect

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.draws import between, district
from wdnopt.heuristics.episode import Episode, geometric
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.targets import Target, Targets, typical_step
from wdnopt.heuristics.front.terms import adjacent_decisions
from wdnopt.heuristics.front.walk_kernel import ADDED, BINDING, COST, FEASIBLE_STEPS, PENALTY, RESILIENCE, SOLVED
from wdnopt.heuristics.front.walker import Walker
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.sized_points import SizedPoint


class FrontAnnealer:
    has_work = True  # it can begin from a design that fails

    def __init__(self, problem: SizingProblem, system: System, run: Run, points: Points) -> None:
        self._problem, self._run, self._rng, self.points = problem, run, run.rng, points
        self._folded = FoldedNetwork(merge_parallel(system))
        self._adjacent = adjacent_decisions(problem)
        self._periods = system.critical_periods(tuning.FIRST_PERIODS)
        every = list(range(len(system.demand_m3_s)))
        self._walker = Walker(problem, self._folded, self._periods.copy(), points)
        self._everywhere = None  # a walker in all periods, unless the first one is
        if len(self._periods) < len(every):
            self._everywhere = Walker(problem, self._folded, every, Points(problem, 0))
        self._targets = Targets(problem, run.rng, points)
        self._given: list[Design] = []
        self._work = dict.fromkeys(tuning.SHARES, 0.0)
        self._effort = tuning.FIRST_EFFORT
        self._unspread: list[tuple[float, Design]] = []  # new points, by their rising gain over the front before
        self._end = 1.0
        self.iterations = dict.fromkeys(tuning.SHARES, 0)
        for design in self._targets.of_one_size:
            self.try_design(design)

    def try_design(self, design: Design) -> bool:
        """Offer it to the archive, and return whether it could be solved."""
        return self._walker.go_to(design)

    def adopt(self, point: SizedPoint) -> None:
        """The cheapest and the latest of the verified points outlast a change of periods."""
        self.try_design(point.design)
        self._given = [min([point.design, *self._given[:1]], key=self._problem.cost), point.design]

    def checked(self, design: Design, resilience: float) -> float | None:
        """The resilience of a point of the archive in all periods, or None if it fails in any.

        A period that fails, or that has the least index, joins the search from the next iteration on.
        """
        if (everywhere := self._everywhere) is None:
            return resilience
        holds = everywhere.go_to(design) and everywhere.tally[PENALTY] == 0
        tally = everywhere.tally
        period = int(tally[BINDING] if holds else everywhere.solver.balance.penalty.argmax())
        if period not in self._periods and (not holds or resilience > tally[RESILIENCE] + tuning.SAME_INDEX):
            self._periods.append(period)
        return float(tally[RESILIENCE]) if holds else None

    def iterate(self, end: float) -> None:
        """Make the kind of iteration that is furthest behind its share. The search ends at this share of the run."""
        self._end = end
        self._take_in_periods()
        self.points.thin()
        self._unspread = [new for new in self._unspread[-tuning.MOST_UNSPREAD :] if self.points.holds(new[1])]
        shares = tuning.SHARES | (tuning.LATE_SHARES if self._run.progress > tuning.LATE * end else {})
        kinds = [kind for kind in shares if kind != "spread" or self._unspread]
        kind = min(kinds, key=self._work.__getitem__) if self.points else "afresh"
        if kind == "fill":
            work = self._fill()
        elif kind == "spread":
            _, design = self._unspread.pop()
            work = self._spread(design, 1) + self._spread(design, -1)
        else:
            work = self._anneal(kind)
        if self.points:
            self._work[kind] += (work + 1) / shares[kind]
        self.iterations[kind] += 1
        self._run.evaluations += 1
        if self._everywhere and self.points:
            place = int(self._rng.integers(len(self.points)))
            self.checked(self.points.design(place), self.points.resilience[place])

    def _is_over(self, began: float, share: float) -> bool:
        """Whether an iteration has taken this share of the run, or the search has ended."""
        return self._run.done or self._run.progress >= min(began + share, self._end)

    def _take_in_periods(self) -> None:
        if len(self._periods) > len(self._walker.solver.periods):
            self._walker = Walker(self._problem, self._folded, self._periods.copy(), self.points)
            for design in (*self._given, *self.points.emptied(tuning.REJUDGED)):
                if not self._run.stopped:
                    self.try_design(design)

    def _work_of(self, steps: int) -> float:
        """That of the walker's last call, in steps. Clocks are not read, so that a seed repeats."""
        return float(steps + (1 + self._walker.tally[SOLVED]) * self._solution_work)

    @property
    def _solution_work(self) -> float:
        return tuning.SOLUTION_WORK * max(self._folded.core_links, 1) * len(self._periods)

    @property
    def _longest_chunk(self) -> int:
        return max(int(tuning.CHUNK_WORK / max(self._solution_work, tuning.LEAST_SOLUTION_WORK)), tuning.SHORTEST_CHUNK)

    def _fill(self) -> float:
        """Visit the points beside the widest gaps, for their visits so far: to look around at first, then to wander."""
        points, run, walker = self.points, self._run, self._walker
        if len(points) < 2:
            return self._anneal("reheat")
        along = points.along()
        slots = points.archive.slot[: len(points)]
        visits = points.archive.visits[slots]
        gap = np.gradient(along) * self._rng.uniform(0.5, 1.0, len(along))
        places = np.sort(np.argsort(-gap / (1 + visits))[: tuning.FILL_POINTS])
        points.archive.visits[slots[places]] += 1
        # The walks move the archive's points, so all that is needed of them is read first.
        designs = [points.design(at) for at in places]
        slopes = [points.level_and_value(along, along[at], tuning.COOL_WINDOW) for at in places]

        work = 0.0
        began = run.progress
        for design, visited, (level, value) in zip(designs, visits[places], slopes, strict=True):
            if self._is_over(began, tuning.LONGEST_FILL) or not walker.go_to(design):
                continue
            if visited:
                work += self._cool_walk(level, value, between(self._rng, tuning.COOL_TEMPERATURE), tuning.REVISIT_STEPS)
            else:
                steps = self._charged_steps(tuning.FILL_STEPS)
                walker.look_around(steps, run.kernel_seed())
                work += self._work_of(steps)
        return work

    def _charged_steps(self, steps_a_decision: int) -> int:
        """The steps of a brief walk, which are charged to the run."""
        steps = min(steps_a_decision * len(self._walker.design), tuning.BRIEF_CHUNKS * self._longest_chunk)
        self._run.evaluations += steps
        return steps

    def _cool_walk(self, level: float, value: float, temperature: float, steps_a_decision: int) -> float:
        """Wander near the front. The changes that lose least are taken most, so their pairs and triples are tried."""
        steps = self._charged_steps(steps_a_decision)
        unit = typical_step(self._problem, self._walker.design)
        target = Target(self._walker.design, value, level, tuning.COOL_KINK)
        self._walker.walk(target.aim(temperature * unit, tuning.COOL_WEIGHT * unit), steps, self._run.kernel_seed())
        return self._work_of(steps)

    def _spread(self, design: Design, direction: int) -> float:
        """Walk up or down the front from a new point, for as long as that gives more points."""
        points, run, walker = self.points, self._run, self._walker
        walker.go_to(design)
        level = float(walker.tally[RESILIENCE])
        temperature = between(self._rng, tuning.COOL_TEMPERATURE)
        stride = between(self._rng, tuning.SPREAD_STRIDE)
        work = 0.0
        stale = 0
        began = run.progress
        while stale < tuning.SPREAD_PATIENCE and len(points) > 1 and not self._is_over(began, tuning.LONGEST_SPREAD):
            along = points.along()
            at = np.interp(level, points.resilience, along) + direction * stride
            if not 0 <= at <= 1:
                break
            before = run.progress
            level, value = points.level_and_value(along, at, tuning.COOL_WINDOW)
            work += self._cool_walk(level, value, temperature, tuning.SPREAD_STEPS)
            stride = max(stride, (run.progress - before) / tuning.LONGEST_SPREAD)  # so that it can get to the end
            stale = 0 if walker.tally[ADDED] else stale + 1
            points.thin()
        return work

    def _anneal(self, kind: str) -> float:
        """Cool towards a random target, and note the result if it has moved the front."""
        rng, walker = self._rng, self._walker
        began = self._run.progress
        costs, indices = self.points.cost.copy(), self.points.resilience.copy()
        if kind == "afresh" and (self.iterations[kind] < tuning.FIRST_DEAR_STARTS or rng.random() < tuning.DEAR_ODDS):
            target = self._targets.of_large_pipes()
        else:
            target = self._targets.on_front()
        steps = self._effort * between(rng, tuning.LENGTH) * tuning.STEPS * len(target.start)
        region = None
        if kind == "district":
            region = district(rng, self._adjacent, between(rng, tuning.DISTRICT_SIZE))
            steps = tuning.STEPS * len(region)
        if not walker.go_to(self._targets.fresh_start(target.start) if kind == "afresh" else target.start):
            return 0.0
        work = self._cool(kind, target, steps, region)

        if kind != "district":
            self._effort *= tuning.EFFORT_GROWTH ** (1 if self._run.progress - began < tuning.LONGEST_ITERATION else -1)
            self._effort = float(np.clip(self._effort, *tuning.EFFORT_RANGE))
        gain = walker.tally[RESILIENCE] - (np.interp(walker.tally[COST], costs, indices) if len(costs) else 0.0)
        if gain > tuning.LEAST_GAIN and self.points.holds(walker.design):
            bisect.insort(self._unspread, (gain, walker.design.copy()), key=lambda new: new[0])
        return work

    def _cool(self, kind: str, target: Target, steps: float, region: Ints | None) -> float:
        """Walk a chunk of steps at a time. The penalty weight answers to how many of each chunk's were feasible."""
        first_temperature = between(self._rng, tuning.TEMPERATURE[kind])
        weight = between(self._rng, tuning.FIRST_WEIGHT)
        unit = target.scale * typical_step(self._problem, target.start)
        chunk = int(np.clip(steps / tuning.CHUNKS, 1, self._longest_chunk))
        share_left = max(self._end - self._run.progress, 1e-6) / max(1 - self._run.progress, 1e-6)
        work = 0.0
        for done in Episode(steps, min(tuning.EPISODE_SHARE, share_left)).chunks(self._run, chunk):
            temperature = geometric(first_temperature, tuning.LAST_TEMPERATURE, done)
            aim = target.aim(unit * temperature, unit * weight, grafts=kind != "afresh" or done > tuning.GRAFTS_FROM)
            self._walker.walk(aim, chunk, self._run.kernel_seed(), region)
            work += self._work_of(chunk)
            is_too_low = self._walker.tally[FEASIBLE_STEPS] < (tuning.FEASIBLE_SHARE + done**4 / 2) * chunk
            weight *= tuning.WEIGHT_RISE if is_too_low else tuning.WEIGHT_FALL
            weight = min(max(weight, tuning.WEIGHT_RANGE[0]), tuning.WEIGHT_RANGE[1])
        return work
