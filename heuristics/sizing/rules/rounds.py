"""Runs a heuristic on one restriction of the problem after another, each from the best design so far.

Between rounds, the classes follow the best design's pressures, one of the sizes is swapped for another, and pipes that
grew down a dead end are kept from doing so again. Other pumps are fitted, and energy is linearised anew. The last part
of the run stays with the best design's choices.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.heuristics.sizing.reduction import Reduction
from wdnopt.heuristics.sizing.rules.classes import Classes
from wdnopt.heuristics.sizing.rules.pumping import Pumping, PumpSet, PumpSets, pumping_at, pumps_of
from wdnopt.heuristics.sizing.rules.restriction import OptionTables, Restriction
from wdnopt.heuristics.sizing.rules.size_sets import SizeSet, SizeSets, of_sizes
from wdnopt.heuristics.sizing.rules.taper import DividingSizes, tapered
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Candidate, Hint, Incumbent, Message, NearMiss, Reduced, Rejected, Stalled
from wdnopt.runtime.part import Part
from wdnopt.runtime.run import Run

Heuristic = Callable[[Run, SizingProblem, Design | None], None]  # it is given a restriction, and a start

# All are choices. Shares are of the whole run.
_ROUND_SHARE = 0.04
_RUNS_A_DECISION = 2  # a round has time for at least so many runs of EPANET
_LONGEST_FIRST_SHARE = 0.45
_PLAIN_SHARE = 0.3  # for a first round that ignores energy, whose sensitivities mislead while pipes are far too large
_ROUND_GROWTH = 2.0  # after a round that finds nothing, or when the next has the same restriction
_LATE = 0.7
_MENDING_SHARE = 0.01  # for the single steps from a design that has been tapered, or whose energy was estimated
_PUMP_SETS_SHARE = 0.35  # for the first rounds of all the sets of pumps together
_GROWING_PIPES = 12  # so many, which do most to the cost of energy, are tried one size larger after a round
_STALL_ROUNDS = 8  # without a gain, and twice as long as the last gain took, before a stall is reported


class Rounds:
    def __init__(self, run: Run, problem: SizingProblem, heuristic: Heuristic) -> None:
        self._run, self._problem, self._heuristic = run, problem, heuristic
        self._search = Search(problem, EpanetEvaluator(problem, run), run)
        self._tables = OptionTables(problem)
        self._classes = Classes(problem, run)
        self._dividing = DividingSizes(self._tables, run.rng)
        self._pump_sets = PumpSets(problem, self._search.evaluator, run)
        self._size_sets: SizeSets | None = None  # until a design has had too many sizes
        self._cost_with: dict[SizeSet, float] = {}  # the sets that have been tried
        self._counts: list[dict[str, Any]] = []

    def go(self, start: Design | None) -> None:
        run, search, problem = self._run, self._search, self._problem
        share = usual_share = self._usual_share()
        last: tuple[bytes, PumpSet, bool] | None = None  # the choices of the last round
        stale_rounds = 0
        last_gain = 0.0
        while not run.done:
            search.adopt_incumbent()
            start = start if search.best is None else search.best
            is_late = run.progress > _LATE
            if search.best is not None and problem.pumps:
                self._pump_sets.learn(pumps_of(problem, search.best), search.best)
            reference = self._pump_sets.next_start(problem.largest if start is None else start, is_late)
            start = None if start is None else reference
            is_plain = last is None and problem.energy is not None and not problem.pumps
            pumping = Pumping() if is_plain else pumping_at(problem, reference, run)
            rated = self._rated(reference, may_shift=last is not None and not is_late and run.rng.random() < 0.5)
            sizes = self._next_sizes(is_late)
            allowed = of_sizes(problem, rated, sizes)
            within = self._dividing.within(allowed)
            restriction = Restriction(self._tables, within, pumping)
            choices = self._tables.worthwhile(within).tobytes(), pumping.pumps, is_plain
            needs_longer = last is not None and (choices == last or start is None)
            share = self._next_share(usual_share, share if needs_longer else None, is_plain)
            last = choices

            to_beat = search.best_cost
            found = _Round(search, restriction).best_of(self._heuristic, start, share, self._counts)
            if found is not None and pumping.energy is not None and not problem.rules.broken(found):
                found = self._reduced(found, _most_telling(pumping.energy, found))
            self._pump_sets.learn(pumping.pumps, found)
            if sizes:
                cost = np.inf if found is None else life_cost(problem, found)
                self._cost_with[sizes] = min(cost, self._cost_with.get(sizes, np.inf))
            if found is not None:
                start = found
                self._learn_from(found, rated, allowed)

            has_gained = search.best_cost < to_beat
            stale_rounds = 0 if has_gained or self._pump_sets.is_exploring else stale_rounds + 1
            last_gain = run.progress if has_gained else last_gain
            if stale_rounds >= _STALL_ROUNDS and run.progress > 2 * last_gain:
                run.send(Stalled())

    def _usual_share(self) -> float:
        """Where a design takes long to simulate, a short round would end before its search had got going."""
        run, problem = self._run, self._problem
        began = run.progress
        self._search.evaluator.violation(problem.largest)
        of_one = run.progress - began
        return float(np.clip(_RUNS_A_DECISION * len(problem.option_count) * of_one, _ROUND_SHARE, _LONGEST_FIRST_SHARE))

    def _next_share(self, usual: float, too_short: float | None, is_plain: bool) -> float:
        """`too_short` is the last round's share, if that round found no design or had the same choices."""
        if is_plain:
            return max(usual, _PLAIN_SHARE)
        if self._pump_sets.is_exploring:
            return min(usual, _PUMP_SETS_SHARE / self._pump_sets.count)
        return usual if too_short is None else too_short * _ROUND_GROWTH

    def _rated(self, design: Design, may_shift: bool) -> Bools:
        return self._tables.rated_for(self._classes.pressures_m(design, may_shift))

    def _next_sizes(self, is_late: bool) -> SizeSet | None:
        """None leaves the sizes free."""
        if self._size_sets is None:
            return None
        if not self._cost_with:
            return self._size_sets.best()
        if min(self._cost_with.values()) == np.inf and (safer := self._size_sets.safer_than(self._cost_with)):
            return safer
        best = min(self._cost_with, key=self._cost_with.__getitem__)
        return best if is_late and self._search.best is not None else self._size_sets.next_to(best, self._cost_with)

    def _learn_from(self, found: Design, rated: Bools, allowed: Bools) -> None:
        """`found` meets every limit, but it may have too many sizes or fail to taper."""
        rules, most = self._problem.rules, self._problem.buildable.max_sizes
        if most and len(rules.sizes_in(found)) > most:
            self._size_sets = self._size_sets or SizeSets(self._tables, found, rated)
            return
        self._dividing.learn_from(found)
        if rules.is_growing(found).any():
            mended = tapered(self._tables, found, allowed)
            if self._search.evaluator.is_feasible(mended):
                self._reduced(mended)  # that takes back what the enlarged pipes have made needless

    def _reduced(self, design: Design, growing: Sequence[int] = ()) -> Design:
        """Take single steps from a design that passes, under the whole problem's rules and at its true cost."""
        run, search = self._run, self._search
        until = run.progress + _MENDING_SHARE
        reduction = Reduction(self._problem, design, growing=growing)
        is_complete = reduction.run(search.accepts, lambda: run.done or run.progress > until)
        if search.record(reduction.design) <= search.best_cost and is_complete and not run.done:
            run.send(Reduced(reduction.design))
        return reduction.design


def _most_telling(energy: Floats, design: Design) -> list[int]:
    """The decisions whose next larger option would save most energy."""
    at = np.arange(len(energy))
    saving = energy[at, design[at]] - energy[at, np.minimum(design[at] + 1, energy.shape[1] - 1)]
    return [decision for decision in np.argsort(-saving)[:_GROWING_PIPES].tolist() if saving[decision] > 0]


class _Round:
    """Translates between a heuristic on a restriction, and the search of the whole problem."""

    def __init__(self, search: Search, restriction: Restriction) -> None:
        self._search, self._restriction = search, restriction
        self._found: Design | None = None
        self._told_incumbent: Design | None = None
        self._told_rejected = set(search.rejected)
        self._part: Part

    def best_of(
        self, heuristic: Heuristic, start: Design | None, share: float, counts: list[dict[str, Any]]
    ) -> Design | None:
        """The heuristic's cheapest design, in the whole problem's options."""
        restriction = self._restriction
        with Part(self._search.run, share, self._take, self._news, counts) as self._part:
            heuristic(self._part, restriction.problem, None if start is None else restriction.nearest(start))
        return self._found

    def _take(self, message: Message) -> None:
        search = self._search
        match message:
            case Candidate(solution):
                design, problem = self._restriction.in_whole(solution), search.problem
                if self._found is None or life_cost(problem, design) <= life_cost(problem, self._found):
                    self._found = design
                if not problem.rules.broken(design):
                    cost = search.record(design)
                    if isinstance(message, Reduced) and cost <= search.best_cost and not problem.energy:
                        search.run.send(Reduced(design))
            case NearMiss(solution, violation):
                design = self._restriction.in_whole(solution)
                search.record_near(design, violation + search.problem.rules.broken(design))
            case Stalled():
                self._part.stopped = True
            case _:
                search.run.send(message)

    def _news(self) -> list[Message]:
        search, restriction = self._search, self._restriction
        search.listen()
        news: list[Message] = []
        if search.incumbent is not None and search.incumbent is not self._told_incumbent:
            self._told_incumbent = search.incumbent
            if restriction.holds(search.incumbent):
                news.append(Incumbent(restriction.nearest(search.incumbent)))
        if search.hint is not None:
            news.append(Hint(restriction.nearest(search.hint)))
            search.hint = None
        for key in search.rejected - self._told_rejected:
            self._told_rejected.add(key)
            if restriction.holds(design := np.frombuffer(key, dtype=np.int64)):
                news.append(Rejected(restriction.nearest(design)))
        return news
