"""The compiled evaluator for many fires: it solves only those that a bound on their drawdown cannot clear.

The screen rests on three facts about a network in which every link's loss rises with its flow.

- A fire lowers no head by more than its flow times the resistance that `bound_drawdowns` finds, either at the hydrant
  or at that node. It raises no head, and changes no flow by more than its own.
- Of fires of one flow, the one at a node lowers that node's head most. For moving the fire to a node adds a flow that
  runs towards it from the other hydrant, and no head falls further than the one where that flow ends.
- For the same reason, the one at a pipe's end draws most through the pipe towards that end.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.evaluator import UNSOLVED, Diagnosis, Violation
from wdnopt.hydraulics.fire_rules import with_hydrants_shut
from wdnopt.hydraulics.newton.case_kernel import bound_drawdowns, solve_case
from wdnopt.hydraulics.newton.case_solver import CaseSolver
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator, diagnosis_of
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.move_kernel import AMOUNT, COUNT
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_LIKELIEST = 8  # fires that are solved first, out of their order, as the likeliest to fail


class FireEvaluator:
    name = CompiledEvaluator.name

    def __init__(self, problem: SizingProblem, run: Run) -> None:
        self.without_fires = CompiledEvaluator(build_system(problem.with_fires(())), run)
        folded = FoldedNetwork(build_system(with_hydrants_shut(problem)))
        self.solver = CaseSolver(problem, folded, with_periods=False)
        self._start, self._end = folded.ends()
        self._is_source = folded.system.is_source[folded.nodes]
        self._surplus_m = np.zeros(len(problem.fires))  # by case: its slack over its bound's, when it was last solved

    def is_feasible(self, design: Design) -> bool:
        if not self.without_fires.is_feasible(design):
            return False
        listed, assured_m = self.doubtful(design, finds_every_violation=False)
        likeliest = listed[np.argsort((assured_m + self._surplus_m)[listed], kind="stable")[:_LIKELIEST]]
        slack_m = self.solver.evaluate(np.append(likeliest, np.setdiff1d(listed, likeliest)), 0.0).least_slack
        if slack_m.min() < 0:
            return False
        self._surplus_m = np.where(np.isfinite(slack_m), slack_m - assured_m, 0.0)
        return True

    def violation(self, design: Design) -> Violation:
        broken, amount = self.without_fires.violation(design)
        in_fires = self._broken(design).sum(axis=0)
        if not amount + in_fires[AMOUNT] < UNSOLVED:
            return Violation(1, UNSOLVED)
        return Violation(broken + int(in_fires[COUNT]), amount + float(in_fires[AMOUNT]))

    def diagnose(self, design: Design) -> Diagnosis | None:
        if (in_periods := self.without_fires.diagnose(design)) is None:
            return None
        solver = self.solver
        amounts = self._broken(design)[:, AMOUNT]
        cases = solver.cases
        worst = int(amounts.argmax())
        if amounts[worst] <= np.abs(in_periods.deficit_m).sum() + in_periods.pipe_violation.clip(0).sum():
            return in_periods
        if not solve_case(solver.equations, solver.balance, cases, worst):
            return None
        period = solver.periods[cases.period[worst]]
        found = diagnosis_of(solver.folded, period, cases.head, cases.flow, solver.balance.option)
        if (short_m := cases.min_head[worst] - cases.head[cases.hydrant[worst]]) > 0:
            found.deficit_m[solver.folded.nodes[cases.hydrant[worst]]] = short_m
        return found

    def doubtful(self, design: Design, finds_every_violation: bool) -> tuple[Ints, Floats]:
        """The cases that must be solved, and by case the slack that its hydrant is sure to have.

        Without `finds_every_violation`, a fire is also cleared of a limit that another on the list would break by more.
        """
        cases = self.solver.cases
        self.solver.go_to(design)
        is_doubtful = np.ones(len(cases.period), dtype=bool)
        assured_m = np.zeros(len(cases.period))
        for period in np.flatnonzero(self.solver.balance.penalty < UNSOLVED).tolist():
            own = cases.period == period
            is_doubtful[own], assured_m[own] = self._screen(period, own, finds_every_violation)
        return np.flatnonzero(is_doubtful), assured_m

    def _broken(self, design: Design) -> Floats:
        return self.solver.evaluate(self.doubtful(design, finds_every_violation=True)[0]).broken

    def _screen(self, period: int, own: Bools, finds_every_violation: bool) -> tuple[Bools, Floats]:
        """For the fires of one period: whether each is in doubt, and its hydrant's assured slack."""
        solver, equations, cases = self.solver, self.solver.equations, self.solver.cases
        hydrant, fire_flow, least_m = cases.hydrant[own], cases.fire_flow[own], cases.min_head[own]
        head, flow = cases.head, cases.flow
        greatest = fire_flow.max()
        bound_drawdowns(equations, solver.balance, period, greatest, solver.inverse, head, flow)
        drawdown_m = fire_flow * solver.inverse.diagonal[hydrant]
        assured_m = head[hydrant] - least_m - drawdown_m
        slack_m = head - equations.min_head[period]
        # A node is covered if the fire there is the hardest test of its head, and of the flows towards it.
        is_hardest = (fire_flow == greatest) & (least_m >= equations.min_head[period, hydrant])
        is_covered = np.zeros(len(head), dtype=bool)
        is_covered[hydrant[is_hardest]] = not finds_every_violation
        is_exposed = ~is_covered & ~(slack_m >= greatest * solver.inverse.diagonal)
        is_doubtful = ~(assured_m >= 0) | (drawdown_m > slack_m[is_exposed].min(initial=np.inf))
        is_doubtful |= (head > equations.max_head[period]).any()
        if (limit_set := equations.limit_set[period]) >= 0:
            present = np.arange(len(flow)), solver.balance.option
            most = equations.max_velocity[limit_set][present] * equations.area[present]
            for towards, ends in ((flow, self._end), (-flow, self._start)):
                tested = ends[towards + greatest * ~self._is_source[ends] > most]
                is_doubtful |= np.isin(hydrant, tested) | (~is_covered[tested]).any()
        return is_doubtful, assured_m
