"""The compiled solver as Python sees it: it owns the kernels' arrays, and moves from one design to the next."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.newton.equations_kernel import Balance
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.inverse_kernel import Inverse
from wdnopt.hydraulics.newton.move_kernel import Move, solve_afresh, try_design, unfold
from wdnopt.hydraulics.newton.tie_kernel import TIE_FIELDS
from wdnopt.problems.sizing import Design


class Unfolded(NamedTuple):
    """The whole network, trees too, in the kernels' order of nodes and links."""

    head_m: Floats  # [period, node]
    flow_m3_s: Floats  # [period, link]
    broken: Floats  # [period, COUNT or AMOUNT] of broken limits


class Solver:
    """Holds the solution of one design in the given periods, and moves it to others."""

    def __init__(
        self, folded: FoldedNetwork, periods: list[int], tolerance_m: float = 1e-6, margin: float = 0.0
    ) -> None:
        self.folded, self.periods = folded, periods
        self.equations = folded.equations(periods, tolerance_m, margin)
        self.choices = folded.choices()
        count = len(periods)
        nodes = len(folded.nodes)
        links = len(folded.links)
        self.move = Move(*np.zeros((2, links), dtype=np.int64))
        source_head = folded.system.max_head_m[np.ix_(np.array(periods), folded.nodes[: folded.core_nodes])]
        self.balance = Balance(
            flow=np.zeros((2 * count, folded.core_links)),
            head=np.repeat(source_head, 2, axis=0),
            conductance=np.zeros((2 * count, folded.core_links)),
            pivot=np.zeros((2 * count, folded.junctions)),
            factor=np.zeros((2 * count, len(self.equations.row))),
            ties=np.zeros((2 * count, self.equations.valves.shape[1], TIE_FIELDS)),
            live=2 * np.arange(count),
            option=folded.system.option_count[folded.links] - 1,
            tree_loss=np.zeros((count, nodes)),
            folded_min_head=np.zeros((count, nodes)),
            folded_max_head=np.zeros((count, nodes)),
            penalty=np.zeros(count),
            trial_penalty=np.zeros(count),
            order=np.argsort(-folded.system.demand_m3_s[periods].sum(axis=1), kind="stable"),
            tangent=np.zeros(folded.core_links),
            excess=np.zeros(folded.core_links),
            head_change=np.zeros(folded.core_nodes),
            correction=np.zeros(folded.core_nodes),
        )
        self.inverse = Inverse(np.zeros(nodes), np.zeros(len(self.equations.row)))
        self.arrays = self.equations, self.balance, self.choices, self.move  # as the kernels of moves take them
        self._unfolded = Unfolded(np.zeros((count, nodes)), np.zeros((count, links)), np.zeros((count, 2)))
        solve_afresh(self.equations, self.balance)

    def go_to(self, design: Design, allowed: float = np.inf) -> float:
        """Return the design's penalty or, if that is over `allowed`, stay with the last design and return infinity."""
        return try_design(*self.arrays, design, allowed)

    def unfolded(self) -> Unfolded:
        """The arrays are overwritten by the next call."""
        unfold(self.equations, self.balance, *self._unfolded)
        return self._unfolded
