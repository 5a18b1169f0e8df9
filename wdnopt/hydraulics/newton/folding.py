"""Prepares a system for the compiled solver: trees are folded away, and the core is ordered for elimination.

This is the forest-core partitioning of Simpson, Elhay and Alexander (2014).
"""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.elimination import eliminate
from wdnopt.hydraulics.newton.equations_kernel import Ends, Equations, ResilienceTerms
from wdnopt.hydraulics.newton.move_kernel import Choices
from wdnopt.hydraulics.newton.valves import MODE, PLAIN, FrozenSystem
from wdnopt.hydraulics.resilience_limit import PipeEnds
from wdnopt.hydraulics.system import System
from wdnopt.topology import hanging_trees

NO_LIMIT = 1e30  # kernels that are vectorised take no infinities
_VELOCITY_WEIGHT = 10.0  # the metres of head that one m/s counts as in a penalty; a choice, not derived


def ends_in_order(pipes: PipeEnds, place: Ints) -> Ends:
    """For nodes that are numbered anew as `place` [node] says. The ends are owned by decisions."""
    node = place[pipes.node]
    order = np.argsort(node, kind="stable")
    diameter_m = np.where(pipes.decision[:, None] >= 0, pipes.diameter_m, pipes.diameter_m[:, :1])
    start = np.searchsorted(node[order], np.arange(len(place) + 1))
    return Ends(start, pipes.decision[order].clip(0), diameter_m[order])


class FoldedNetwork:
    """A system in the kernels' numbering, which `equations_kernel` describes.

    `nodes` and `links` list the system's numbers in the kernels' order, and `place` [system's node] leads back.
    `core_nodes`, `core_links` and `junctions` count the core's. `parent` [node] is -1 in the core, and `root` [node] is
    the core node that it hangs from, or itself. `demand` [period, node] includes all that hangs from the node, in m3/s.
    `sign` [link] is -1 where the kernels take a link against its direction in the file.
    `direction` [period, link] is as in `Equations`.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        if isinstance(system, FrozenSystem):
            valves, direction = system.valves, system.direction
        else:
            valves = np.zeros((*system.speed.shape, 2))
            direction = np.broadcast_to(system.one_way, system.speed.shape)
        regulates = (valves[..., MODE] != PLAIN).any(axis=0)
        self._valves = valves[:, regulates]

        trees = hanging_trees(system.start, system.end, system.is_source, ~system.one_way & ~regulates)
        core_links = np.append(np.flatnonzero(trees.is_core_link & ~regulates), np.flatnonzero(regulates))
        is_core_junction = (trees.parent < 0) & ~system.is_source
        self._elimination = eliminate(is_core_junction, system.start[core_links], system.end[core_links])
        self.nodes = np.concatenate([self._elimination.order, np.flatnonzero(system.is_source), trees.order])
        self.links = np.concatenate([core_links, trees.link[trees.order]])
        self.place = np.argsort(self.nodes)
        self.core_nodes = len(self.nodes) - len(trees.order)
        self.core_links = len(core_links)
        self.junctions = len(self._elimination.order)

        points_away_from_core = system.end[trees.link[trees.order]] == trees.order
        self.sign = np.append(np.ones(len(core_links)), np.where(points_away_from_core, 1.0, -1.0))
        self.direction = direction[:, self.links] * self.sign
        self.parent = np.where(trees.parent >= 0, self.place[trees.parent], -1)[self.nodes]
        self.root = self.place[trees.root[self.nodes]]
        self.demand = np.ascontiguousarray(trees.gathered(system.demand_m3_s)[:, self.nodes])

    def ends(self) -> Ints:
        """Each link's start, and each link's end, in the kernels' numbers and directions."""
        ends = self.place[np.array([self.system.start, self.system.end])[:, self.links]]
        return np.where(self.sign > 0, ends, ends[::-1])

    def design_of(self, option: Ints) -> Ints:
        """The design in which each decision takes the largest of its links' options."""
        decision = self.system.decision[self.links]
        design = np.zeros(decision.max() + 1, dtype=np.int64)
        np.maximum.at(design, decision[decision >= 0], option[decision >= 0])
        return design

    def equations(self, periods: list[int], tolerance_m: float, margin: float) -> Equations:
        """`margin` tightens the limits, in m and m/s."""
        system, nodes, links = self.system, self.nodes, self.links
        children = np.argsort(self.parent, kind="stable")[self.core_nodes :]
        is_source = system.is_source[nodes]
        rows = np.ix_(np.array(periods), nodes)
        has_limits = np.array([np.isfinite(most).any() for most in system.max_flow_m3_s])
        limit_set = system.limit_set[periods]
        return Equations(
            start=self.place[system.start[links[: self.core_links]]],
            end=self.place[system.end[links[: self.core_links]]],
            entry=self._elimination.entry,
            laws=system.laws[links],
            area=system.area_m2[links],
            direction=np.ascontiguousarray(self.direction[periods]),
            column_start=self._elimination.column_start,
            row=self._elimination.row,
            fill=self._elimination.fill,
            parent=self.parent,
            child_start=np.searchsorted(self.parent[children], np.arange(len(nodes) + 1)),
            children=children,
            demand=self.demand[periods],
            min_head=np.where(is_source, -NO_LIMIT, (system.min_head_m[rows] + margin).clip(-NO_LIMIT)),
            max_head=np.where(is_source, NO_LIMIT, (system.max_head_m[rows] - margin).clip(None, NO_LIMIT)),
            max_velocity=np.ascontiguousarray(system.velocity_limit_m_s(system.max_flow_m3_s)[:, links] - margin),
            limit_set=np.where(has_limits[limit_set], limit_set, -1),
            speed=system.speed[np.ix_(np.array(periods), links)],
            valves=np.ascontiguousarray(self._valves[periods]),
            velocity_weight=_VELOCITY_WEIGHT,
            tolerance=tolerance_m,
            resilience=self._resilience_terms(periods),
        )

    def _resilience_terms(self, periods: list[int]) -> ResilienceTerms:
        system = self.system
        if system.resilience is None:
            no_ends = ends_in_order(PipeEnds.none(len(self.nodes)), self.place)
            return ResilienceTerms(0.0, np.zeros((0, 0, 2)), np.zeros((0, 0)), no_ends, np.zeros(0))
        rows = np.ix_(np.array(periods), self.nodes)
        is_source = system.is_source[self.nodes]
        demand = np.where(is_source, -self.demand[periods], system.demand_m3_s[rows])
        own = demand * system.is_served()[rows]
        ends = ends_in_order(system.resilience.pipes, self.place)
        choices = self.choices()
        return ResilienceTerms(
            at_least=system.resilience.at_least,
            demand=np.ascontiguousarray(np.stack([own, demand - own], axis=-1)),
            power_sign=system.power_signs()[self.links[: self.core_links]],
            ends=ends._replace(owner=choices.links[choices.link_start[ends.owner]]),
            head=np.zeros(len(self.nodes)),
        )

    def _tree_overspeed(self) -> Floats:
        """By tree link and option: the excess velocity in the worst period."""
        area = self.system.area_m2[self.links[self.core_links :]]
        flow = np.abs(self.demand[:, self.core_nodes :])
        worst = np.zeros_like(area)
        limit = self.system.velocity_limit_m_s(self.system.max_flow_m3_s)[:, self.links[self.core_links :]]
        for period, limit_set in enumerate(self.system.limit_set):
            worst = np.maximum(worst, flow[period, :, None] / area - limit[limit_set])
        return worst

    def choices(self) -> Choices:
        decision = self.system.decision[self.links]
        sized = np.argsort(decision, kind="stable")[np.count_nonzero(decision < 0) :]
        start = np.searchsorted(decision[sized], np.arange(decision.max() + 2))
        penalty = np.vstack([np.zeros((self.core_links, self.system.cost.shape[1])), self._tree_overspeed()])
        return Choices(
            link_start=start,
            links=sized,
            option_count=self.system.option_count[self.links[sized[start[:-1]]]],
            cost=np.add.reduceat(self.system.cost[self.links[sized]], start[:-1]),
            tree_penalty=_VELOCITY_WEIGHT * np.add.reduceat(penalty[sized], start[:-1]),
        )
