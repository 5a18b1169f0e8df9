"""The kernel's walk, as Python sees it."""

import math

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.index_kernel import Slopes
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.terms import ends_of, room_to_change, terms_of
from wdnopt.heuristics.front.walk_kernel import TALLIES, Aim, Position, walk
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.inverse_kernel import Inverse
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.problems.sizing import Design, SizingProblem

_STAY = Aim(level=0.0, value_below=0.0, value_above=0.0, temperature=0.0, price=1.0, stays=True, grafts=True)


class Walker:
    """A design that is solved in some periods. Whatever feasible design it meets is offered to `points`."""

    def __init__(self, problem: SizingProblem, folded: FoldedNetwork, periods: list[int], points: Points) -> None:
        self.solver = Solver(folded, periods, tuning.TOLERANCE_M)
        self._archive = points.archive
        self._layout, change = room_to_change(problem)
        nodes = len(folded.nodes)
        core_nodes = folded.core_nodes
        slopes = Slopes(
            uniformity=np.ones(nodes),
            surplus=np.zeros(nodes),
            weight=np.zeros(nodes),
            worth=np.zeros(core_nodes),
            inverse=Inverse(np.zeros(core_nodes), np.zeros(len(self.solver.equations.row))),
            head=np.zeros(nodes),
        )
        self.design = problem.largest
        self.tally = np.zeros(TALLIES)
        ends = ends_of(problem, folded.nodes)
        terms = terms_of(folded, periods)
        gains, stamps = np.zeros((2, *problem.option_cost.shape))
        self._position = Position(self.design, self.tally, change, ends, terms, slopes, gains, stamps)

    def go_to(self, design: Design) -> bool:
        """Return whether the design could be solved. If so, `tally` has its figures."""
        self.design[:] = design
        if is_solved := self.solver.go_to(self.design, math.inf) < UNSOLVED:
            self.walk(_STAY, 0, 0)
        return is_solved

    def look_around(self, steps: int, seed: int) -> None:
        self.walk(_STAY, steps, seed)

    def walk(self, aim: Aim, steps: int, seed: int, region: Ints | None = None) -> None:
        """Changes start from the decisions in `region`, by default all."""
        solver = self.solver
        layout = self._layout if region is None else self._layout._replace(region=region)
        equations, balance, choices, move = solver.equations, solver.balance, solver.choices, solver.move
        walk(equations, balance, choices, move, self._position, layout, self._archive, aim, steps, seed)
