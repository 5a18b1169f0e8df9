"""A MILP over one-size steps around a design, on linearised hydraulics. An APPROXIMATION: it only proposes.

EPANET solves the design. The sensitivity update then gives what each step, taken alone, does to every head and
velocity, and the MILP chooses the cheapest set of steps as if those effects added up. It is passed to HiGHS
directly, without Pyomo, because its rows are dense and join it a few at a time.
"""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from wdnopt.arrays import Floats, Ints
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.state import State, tightest
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.limits import MAX_PRESSURE, MIN_PRESSURE
from wdnopt.hydraulics.sensitivity_kernel import bypass, equivalent_flow, head_mismatch
from wdnopt.hydraulics.system import System
from wdnopt.jit import kernel
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_MOST_LINKS = 500  # the effects are a dense table of limits by steps
_ROWS_A_ROUND, _ROUNDS = 25, 20
_NODES, _SECONDS = 300, 2.5
_FLOW_ITERATIONS = 5  # one size changes a flow little, so Newton's method starts close
_LEAST_BYPASS_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class _Steps:
    """By step: a link, and the option one size above or below its own."""

    link: Ints
    option: Ints


@kernel
def _take_step(
    law: Floats, speed: float, flow: float, loss: float, conductance: float, response_across: float
) -> tuple[float, float]:
    """A link's flow under its new `law`, and the change's equivalent flow, in m3/s along its present flow."""
    share, resistance = bypass(conductance, response_across, _LEAST_BYPASS_SHARE)
    new, new_loss = flow, loss
    for _ in range(_FLOW_ITERATIONS):
        new_loss, slope = head_loss(law, new, speed)
        new = abs(new + head_mismatch(loss, resistance, new - flow, new_loss) / (slope + resistance + 1e-12))
    return new, equivalent_flow(share, conductance, new - flow, loss, new_loss)


class Neighbourhood:
    def __init__(self, problem: SizingProblem, system: System, run: Run) -> None:
        self._problem, self._system, self._run = problem, system, run
        self._evaluator = EpanetEvaluator(problem, run)
        links, nodes = np.arange(len(system.start)), len(system.is_source)
        entries = (np.repeat([1.0, -1.0], len(links)), (np.tile(links, 2), np.concatenate([system.start, system.end])))
        self._incidence = coo_array(entries, (len(links), nodes)).tocsc()[:, ~system.is_source]
        self._graph = link_graph(system.start, system.end, nodes)
        alone = np.bincount(problem.decision_of)[problem.decision_of] == 1
        self._movable = problem.pipes[alone & (problem.option_count[problem.decision_of] > 1)]

    def __call__(self, design: Design) -> Design:
        """Return a cheaper design that the linear model takes to be feasible, or the same one."""
        system = self._system
        if not len(self._movable):
            return design
        try:
            states = tightest(list(self._evaluator.states(design)))
        except UnsolvableError:
            return design
        option = np.where(system.decision >= 0, design[system.decision], 0)
        links = np.tile(self._region(), 2)
        options = option[links] + np.repeat([-1, 1], len(links) // 2)
        exists = (options >= self._problem.smallest[system.decision[links]]) & (options < system.option_count[links])
        steps = _Steps(links[exists], options[exists])
        slack, effect = map(np.concatenate, zip(*(self._rows(state, option, steps) for state in states), strict=True))
        taken = self._solve(
            system.cost[steps.link, steps.option] - system.cost[steps.link, option[steps.link]], slack, effect, steps
        )
        proposal = design.copy()
        proposal[system.decision[steps.link[taken]]] = steps.option[taken]
        return proposal

    def _region(self) -> Ints:
        """All pipes that can move or, in a large network, those around a random one."""
        system = self._system
        order = breadth_first_order(self._graph, system.start[self._run.rng.choice(self._movable)], False, False)
        rank = np.full(len(system.is_source), len(order))
        rank[order] = np.arange(len(order))
        return self._movable[np.argsort(rank[system.start[self._movable]], kind="stable")[:_MOST_LINKS]]

    def _losses(self, links: Ints, options: Ints, flows: Floats, speed: Floats) -> Floats:
        laws = self._system.laws
        return np.array(
            [head_loss(laws[link, k], q, speed[link]) for link, k, q in zip(links, options, flows, strict=True)]
        ).T

    def _rows(self, state: State, option: Ints, steps: _Steps) -> tuple[Floats, Floats]:
        """The room under each limit, and what each step alone adds to it. The step's own pipe is taken exactly."""
        system, incidence, flow = self._system, self._incidence, np.abs(state.flow_m3_s)
        links, speed = np.arange(len(flow)), system.speed[system.period_of[state.key]]
        loss, slope = self._losses(links, option, flow, speed)
        conductance = 1 / np.where(system.one_way & (flow == 0), CLOSED_RESISTANCE, slope.clip(1e-4))
        response = splu((incidence.T @ diags_array(conductance) @ incidence).tocsc()).solve(
            incidence[steps.link].T.toarray()
        )
        drops, own = incidence @ response, (steps.link, np.arange(len(steps.link)))
        taken = [
            _take_step(system.laws[link, k], speed[link], flow[link], loss[link], conductance[link], across)
            for link, k, across in zip(steps.link, steps.option, drops[own], strict=True)
        ]
        old, (new, injected) = flow[steps.link], np.array(taken).T
        sign = np.where(state.flow_m3_s >= 0, 1.0, -1.0)
        head_rise, junctions = -response * (injected * sign[steps.link]), ~system.is_source
        rows = [
            (-state.breaches[MIN_PRESSURE][junctions], head_rise),
            (-state.breaches[MAX_PRESSURE][junctions], -head_rise),
        ]
        if np.isfinite(most := system.greatest_flow_m3_s(system.period_of[state.key])).any():
            # The rows are in m/s: the flow to spare, over the pipe's area.
            area, limit = system.area_m2[links, option], system.velocity_limit_m_s(most)
            speed_up = -drops * (injected * sign[steps.link]) * (sign * conductance / area)[:, None]
            speed_up[own] = new / system.area_m2[steps.link, steps.option] - old / area[steps.link]
            speed_up[own] -= limit[steps.link, steps.option] - limit[links, option][steps.link]
            rows.append((limit[links, option] - flow / area, -speed_up))
        slack, effect = map(np.concatenate, zip(*rows, strict=True))
        may_bind = slack + effect.clip(None, 0).sum(axis=1) < 0
        return slack[may_bind], effect[may_bind].astype(np.float32)

    def _solve(self, cost: Floats, slack: Floats, effect: Floats, steps: _Steps) -> Ints:
        """Rows join the model as solutions break them: first the LP's solutions, then the MILP's."""
        highs: Any = highspy.Highs()
        seconds = self._run.seconds_left if self._run.budget else min(_SECONDS, self._run.seconds_left / 10)
        for name, value in (("output_flag", False), ("mip_max_nodes", _NODES), ("mip_rel_gap", 0.02)):
            highs.setOptionValue(name, value)
        count, columns = len(cost), np.arange(len(cost))
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsCost(count, columns, cost)
        order = np.argsort(steps.link, kind="stable")
        for first in np.flatnonzero(np.diff(steps.link[order]) == 0):
            highs.addRow(0, 1, 2, order[first : first + 2], np.ones(2))  # up or down, not both
        values, waiting = 1.0 * (cost < 0), np.ones(len(slack), dtype=bool)

        def add_broken_rows() -> bool:
            room = np.where(waiting, slack + effect @ values, 0.0)
            broken = np.argsort(room)[: np.count_nonzero(room < -1e-4)]
            for row in broken[:: len(broken) // _ROWS_A_ROUND + 1]:
                entries, waiting[row] = np.flatnonzero(np.abs(effect[row]) > 1e-5), False
                highs.addRow(-max(slack[row], 0.0), math.inf, len(entries), entries, effect[row, entries].astype(float))
            return len(broken) > 0

        for rounds in (_ROUNDS, 2):
            highs.setOptionValue("time_limit", seconds)
            for attempt in range(rounds):
                if not add_broken_rows() and attempt > 0:
                    break
                highs.run()
                if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                    return columns[:0]
                values = np.array(highs.getSolution().col_value)
            highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
        return columns[values > 0.5] if cost @ values < 0 else columns[:0]
