"""Searches the spanning forests of the core. Good designs are nearly a forest, with the cheapest pipe on each chord."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.cooling import Episode, geometric
from wdnopt.heuristics.sizing.search.forests import forest_kernel as kernels
from wdnopt.heuristics.sizing.search.forests.sized_forest import SizedForest, greatest, upwards_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, PUMP_CURVE, PUMP_POWER, SCALE
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.topology import incidence
from wdnopt.runtime.run import Run

_LAST_RESORT = 1e12  # the key of a link that is closed or points the wrong way: used only where no other reaches
_NO_NEED = -1e6  # cells: a finite head that is below any grid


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


class Fires(NamedTuple):
    """Hydrants that flow one at a time, in the folded network's numbers."""

    flow_m3_s: Floats  # by node; 0 where there is none
    need_m: Floats  # by node: the least head while its hydrant flows
    most_flow_m3_s: Floats  # by link and option, during a fire


class Forests:
    """A forest is the link above each node, in the folded network's numbers, and -1 at sources."""

    def __init__(self, folded: FoldedNetwork, run: Run, fires: Fires | None = None) -> None:
        self.folded, self.run = folded, run
        system, nodes, links = folded.system, folded.nodes, folded.links
        periods = system.critical_periods(PARAMETERS.periods)
        place = np.argsort(nodes)
        self.start, self.end = place[system.start[links]], place[system.end[links]]
        self._is_source = system.is_source[nodes]
        self._demand = np.ascontiguousarray(system.demand_m3_s[np.ix_(np.array(periods), nodes)].T)
        self._gathered = np.ascontiguousarray(folded.demand[periods].T)
        self._need, self.ceiling = system.min_head_m[periods[0], nodes], system.max_head_m[periods[0], nodes]
        direction = folded.direction[periods[0]] * folded.sign
        is_from_empty_tank = np.where(direction > 0, self._is_source[self.end], self._is_source[self.start])
        self.speed = system.speed[periods[0], links] * ~(is_from_empty_tank & (direction != 0) & ~system.one_way[links])
        self.laws = system.laws[links]
        listed = np.arange(system.cost.shape[1]) < system.option_count[links, None]
        self.cheapest = np.where(listed, system.cost[links], np.inf).argmin(axis=1)
        listed &= np.arange(listed.shape[1]) >= self.cheapest[:, None]  # those before it are out of order, and dearer
        self._usable = (self.laws[:, -1, KIND] != CLOSED) & (self.speed > 0)
        self.cost = np.where(listed, system.cost[links] - system.cost[links].min(axis=1, keepdims=True), np.inf)
        self.most_flow = system.greatest_flow_m3_s(periods[0])[links]
        self._fires = fires or Fires(np.zeros(len(nodes)), self._need, self.most_flow)
        if fires:
            # One table serves the fires and the usual periods. The more hydrants, the more their limit decides.
            relief = np.mean(fires.flow_m3_s[~self._is_source] > 0)
            usual = np.maximum(self._need, fires.need_m)
            self._need = usual - relief * np.subtract(
                usual, fires.need_m, out=np.zeros(len(nodes)), where=fires.flow_m3_s > 0
            )
        self._dear_cost = self.cost[np.isfinite(self.cost)].mean() * len(self.cost) + 1  # a dear design's cost
        boost = 0.0
        top = self.ceiling[self._is_source].max()
        for pump in np.flatnonzero((self.laws[:, 0, KIND] >= PUMP_CURVE) & self._usable):
            # Constant power has no greatest gain, so take that at a small share of the demand.
            flow = PARAMETERS.power_pump_share * self._demand[:, 0].sum() / self._is_source.sum()
            flow *= self.laws[pump, 0, KIND] == PUMP_POWER
            gain = min(max(-head_loss(self.laws[pump, 0], flow, self.speed[pump])[0], 0.0), PARAMETERS.greatest_gain_m)
            if self._is_source[self.start[pump]]:
                top = max(top, self.ceiling[self.start[pump]] + gain)
            else:
                boost = max(boost, gain)
        self._bottom = min(self._need[np.isfinite(self._need)].min(), top - 1)
        self._span = top + boost - self._bottom
        self._cells = PARAMETERS.cells
        self._fine_cells = int(np.clip(PARAMETERS.fine_entries / len(nodes), PARAMETERS.cells, PARAMETERS.fine_cells))
        self._core = self._core_grid(self._cells)
        self.chords = folded.core_links - folded.junctions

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
        until = self.run.progress + PARAMETERS.scouting_share
        episode = Episode(PARAMETERS.scout_swaps * max(self.chords, 1), PARAMETERS.scouting_share)
        tried = list[tuple[Ints, float]]()
        while not tried or (len(tried) < count and self.chords and run.progress < until and not run.done):
            tried.append(self._cooled(self.shortest_paths(run.rng.random()), PARAMETERS.scout_temperature, episode))
        return min(tried, key=lambda pair: pair[1])[0]

    def anneal(self, via: Ints, first_temperature: float, episode: Episode) -> Ints:
        """Cool from this temperature, in units of the cost for each chord. Return the best forest met."""
        best, cost = self._cooled(via, first_temperature, episode)
        # Where head is scarce, a coarse grid misprices it. Refine the grid until it agrees with the fine one.
        true_cost = self._solved(best, self._fine_cells, self._demand, self._need)[2]
        if abs(cost - true_cost) > PARAMETERS.grid_error * true_cost and 2 * self._cells <= self._fine_cells / 2:
            self._cells *= 2
            self._core = self._core_grid(self._cells)
        return best

    def swapped(self, via: Ints, temperature: float) -> Ints:
        """A forest an edge swap or a few away, of those that annealing would accept at this temperature."""
        run = self.run
        core = self.folded.core_nodes
        forest = self._forest(via[:core], self._cells, self._demand.shape[1])
        costs = np.array([kernels.refresh_all(self._core, forest, upwards_of(forest.parent)), -np.inf])
        for _ in range(PARAMETERS.swap_tries if self.chords else 0):
            kernels.anneal_forest(self._core, forest, via[:core], costs, 2, temperature, run.kernel_seed())
            if not np.array_equal(forest.via, via[:core]) and run.rng.random() > PARAMETERS.another_swap_odds:
                break
        return np.concatenate([forest.via, via[core:]])

    def sized(self, via: Ints, option: Ints, loads: tuple[Floats, Floats] | None = None) -> SizedForest:
        """The grid's best sizes, with the chords left at `option`.

        `loads` are the demands, by node and period, and the least heads. By default the chords carry nothing.
        """
        grid, forest, _ = self._solved(via, self._cells, *(loads or (self._demand, self._need)))
        head = grid.source_head.copy()
        option = option.copy()
        kernels.choose_sizes(grid, forest, upwards_of(forest.parent), head, option)
        inflow = greatest(forest.summary[forest.live, kernels.FLOW :].T)
        may_fall = (head - grid.need) * grid.cell_m
        may_rise = (grid.ceiling - head) * grid.cell_m
        return SizedForest(via, forest.parent, option, inflow, may_fall, may_rise)

    def parents(self, via: Ints) -> Ints:
        return np.where(via >= 0, self.start[via] + self.end[via] - np.arange(len(via)), -1)

    def _cooled(self, via: Ints, first_temperature: float, episode: Episode) -> tuple[Ints, float]:
        run = self.run
        core = self.folded.core_nodes
        forest = self._forest(via[:core], self._cells, self._demand.shape[1])
        costs = np.full(2, kernels.refresh_all(self._core, forest, upwards_of(forest.parent)))
        best = via.copy()
        for done in episode.chunks(run, PARAMETERS.chunk_swaps) if self.chords else ():
            cost_a_chord = min(costs[kernels.BEST_COST], self._dear_cost) / self.chords
            temperature = cost_a_chord * geometric(first_temperature, PARAMETERS.last_temperature, done)
            kernels.anneal_forest(
                self._core, forest, best[:core], costs, PARAMETERS.chunk_swaps, temperature, run.kernel_seed()
            )
        return best, float(costs[kernels.BEST_COST])

    def _solved(
        self, via: Ints, cells: int, demand: Floats, need: Floats
    ) -> tuple[kernels.GridProblem, kernels.Forest, float]:
        grid = self._grid(cells, demand, need)
        forest = self._forest(via, cells, demand.shape[1])
        return grid, forest, kernels.refresh_all(grid, forest, upwards_of(forest.parent))

    def _grid(self, cells: int, demand: Floats, need: Floats, links: int | None = None) -> kernels.GridProblem:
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
            one_way=self.folded.system.one_way[self.folded.links],
            speed=self.speed,
            demand=demand,
            fire=self._fires.flow_m3_s,
            source_head=np.where(self._is_source, (self.ceiling - self._bottom) / cell, np.nan),
            need=((need - self._bottom) / cell).clip(_NO_NEED),
            ceiling=(self.ceiling - self._bottom) / cell,
            own_table=np.zeros((0, cells), dtype=np.float32),
            cell_m=cell,
            penalty_weight=self._dear_cost / cells / 10,  # a violation as great as the grid costs a tenth of that
        )

    def _core_grid(self, cells: int) -> kernels.GridProblem:
        """Fold each hanging tree into the table and the need of its core node."""
        folded = self.folded
        whole = self._grid(cells, self._demand, self._need)
        forest = self._forest(self.shortest_paths(0.0), cells, self._demand.shape[1])
        kernels.refresh_all(whole, forest, np.arange(folded.core_nodes, len(folded.nodes))[::-1].copy())
        table = np.zeros((folded.core_nodes, cells), dtype=np.float32)
        need = whole.need.copy()
        fire = whole.fire.copy()
        for node in np.flatnonzero((folded.parent >= 0) & (folded.parent < folded.junctions)):
            table[folded.parent[node]] += forest.message[forest.live[node]]
            need[folded.parent[node]] = max(need[folded.parent[node]], forest.summary[forest.live[node], kernels.FLOOR])
            fire[folded.parent[node]] = max(fire[folded.parent[node]], forest.summary[forest.live[node], kernels.FIRE])
        core = self._grid(cells, self._gathered[: folded.core_nodes], self._need, folded.core_links)
        return core._replace(own_table=table, need=need, fire=fire)

    def _forest(self, via: Ints, cells: int, periods: int) -> kernels.Forest:
        count = len(via)
        return kernels.Forest(
            parent=self.parents(via),
            via=via.copy(),
            live=2 * np.arange(count),
            message=np.zeros((2 * count, cells), dtype=np.float32),
            summary=np.zeros((2 * count, kernels.FLOW + periods)),
            table=np.zeros(cells, dtype=np.float32),
            loss=np.zeros(self.cost.shape[1]),
            path=np.zeros(count, dtype=np.int64),
            mark=np.zeros(count, dtype=np.int64),
            last_stamp=np.zeros(1, dtype=np.int64),
        )

    def _grown(self, key: Floats, accumulate: bool) -> Ints:
        """Grow from the sources by least key: Dijkstra's rule if keys accumulate, and otherwise Prim's."""
        one_way = self.folded.system.one_way[self.folded.links].tolist()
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
