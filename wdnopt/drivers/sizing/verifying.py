"""The half of sizing's driver that has EPANET judge the candidates, and keeps the best that passes."""

import math

from wdnopt.drivers.candidates import Candidates
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.drivers.sizing.long_verifications import LongVerifications
from wdnopt.heuristics.sizing.reduction import Reduction
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.numbers import money
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import (
    Candidate,
    Failed,
    Finished,
    Incumbent,
    Message,
    NearMiss,
    Reduced,
    Rejected,
)
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import Inspection, inspect_design


class VerifyingDriver(LeastCostDriver):
    problem: SizingProblem

    def __init__(self, problem: SizingProblem, settings: Settings, start: Design | None) -> None:
        super().__init__(problem, settings)
        self.design: Design | None = None
        self.inspection: Inspection | None = None
        self.own_pipes = own_pipes(problem)
        self.own_pipes_pass: bool | None = None  # rounded up; None until they have been tried
        self._nearest: NearMiss[Design] | None = None
        self._candidates = Candidates(self, self._better_ones)
        self._candidates.waiting += [] if start is None else [start]
        self._reduced: set[bytes] = set()  # the designs in which no single saving is left
        self._long: LongVerifications | None = None  # None where the driver verifies in its own process

    def _try_own_pipes(self) -> None:
        if self.own_pipes is None:
            return
        rounded_up, nearest, _ = self.own_pipes
        if self._long and not self.settings.scheduler:
            self._candidates.waiting.append(nearest)
            self._launch_verification(self._long, rounded_up)
            return
        self.own_pipes_pass = self._verify(rounded_up)
        if not self.own_pipes_pass and (nearest != rounded_up).any() and self._verify(nearest):
            self.note(
                "The file's own pipes do meet the limits when each takes the nearest size of the catalogue, "
                f"at a cost of {money(life_cost(self.problem, nearest))}."
            )
        if self.design is not None:
            self.tell_all(Incumbent(self.design))

    def nearest_miss(self) -> Inspection | None:
        """EPANET's verdict on the least infeasible design seen, where none was feasible."""
        if self.design is not None:
            return None
        return inspect_design(self.problem, self._nearest.solution if self._nearest else self.problem.largest)

    def finish(self) -> None:
        """A long verification is made after the end only if there would otherwise be no design."""
        if self._long and self._long.design is not None:
            self._candidates.waiting.append(self._long.design)
        if not self._long or self.design is None:
            self._verify_candidates()
        elif (waiting := self._candidates.best()) is not None:
            self.note(
                f"The run ended before EPANET had verified a design costing {money(life_cost(self.problem, waiting))}, "
                f"which takes about {self._long.expected_s:.0f} s with so many hydrants."
            )

    @property
    def is_reduced(self) -> bool:
        return self.design is not None and self.design.tobytes() in self._reduced

    def _take_evident_savings(self) -> None:
        """Reduce a design that no search has reduced, as far as the time allows where the run has ended early."""
        if self.design is None or self.is_reduced:
            return
        has_ended_early = self.stop_reason in ("gap", "completed")
        reduction = Reduction(self.problem, self.design, self.lower_bound or 0.0)
        evaluator = EpanetEvaluator(self.problem, Run(), always_afresh=True)
        with self.catching_signals():
            is_complete = reduction.run(
                evaluator.is_feasible, lambda: not has_ended_early or self.seconds_left <= 0 or bool(self._signal)
            )
        if (reduction.design is self.design or self._verify(reduction.design)) and is_complete:
            self._reduced.add(reduction.design.tobytes())

    def _collect_last_words(self) -> None:
        """At the time limit, a long verification that has begun is let finish, unless a signal comes."""
        super()._collect_last_words()
        if self._long and self._long.job in self.jobs:
            for number in self.jobs.keys() - {self._long.job}:
                self.cancel(number)
            while self.jobs and self._signal is None:
                self._step()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Finished(inspection) if self._long and number == self._long.job:
                self._end_verification(self._long, inspection)
            case Failed() if self._long and number == self._long.job:
                assert self._long.design is not None
                self._candidates.waiting.append(self._long.design)
                self._long = None  # the driver verifies from here on
                self.make_up_for(job.role)
            case Reduced(design):
                self._reduced.add(design.tobytes())
                self._candidates.waiting.append(design)
            case Candidate(design):
                self._candidates.waiting.append(design)
            case NearMiss() if self._nearest is None or message.violation < self._nearest.violation:
                self._nearest = message

    def _advance_verifications(self, is_searching: bool) -> None:
        if self._long:
            self._advance_long_verifications(self._long, is_searching)
        elif self._candidates.is_due or not self.jobs:
            self._verify_candidates()

    def _better_ones(self, designs: list[Design]) -> list[Design]:
        """The distinct ones that would be the best so far, cheapest first."""
        best = (math.inf,) if self.design is None else self._rank(self.design)
        ranked = {self._rank(design): design for design in designs}
        return [ranked[rank] for rank in sorted(ranked) if rank < best]

    def _rank(self, design: Design) -> tuple[float, ...]:
        """At equal cost, a reduced design goes first, and then the larger bore. The order of arrival never counts."""
        return life_cost(self.problem, design), design.tobytes() not in self._reduced, *(-design).tolist()

    def _verify_candidates(self) -> None:
        has_news = bool(self._candidates.waiting)
        self._candidates.verify(self._verify_or_reject)
        if has_news and self.design is not None:
            self.tell_all(Incumbent(self.design))

    def _verify_or_reject(self, design: Design) -> bool:
        if not (has_passed := self._verify(design)):
            self.tell_all(Rejected(design), "search")
        return has_passed

    def _verify(self, design: Design) -> bool:
        """Have EPANET judge a design that would be the best so far, and keep it if it passes."""
        return self._keep_if_passed(design, inspect_design(self.problem, design, fail_fast=True))

    def _keep_if_passed(self, design: Design, inspection: Inspection) -> bool:
        if inspection.verification.passed:
            self.design, self.inspection = design, inspection
            self.set_cost(life_cost(self.problem, design))
        return inspection.verification.passed

    def _advance_long_verifications(self, long: LongVerifications, is_searching: bool) -> None:
        """Verify now and then while the search goes on, and its last design as soon as it ends."""
        if self.is_final or (is_searching and not long.is_due(self.elapsed, self.seconds_left)):
            return
        if long.job is not None and (is_searching or self.seconds_left > 2 * long.reserve_s):
            return
        if (best := self._candidates.best()) is None:
            return
        if long.job is not None and long.design is not None:
            if life_cost(self.problem, long.design) <= life_cost(self.problem, best):
                return
            self.cancel(long.job)  # there is no time for both
            self._candidates.waiting.append(long.design)
        if self.settings.scheduler:  # a cluster may have no worker to spare
            long.began_s = self.elapsed
            self._verify_candidates()
            long.end(self.elapsed, has_passed=self.elapsed - long.began_s > long.expected_s / 2)
        else:
            self._launch_verification(long, self._candidates.waiting.pop(0))

    def _launch_verification(self, long: LongVerifications, design: Design) -> None:
        long.design = design
        long.began_s = self.elapsed
        launched = self._launched
        long.job = self.launch("verification", Task.of(sizing_tasks.verify, self.problem, design))
        self._launched = launched  # the other jobs' seeds must not depend on timing

    def _end_verification(self, long: LongVerifications, inspection: Inspection) -> None:
        design = long.design
        assert design is not None
        long.end(self.elapsed, has_passed := self._keep_if_passed(design, inspection))
        self._candidates.waiting = [other for other in self._candidates.waiting if (other != design).any()]
        if self.own_pipes and (design == self.own_pipes.rounded_up).all():
            self.own_pipes_pass = has_passed
            long.next_s = 0.0  # the search's first design is likely to be far cheaper
        if has_passed:
            self.tell_all(Incumbent(design))
        else:
            self.tell_all(Rejected(design), "search")
