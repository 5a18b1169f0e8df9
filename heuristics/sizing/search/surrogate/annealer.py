"""Cools a design on a surrogate of its active set, and evaluates every case before it calls a design feasible.

As in the breakout method (Morris, 1993), each limit has a penalty weight of its own, which rises while it is broken.
Here it also falls slowly otherwise. A limit that is dear to meet gets a high weight, without freezing all the others.
Temperatures and weights are in typical steps, and work is in steps of the walk.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.episode import Episode, geometric
from wdnopt.heuristics.sizing.search.costs import is_mostly_new, typical_step
from wdnopt.heuristics.sizing.search.surrogate import step_kernel as kernels
from wdnopt.heuristics.sizing.search.surrogate.active_set import active_set
from wdnopt.heuristics.sizing.search.surrogate.rows_kernel import PipeTables, fill_pipes, fill_rows
from wdnopt.heuristics.sizing.search.surrogate.sites_kernel import Sites
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.case_kernel import CaseResults
from wdnopt.hydraulics.newton.case_solver import CaseSolver
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    tolerance_m: float = 2e-3  # of the solutions within a walk. Those of a full evaluation are tight.
    last_temperature: float = 0.02
    negligible: float = 0.3  # of the temperature, falling to 0 at the end: a penalty that may go unnoticed
    chunks: int = 250  # of an episode; temperature and weights change between them
    chunk_work: tuple[int, int] = (200, 4000)  # the least and the most
    chunk_work_a_decision: int = 8
    # A weight starts high, so that a walk with little time stays feasible.
    # Down to the usual weight, it falls fast once its limit has been met for some chunks.
    first_weight: float = 30.0
    usual_weight: float = 0.3
    calm_chunks: int = 15
    weight_range: tuple[float, float] = (0.04, 1e6)
    # Two figures steer a weight: its rise after a chunk that ends with the limit broken, and how often the limit is
    # broken when the weight is steady. That share falls to 0 at the end.
    steering_of_sizes: tuple[float, float] = (0.07, 0.15)
    steering_of_works: tuple[float, float] = (0.2, 0.5)  # one main gives way to another only through designs that fail
    active_set_life: int = 4  # it is chosen again after so many times the work of choosing it
    repair_rounds: int = 8  # each begins with a full evaluation
    repair_chunks: int = 40  # the most in one round
    repair_rise: float = 1.5  # the factor on a broken limit's weight after each


PARAMETERS = Parameters()
_PROHIBITIVE = 1e4  # typical steps, for an option that is too narrow for its flow


class SurrogateAnnealer:
    """`folded` has the system of `with_hydrants_shut(problem)`. It knows nothing of a limit on resilience.

    `found` is given every design that passes a full evaluation. Weights carry over between coolings.
    """

    def __init__(
        self, problem: SizingProblem, folded: FoldedNetwork, run: Run, found: Callable[[Design], object]
    ) -> None:
        self.problem, self.run, self._found = problem, run, found
        self.solver = CaseSolver(problem, folded, with_periods=True)
        self.loose = self.solver.equations._replace(tolerance=PARAMETERS.tolerance_m)
        self.pipes = _pipe_tables(self.solver)
        self.sites = Sites.of(problem)
        limits = 2 * (2 * len(folded.nodes) + len(folded.links))  # in cases with a hydrant, and in those without
        self.weight = np.full(limits, PARAMETERS.first_weight, dtype=np.float32)
        self.calm = np.full(limits, PARAMETERS.calm_chunks)  # by limit, the chunks since it was broken
        self._steering = PARAMETERS.steering_of_sizes if is_mostly_new(problem) else PARAMETERS.steering_of_works
        self._last: tuple[Design, CaseResults] | None = None

    def evaluate(self, design: Design) -> CaseResults:
        """Solve every case, and leave the solver with this design."""
        self.solver.go_to(design)
        if self._last is None or not np.array_equal(design, self._last[0]):
            self._last = design.copy(), self.solver.evaluate()
            self.run.count_steps(1)
        return self._last[1]

    def passes(self, design: Design) -> bool:
        if self.evaluate(design).least_slack.min() < 0:
            return False
        self._found(design.copy())
        return True

    def first_violation_m(self, design: Design) -> float:
        """The worst violation in the first cases that show any, or 0. It is quick for a design near the last one.

        The cases that were tightest at the changed pipes are solved first, and then those that had least slack.
        """
        self.solver.go_to(design)
        self.run.count_steps(1)
        if self._last is None:
            return max(-float(self.solver.evaluate(stops_below_m=0.0).least_slack.min()), 0.0)
        last_design, last = self._last
        is_changed = (self.pipes.decision >= 0) & (design != last_design)[self.pipes.decision]
        ends = self.solver.folded.ends()[:, is_changed]
        slack = self.solver.evaluate(np.unique(last.worst[:, ends])).least_slack.min()
        if slack >= 0:
            slack = self.solver.evaluate(np.argsort(last.least_slack, kind="stable"), 0.0).least_slack.min()
        return max(-float(slack), 0.0)

    def learn_from(self, other: "SurrogateAnnealer") -> None:
        """Take over the weights, and the flows to start from, of an annealer on nearly the same system."""
        if not np.array_equal(self.solver.folded.links, other.solver.folded.links):
            return
        self.weight, self.calm = other.weight, other.calm
        cases, other_cases = self.solver.cases, other.solver.cases
        if np.array_equal(cases.draw, other_cases.draw):
            cases.starts[:] = other_cases.starts
            cases.holder[:] = other_cases.holder

    def anneal(self, design: Design, temperature: float, episode: Episode, region: Ints | None = None) -> Design:
        """Cool, with steps that start in the region, and repair what is then broken. Return where that ends."""
        region = np.arange(len(design)) if region is None else region
        work = _chunk_work(len(region), episode.steps / PARAMETERS.chunks)
        walk = None
        to_beat = math.inf
        for done in episode.chunks(self.run, work):
            if walk is None or walk.is_outdated:
                to_beat = self._check_best(walk, to_beat)
                walk = _ActiveWalk(self, design, region)
                if not walk.is_solved:
                    return design
            now = geometric(temperature, PARAMETERS.last_temperature, done)
            walk.take_steps(kernels.Regime(now, PARAMETERS.negligible * now * (1 - done), only_repairs=False), work)
            rise, broken_share = self._steering
            walk.update_weights(if_broken=1 + rise, if_met=1 - rise * broken_share * (1 - done**4))
            design = walk.state.design
        self._check_best(walk, to_beat)
        return self.repaired(design)

    def forget_weights(self) -> None:
        """Start them low, so that a design grows from nothing by the changes that do most for their cost."""
        self.weight[:] = PARAMETERS.weight_range[0]

    def repaired(self, design: Design) -> Design:
        """Raise the weights of broken limits until they are met. The design that is returned may still fail."""
        work = _chunk_work(len(design))
        for _ in range(PARAMETERS.repair_rounds):
            if self.run.done or self.passes(design):
                break
            walk = _ActiveWalk(self, design, np.arange(len(design)))
            if not walk.is_solved:
                break
            before = self.weight.copy()
            # The weights start well below those that a cooling has found, so that cheap remedies come first.
            walk.state.weight[:] = np.minimum(walk.state.weight, (walk.state.weight / 20).clip(PARAMETERS.usual_weight))
            for _ in Episode(PARAMETERS.repair_chunks * work, 1.0).chunks(self.run, work):
                walk.take_steps(kernels.Regime(temperature=0.0, negligible=0.0, only_repairs=True), work)
                if walk.rows.slack.min(initial=0) >= 0:
                    break
                walk.update_weights(if_broken=PARAMETERS.repair_rise, if_met=1.0)
            self.weight = np.sqrt(before * np.maximum(self.weight, before))  # those at the end would freeze a walk
            design = walk.state.design
        return design

    def _check_best(self, walk: "_ActiveWalk | None", to_beat: float) -> float:
        """Evaluate the cheapest design that the surrogate took to be feasible. Return the cost to beat from now on."""
        if walk is None or walk.state.tally[kernels.BEST_COST] == math.inf or self.run.done:
            return to_beat
        cost = self.problem.cost(walk.state.best)
        return cost if cost < to_beat and self.passes(walk.state.best) else to_beat


class _ActiveWalk:
    """A walk under one active set."""

    def __init__(self, annealer: SurrogateAnnealer, design: Design, region: Ints) -> None:
        self._annealer = annealer
        problem, solver = annealer.problem, annealer.solver
        results = annealer.evaluate(design)
        self.rows, self._limits, overspeed = active_set(solver, annealer.pipes, results)
        self._arrays = annealer.loose, solver.balance, solver.cases, solver.inverse
        self.is_solved = results.least_slack.min() > -UNSOLVED
        if self.is_solved:
            self.is_solved = fill_rows(*self._arrays, annealer.pipes, self.rows, annealer.run.kernel_seed())
        rows = len(self._limits)
        too_narrow = np.where(overspeed > 0, _PROHIBITIVE * (1 + overspeed), 0.0)
        step = typical_step(problem, design)
        self.state = kernels.SurrogateWalk(
            design=design.copy(),
            best=design.copy(),
            tally=np.array([0.0, math.inf, 0.0, 0.0]),
            region=region,
            smallest=problem.smallest.copy(),
            cost=solver.choices.cost / step + too_narrow,
            sites=annealer.sites._replace(cost=annealer.sites.cost / step),
            weight=annealer.weight[self._limits],
            moved=np.zeros((2, rows), dtype=np.float32),
            trial=np.zeros((2, rows), dtype=np.float32),
            trial_moved=np.zeros((2, rows), dtype=np.float32),
            is_due=np.zeros(rows, dtype=bool),
            decisions=np.zeros(2, dtype=np.int64),
            options=np.zeros(2, dtype=np.int64),
        )
        solving = 2 * kernels.SOLVE_WORK * (solver.cases.draw[-1] + 1) + kernels.ROW_WORK * rows
        in_python = PARAMETERS.chunk_work[1]  # about what it takes besides, however small the network
        self._work_left = PARAMETERS.active_set_life * (solving + in_python)

    @property
    def is_outdated(self) -> bool:
        return bool(self._work_left <= 0)

    def take_steps(self, regime: kernels.Regime, work: int) -> None:
        annealer = self._annealer
        self._work_left -= work
        choices = annealer.solver.choices
        seed = annealer.run.kernel_seed()
        kernels.anneal(*self._arrays, choices, annealer.pipes, self.rows, self.state, regime, work, seed)

    def update_weights(self, if_broken: float, if_met: float) -> None:
        """Multiply each row's weight by one of these factors."""
        is_broken = self.rows.slack < 0
        calm = self._annealer.calm
        calm[self._limits] = np.where(is_broken, 0, calm[self._limits] + 1)
        is_too_high = (calm[self._limits] > PARAMETERS.calm_chunks) & (self.state.weight > PARAMETERS.usual_weight)
        factor = np.select([is_broken, is_too_high], [if_broken, 0.95], if_met)
        self.state.weight[:] = (self.state.weight * factor).clip(*PARAMETERS.weight_range)
        self._annealer.weight[self._limits] = self.state.weight


def _chunk_work(decisions: int, most: float = math.inf) -> int:
    return int(np.clip(min(PARAMETERS.chunk_work_a_decision * decisions, most), *PARAMETERS.chunk_work))


def _pipe_tables(solver: CaseSolver) -> PipeTables:
    folded = solver.folded
    dearest = folded.system.cost[folded.links].max(axis=1)
    pipes = PipeTables(
        capacity=np.empty(solver.equations.area.shape, dtype=np.float32),
        most_loss=np.empty(solver.equations.max_velocity.shape),
        per_cost=np.divide(1, dearest, out=np.zeros(len(dearest)), where=dearest > 0),
        decision=folded.system.decision[folded.links],
    )
    # A capacity depends a little on the flow. Take a fire's, or that of a pipe halfway down a branching network.
    usual_m3_s = folded.system.demand_m3_s.clip(0).sum(axis=1).max() / math.sqrt(len(folded.nodes))
    fill_pipes(solver.equations, max(solver.cases.fire_flow.max() or usual_m3_s, 1e-3), pipes)
    return pipes
