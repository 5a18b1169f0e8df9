"""Finds a forest's cheapest sizes within two of its own, for flows that stay as they are."""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.forests import tree_sizing_kernel as kernels
from wdnopt.heuristics.sizing.search.forests.forest_search import Forests
from wdnopt.heuristics.sizing.search.forests.sized_forest import SizedForest, upwards_of

_GRAIN = 0.03  # of the typical cost of one size: a point that saves less is dropped. By trial.
_POINTS_A_NODE = (64, 1024)  # the fewest and the most
_POINTS = 2_500_000  # in all, which is 40 MB
_SIZES_UP = np.arange(-2, 3)  # each link's choices: the grid has already come close
_NO_LEAST_HEAD_M = -1e6  # the kernel takes only finite heads


class FrontierSizer:
    def __init__(self, forests: Forests) -> None:
        self._forests = forests
        nodes = len(forests.folded.nodes)
        points = int(np.clip(_POINTS / nodes, *_POINTS_A_NODE))
        self._frontiers = kernels.Frontiers(
            points=np.empty((nodes, points, 2)),
            length=np.zeros(nodes, dtype=np.int64),
            spare=np.empty((2, (len(_SIZES_UP) + 1) * points, 2)),
        )

    def losses(self, forest: SizedForest, options: Ints) -> Floats:
        """The loss in the link above each node, for each of its row of options."""
        loss = np.empty(options.shape)
        kernels.fill_losses(self._forests.laws, self._forests.speed, forest.via, options, forest.inflow_m3_s, loss)
        return loss

    def cheapest(self, forest: SizedForest, too_fast: Bools | None = None) -> Ints | None:
        """An option for every link. None if no sizes give the least heads, or if the cheapest give too much.

        `too_fast` marks, by link and option, what may not be chosen. By default the busiest period's limits decide.
        """
        forests = self._forests
        links = forest.via[:, None]
        upwards = upwards_of(forest.parent)
        wanted = forest.option[links] + _SIZES_UP
        options = wanted.clip(0, forests.cost.shape[1] - 1)
        if too_fast is None:
            is_wide_enough = np.abs(forest.inflow_m3_s)[:, None] <= forests.most_flow[links, options]
        else:
            is_wide_enough = ~too_fast[links, options]
        cost = np.where((options == wanted) & is_wide_enough, forests.cost[links, options], np.inf)
        loss = self.losses(forest, options)
        # Heads count from the forest's own, so that its margins least_head not come from one period.
        least_head = np.maximum(-forest.may_fall_m, _NO_LEAST_HEAD_M)
        head = np.zeros(len(links))
        further_loss = loss - loss[:, _SIZES_UP == 0]
        problem = kernels.FrontierProblem(forest.parent, upwards, further_loss, cost, least_head, head)
        chosen = np.zeros(len(links), dtype=np.int64)
        if not kernels.size_forest(problem, self._frontiers, _GRAIN * _typical_step(cost[upwards]), chosen):
            return None
        option = forest.option.copy()
        option[forest.via[upwards]] = options[upwards, chosen[upwards]]
        return option if (head <= forest.may_rise_m)[upwards].all() else None


def _typical_step(cost: Floats) -> float:
    both = np.isfinite(cost[:, 1:] + cost[:, :-1])
    steps = np.abs(cost[:, 1:][both] - cost[:, :-1][both])
    return float(np.median(steps)) if len(steps) else 0.0
