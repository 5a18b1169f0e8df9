"""Walks from design to design by linear responses, with one run of EPANET for each step.

A step proposes many changes at once. If its run breaks limits, the response of that run mends them, so a bold step
is seldom lost. When steps stop paying, the walk is shaken by false prices, and descends again.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from wdnopt.arrays import Floats
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search.operated import tuning
from wdnopt.heuristics.sizing.search.operated.binding_fires import BindingFires
from wdnopt.heuristics.sizing.search.operated.knapsack_kernel import FORBIDDEN
from wdnopt.heuristics.sizing.search.operated.plant import Plant
from wdnopt.heuristics.sizing.search.operated.proposal import Daring, Proposal
from wdnopt.heuristics.sizing.search.operated.response import Response
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M
from wdnopt.hydraulics.epanet.recorder import Recording
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Statistics


@dataclass(eq=False)
class Visit:
    """A design that has been run."""

    plant: Plant
    recording: Recording

    def __post_init__(self) -> None:
        self.design, self.cost = self.recording.design, self.plant.problem.cost(self.recording.design)
        self._breach, self._worst_step = self.plant.tightest(self.recording)
        self.violation = float(self._breach.clip(0).sum() + self.recording.shortfall.max(initial=0))
        self.is_absurd = self._breach.max() > CUT_OFF_HEAD_M
        self.passes = self.violation == 0 if self.recording.is_accepted is None else self.recording.is_accepted

    @cached_property
    def response(self) -> Response:
        return Response(self.plant, self.recording, self._breach, self._worst_step)


def _key(design: Design) -> bytes:
    return blake2b(design.tobytes(), digest_size=8).digest()


class Walk:
    """`system` is that of `with_hydrants_shut(search.problem)`."""

    def __init__(self, search: Search, system: System) -> None:
        self.search, self.problem, self.run, self.rng = search, search.problem, search.run, search.rng
        self.fires = BindingFires(search.problem, search.run)
        self.recorder = self.fires.whole
        self.plant = Plant(search.problem, system, self.recorder)
        self.boldness, self.counts = tuning.FIRST_BOLDNESS, Counter[str]()
        needs_checks = search.problem.cases or system.resilience  # a sketch has neither load cases nor an index
        self._sketches: bool | None = False if needs_checks else None  # None until it has been tried
        self._work = {"checked": 0.0, "sketched": 0.0}
        self._unchecked: list[tuple[float, Design]] = []  # sketched designs that beat the best, the cheapest last
        self._common: Design | None = None  # the incumbent that was heard last
        self._seen: set[bytes] = set()  # the designs that have been run
        self._held: list[int] = []  # decisions that proposals must leave as they are
        self._check_s = 0.0  # what the last checked run took
        self._neighbours = abs(self.plant.inflow) @ abs(self.plant.inflow).T  # by link and link

    def go(self, start: Design | None) -> None:
        """`home` is the design that is shaken, and `stale` counts the shakes since it last gained."""
        home, stale, given = None, 0, start
        patience = max(tuning.LEAST_PATIENCE, tuning.PATIENCE * len(self.problem.largest))
        while not self.run.done:
            if (home := self._heard(home) or home) is None:
                home, start, stale = self._first_visit(start), None, 0
                home = home and self.descend(home)
            elif (shaken := self.shake(home)) is not None:
                found = self.descend(shaken, home.cost)
                stale = 0 if found.cost < home.cost * (1 - tuning.STALE_GAIN) else stale
                heat = tuning.HEAT * max(1 - self.run.progress, 0.0) * self.rng.exponential()
                home = found if found.cost < home.cost * (1 + heat) else home
            if (stale := stale + 1) > patience:
                # The first descent settles which ways the water takes, so another may end much lower.
                is_late = self.run.progress > tuning.RESTARTS_UNTIL
                home, start = None, self.search.best if is_late else given if self.rng.random() < 0.5 else None
            self.run.send(Statistics({"steps": dict(self.counts)}))

    def descend(self, visit: Visit, to_beat: float = math.inf) -> Visit:
        """Step while that pays. A descent that is still above `to_beat` is given up at its first poor step."""
        stale = 0
        while stale < (tuning.STALE_STEPS if visit.cost < to_beat else 1) and not self.run.done:
            visit = self._heard(visit) or visit
            design = self._propose(visit, self.problem.option_cost)
            if self.problem.cost(design) >= visit.cost or _key(design) in self._seen:
                stale += 1
                continue
            found = self.mend(self.visit(design), visit.cost)
            has_gained = found is not None and found.cost < visit.cost
            self.counts["gained" if has_gained else "failed"] += 1
            factor = tuning.BOLDER if has_gained else tuning.WARIER
            self.boldness = float(np.clip(self.boldness * factor, *tuning.BOLDNESS_RANGE))
            stale = 0 if found is not None and found.cost < visit.cost * (1 - tuning.STALE_GAIN) else stale + 1
            visit = found if found is not None and has_gained else visit
        return visit

    def shake(self, visit: Visit) -> Visit | None:
        """Step under false prices in one district, so that water finds other ways; or leap, or force a size."""
        self.counts["shaken"] += 1
        design, prices = visit.design, self.problem.option_cost
        # Pipes are drawn by what they could save, but every one has some chance.
        saving = prices[np.arange(len(design)), design] - prices.min(axis=1)
        odds = saving + tuning.LEAST_ODDS * saving.mean() + 1e-9
        odds /= odds.sum()
        if len(self.plant.tanks) and self.rng.random() < tuning.LEAP_ODDS:
            design = self._leap(visit)
        elif self.rng.random() > tuning.KICK_ODDS:
            size = int(self._between(tuning.DISTRICT_SIZE) * max(len(design) / tuning.DISTRICT_SCALE, 1.0))
            centre = self.rng.choice(self.plant.leader, p=odds)
            near = breadth_first_order(self._neighbours, centre, return_predecessors=False)[:size]
            noise = self._between(tuning.PRICE_NOISE) * self.rng.normal(size=len(design))
            design = self._propose(visit, prices * np.exp(noise * np.isin(self.plant.leader, near))[:, None])
        for _ in range(tuning.KICKS):
            if _key(design) in self._seen:
                design = self._kicked(design, int(self.rng.choice(len(design), p=odds)))
        dearest = visit.cost * (1 + tuning.DEAREST_SHAKE / math.sqrt(len(design)))
        found = self.mend(self.visit(design), dearest)
        if found is not None and self._held and not self.run.done:
            design = self._propose(found, prices)
            if _key(design) not in self._seen:
                found = self.mend(self.visit(design), found.cost) or found
        self._held.clear()
        return found

    def _leap(self, visit: Visit) -> Design:
        """Step as if tanks need not recover. Slower filling shifts a pump's cycle, which may then end higher again."""
        stiffness = np.where(self.rng.random(len(self.plant.system.start)) < self.rng.random(), 1.0, tuning.STIFFNESS)
        reach, filling = tuning.REACH * tuning.BOLDNESS_RANGE[1], self._between(tuning.LEAP_FILLING)
        daring = Daring(self._between(tuning.LEAP_DOUBT), reach, filling, stiffness, self.problem.option_cost, False)
        return self._solved(visit, daring)

    def _kicked(self, design: Design, decision: int) -> Design:
        """Give a decision another option, most likely one of a like price, and hold it while the others adapt."""
        prices = self.problem.option_cost[decision, : self.problem.option_count[decision]]
        apart = np.abs(prices - prices[design[decision]]) / (prices[design[decision]] + prices + 1e-9)
        odds = apart * np.exp(-apart / tuning.KICK_SPREAD) + 1e-9
        odds[: self.problem.smallest[decision]] = 0.0
        kicked = design.copy()
        kicked[decision] = self.rng.choice(len(odds), p=odds / odds.sum())
        self._held.append(decision)
        return kicked

    def mend(self, visit: Visit | None, to_beat: float = math.inf, tries: int = tuning.MENDINGS) -> Visit | None:
        """Change as little as will meet the limits, again and again, until a run passes."""
        for _ in range(tries):
            if visit is None or visit.passes or visit.is_absurd or self.run.done:
                break
            self.search.record_near(visit.design, visit.violation)
            change = (
                self.problem.option_cost - self.problem.option_cost[np.arange(len(visit.design)), visit.design, None]
            )
            cost = np.maximum(change, -tuning.MENDING_CUT_PRICE * change)
            stiffness = np.full(len(self.plant.system.start), tuning.STIFFNESS)
            daring = Daring(tuning.MENDING_DOUBT, tuning.LEAST_REACH, tuning.FILLING, stiffness, cost)
            design = self._solved(visit, daring)
            if np.array_equal(design, visit.design) or self.problem.cost(design) >= to_beat:
                break
            self.counts["mended"] += 1
            visit = self.visit(design)
        return visit if visit is not None and visit.passes else None

    def visit(self, design: Design) -> Visit | None:
        """Run the design, and record it if it is the best so far. None if the run is of no use, or time is up."""
        if self.run.done:
            return None
        self._seen.add(_key(design))
        is_sketch = bool(self._sketches) and self.search.best is not None
        if (recording := self._recording(design, is_sketch)) is None:
            return None
        visit = Visit(self.plant, recording)
        if visit.passes and not is_sketch:
            self.search.record(design)
        elif visit.passes and visit.cost < (self._unchecked[-1][0] if self._unchecked else self.search.best_cost):
            self._unchecked.append((visit.cost, design))
        if self._sketches is None and not self.run.done:
            checked, is_sketched = self._work["checked"], self._recording(design, True) is not None
            self._sketches = is_sketched and self._work["sketched"] < tuning.SKETCH_WORK * checked
        self._check_sketches()
        return visit

    def _recording(self, design: Design, is_sketch: bool) -> Recording | None:
        began = self.run.elapsed
        recording = self.recorder.sketch(design) if is_sketch else self.fires.record(design, self.search.best_cost)
        self._check_s = self._check_s if is_sketch else self.run.elapsed - began
        if recording is not None:
            steps, links = recording.flow_m3_s.shape
            step_work = tuning.SKETCHED_STEP_WORK if is_sketch else tuning.CHECKED_STEP_WORK
            self._work["sketched" if is_sketch else "checked"] += recording.trials * links + steps * step_work
        return recording

    def _check_sketches(self) -> None:
        """Check the cheapest sketched design by the full rules, and the next ones only if it fails."""
        is_due = self._work["checked"] < tuning.CHECKING_SHARE * sum(self._work.values())
        is_late = self.run.progress > tuning.LATE or self.run.seconds_left < tuning.LAST_CHECKS * self._check_s
        while self._unchecked and (is_due or is_late) and not self.run.done:
            cost, design = self._unchecked.pop()
            if cost >= self.search.best_cost:
                continue
            recording = self._recording(design, is_sketch=False)
            if recording is not None and recording.is_accepted:
                self.search.record(design)
            else:
                self.counts["misled by a sketch"] += 1

    def _propose(self, visit: Visit, cost: Floats) -> Design:
        links, boldness = len(self.plant.system.start), self.boldness
        is_loose = self.rng.random(links) < tuning.LOOSE_SHARE * self.rng.random()
        stiffness = np.where(is_loose, 1.0, tuning.STIFFNESS)
        reach = max(tuning.REACH * boldness, tuning.LEAST_REACH)
        daring = Daring(self._between(tuning.DOUBT), reach, tuning.FILLING * boldness, stiffness, cost)
        return self._solved(visit, daring)

    def _solved(self, visit: Visit, daring: Daring) -> Design:
        cost = daring.cost.copy()
        cost[self._held] = FORBIDDEN
        cost[self._held, visit.design[self._held]] = 0.0
        return Proposal(visit.response, daring._replace(cost=cost), self.rng).solve()

    def _heard(self, visit: Visit | None) -> Visit | None:
        """Another worker's design, if it is the best so far, with this worker's own gains where they carry over."""
        search = self.search
        search.listen()
        common, incumbent, own = self._common, search.incumbent, search.best
        self._common = incumbent
        if incumbent is None or incumbent is common or (cost := self.problem.cost(incumbent)) >= search.best_cost:
            return None
        search.record(incumbent)
        if visit is not None and visit.cost <= cost:
            return None
        if common is not None and own is not None:
            merged = np.where(incumbent == common, own, incumbent)
            is_apart = np.mean(incumbent != common) < tuning.MERGED_BELOW
            if is_apart and self.problem.cost(merged) < cost and (found := self.mend(self.visit(merged), cost)):
                self.counts["merged"] += 1
                return found
        return self.mend(self.visit(incumbent))

    def _first_visit(self, start: Design | None) -> Visit | None:
        """Mend the given design, or else one of its own making; and where that fails, repair it by plain trials."""
        if start is None:
            # Later starts give each pipe a size of its own, or the water would always take the same ways.
            is_first, smallest = self.counts["started"] == 0, self.problem.smallest
            count = self.problem.option_count - smallest
            least = self.rng.random() * tuning.FIRST_SIZE
            share = tuning.FIRST_SIZE if is_first else self.rng.uniform(least, 1.0, len(count))
            start = smallest + (share * count).astype(np.int64)
        self.counts["started"] += 1
        if (found := self.mend(self.visit(start), tries=tuning.FIRST_MENDINGS)) is not None or self.run.done:
            return found
        if self.counts["started"] % tuning.STARTS_A_REPAIR or (mended := repair(self.search, start, 0)) is None:
            return None
        return self.mend(self.visit(mended))

    def _between(self, span: tuple[float, float]) -> float:
        """Drawn evenly on a logarithmic scale."""
        return float(np.exp(self.rng.uniform(*np.log(span))))
