"""The task that searches for a front. Points leave it only once EPANET has verified them.

It verifies a sample now and then, so that a run that is cut short has a front, and all that it can at the end.
"""

import time

import numpy as np

from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.annealing import FrontAnnealer
from wdnopt.heuristics.front.climbing import FrontClimber
from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.heuristics.front.points import Points
from wdnopt.hydraulics.epanet.snapshots import SnapshotTaker
from wdnopt.hydraulics.newton.freezing import freezes_faithfully, frozen_system
from wdnopt.hydraulics.resilience import NO_DENOMINATOR
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.front import FrontStart
from wdnopt.runtime.messages import Candidate, Incumbent, Note, Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint

_SAMPLED_AT = (0.02, 0.05, 0.1, 0.17, 0.3, 0.45, 0.6, 0.75)  # shares of the run
_SAMPLE_SHARE, _FIRST_SAMPLE, _MOST_SAMPLED = 0.01, 8, 1000  # of the time for each, and its points
_LAST_SHARE = 0.3  # the most of the time that is kept for verifying at the end
_STARTS_SHARE = 0.3  # the most that trying a start's designs takes
_STRIDES = (64, 8, 1)  # of the passes along the front, so that it is outlined whenever time runs out
_REPORT_INTERVAL_S = 0.1
_LEAST_DISPUTED, _OTHER_RESILIENCE = 4, 0.01  # points of one sample; and a difference that counts as a dispute


class FrontSearch:
    def __init__(self, run: Run, problem: SizingProblem, parameters: FrontParameters, start: FrontStart) -> None:
        self._run, self._problem, self._parameters, self._start = run, problem, parameters, start
        self._judge, self._system = PointJudge(problem), build_system(problem)
        self._verified = list(start.points)
        self._judged = {_key(point.design) for point in start.points}
        self._judging_s = 0.0
        self._judgements = 0
        self._searcher: FrontAnnealer | FrontClimber

    def go(self) -> None:
        run = self._run
        most = self._parameters.points
        while not self._begin():
            if run.done:
                return
            time.sleep(_REPORT_INTERVAL_S)
            self._verified += self._heard()
        for at in run.rng.permutation(len(self._start.designs)).tolist():
            if run.progress < _STARTS_SHARE:
                self._searcher.try_design(self._start.designs[at])
        for share in _SAMPLED_AT:
            if run.progress < share < (end := self._end()):
                self._search(share, end)
                self._publish(min(self._affordable(_SAMPLE_SHARE), _MOST_SAMPLED, most))
        self._search(self._end(), self._end())
        self._publish(min(self._affordable(_LAST_SHARE), most))

    def _begin(self) -> bool:
        """Choose the search. False if that has to wait for a feasible design, under which to freeze the links."""
        problem, system = self._problem, self._system
        compiled: System | None = system
        if self._parameters.evaluator == "epanet" or (system.unmodelled and not freezes_faithfully(problem.network)):
            compiled = None
        elif system.unmodelled:
            if not self._verified:
                return False
            first_run = SnapshotTaker(problem, Run()).frozen_run(self._verified[0].design)
            compiled = frozen_system(problem.network, system, first_run.snapshots) if first_run else None
        if compiled:
            self._use(FrontAnnealer(problem, compiled, self._run, self._new_points()))
        else:
            self._use(FrontClimber(self._judge, system, self._run, self._new_points()))
        return True

    def _new_points(self) -> Points:
        return Points(self._problem, max(int(tuning.CAPACITY * self._parameters.points), tuning.LEAST_CAPACITY))

    def _use(self, searcher: FrontAnnealer | FrontClimber) -> None:
        self._searcher = searcher
        self._run.send(Statistics({"evaluator": "compiled" if isinstance(searcher, FrontAnnealer) else "EPANET"}))
        self._adopt(self._verified)

    def _adopt(self, points: list[SizedPoint]) -> None:
        for point in points:
            if not self._run.done:
                self._searcher.adopt(point)
                self._searcher.points.thin()

    def _heard(self) -> list[SizedPoint]:
        """The points that other tasks have found."""
        points = [point for news in self._run.received() if isinstance(news, Incumbent) for point in news.solution]
        self._judged |= {_key(point.design) for point in points}
        return points

    def _search(self, until: float, end: float) -> None:
        """Both are shares of the run. `end` is where the search is expected to end."""
        run = self._run
        while run.progress < until and not run.done:
            self._verified += (heard := self._heard())
            self._adopt(heard)
            if self._searcher.has_work:
                self._searcher.iterate(end)
            elif run.budget is None:
                time.sleep(_REPORT_INTERVAL_S)
            else:
                break

    def _affordable(self, share: float) -> int:
        """How many points can be verified in this share of the time. With a budget of evaluations, time is no limit."""
        run = self._run
        if run.budget is not None:
            return self._parameters.points if share == _LAST_SHARE else _FIRST_SAMPLE
        if not self._judgements:
            return _FIRST_SAMPLE if run.progress < _STARTS_SHARE and share < _LAST_SHARE else self._parameters.points
        return max(int(share * (run.elapsed + run.seconds_left) * self._judgements / self._judging_s), 2)

    def _end(self) -> float:
        """The share of the run at which the search must end, for its points to be verified."""
        if self._run.budget is not None:
            return 1.0
        count = min(1.2 * len(self._searcher.points) + 2, self._parameters.points)
        return 0.99 - min(count / self._affordable(1.0), _LAST_SHARE)

    def _publish(self, count: int) -> None:
        """Verify and send the weightiest points, as far as they are new and time allows."""
        run = self._run
        points = self._searcher.points
        batch = list[SizedPoint]()
        judged = 0
        disputed = 0
        chosen = [(points.design(place), points.resilience[place]) for place in points.weightiest(count)]
        order = [len(chosen) - 1, *(at for stride in _STRIDES for at in range(0, len(chosen), stride))]
        next_report = run.elapsed + _REPORT_INTERVAL_S
        for design, resilience in (chosen[at] for at in order if chosen):
            if _key(design) in self._judged or (judged and run.seconds_left <= 0):
                continue
            began = run.elapsed
            judged += 1
            self._judged.add(_key(design))
            if (expected := self._searcher.checked(design, resilience)) is not None:
                point = self._judge.point(design)
                batch += [point] if point else []
                disputed += point is None or abs(point.resilience - expected) > _OTHER_RESILIENCE
            if run.elapsed >= next_report:
                batch = self._send(batch)
                next_report = run.elapsed + _REPORT_INTERVAL_S
            self._judging_s += run.elapsed - began
            self._judgements += 1
        self._send(batch)
        run.send(Statistics({"front_turns": dict(self._searcher.iterations), "front_evaluations": run.evaluations}))
        if self._judge.has_seen_no_index:
            run.send(Note(f"Designs were left out whose resilience has no value, since {NO_DENOMINATOR}."))
        if isinstance(self._searcher, FrontAnnealer) and disputed >= max(judged / 2, _LEAST_DISPUTED) and not run.done:
            run.send(Note("The compiled evaluator does not suit this network, so the search went on with EPANET."))
            self._use(FrontClimber(self._judge, self._system, run, self._new_points()))

    def _send(self, batch: list[SizedPoint]) -> list[SizedPoint]:
        """Return a new batch."""
        if batch:
            self._verified += batch
            self._run.send(Candidate(batch))
        return []


def _key(design: Design) -> int:
    return hash(np.ascontiguousarray(design).tobytes())
