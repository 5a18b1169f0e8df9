"""The search for a front on the compiled solver: annealing towards levels of resilience, and local search between them.

A turn picks a place along the front. The front's slope there says what resilience is worth, and a walk anneals on cost
less that worth: in one district of a point nearby, in the whole of it, or afresh from pipes of one size. That moves the
front. Other turns *fill* it, by trying the neighbours of the points that have been tried least.

The walks solve only the periods that bind. A period joins them when it is seen to fail, or to have the least index.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.draws import between, district
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.terms import adjacent_decisions
from wdnopt.heuristics.front.walk_kernel import BINDING, FEASIBLE_STEPS, PENALTY, RESILIENCE, SOLVED, Aim
from wdnopt.heuristics.front.walker import Walker
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.sized_points import SizedPoint


class _Target(NamedTuple):
    """A place on the front, or beyond one of its ends."""

    start: Design
    level: float
    value: float  # of a unit of resilience, as a cost
    kink: float
    scale: float  # of heats and prices: more than 1 where resilience is valued so highly that cost hardly counts


class FrontAnnealer:
    def __init__(self, problem: SizingProblem, system: System, run: Run, points: Points) -> None:
        self._problem, self._run, self._rng = problem, run, run.rng
        self.points, self._adjacent = points, adjacent_decisions(problem)
        self._folded = FoldedNetwork(merge_parallel(system))
        self._periods, every = system.critical_periods(tuning.FIRST_PERIODS), list(range(len(system.demand_m3_s)))
        self._walker, self._everywhere = Walker(problem, self._folded, self._periods.copy(), self.points), None
        if len(self._periods) < len(every):
            self._everywhere = Walker(problem, self._folded, every, Points(problem, 0))
        self._one_size = [np.clip(size, problem.smallest, problem.largest) for size in range(problem.options.width)]
        self._given: list[Design] = []
        self._work, self._effort = dict.fromkeys(tuning.SHARES, 0.0), tuning.FIRST_EFFORT
        self.turns = dict.fromkeys(tuning.SHARES, 0)
        for design in self._one_size:
            self._walker.go_to(design)

    def try_design(self, design: Design) -> None:
        self._walker.go_to(design)

    def adopt(self, point: SizedPoint) -> None:
        """The cheapest and the latest of the verified points outlast a change of periods."""
        self._walker.go_to(point.design)
        self._given = [min([point.design, *self._given[:1]], key=self._problem.cost), point.design]

    def holds_everywhere(self, design: Design) -> bool:
        """Check all periods. One that fails, or that has the least index, joins the search from the next turn on."""
        if (everywhere := self._everywhere) is None:
            return True
        is_solved, tally = everywhere.go_to(design), everywhere.tally
        holds = is_solved and tally[PENALTY] == 0
        period = int(tally[BINDING] if holds else everywhere.solver.balance.penalty.argmax())
        if period not in self._periods and (not holds or self._has_more_index(design, tally[RESILIENCE])):
            self._periods.append(period)
        return holds

    @property
    def has_work(self) -> bool:
        return True

    def take_turn(self, progress: float) -> None:
        """`progress` is the share of the search that is over."""
        self._take_in_periods()
        self.points.make_room()
        shares = tuning.SHARES | ({"fill": tuning.LATE_FILL_SHARE} if progress > tuning.LATE else {})
        kind = min(shares, key=lambda kind: self._work[kind]) if self.points else "afresh"
        work = self._fill() if kind == "fill" else self._anneal(kind)
        self._work[kind] += work / shares[kind] if self.points else 0.0
        self.turns[kind] += 1
        if self._everywhere and self.points:
            self.holds_everywhere(self.points.design(int(self._rng.integers(len(self.points)))))

    def _has_more_index(self, design: Design, least: float) -> bool:
        return self._walker.go_to(design) and self._walker.tally[RESILIENCE] > least + tuning.SAME_INDEX

    def _take_in_periods(self) -> None:
        if len(self._periods) > len(self._walker.solver.periods):
            self._walker = Walker(self._problem, self._folded, self._periods.copy(), self.points)
            for design in (*self._given, *self.points.emptied(tuning.REJUDGED)):
                if not self._run.done:
                    self._walker.go_to(design)

    def _work_of(self, steps: int) -> float:
        """That of the walker's last call, in steps. Clocks are not read, so that a seed repeats."""
        solution = tuning.SOLUTION_WORK * self._folded.core_links * len(self._periods)
        return steps + (1 + self._walker.tally[SOLVED]) * solution

    def _fill(self) -> float:
        points, run, work = self.points, self._run, 0.0
        slots, visits = points.archive.slot[: len(points)], points.archive.visits
        # Neighbours on the front are mostly alike, so a stretch of them is solved faster than a scatter.
        first = int((visits[slots] + self._rng.random(len(slots))).argmin())
        places = first + np.flatnonzero(visits[slots[first:]] == visits[slots[first]])[: tuning.FILL_POINTS]
        visits[slots[places]] += 1
        for design in [points.design(place) for place in places]:
            if not run.done and self._walker.go_to(design):
                self._walker.look_around(steps := tuning.FILL_STEPS * len(design), run.kernel_seed())
                run.evaluations, work = run.evaluations + steps, work + self._work_of(steps)
        return work

    def _anneal(self, kind: str) -> float:
        run, walker, target, began = self._run, self._walker, self._target(), self._run.progress
        start, region = target.start, None
        steps = self._effort * tuning.STEPS * len(start)
        if kind == "district":
            region = district(self._rng, self._adjacent, between(self._rng, tuning.DISTRICT_SIZE))
            steps = min(self._effort, 1.0) * tuning.DISTRICT_STEPS * len(region)
        elif kind == "afresh":
            cost = self._problem.cost(start)
            start = min(self._one_size, key=lambda design: abs(self._problem.cost(design) - cost))
        chunk, work = max(int(steps / tuning.CHUNKS), 1), 1.0
        run.evaluations += 1
        if not walker.go_to(start):
            return work
        step = target.scale * typical_step(self._problem, target.start)
        for aim in self._cooling(target, step, between(self._rng, tuning.HEAT[kind]), chunk):
            walker.walk(aim, chunk, run.kernel_seed(), region)
            work += self._work_of(chunk)
        if kind != "district":
            self._effort *= tuning.EFFORT_GROWTH ** (1 if run.progress - began < tuning.LONGEST_TURN else -1)
        return work

    def _cooling(self, target: _Target, step: float, heat: float, chunk: int) -> Iterator[Aim]:
        """The aim of each chunk of steps. The price of penalty answers to how the last chunk went."""
        price, values = tuning.FIRST_PRICE, (target.value * target.kink, target.value / target.kink)
        for done in Episode(tuning.CHUNKS * chunk, 0.2).chunks(self._run, chunk):
            temperature = heat * (tuning.LAST_HEAT / heat) ** done
            yield Aim(target.level, *values, step * temperature, step * price, False)
            is_short = self._walker.tally[FEASIBLE_STEPS] < (tuning.FEASIBLE_SHARE + done**4 / 2) * chunk
            price = float(np.clip(price * tuning.PRICE_STEP ** (1 if is_short else -0.5), *tuning.PRICE_RANGE))

    def _target(self) -> _Target:
        """Places are drawn evenly along the front as it is plotted, so a gap in it gets its share."""
        points, rng = self.points, self._rng
        if len(points) < 2:  # a guess: a size more in every pipe buys about a tenth of the index
            start = points.design(0) if points else self._one_size[rng.integers(len(self._one_size))]
            value = typical_step(self._problem, start) * len(start) * between(self._rng, (1.0, 100.0))
            return _Target(start, 0.0, value, 1.0, 1.0)
        cost, resilience = points.cost, points.resilience
        along = points.along()
        drawn, reach = rng.uniform(-tuning.BEYOND_ENDS, 1 + tuning.BEYOND_ENDS), between(self._rng, tuning.WINDOW)
        at = min(max(drawn, 0.0), 1.0)
        rise, gain = (np.ptp(np.interp([at - reach, at + reach], along, values)) for values in (cost, resilience))
        after = int(np.searchsorted(along, at))
        start, value = points.design(max(after - int(rng.integers(2)), 0)), float(rise / gain)
        if drawn == at:
            return _Target(start, float(np.interp(at, along, resilience)), value, between(self._rng, tuning.KINK), 1.0)
        factor = between(self._rng, tuning.END_FACTOR)
        if drawn > at:
            return _Target(start, 0.0, value * factor, 1.0, factor)
        if least := self._problem.resilience.at_least:
            return _Target(start, least, value, factor, 1.0)
        return _Target(start, 0.0, value / factor, 1.0, 1.0)


def typical_step(problem: SizingProblem, design: Design) -> float:
    """What one size usually costs in this design."""
    rows, upper = np.arange(len(design)), np.minimum(np.maximum(design, problem.smallest + 1), problem.largest)
    steps = np.abs(problem.option_cost[rows, upper] - problem.option_cost[rows, np.maximum(upper - 1, 0)])
    return float(np.exp(np.log(steps[steps > 0]).mean())) if steps.any() else 1.0
