"""Searches the spanning forests of the core. Good designs are nearly a forest, with the cheapest pipe on each chord."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.episode import Episode, geometric
from wdnopt.heuristics.sizing.search.forests import forest_kernel as kernels
from wdnopt.heuristics.sizing.search.forests.sized_forest import SizedForest, greatest, upwards_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, PUMP_CURVE, PUMP_POWER, SCALE
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.runtime.run import Run
from wdnopt.topology import incidence

_LAST_RESORT = 1e12  # the key of a link that is closed or points the wrong way: used only where no other reaches
_NO_LEAST_HEAD = -1e6  # cells: a finite head that is below any grid


@dataclass(frozen=True)
class Parameters:
    """By trial, unless a comment gives a reason."""

    periods: int = 4  # each pipe is sized for its greatest flow among so many critical periods
    cells: int = 768  # of the grid of heads. A swap's time grows with them, and its error shrinks.
    fine_cells: int = 8192  # of the grid that checks it
    fine_entries: float = 2e7  # the most nodes times cells, which is 160 MB
    grid_error: float = 0.005  # where the two disagree by more than this share, the search's cells are doubled
    greatest_gain_m: float = 400.0  # of a pump, so that an extreme curve cannot stretch the grid until it is useless
    power_pump_share: float = 0.3  # of a source's mean supply: the flow at which a constant-power pump's gain is taken
    last_temperature: float = 0.003
    chunk_swaps: int = 50
    swap_tries: int = 50  # pairs of swaps that are tried in search of another forest
    another_swap_odds: float = 0.4
    scout_swaps: int = 40  # for each chord
    scout_temperature: float = 0.2
    scouting_share: float = 0.025  # of the run


PARAMETERS = Parameters()


class Hydrants(NamedTuple):
    """Hydrants that flow one at a time, in the folded network's numbers."""

    flow_m3_s: Floats  # [node] 0 where there is none
    least_head_m: Floats  # [node] while its hydrant flows
    most_flow_m3_s: Floats  # [link, option] during a fire


class Forests:
    """A forest is the link above each node, in the folded network's numbers, and -1 at sources."""

    def __init__(self, folded: FoldedNetwork, run: Run, fires: Hydrants | None = None) -> None:
        self.folded, self.run = folded, run
        self.chords = folded.core_links - folded.junctions
        system, nodes, links = folded.system, folded.nodes, folded.links
        periods = system.critical_periods(PARAMETERS.periods)
        peak = periods[0]

        # By node. Demands are also by period, and the gathered ones include the hanging trees'.
        self._is_source = system.is_source[nodes]
        self._demand = np.ascontiguousarray(system.demand_m3_s[np.ix_(np.array(periods), nodes)].T)
        self._gathered = np.ascontiguousarray(folded.demand[periods].T)
        self._least_head, self.greatest_head = system.min_head_m[peak, nodes], system.max_head_m[peak, nodes]

        # By link.
        self.start, self.end = folded.place[system.start[links]], folded.place[system.end[links]]
        self._one_way = system.one_way[links]
        direction = folded.direction[peak] * folded.sign
        only_fills_source = np.where(direction > 0, self._is_source[self.end], self._is_source[self.start])
        is_at_empty_tank = only_fills_source & (direction != 0) & ~self._one_way
        self.speed = np.where(is_at_empty_tank, 0.0, system.speed[peak, links])
        self.laws = system.laws[links]
        self._usable = (self.laws[:, -1, KIND] != CLOSED) & (self.speed > 0)

        # By link and option. Those before the cheapest are out of order, and are left out.
        cost = system.cost[links]
        options = np.arange(cost.shape[1])
        exists = options < system.option_count[links, None]
        self.cheapest = np.where(exists, cost, np.inf).argmin(axis=1)
        is_open = exists & (options >= self.cheapest[:, None])
        self.cost = np.where(is_open, cost - cost.min(axis=1, keepdims=True), np.inf)
        self._dear_cost = self.cost[np.isfinite(self.cost)].mean() * len(self.cost) + 1  # a dear design's cost
        self.most_flow = system.greatest_flow_m3_s(peak)[links]

        self._fires = fires or Hydrants(np.zeros(len(nodes)), self._least_head, self.most_flow)
        if fires:
            # One table serves the fires and the usual periods. The more hydrants, the more their limit decides.
            has_hydrant = fires.flow_m3_s > 0
            usual = np.maximum(self._least_head, fires.least_head_m)
            relief = np.subtract(usual, fires.least_head_m, out=np.zeros(len(nodes)), where=has_hydrant)
            self._least_head = usual - np.mean(has_hydrant[~self._is_source]) * relief

        self._bottom, self._span = self._range_of_heads()
        self._cells = PARAMETERS.cells
        self._fine_cells = int(np.clip(PARAMETERS.fine_entries / len(nodes), PARAMETERS.cells, PARAMETERS.fine_cells))
        self._core = self._core_grid()

    def shortest_paths(self, noise: float) -> Ints:
        """The forest of least resistance, with each link's scaled by a random factor."""
        length = self.laws[:, -1, SCALE] / (np.median(self.laws[:, -1, SCALE]) or 1.0)
        length = np.where(self.laws[:, -1, KIND] >= PUMP_CURVE, 0.0, length.clip(1e-3, 1e3))  # no freak link decides
        return self._grown(length * np.exp(noise * self.run.rng.normal(size=len(length))), accumulate=True)

    def carrying(self, flow: Floats) -> Ints:
        """The forest that carries most of the water."""
        return self._grown(-np.abs(np.nan_to_num(flow)), accumulate=False)

    def scouted(self, count: int) -> Ints:
        """The best of up to `count` random forests, each briefly annealed.

        Annealing seldom changes how the sources share the demand, however long it lasts. A brief one shows
        whether a start shares it well.
        """
        run = self.run
        until = run.progress + PARAMETERS.scouting_share
        episode = Episode(PARAMETERS.scout_swaps * max(self.chords, 1), PARAMETERS.scouting_share)
        tried = list[tuple[Ints, float]]()
        while not tried or (len(tried) < count and self.chords and run.progress < until and not run.done):
            tried.append(self.cooled(self.shortest_paths(run.rng.random()), PARAMETERS.scout_temperature, episode))
        return min(tried, key=lambda pair: pair[1])[0]

    def anneal(self, via: Ints, first_temperature: float, episode: Episode) -> Ints:
        """Cool from this temperature, in units of the cost for each chord. Return the best forest met."""
        best, cost = self.cooled(via, first_temperature, episode)
        # Where head is scarce, a coarse grid misjudges its worth. Refine the grid until it agrees with the fine one.
        true_cost = self._solved(self._grid(self._fine_cells, self._demand, self._least_head), best)[1]
        if abs(cost - true_cost) > PARAMETERS.grid_error * true_cost and 2 * self._cells <= self._fine_cells / 2:
            self._cells *= 2
            self._core = self._core_grid()
        return best

    def swapped(self, via: Ints, temperature: float) -> Ints:
        """A forest an edge swap or a few away, of those that annealing would accept at this temperature."""
        core = self.folded.core_nodes
        forest, cost = self._solved(self._core, via[:core])
        costs = np.array([cost, -np.inf])  # no forest is ever the best, so `via` is left as it is
        for _ in range(PARAMETERS.swap_tries if self.chords else 0):
            kernels.anneal_forest(self._core, forest, via[:core], costs, 2, temperature, self.run.kernel_seed())
            if not np.array_equal(forest.via, via[:core]) and self.run.rng.random() > PARAMETERS.another_swap_odds:
                break
        return np.concatenate([forest.via, via[core:]])

    def sized(self, via: Ints, option: Ints, loads: tuple[Floats, Floats] | None = None) -> SizedForest:
        """The grid's best sizes, with the chords left at `option`.

        `loads` are the demands, by node and period, and the least heads. By default the chords carry nothing.
        """
        grid = self._grid(self._cells, *(loads or (self._demand, self._least_head)))
        forest, _ = self._solved(grid, via)
        head = grid.source_head.copy()
        option = option.copy()
        kernels.choose_sizes(grid, forest, upwards_of(forest.parent), head, option)
        inflow = greatest(forest.summary[forest.live, kernels.FLOW :].T)
        may_fall = (head - grid.least_head) * grid.cell_m
        may_rise = (grid.greatest_head - head) * grid.cell_m
        return SizedForest(via, forest.parent, option, inflow, may_fall, may_rise)

    def with_flows(self, via: Ints, option: Ints, flow: Floats, may_fall_m: Floats, may_rise_m: Floats) -> SizedForest:
        """The forest in a design that has been solved. `flow` [link] is in m3/s, from `start` to `end`."""
        inflow = np.where(self.end[via] == np.arange(len(via)), flow[via], -flow[via]) * (via >= 0)
        return SizedForest(via, self._parents(via), option.copy(), inflow, may_fall_m, may_rise_m)

    def cooled(self, via: Ints, first_temperature: float, episode: Episode) -> tuple[Ints, float]:
        """The best forest met in one cooling on the grid as it is, and its estimated cost."""
        core = self.folded.core_nodes
        forest, cost = self._solved(self._core, via[:core])
        costs = np.full(2, cost)
        best = via.copy()
        swaps = PARAMETERS.chunk_swaps
        for done in episode.chunks(self.run, swaps) if self.chords else ():
            cost_a_chord = min(costs[kernels.BEST_COST], self._dear_cost) / self.chords
            temperature = cost_a_chord * geometric(first_temperature, PARAMETERS.last_temperature, done)
            kernels.anneal_forest(self._core, forest, best[:core], costs, swaps, temperature, self.run.kernel_seed())
        return best, float(costs[kernels.BEST_COST])

    def _parents(self, via: Ints) -> Ints:
        return np.where(via >= 0, self.start[via] + self.end[via] - np.arange(len(via)), -1)

    def _range_of_heads(self) -> tuple[float, float]:
        """The lowest head that matters, and how far above it the sources and one booster pump can lift, in m."""
        top = self.greatest_head[self._is_source].max()
        boost = 0.0
        for pump in np.flatnonzero((self.laws[:, 0, KIND] >= PUMP_CURVE) & self._usable):
            flow = 0.0
            if self.laws[pump, 0, KIND] == PUMP_POWER:  # it has no greatest gain
                flow = PARAMETERS.power_pump_share * self._demand[:, 0].sum() / self._is_source.sum()
            gain = min(max(-head_loss(self.laws[pump, 0], flow, self.speed[pump])[0], 0.0), PARAMETERS.greatest_gain_m)
            if self._is_source[self.start[pump]]:
                top = max(top, self.greatest_head[self.start[pump]] + gain)
            else:
                boost = max(boost, gain)
        bottom = min(self._least_head[np.isfinite(self._least_head)].min(), top - 1)
        return bottom, top + boost - bottom

    def _grid(self, cells: int, demand: Floats, least_head: Floats, links: int | None = None) -> kernels.GridProblem:
        cell = self._span / (cells - 1)
        start, end = self.start[:links], self.end[:links]
        offsets, adjacent, _ = incidence(len(demand), start, end)
        return kernels.GridProblem(
            start=start,
            end=end,
            offsets=offsets,
            links=adjacent,
            laws=self.laws,
            cost=self.cost,
            most_flow=self.most_flow,
            most_fire_flow=self._fires.most_flow_m3_s,
            one_way=self._one_way,
            speed=self.speed,
            demand=demand,
            fire=self._fires.flow_m3_s,
            source_head=np.where(self._is_source, (self.greatest_head - self._bottom) / cell, np.nan),
            least_head=((least_head - self._bottom) / cell).clip(_NO_LEAST_HEAD),
            greatest_head=(self.greatest_head - self._bottom) / cell,
            own_table=np.zeros((0, cells), dtype=np.float32),
            cell_m=cell,
            penalty_weight=self._dear_cost / cells / 10,  # a violation as great as the grid costs a tenth of that
        )

    def _core_grid(self) -> kernels.GridProblem:
        """Fold each hanging tree into the table, the least head and the fire of its core node."""
        folded = self.folded
        whole = self._grid(self._cells, self._demand, self._least_head)
        trees_upwards = np.arange(folded.core_nodes, len(folded.nodes))[::-1].copy()
        forest, _ = self._solved(whole, self.shortest_paths(0.0), trees_upwards)
        table = np.zeros((folded.core_nodes, self._cells), dtype=np.float32)
        least_head, fire = whole.least_head.copy(), whole.fire.copy()
        for node in np.flatnonzero((folded.parent >= 0) & (folded.parent < folded.junctions)):
            parent, row = folded.parent[node], forest.live[node]
            table[parent] += forest.message[row]
            least_head[parent] = max(least_head[parent], forest.summary[row, kernels.FLOOR])
            fire[parent] = max(fire[parent], forest.summary[row, kernels.FIRE])
        core = self._grid(self._cells, self._gathered[: folded.core_nodes], self._least_head, folded.core_links)
        return core._replace(own_table=table, least_head=least_head, fire=fire)

    def _solved(
        self, grid: kernels.GridProblem, via: Ints, upwards: Ints | None = None
    ) -> tuple[kernels.Forest, float]:
        """The forest with the messages of the nodes in `upwards`, by default all, and its cost."""
        count = len(via)
        cells = grid.own_table.shape[1]
        forest = kernels.Forest(
            parent=self._parents(via),
            via=via.copy(),
            live=2 * np.arange(count),
            message=np.zeros((2 * count, cells), dtype=np.float32),
            summary=np.zeros((2 * count, kernels.FLOW + grid.demand.shape[1])),
            table=np.zeros(cells, dtype=np.float32),
            loss=np.zeros(self.cost.shape[1]),
            path=np.zeros(count, dtype=np.int64),
            mark=np.zeros(count, dtype=np.int64),
            last_stamp=np.zeros(1, dtype=np.int64),
        )
        return forest, kernels.refresh_all(grid, forest, upwards_of(forest.parent) if upwards is None else upwards)

    def _grown(self, key: Floats, accumulate: bool) -> Ints:
        """Grow from the sources by least key: Dijkstra's rule if keys accumulate, and otherwise Prim's."""
        one_way = self._one_way.tolist()
        offsets, links, far = (part.tolist() for part in incidence(len(self._is_source), self.start, self.end))
        keys = np.where(self._usable, key, _LAST_RESORT).tolist()
        ends = self.end.tolist()
        via: dict[int, int] = {}
        queue = [(-np.inf, source, -1) for source in np.flatnonzero(self._is_source).tolist()]
        while queue:
            reached, node, link = heapq.heappop(queue)
            if node not in via:
                via[node] = link
                for at in range(offsets[node], offsets[node + 1]):
                    step = _LAST_RESORT if one_way[links[at]] and ends[links[at]] == node else keys[links[at]]
                    heapq.heappush(queue, (step + (max(reached, 0.0) if accumulate else 0.0), far[at], links[at]))
        return np.array([via[node] for node in range(len(via))])
