"""The path relaxation of one period: each consumer's water follows paths of its own, none losing too much head.

This holds its Lagrangian. docs/mathematics.md says why that is a lower bound for any multipliers.
"""

import math

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import hanging_trees
from wdnopt.models.sizing.lagrangian.ascent_kernel import NET, add_slopes, ascend, estimate_links, fill_levels
from wdnopt.models.sizing.lagrangian.band_kernel import bound_links
from wdnopt.models.sizing.lagrangian.load_kernel import Core, Duals, empty_load
from wdnopt.models.sizing.lagrangian.route_kernel import route, routes_of
from wdnopt.models.sizing.lagrangian.tree_costs import Staircase, tree_costs

_LEVELS, _LEVEL_RANGE, _STRIDE = 72, 1e5, 3
_TOLL_UNIT, _TOLL_STEP, _WEIGHT_STEP, _MEMORY = 0.1, 1.0, 0.6, 0.9
_ROUNDING = 1e-9  # relative to the magnitudes that are summed


class PathRelaxation:
    """`scale` is a guess at the cost above the cheapest options. `entries` limits commodities times links."""

    def __init__(self, system: System, period: int, scale: float, entries: float) -> None:
        system = system.without_cut_off_zones()
        is_source = system.is_source | system.may_inject[period]
        lifts = (system.laws[:, 0, KIND] >= PUMP_CURVE) & (system.speed[period] > 0)
        trees = hanging_trees(
            system.start, system.end, is_source | system.may_inject.any(axis=0), ~system.one_way & ~lifts
        )
        gathered = trees.gathered(system.demand_m3_s.clip(0))
        allowed = np.arange(system.laws.shape[1]) < system.option_count[:, None]
        hanging = trees.link[trees.order]
        for limit_set, most in enumerate(system.max_flow_m3_s):
            carried = gathered[system.limit_set == limit_set].max(axis=0)[trees.order]
            allowed[hanging] &= carried[:, None] <= most[hanging]
        allowed[~allowed.any(axis=1)] = True  # no design exists, so any bound holds

        links, nodes = np.flatnonzero(trees.is_core_link), np.flatnonzero(trees.parent < 0)
        ends = np.searchsorted(nodes, np.column_stack([system.start, system.end])[links])
        all_stairs, is_source = tree_costs(system, trees, period, allowed), is_source[nodes]
        ceiling = np.minimum(system.max_head_m[period, nodes], _highest_head(system, period, lifts))
        stairs = [_within(all_stairs[node], top) for node, top in zip(nodes, ceiling, strict=True)]
        need, demand = np.array([heads[0] for heads, _ in stairs]), gathered[period, nodes] * ~is_source
        # A node without demand is a commodity for its head alone, unless a pump could lift it without limit.
        for_head = np.isfinite(need) & ~(system.laws[links, 0, KIND] == PUMP_POWER).any()
        self._choose_commodities(ends, demand, for_head & ~is_source, max(int(entries / (len(links) + 1)), 2))
        self._lay_out_trees(stairs)

        most_loss = ceiling[ends] - need[ends[:, ::-1]]
        self._span = (
            max(float(most_loss[np.isfinite(most_loss)].max(initial=0)), 1.0) if np.isfinite(ceiling).all() else 1e3
        )
        self._core = Core(
            ends=ends,
            is_source=is_source,
            one_way=system.one_way[links],
            backflow=system.backflow_m3_s[links],
            laws=system.laws[links],
            speed=system.speed[period, links],
            cost=np.where(allowed[links], system.cost[links], np.inf),
            most_flow=system.greatest_flow_m3_s(period)[links],
            most_loss=most_loss,
            level_loss=np.tile(np.geomspace(self._span / _LEVEL_RANGE, self._span, _LEVELS), (len(links), 1)),
            level_flow=np.empty((len(links), _LEVELS, allowed.shape[1])),
            demand=self._demand,
            total_demand=float(self._demand.sum()),
        )
        fill_levels(self._core)
        self._start_multipliers(scale, system.max_head_m[period, nodes], lifts[links])

    @property
    def is_constant(self) -> bool:
        """With no loops, the trees' dynamic programme is all there is."""
        return not len(self._sinks)

    def step(self, pace: float, rng: np.random.Generator) -> None:
        """Move the multipliers up the subgradient. `pace` falls from 1 towards 0."""
        core, duals, plans = self._core, self._duals, self._plans
        estimate_links(core, duals, self._load, int(rng.integers(_STRIDE)), _STRIDE, plans)
        by_weight = np.bincount(self._commodity, self._share * self._tree_terms()[1]).astype(float)
        head_lost, paid = -by_weight, np.empty_like(by_weight)
        route(self._routes, duals.toll, paid, self._slope)
        add_slopes(core, duals, self._load, plans, self._slope, by_weight)
        # Each weight, too, moves in proportion to itself, and against its own noise.
        self._steps += 1
        self._weight_momentum += (1 - _MEMORY) * (by_weight - self._weight_momentum)
        self._weight_square += 0.01 * (by_weight**2 - self._weight_square)
        direction = self._weight_momentum / (np.sqrt(self._weight_square / (1 - 0.99**self._steps)) + 1e-9)
        change = np.maximum(_WEIGHT_STEP * pace * direction * (duals.weight + self._weight_unit), -duals.weight)
        # Part of a commodity's tolls pays for the head that it loses, and that part follows its weight at once.
        payment = np.maximum(paid, (duals.weight + self._weight_unit) * np.abs(head_lost))
        growth = 1 + change * head_lost / (payment + 1e-300)
        duals.weight[:] += change
        ascend(duals.toll, self._slope, self._momentum, self._toll_unit, growth, _TOLL_STEP * pace, _MEMORY)

    def bound(self, precision: float) -> float:
        """A valid lower bound. `precision` is the relative width of the narrowest bands; wider ones save time."""
        estimate_links(self._core, self._duals, self._load, 0, 1, self._plans)
        net = self._plans[:, NET].copy()
        bound_links(self._core, self._duals, self._load, precision, net)
        tolls = np.empty_like(self._demand)
        route(self._routes, self._duals.toll, tolls, self._slope)
        self._slope[:] = 0
        terms = np.concatenate([net, self._tree_terms()[0], tolls, [self._fixed_cost]])
        return float(terms.sum() - _ROUNDING * np.abs(terms).sum())

    def _choose_commodities(self, ends: Ints, demand: Floats, for_head: Bools, most: int) -> None:
        """A commodity for each node or, where that is too many, for each cluster of consumers."""
        self._sinks = np.flatnonzero((demand > 0) | for_head)
        self._commodity = np.arange(len(self._sinks))
        if len(self._sinks) > most:
            self._sinks = np.flatnonzero(demand > 0)
            self._commodity = _clusters(_graph(ends, len(demand)), self._sinks, most)
        own = demand[self._sinks]
        self._demand = np.bincount(self._commodity, own).astype(float)
        self._share = np.divide(own, self._demand[self._commodity], out=np.ones(len(own)), where=own > 0)

    def _lay_out_trees(self, stairs: list[Staircase]) -> None:
        """Trees at sources, and at nodes without a commodity, get the most head that they could have."""
        self._fixed_cost = sum(stairs[node][1][-1] for node in np.setdiff1d(np.arange(len(stairs)), self._sinks))
        steps = np.array([len(stairs[node][0]) for node in self._sinks], dtype=np.int64)
        self._step_start, self._step_sink = np.cumsum(steps) - steps, np.repeat(np.arange(len(steps)), steps)
        self._step_head, self._step_cost = np.hstack([np.empty((2, 0)), *(stairs[node] for node in self._sinks)])

    def _start_multipliers(self, scale: float, source_head: Floats, lifts: Bools) -> None:
        core, count = self._core, len(self._demand)
        size = scale * (0.2 / max(count, 1) + 0.8 * self._demand / (core.total_demand or 1.0))
        heads_count = bool(np.isfinite(source_head[core.is_source]).all())  # or else water could come at any head
        reference = _reference_heads(core, source_head, lifts) if heads_count else np.zeros(len(source_head))
        self._toll_unit = _TOLL_UNIT * size / (len(source_head) / core.is_source.sum()) ** 0.25
        self._weight_unit = 0.1 * size / self._span * heads_count
        self._duals = Duals(np.tile(self._toll_unit / 6, (len(core.ends), 2, 1)), 3 * self._weight_unit, reference)
        self._load, self._routes = (
            empty_load(count),
            routes_of(core.ends, core.is_source, self._sinks, self._commodity, self._share),
        )
        self._slope, self._momentum = np.zeros((2, *self._duals.toll.shape))
        self._weight_momentum, self._weight_square = np.zeros((2, count))
        self._plans, self._steps = np.zeros((len(core.ends), NET + 1)), 0

    def _tree_terms(self) -> tuple[Floats, Floats]:
        """By sink: the least of its tree's cost plus the weighted head above the reference, and that head."""
        above = self._step_head - self._duals.reference_head[self._sinks][self._step_sink]
        values = self._step_cost + (self._duals.weight[self._commodity] * self._share)[self._step_sink] * above
        least = np.minimum.reduceat(values, self._step_start)
        return least, np.minimum.reduceat(np.where(values == least[self._step_sink], above, np.inf), self._step_start)


def _within(stairs: Staircase, ceiling: float) -> Staircase:
    keep = max(int(np.searchsorted(stairs[0], ceiling + 1e-9, side="right")), 1)
    return stairs[0][:keep], stairs[1][:keep]


def _highest_head(system: System, period: int, lifts: Bools) -> float:
    if system.may_inject[period].any() or (system.laws[lifts, 0, KIND] == PUMP_POWER).any():
        return math.inf
    gain = np.array(
        [
            max(-head_loss(system.laws[link, 0], 0.0, system.speed[period, link])[0], 0.0)
            for link in np.flatnonzero(lifts)
        ]
    )
    head, at_source = system.max_head_m[period], (system.is_source[system.start] & system.one_way)[lifts]
    return float(
        np.append(head[system.is_source], (head[system.start[lifts]] + gain)[at_source]).max() + gain[~at_source].sum()
    )


def _graph(ends: Ints, node_count: int) -> csr_array:
    return coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (node_count, node_count)).tocsr()


def _reference_heads(core: Core, source_head: Floats, lifts: Bools) -> Floats:
    """Any heads will do at junctions. With the highest of each pressure zone, tolls need never be negative."""
    _, zone = connected_components(_graph(core.ends[~(lifts & core.one_way)], len(source_head)), directed=False)
    top = np.full(zone.max() + 1, source_head[core.is_source].min())
    np.maximum.at(top, zone[core.is_source], source_head[core.is_source])
    for link in np.tile(np.flatnonzero(lifts), 3):
        inlet, outlet = zone[core.ends[link]]
        if inlet != outlet:
            gain = -head_loss(core.laws[link, 0], 0.05 * core.total_demand + 1e-6, core.speed[link])[0]
            top[outlet] = max(top[outlet], top[inlet] + gain)
    return np.where(core.is_source, source_head, top[zone])


def _clusters(graph: csr_array, sinks: Ints, count: int) -> Ints:
    """Group the sinks around seeds that lie as many links apart as they can."""
    label, distance = np.zeros(len(sinks), dtype=np.int64), np.full(len(sinks), np.inf)
    for cluster in range(min(count, len(sinks))):
        seed = sinks[distance.argmax()]
        from_seed = dijkstra(graph, directed=False, indices=seed, unweighted=True, limit=distance.max())[sinks]
        label[from_seed < distance] = cluster
        distance = np.minimum(distance, from_seed)
    return label
