"""Finds a forest's cheapest sizes within two of its own, for flows that stay as they are."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search import frontier_kernel as kernels
from wdnopt.heuristics.sizing.search.forests import Forests
from wdnopt.heuristics.sizing.search.sized_forest import SizedForest

_REACH = np.arange(-2, 3)
_GRAIN = 0.03  # of the typical difference in cost between neighbouring sizes
_FEWEST_POINTS, _MOST_POINTS, _ALL_POINTS = 64, 1024, 2_500_000
_NO_NEED_M = -1e6


class FrontierSizer:
    def __init__(self, forests: Forests) -> None:
        self._forests, nodes = forests, len(forests.layout.nodes)
        points = int(np.clip(_ALL_POINTS / nodes, _FEWEST_POINTS, _MOST_POINTS))
        self._frontiers = kernels.Frontiers(
            points=np.empty((nodes, points, 2)),
            length=np.zeros(nodes, dtype=np.int64),
            spare=np.empty((2, (len(_REACH) + 1) * points, 2)),
        )

    def losses(self, forest: SizedForest, options: Ints) -> Floats:
        """The loss in the link above each node, for each of its row of options."""
        loss = np.empty(options.shape)
        kernels.fill_losses(self._forests.laws, self._forests.speed, forest.via, options, forest.inflow_m3_s, loss)
        return loss

    def cheapest(self, forest: SizedForest) -> Ints | None:
        """An option for every link. None if no sizes give the least heads, or if the cheapest give too much."""
        forests, links, upwards = self._forests, forest.via[:, None], forest.upwards
        wanted = forest.option[links] + _REACH
        options = wanted.clip(0, forests.cost.shape[1] - 1)
        is_open = (options == wanted) & (np.abs(forest.inflow_m3_s)[:, None] <= forests.most_flow[links, options])
        cost, loss = np.where(is_open, forests.cost[links, options], np.inf), self.losses(forest, options)
        # Heads count from the forest's own, so that its margins need not come from one period.
        need, head = np.maximum(-forest.may_fall_m, _NO_NEED_M), np.zeros(len(links))
        tree = kernels.Tree(forest.parent, upwards, loss - loss[:, _REACH == 0], cost, need, head)
        chosen = np.zeros(len(links), dtype=np.int64)
        if not kernels.size_tree(tree, self._frontiers, _GRAIN * _typical_step(cost[upwards]), chosen):
            return None
        option = forest.option.copy()
        option[forest.via[upwards]] = options[upwards, chosen[upwards]]
        return option if (head <= forest.may_rise_m)[upwards].all() else None


def _typical_step(cost: Floats) -> float:
    both = np.isfinite(cost[:, 1:] + cost[:, :-1])
    steps = np.abs(cost[:, 1:][both] - cost[:, :-1][both])
    return float(np.median(steps)) if len(steps) else 0.0
