"""Cools a design on the limits that it watches, and surveys every case before it calls a design feasible."""

import math
from collections.abc import Callable

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.sizing.search.annealing import typical_step
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.watched import tuning
from wdnopt.heuristics.sizing.search.watched import walk_kernel as kernels
from wdnopt.heuristics.sizing.search.watched.model_kernel import Pipes, fill_model, fill_pipes
from wdnopt.heuristics.sizing.search.watched.watch import watch_over
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.case_kernel import Survey
from wdnopt.hydraulics.newton.case_solver import CaseSolver
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_LEAST_TYPICAL_FLOW_M3_S = 1e-3


def _chunk(decisions: int, most: float = math.inf) -> int:
    """The work between two changes of the prices."""
    return int(np.clip(min(tuning.CHUNK_A_DECISION * decisions, most), tuning.SHORTEST_CHUNK, tuning.LONGEST_CHUNK))


class WatchedAnnealer:
    """`found` is given every feasible design that a survey meets. Prices carry over between coolings."""

    def __init__(
        self, problem: SizingProblem, folded: FoldedNetwork, run: Run, found: Callable[[Design], object]
    ) -> None:
        self.problem, self.run, self._found = problem, run, found
        self.solver = solver = CaseSolver(problem, folded, with_periods=True)
        self.loose = solver.equations._replace(tolerance=tuning.TOLERANCE_M)
        self.price = np.full(2 * (2 * len(folded.nodes) + len(folded.links)), tuning.FIRST_PRICE, dtype=np.float32)
        self.calm = np.full(len(self.price), tuning.CALM_CHUNKS)  # by limit, the chunks since it was broken
        dearest = folded.system.cost[folded.links].max(axis=1)
        self.pipes = Pipes(
            capacity=np.empty(solver.equations.area.shape, dtype=np.float32),
            most_loss=np.empty(solver.equations.max_velocity.shape),
            per_cost=np.divide(1, dearest, out=np.zeros(len(dearest)), where=dearest > 0),
            decision=folded.system.decision[folded.links],
        )
        # A capacity depends a little on the flow. Take a fire's, or that of a pipe halfway down a branching network.
        usual = folded.system.demand_m3_s.clip(0).sum(axis=1).max() / math.sqrt(len(folded.nodes))
        fill_pipes(solver.equations, max(solver.cases.fire_flow.max() or usual, _LEAST_TYPICAL_FLOW_M3_S), self.pipes)
        self._last: tuple[Design, Survey] | None = None

    def survey(self, design: Design) -> Survey:
        """Solve every case, and leave the solver with this design."""
        self.solver.go_to(design)
        if self._last is None or not np.array_equal(design, self._last[0]):
            self._last = design.copy(), self.solver.survey()
            self.run.evaluations += 1
        if self._last[1].least_room.min() >= 0:
            self._found(self._last[0])
        return self._last[1]

    def anneal(self, design: Design, heat: float, episode: Episode, region: Ints | None = None) -> Design:
        """Cool from `heat`, with steps that start in the region, and mend what is then broken. Return the end."""
        region = np.arange(len(design)) if region is None else region
        work, stint, to_beat = _chunk(len(region), episode.steps / tuning.CHUNKS), None, math.inf
        for done in episode.chunks(self.run, work):
            if stint is None or stint.is_over:
                to_beat = to_beat if stint is None else self._check_best(stint, to_beat)
                if not (stint := _Stint(self, design, region)).is_solved:
                    return design
            temperature = heat * min(tuning.LAST_HEAT / heat, 1.0) ** done
            stint.take_steps(kernels.Heat(temperature, tuning.NEGLIGIBLE * temperature * (1 - done), False), work)
            stint.reprice(1 + tuning.PRICE_RISE, 1 - tuning.PRICE_RISE * tuning.BROKEN_SHARE * (1 - done**4))
            design = stint.walk.design
        if stint is not None:
            self._check_best(stint, to_beat)
        return self.mended(design)

    def forget_prices(self) -> None:
        """Start them low, so that a design grows from nothing by the changes that do most for their cost."""
        self.price[:] = tuning.LEAST_PRICE

    def mended(self, design: Design) -> Design:
        """Raise the prices of broken limits until they are met. The design that is returned may still fail."""
        everywhere, heat = np.arange(len(design)), kernels.Heat(0.0, 0.0, True)
        for _ in range(tuning.MENDINGS):
            if self.run.done or self.survey(design).least_room.min() >= 0:
                break
            if not (stint := _Stint(self, design, everywhere)).is_solved:
                break
            before, work = self.price.copy(), _chunk(len(design))
            stint.walk.price.clip(None, tuning.USUAL_PRICE, out=stint.walk.price)  # so that cheap remedies come first
            for _ in Episode(tuning.MENDING_CHUNKS * work, 1.0).chunks(self.run, work):
                stint.take_steps(heat, work)
                if stint.model.room.min(initial=0) >= 0:
                    break
                stint.reprice(tuning.MENDING_RISE, 1.0)
            self.price = np.minimum(self.price, tuning.MENDING_RISE * before)  # such prices would freeze a walk
            design = stint.walk.design
        return design

    def _check_best(self, stint: "_Stint", to_beat: float) -> float:
        """Survey the cheapest design that the model took to be feasible. Return the cost that is then to be beaten."""
        cost = self.problem.cost(stint.walk.best)
        is_new = stint.walk.tally[kernels.BEST_COST] < math.inf and cost < to_beat and not self.run.done
        return cost if is_new and self.survey(stint.walk.best).least_room.min() >= 0 else to_beat


class _Stint:
    """A walk under one choice of rows."""

    def __init__(self, annealer: WatchedAnnealer, design: Design, region: Ints) -> None:
        solver, survey, self._annealer = annealer.solver, annealer.survey(design), annealer
        self.model, self._places, overspeed = watch_over(solver, annealer.pipes, survey)
        self._arrays = annealer.loose, solver.balance, solver.cases, solver.inverse
        self.is_solved = survey.least_room.min() > -UNSOLVED and fill_model(
            *self._arrays, annealer.pipes, self.model, annealer.run.kernel_seed()
        )
        cost, rows = (
            solver.choices.cost / typical_step(solver.choices, design, annealer.problem.smallest),
            len(self._places),
        )
        cost += tuning.PROHIBITIVE * (overspeed > 0) * (1 + overspeed)
        self.walk = kernels.Walk(
            design=design.copy(),
            best=design.copy(),
            tally=np.array([0.0, math.inf, 0.0]),
            region=region,
            smallest=annealer.problem.smallest.copy(),
            cost=cost,
            price=annealer.price[self._places],
            moved=np.zeros((2, rows), dtype=np.float32),
            trial=np.zeros((2, rows), dtype=np.float32),
            trial_moved=np.zeros((2, rows), dtype=np.float32),
            is_due=np.zeros(rows, dtype=bool),
            change=np.zeros((2, 2), dtype=np.int64),
        )
        own_work = 2 * kernels.SOLVE_WORK * (solver.cases.draw[-1] + 1) + kernels.ROW_WORK * rows
        self._work_left = tuning.WATCH_LIFE * (own_work + tuning.PYTHON_WORK)

    @property
    def is_over(self) -> bool:
        return bool(self._work_left <= 0)

    def take_steps(self, heat: kernels.Heat, work: int) -> None:
        annealer, self._work_left = self._annealer, self._work_left - work
        choices, seed = annealer.solver.choices, annealer.run.kernel_seed()
        kernels.anneal(*self._arrays, choices, annealer.pipes, self.model, self.walk, heat, work, seed)

    def reprice(self, if_broken: float, if_met: float) -> None:
        is_broken, calm = self.model.room < 0, self._annealer.calm
        calm[self._places] = np.where(is_broken, 0, calm[self._places] + 1)
        is_too_high = (calm[self._places] > tuning.CALM_CHUNKS) & (self.walk.price > tuning.USUAL_PRICE)
        price = self.walk.price * np.where(is_broken, if_broken, np.where(is_too_high, tuning.CALM_FALL, if_met))
        self._annealer.price[self._places] = self.walk.price[:] = price.clip(tuning.LEAST_PRICE, tuning.HIGHEST_PRICE)
