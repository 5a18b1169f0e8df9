"""The search for a front on the compiled solver: annealing towards levels of resilience, and local search between them.

A turn picks a place along the front. The front's slope there says what resilience is worth, and a walk anneals on cost
less that worth: in one district of a point nearby, in the whole of it, or afresh from pipes of one size. That moves the
front at one place. A cool walk then *spreads* the gain up and down the front, and other turns *fill* it, by trying the
neighbours of the points that stand beside its gaps.

The walks solve only the periods that bind. A period joins them when it is seen to fail, or to have the least index.
"""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.cooling import Episode, geometric
from wdnopt.heuristics.draws import between, district
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.borders import borders
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.terms import adjacent_decisions
from wdnopt.heuristics.front.walk_kernel import ADDED, BINDING, COST, FEASIBLE_STEPS, PENALTY, RESILIENCE, SOLVED, Aim
from wdnopt.heuristics.front.walker import Walker
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.sized_points import SizedPoint


class _Target(NamedTuple):
    """A place on the front, or beyond one of its ends."""

    start: Design
    value: float  # of a unit of resilience, as a cost
    level: float = 0.0
    kink: float = 1.0  # resilience is worth so many times more below the level, and less above it
    scale: float = 1.0  # of heats and prices: more than 1 where resilience is valued so highly that cost hardly counts
    grafts: bool = True

    def aim(self, temperature: float, price: float) -> Aim:
        return Aim(self.level, self.value * self.kink, self.value / self.kink, temperature, price, False, self.grafts)


class FrontAnnealer:
    has_work = True  # it can begin from a design that fails

    def __init__(self, problem: SizingProblem, system: System, run: Run, points: Points) -> None:
        self._problem, self._run, self._rng, self.points = problem, run, run.rng, points
        self._folded = FoldedNetwork(merge_parallel(system))
        self._adjacent = adjacent_decisions(problem)
        self._periods = system.critical_periods(tuning.FIRST_PERIODS)
        every = list(range(len(system.demand_m3_s)))
        self._walker = Walker(problem, self._folded, self._periods.copy(), points)
        self._everywhere = (
            Walker(problem, self._folded, every, Points(problem, 0)) if len(self._periods) < len(every) else None
        )
        self._one_size = [np.clip(size, problem.smallest, problem.largest) for size in range(problem.options.width)]
        self._given: list[Design] = []
        self._work = dict.fromkeys(tuning.SHARES, 0.0)
        self._effort = tuning.FIRST_EFFORT
        self._unspread: list[tuple[float, Design]] = []  # new points, by their rising gain over the front before
        self._end = 1.0
        self.iterations = dict.fromkeys(tuning.SHARES, 0)
        for design in self._one_size:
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

        A period that fails, or that has the least index, joins the search from the next turn on.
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
        """Play the kind of turn that is furthest behind its share. The search ends at this share of the run."""
        self._end = end
        self._take_in_periods()
        self.points.make_room()
        self._unspread = [new for new in self._unspread[-tuning.MOST_UNSPREAD :] if self.points.holds(new[1])]
        shares = tuning.SHARES | (tuning.LATE_SHARES if self._run.progress > tuning.LATE * end else {})
        kinds = [kind for kind in shares if kind != "spread" or self._unspread] if self.points else ["afresh"]
        kind = min(kinds, key=self._work.__getitem__)
        if kind == "fill":
            work = self._fill()
        elif kind == "spread":
            _, design = self._unspread.pop()
            work = self._spread(design, 1) + self._spread(design, -1)
        else:
            work = self._anneal(kind)
        self._work[kind] += (work + 1) / shares[kind] if self.points else 0.0
        self.iterations[kind] += 1
        self._run.evaluations += 1
        if self._everywhere and self.points:
            place = int(self._rng.integers(len(self.points)))
            self.checked(self.points.design(place), self.points.resilience[place])

    def _is_over(self, began: float, share: float) -> bool:
        """Whether a turn has taken this share of the run, or the search has ended."""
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
        points = self.points
        run = self._run
        walker = self._walker
        work = 0.0
        if len(points) < 2:
            return self._anneal("reheat")
        along = points.along()
        slots = points.archive.slot[: len(points)]
        visits = points.archive.visits
        width = np.gradient(along) * self._rng.uniform(0.5, 1.0, len(along))
        places = np.sort(np.argsort(-width / (1 + visits[slots]))[: tuning.FILL_POINTS])
        chosen = [
            (points.design(at), visits[slots[at]], *self._level_and_value(along, along[at], tuning.COOL_WINDOW))
            for at in places
        ]
        visits[slots[places]] = visits[slots[places]] + 1
        began = run.progress
        for design, visited, level, value in chosen:
            if self._is_over(began, tuning.LONGEST_FILL) or not walker.go_to(design):
                continue
            if visited:
                work += self._cool_walk(level, value, between(self._rng, tuning.COOL_HEAT), tuning.REVISIT_STEPS)
            else:
                walker.look_around(steps := self._brief(tuning.FILL_STEPS), run.kernel_seed())
                work += self._work_of(steps)
        return work

    def _brief(self, steps_a_decision: int) -> int:
        """So many steps, which are charged to the run."""
        steps = min(steps_a_decision * len(self._walker.design), tuning.BRIEF_CHUNKS * self._longest_chunk)
        self._run.evaluations += steps
        return steps

    def _cool_walk(self, level: float, value: float, heat: float, steps_a_decision: int) -> float:
        """Wander near the front. The changes that lose least are taken most, so their pairs and triples are tried."""
        walker = self._walker
        steps = self._brief(steps_a_decision)
        step = typical_step(self._problem, walker.design)
        target = _Target(walker.design, value, level, tuning.COOL_KINK)
        walker.walk(target.aim(heat * step, tuning.COOL_PRICE * step), steps, self._run.kernel_seed())
        return self._work_of(steps)

    def _spread(self, design: Design, direction: int) -> float:
        """Walk up or down the front from a new point, for as long as that gives more points."""
        run = self._run
        walker = self._walker
        points = self.points
        work = 0.0
        stale = 0
        walker.go_to(design)
        level = float(walker.tally[RESILIENCE])
        heat = between(self._rng, tuning.COOL_HEAT)
        stride = between(self._rng, tuning.SPREAD_STRIDE)
        began = run.progress
        while stale < tuning.SPREAD_PATIENCE and len(points) > 1 and not self._is_over(began, tuning.LONGEST_SPREAD):
            along = points.along()
            before = run.progress
            if not 0 <= (at := np.interp(level, points.resilience, along) + direction * stride) <= 1:
                break
            level, value = self._level_and_value(along, at, tuning.COOL_WINDOW)
            work += self._cool_walk(level, value, heat, tuning.SPREAD_STEPS)
            stride = max(stride, (run.progress - before) / tuning.LONGEST_SPREAD)  # so that it can reach the end
            stale = 0 if walker.tally[ADDED] else stale + 1
            points.make_room()
        return work

    def _anneal(self, kind: str) -> float:
        run = self._run
        walker = self._walker
        began = self._run.progress
        costs, indices = self.points.cost.copy(), self.points.resilience.copy()
        target = self._dear_target() if kind == "afresh" and self._wants_dear_start() else self._target()
        start = target.start
        region = None
        work = 0.0
        steps = self._effort * between(self._rng, tuning.LENGTH) * tuning.STEPS * len(start)
        if kind == "district":
            region = district(self._rng, self._adjacent, between(self._rng, tuning.DISTRICT_SIZE))
            steps = tuning.STEPS * len(region)
        elif kind == "afresh":
            start = self._fresh_start(start)
            target = target._replace(grafts=False)
        if not walker.go_to(start):
            return work
        chunk = int(np.clip(steps / tuning.CHUNKS, 1, self._longest_chunk))
        for _ in self._cooling(target, between(self._rng, tuning.HEAT[kind]), steps, chunk, region):
            work += self._work_of(chunk)
        if kind != "district":
            self._effort *= tuning.EFFORT_GROWTH ** (1 if run.progress - began < tuning.LONGEST_TURN else -1)
            self._effort = float(np.clip(self._effort, *tuning.EFFORT_RANGE))
        gain = walker.tally[RESILIENCE] - (np.interp(walker.tally[COST], costs, indices) if len(costs) else 0.0)
        if gain > tuning.LEAST_GAIN and self.points.holds(walker.design):
            bisect.insort(self._unspread, (gain, walker.design.copy()), key=lambda new: new[0])
        return work

    def _cooling(self, target: _Target, heat: float, steps: float, chunk: int, region: Ints | None) -> Iterator[None]:
        """Walk a chunk of steps at a time. The price of penalty answers to how each chunk went."""
        price = between(self._rng, tuning.FIRST_PRICE)
        step = target.scale * typical_step(self._problem, target.start)
        left = max(self._end - self._run.progress, 1e-6) / max(1 - self._run.progress, 1e-6)
        for done in Episode(steps, min(tuning.EPISODE_SHARE, left)).chunks(self._run, chunk):
            temperature = geometric(heat, tuning.LAST_HEAT, done)
            target = target._replace(grafts=target.grafts or done > tuning.GRAFTS_FROM)
            self._walker.walk(target.aim(step * temperature, step * price), chunk, self._run.kernel_seed(), region)
            yield
            is_short = self._walker.tally[FEASIBLE_STEPS] < (tuning.FEASIBLE_SHARE + done**4 / 2) * chunk
            price *= tuning.PRICE_RISE if is_short else tuning.PRICE_FALL
            price = min(max(price, tuning.PRICE_RANGE[0]), tuning.PRICE_RANGE[1])

    def _target(self) -> _Target:
        """Places are drawn along the front as it is plotted, so that a gap gets its share. Cheap ones get more."""
        points, rng = self.points, self._rng
        if len(points) < 2:
            start = points.design(0) if points else self._one_size[rng.integers(len(self._one_size))]
            return _Target(start, typical_step(self._problem, start) * len(start) * between(rng, tuning.FIRST_VALUE))
        along = points.along()
        drawn = rng.uniform(-tuning.BEYOND_ENDS, 1 + tuning.BEYOND_ENDS)
        at = min(max(drawn, 0.0), 1.0) ** tuning.CHEAP_BIAS
        factor = between(rng, tuning.END_FACTOR)
        level, value = self._level_and_value(along, at, between(rng, tuning.WINDOW))
        start = points.design(max(int(np.searchsorted(along, at) - rng.integers(2)), 0))
        if 0 <= drawn <= 1:
            return _Target(start, value, level, between(rng, tuning.KINK))
        if drawn > 1:
            return _Target(start, value * factor, scale=factor)
        if least := self._problem.resilience.at_least:
            return _Target(start, value, least, factor)
        return _Target(start, value / factor)

    def _wants_dear_start(self) -> bool:
        return self.iterations["afresh"] < tuning.FIRST_DEAR_STARTS or self._rng.random() < tuning.DEAR_START_ODDS

    def _dear_target(self) -> _Target:
        """The most resilient designs may share the demand among the sources in a way of their own."""
        start = self._one_size[-1 - int(len(self._one_size) / 2 * self._rng.random() ** 2)]
        value = (self._problem.cost(start) or 1.0) * between(self._rng, tuning.DEAR_VALUE)
        return _Target(start, value, scale=between(self._rng, tuning.DEAR_SCALE))

    def _fresh_start(self, design: Design) -> Design:
        """Pipes of one size, of about this design's cost or dearer, and often the smallest between the sources' zones.

        Annealing seldom changes how the sources share the demand, so the starts have to differ in that.
        """
        problem = self._problem
        rng = self._rng
        cost = self._problem.cost(design)
        nearest = int(np.argmin([abs(problem.cost(other) - cost) for other in self._one_size]))
        start = self._one_size[nearest + int((len(self._one_size) - nearest) * rng.random() ** 3)].copy()
        if rng.random() < tuning.ZONING_ODDS:
            between_zones = borders(rng, problem)
            start[between_zones] = problem.smallest[between_zones]
        return start

    def _level_and_value(self, along: Floats, at: float, reach: float) -> tuple[float, float]:
        """The resilience at a place on the front, and the cost of a unit more within this reach of it."""
        cost, resilience = self.points.cost, self.points.resilience
        rise, gain = (np.ptp(np.interp([at - reach, at + reach], along, values)) for values in (cost, resilience))
        return float(np.interp(at, along, resilience)), float(rise / gain)


def typical_step(problem: SizingProblem, design: Design) -> float:
    """What one size usually costs in this design. It is taken over several sizes, since prices rise unevenly."""
    rows = np.arange(len(design))
    cost = problem.option_cost
    lower = np.maximum(design - 2, problem.smallest)
    upper = np.minimum(design + 2, problem.largest)
    steps = (cost[rows, upper] - cost[rows, lower]) / np.maximum(upper - lower, 1)
    return float(np.exp(np.log(steps[steps > 0]).mean())) if (steps > 0).any() else 1.0
