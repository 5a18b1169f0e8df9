"""The relaxation of design-for-control that all levels share: a vertex LP and its ranges, for each distinct period."""

import math

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.audit import ExcludedError
from wdnopt.models.control.goal_lp import Goal, GoalLayout
from wdnopt.models.control.system import control_system, distinct_periods
from wdnopt.models.network.audit import audit_ranges, audit_rows, pinned
from wdnopt.models.network.domain import Domain, equations_of
from wdnopt.models.network.node_lp import Basis, NodeLp, Relaxed
from wdnopt.models.network.root_domain import root_domain
from wdnopt.problems.control import ControlProblem
from wdnopt.runtime.run import Run

_TIGHTENING_ROUNDS, _TIGHTENING_SHARE = 4, 0.2  # of every flow's range, and the share of the budget that they may take
_ROUNDING_M = 1e-9  # for the rounding as a head is taken back from the LP's datum


class PeriodRelaxation:
    """What the goals of one period share: its LP and its ranges."""

    def __init__(self, layout: GoalLayout, domain: Domain, run: Run) -> None:
        self.layout = layout
        self.domain = domain
        self.lp = NodeLp(layout, run)
        self.basis: Basis | None = None  # of the last root that was solved, as a start for another goal's

    def relax(self, goal: Goal) -> Relaxed | None:
        self.layout.goal = goal
        return self.lp.relax(self.domain, None, math.inf)

    def least(self, goal: Goal) -> float:
        """A lower bound on a goal. It is infinite if no design meets the limits."""
        return math.inf if (relaxed := self.relax(goal)) is None else relaxed.bound + self.layout.constant

    def tighten_valves(self, domain: Domain, relaxed: Relaxed, cutoff: float) -> bool:
        """Minimise and maximise each valve's flow and outlet head, over the LP with its goal under the cutoff.

        The energy row leaves a valve as much slack as the product of those two ranges, and every pipe may use that
        slack to stray from its law. So these few ranges do more for the bound than all the pipes' together.
        Return False if the domain turns out to be empty.
        """
        lp, solver, run, scales = relaxed.lp, self.lp.solver, self.lp.run, self.layout.scales
        solver.limit_row(lp.cost_row, cutoff / scales.cost)
        for link in np.flatnonzero(self.layout.equations.throttled.any(axis=1)):
            outlet = self.layout.equations.end[link]
            head, flow = np.zeros((2, len(lp.programme.cost)))
            head[len(lp.block) + outlet] = 1.0
            flow[: len(lp.block)] = lp.flow * (lp.block == link) / scales.flow
            for side, sign in ((0, 1), (1, -1)):
                if run.done:
                    return True
                run.evaluations += 2
                least_head = solver.solve(run.seconds_left, cost=sign * head).bound + sign * scales.datum - _ROUNDING_M
                least_flow = solver.solve(run.seconds_left, cost=sign * flow).bound * scales.flow
                for ends, least in ((domain.head[0, outlet], least_head), (domain.flow[0, link], least_flow)):
                    ends[side] = sign * max(sign * ends[side], least)
                    if ends[0] > ends[1]:
                        return False
        return True


class Relaxation:
    """Raises UnboundedError for networks that it does not cover."""

    def __init__(self, problem: ControlProblem, run: Run) -> None:
        self.problem, self.run = problem, run
        system = control_system(problem).tolerant()
        self.period_of, self.share = distinct_periods(problem, system)
        self.demand_m3_s = system.demand_m3_s.sum(axis=1)  # by distinct period, as is `share`, of the time
        self.power_unit = float(self.share @ self.demand_m3_s)  # powers are divided by it, and so are in metres
        domains = [root_domain(system, [period]) for period in range(len(self.share))]
        self.periods = [
            PeriodRelaxation(GoalLayout(problem, equations_of(system, [period]), domain, self.power_unit), domain, run)
            for period, domain in enumerate(domains)
            if domain is not None
        ]
        self._is_noisy = system.may_be_cut_off()
        self._lost_a_period = len(self.periods) < len(domains)

    def design_of(self, point: Point) -> Ints:
        """By decision, the place of the point's option."""
        return np.array([own.index(option) for own, option in zip(self.problem.options, point.build, strict=True)])

    def audit(self, simulator: ControlSimulator, point: Point) -> None:
        """Raise ExcludedError unless the ranges and rows admit this accepted point, in every period."""
        if self._lost_a_period:
            raise ExcludedError("by its ranges of flows and heads")
        design = self.design_of(point)
        heads = simulator.heads_m(point)
        for number, period in enumerate(self.periods):
            domain = pinned(period.domain, design, heads[self.period_of.index(number)][None], self._is_noisy[number])
            audit_ranges(period.layout.equations, domain)
            period.layout.goal = Goal((1.0, 0.0, 0.0))
            audit_rows(period.lp, domain)

    def proves_infeasible(self) -> bool:
        """Tighten every flow's range for a few rounds, and say whether some period is left without a solution."""
        if self._lost_a_period:
            return True
        until = self.run.progress + _TIGHTENING_SHARE * (1 - self.run.progress)
        for period in self.periods * _TIGHTENING_ROUNDS:
            if (relaxed := period.relax(Goal((1.0, 0.0, 0.0)))) is None:
                return True
            if relaxed.solution.values is not None:
                period.lp.tighten_by_optimising(period.domain, relaxed, math.inf, until)
        return False

    def available_range(self) -> tuple[float, float]:
        """The least and the greatest mean available power of a design whose resilience is positive, in metres.

        With pumps the LP knows only a lower bound on that power, so the range has no upper end.
        """
        least = float(self.share @ [period.least(Goal((0.0, 0.0, 1.0))) for period in self.periods])
        if self.problem.network.pumps:
            return max(least, 0.0), math.inf
        return max(least, 0.0), -float(self.share @ [period.least(Goal((0.0, 0.0, -1.0))) for period in self.periods])
