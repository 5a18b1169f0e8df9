"""The search for a front under rules of building, or with pumps or energy: one search for each of a few restrictions.

The first leaves the sizes free, and outlines the front. Each later one takes its classes, sizes, pumps and prices of
energy from one design of that outline, so it does best near that design. The driver keeps the best points of them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.drivers.front.search import FrontSearch
from wdnopt.drivers.fronts import evenly_spread
from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.heuristics.sizing.rules.classes import Classes
from wdnopt.heuristics.sizing.rules.pumping import fitted_with, other_pumps, pumping_at, pumps_of
from wdnopt.heuristics.sizing.rules.restriction import OptionTables, Restriction
from wdnopt.heuristics.sizing.rules.size_sets import SizeSets, of_sizes
from wdnopt.heuristics.sizing.rules.taper import tapered
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.archive import CostFront
from wdnopt.results.front import FrontStart
from wdnopt.runtime.messages import Candidate, Incumbent, Message
from wdnopt.runtime.part import Part
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint

# All are choices.
_OUTLINE_SHARE = 0.25  # of the run
_PUMPS_SHARE = 0.1  # at most, for trying other pumps
_ANCHORS = 6  # designs of the outline that get a restriction
_MOST_STARTS = 50  # designs that each search begins with


class FrontUnderRules:
    def __init__(self, run: Run, problem: SizingProblem, parameters: FrontParameters) -> None:
        self._run, self._problem, self._parameters = run, problem, parameters
        self._tables, self._classes, self._judge = OptionTables(problem), Classes(problem, run), PointJudge(problem)
        self._outline = CostFront()  # its designs may have too many sizes
        self._counts: list[dict[str, Any]] = []

    def go(self, start: FrontStart) -> None:
        run, largest = self._run, self._problem.largest
        for point in start.points:
            self._outline.add(point)
        self._search(largest, self._rated(largest), _OUTLINE_SHARE, [*start.designs, *_designs(start.points)])
        self._try_other_pumps()
        anchors = evenly_spread(_designs(self._outline.points), _ANCHORS) or [largest]
        distinct = {self._key(anchor): anchor for anchor in anchors}
        for left, anchor in zip(range(len(distinct), 0, -1), distinct.values(), strict=True):
            if not run.done:
                share = (1 - run.progress) / left
                self._search(anchor, self._allowed_near(anchor), share, _designs(self._outline.points))

    def _key(self, anchor: Design) -> tuple:
        """Anchors with the same key have the same restriction."""
        if self._problem.energy:
            return (anchor.tobytes(),)
        return self._allowed_near(anchor).tobytes(), pumps_of(self._problem, anchor)

    def _try_other_pumps(self) -> None:
        """Under the pipes of some designs of the outline."""
        problem, run = self._problem, self._run
        until = run.progress + _PUMPS_SHARE
        for design in evenly_spread(_designs(self._outline.points), _ANCHORS):
            for pumps in dict.fromkeys(other_pumps(problem, pumps_of(problem, design))):
                if run.done or run.progress > until:
                    return
                run.evaluations += 1
                if (point := self._judge.point(fitted_with(problem, design, pumps))) and self._outline.add(point):
                    run.send(Candidate([point]))

    def _rated(self, design: Design) -> Bools:
        return self._tables.rated_for(self._classes.pressures_m(design))

    def _allowed_near(self, design: Design) -> Bools:
        rated = self._rated(design)
        if not self._problem.buildable.max_sizes:
            return rated
        return of_sizes(self._problem, rated, SizeSets(self._tables, design, rated).best())

    def _search(self, anchor: Design, allowed: Bools, share: float, designs: list[Design]) -> None:
        restriction = Restriction(self._tables, allowed, pumping_at(self._problem, anchor, self._run))
        starts = [restriction.nearest(design) for design in evenly_spread(designs, _MOST_STARTS)]
        # A network with valves is frozen under a verified point, so the search is given one if it can be.
        judged = map(PointJudge(restriction.problem).point, [*starts[:1], *starts[-1:], restriction.problem.largest])
        points = [point for point in judged if point]
        take = partial(self._take, restriction, allowed)
        with Part(self._run, share, take, partial(self._news, restriction), self._counts) as part:
            take(Candidate(points))
            FrontSearch(part, restriction.problem, self._parameters, FrontStart(starts, points)).go()

    def _take(self, restriction: Restriction, allowed: Bools, message: Message) -> None:
        """Points go to the driver once they taper, and have been verified under the whole problem's rules."""
        if not isinstance(message, Candidate):
            self._run.send(message)
            return
        found = [_in(self._problem, point, restriction.in_whole(point.design)) for point in message.solution]
        for point in found:
            self._outline.add(point)
        judged = (self._judge.point(tapered(self._tables, point.design, allowed)) for point in found)
        if verified := [point for point in judged if point]:
            self._run.send(Candidate(verified))

    def _news(self, restriction: Restriction) -> list[Message]:
        heard = [point for news in self._run.received() if isinstance(news, Incumbent) for point in news.solution]
        for point in heard:
            self._outline.add(point)
        held = [point for point in heard if restriction.holds(point.design)]
        return [Incumbent([_in(restriction.problem, point, restriction.nearest(point.design)) for point in held])]


def _designs(points: Sequence[SizedPoint]) -> list[Design]:
    return [point.design for point in points]


def _in(problem: SizingProblem, point: SizedPoint, design: Design) -> SizedPoint:
    """The same point as a design of this problem, and at its prices."""
    return replace(point, options=design.astype(np.int16), cost=life_cost(problem, design))
