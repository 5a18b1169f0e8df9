"""The kernel's walk, as Python sees it."""

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.index_kernel import Slopes
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.terms import neighbourhood_of, terms_of, uniformity_of
from wdnopt.heuristics.front.walk_kernel import TALLIES, Aim, Position, walk
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.problems.sizing import Design, SizingProblem

_STAY = Aim(level=0.0, value_below=0.0, value_above=0.0, temperature=0.0, penalty_weight=1.0, stays=True, grafts=True)


class Walker:
    """A design that is solved in some periods. Whatever feasible design it meets is offered to `points`."""

    def __init__(self, problem: SizingProblem, folded: FoldedNetwork, periods: list[int], points: Points) -> None:
        self.solver = Solver(folded, periods, tuning.TOLERANCE_M)
        self._archive = points.archive
        self._around, change = neighbourhood_of(problem)
        uniformity = uniformity_of(problem, folded.place)
        slopes = Slopes(
            uniformity=uniformity.value,
            surplus=uniformity.worth,
            weight=np.zeros(len(folded.nodes)),
            worth=np.zeros(folded.core_nodes),
            inverse=self.solver.inverse,
            head=np.zeros(len(folded.nodes)),
        )
        self.design = problem.largest
        self.tally = np.zeros(TALLIES)
        terms = terms_of(folded, periods)
        gains, stamps = np.zeros((2, *problem.option_cost.shape))
        self.position = Position(self.design, self.tally, change, uniformity, terms, slopes, gains, stamps)

    def go_to(self, design: Design) -> bool:
        """Return whether the design could be solved. If so, `tally` has its figures."""
        self.design[:] = design
        if is_solved := self.solver.go_to(self.design) < UNSOLVED:
            self.walk(_STAY, 0, 0)
        return is_solved

    def look_around(self, steps: int, seed: int) -> None:
        self.walk(_STAY, steps, seed)

    def walk(self, aim: Aim, steps: int, seed: int, region: Ints | None = None) -> None:
        """Changes start from the decisions in `region`, by default all."""
        around = self._around if region is None else self._around._replace(region=region)
        walk(*self.solver.arrays, self.position, around, self._archive, aim, steps, seed)
