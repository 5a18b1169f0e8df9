"""Recomputes the bound of a certificate from its multipliers alone, with no kernel, no compiler and no solver.

It shares with the prover only the statement of the relaxation: the cores, and how splits restrict them.
The stated bounds are never trusted. They only say how finely each leaf has to be searched.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.resilience_limit import shares_of_largest
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.check import plain_pools
from wdnopt.models.sizing.lagrangian.check.plain_flows import FlowEarnings, magnitude_of_flow_prices, minima_of_balances
from wdnopt.models.sizing.lagrangian.check.plain_links import PeriodLinks, decision_minima
from wdnopt.models.sizing.lagrangian.check.plain_trees import tree_costs
from wdnopt.models.sizing.lagrangian.statement.certificate import (
    ON_FLOW,
    Certificate,
    Leaf,
    Split,
    flaw,
    mismatch,
    restricted,
)
from wdnopt.models.sizing.lagrangian.statement.core import LARGE_FLOW_M3_S, Core, CoreInputs, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.decisions import Decisions
from wdnopt.models.sizing.lagrangian.statement.fixed_ranges import FixedRanges
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Multipliers
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRE_PERIODS, POOLED_PERIODS, cores_of

TOLERANCE = 1e-3  # of a claim: how far the recomputed bound may fall short of it
_AIM = 3e-4  # and how far the links' searches are allowed to, in all
_FIXING_AIM = 4e-5  # likewise for fixed ranges, whose prover leaves more room than this
_ROUNDING = 1e-13  # relative to the magnitudes that cancel


class FlawedError(ValueError):
    """The certificate shows no bound for this problem. The message says why."""


class _Period(NamedTuple):
    period: int
    core: Core
    multipliers: Multipliers
    commodities: Commodities

    @classmethod
    def of(cls, period: int, core: Core, commodity_of: Ints, given: Multipliers) -> "_Period":
        completed = given.completed(core, period in FIRE_PERIODS)
        multipliers = Multipliers._make(np.array(array, dtype=float) for array in completed)
        # Another machine's rounding may leave a range of heads a hair beyond its knots.
        multipliers.knots[:, 0] = np.minimum(multipliers.knots[:, 0], core.head[:, 0])
        multipliers.knots[:, -1] = np.maximum(multipliers.knots[:, -1], core.head[:, 1])
        return cls(period, core, multipliers, Commodities.of(commodity_of, core.routed_demand))


def stated_cores(system: System, certificate: Certificate) -> list[Core]:
    """The relaxation that the certificate is of, as this release states it."""
    if found := mismatch(certificate, system):
        raise FlawedError(found)
    return cores_of(CoreInputs(system, skeleton_of(system), losses, tree_costs), certificate.periods)


def recomputed_bound(cores: list[Core], certificate: Certificate, aim_share: float = _AIM) -> float:
    """A valid lower bound on the designs, given the `stated_cores`. For a true certificate it is near the stated one.

    `aim_share` is how far the links' searches may fall short in all, as a share of the bound.
    """
    if found := flaw(certificate, cores):
        raise FlawedError(found)
    first = cores[0]
    of_trees = max(core.step_cost[core.step_start[:-1]].sum() for core in cores)
    dearest = float(first.cost.max(axis=1, initial=0, where=np.isfinite(first.cost)).sum() + of_trees)
    aim = aim_share * min(abs(certificate.bound), dearest)
    shown = np.inf
    for leaf in sorted(certificate.leaves, key=lambda leaf: leaf.bound):
        # A leaf that states more than the least so far may lose that much more. If that fails, it is searched finely.
        slack = min(leaf.bound - shown, dearest) if leaf.bound > shown + aim else 0.0
        bound = leaf_bound(cores, certificate, leaf, max(slack, aim))
        if slack and bound < shown:
            bound = max(bound, leaf_bound(cores, certificate, leaf, aim))
        shown = min(shown, bound)
    return shown


def leaf_bound(cores: list[Core], certificate: Certificate, leaf: Leaf, tolerance: float) -> float:
    """The Lagrangian: the sum of the minima of every node, commodity and decision."""
    terms = _Terms(restricted(cores, leaf.path), certificate, leaf)
    return terms.total(terms.decision_minima(tolerance))


def bound_outside(cores: list[Core], certificate: Certificate, fixed: FixedRanges) -> float:
    """A lower bound on the designs that have any state outside the fixed ranges, by the certificate's root.

    One such state raises its own term of the Lagrangian, and leaves the others at their minima or above.
    """
    links, nodes = len(cores[0].ends), len(cores[0].head)
    shapes = [cores[0].cost.shape, (len(cores), links, 2), (len(cores), nodes, 2)]
    if [leaf.path for leaf in certificate.leaves] != [()] or [part.shape for part in fixed] != shapes:
        raise FlawedError("its fixed ranges are not those of its root")
    if np.isnan(fixed.flow).any() or np.isnan(fixed.head).any() or flaw(certificate, cores):
        raise FlawedError("its fixed ranges rest on numbers that show nothing")
    (root,) = certificate.leaves
    tolerance = _FIXING_AIM * abs(root.bound)
    terms = _Terms(cores, certificate, root)
    least = terms.decision_minima(tolerance)
    if (whole := terms.total(least)) == np.inf:
        return whole

    def rise_within(own_cores: list[Core], is_tried: Bools) -> Floats:
        """`is_tried` is by decision, and broadcasts over the options."""
        tried = [core._replace(cost=np.where(is_tried[decisions.of_link], core.cost, np.inf)) for core in own_cores]
        return _Terms(tried, certificate, root).decision_minima(tolerance) - least

    decisions = Decisions(cores[0].leader)
    rises = [rise_within(cores, decisions.sums((~fixed.allowed).astype(float)) > 0)]
    turns = decisions.places()
    for place, is_above in product(terms.ordinary, (False, True)):
        flows = fixed.flow[place, :, int(is_above)].clip(-(LARGE_FLOW_M3_S**2), LARGE_FLOW_M3_S**2)
        for turn in np.unique(turns):  # one link outside its range is enough, so those of a decision take turns
            own = np.flatnonzero(turns == turn).tolist()
            beyond = restricted(cores, tuple(Split(ON_FLOW, place, link, flows[link], is_above) for link in own))
            rises.append(rise_within(beyond, decisions.sums(1.0 * (turns == turn))[:, None] > 0))
        heads = fixed.head[place, :, int(is_above)]
        rises.append(terms.node_minima_beyond(place, heads, is_above) - terms.node_minima(place))
    return whole + float(np.nan_to_num(np.concatenate(rises), nan=-np.inf, posinf=np.inf).min())


class _Terms:
    """The subproblems under a leaf's multipliers. `cores` must be restricted to the leaf already."""

    def __init__(self, cores: list[Core], certificate: Certificate, leaf: Leaf) -> None:
        stated = zip(certificate.periods, cores, certificate.commodity_of, leaf.multipliers, strict=True)
        self._periods = periods = [_Period.of(*own) for own in stated]
        self.ordinary = [place for place, period in enumerate(certificate.periods) if period not in POOLED_PERIODS]
        self._rounding = _ROUNDING * sum(_magnitude(period.core, period.multipliers) for period in periods)
        self._others = sum(_cheapest_paths(*period[1:]) for period in periods)  # all but the links and nodes
        self._cost = cores[0].cost  # with all that an option pays whatever its state
        self._fire_weights = np.zeros((len(periods), len(cores[0].head)))
        self._earnings: list[list[FlowEarnings]] = [[] for _ in periods]
        for place, (period, core, multipliers, commodities) in enumerate(periods):
            if core.energy is not None:
                prices = multipliers.energy_price, multipliers.mean_water_price
                paid_back = core.energy.paid_back(core.ends, multipliers.energy_price, core.power_price)
                self._others += core.energy.other_terms(core.ends, *prices, paid_back).sum()
                self._cost = self._cost + plain_pools.net_costs_of_means(core, multipliers, commodities.demand)
            elif period in FIRE_PERIODS:
                self._add_fires(core, multipliers, commodities)
            else:
                self._others += multipliers.resilience_price[0] * core.resilience.constant
                self._cost = self._cost + core.resilience.charges(multipliers.size_price, self._cost.shape)
            if multipliers.flow_price.size:
                self._others += minima_of_balances(core, multipliers)
                self._earnings[place].append(FlowEarnings.from_prices(core, multipliers))
                self._rounding += _ROUNDING * magnitude_of_flow_prices(core, multipliers)

    def _add_fires(self, core: Core, multipliers: Multipliers, commodities: Commodities) -> None:
        weight = commodities.by_node(multipliers.weight, len(core.head))
        self._others += _minima_of_hydrants(core, weight, multipliers.tree_share).sum()
        first = self._periods[0]
        self._periods[0] = first._replace(core=first.core.with_tree_shares(1 - multipliers.tree_share))
        if core.increments is None:
            self._others -= weight @ multipliers.reference_head
            self._cost = self._cost - plain_pools.earnings_from_lone_fires(core, multipliers, commodities.demand)
        else:
            table = plain_pools.earnings_from_increments(core, multipliers, commodities.demand)
            self._earnings[core.increments.base].append(FlowEarnings.from_fires(core.increments.knots, table))
            self._fire_weights[core.increments.base] = weight

    def decision_minima(self, tolerance: float) -> Floats:
        """Within about the tolerance, over all links together."""
        links = []
        for place in self.ordinary:
            _, core, multipliers, commodities = self._periods[place]
            links.append(PeriodLinks(core, multipliers, commodities.demand, self._earnings[place]))
        return decision_minima(links, self._cost, max(tolerance / max(len(self._cost), 1), self._rounding))

    def node_minima(self, place: int) -> Floats:
        return _node_minima(*self._periods[place][1:], self._fire_weights[place])

    def node_minima_beyond(self, place: int, heads: Floats, is_above: bool) -> Floats:
        """Over the part of each node's range that is above or below its own head. Infinite where there is none."""
        _, core, multipliers, commodities = self._periods[place]
        low, high = core.head.T
        part = np.column_stack([heads.clip(low, high), high] if is_above else [low, heads.clip(low, high)])
        minima = _node_minima(core._replace(head=part), multipliers, commodities, self._fire_weights[place])
        return np.where(heads < high if is_above else heads > low, minima, np.inf)

    def total(self, of_decisions: Floats) -> float:
        of_nodes = sum(self.node_minima(place).sum() for place in self.ordinary)
        total = of_decisions.sum() + of_nodes + self._others - self._rounding
        return -np.inf if np.isnan(total) else float(total)


def _minima_of_hydrants(core: Core, weight: Floats, tree_share: Floats) -> Floats:
    """By node. Its head in its fire has a price, so it is cheapest where a step of its trees' cost begins."""
    heads, costs = (np.split(values, core.step_start[1:-1]) for values in (core.step_head, core.step_cost))
    return np.array(
        [(weight[node] * heads[node] + tree_share[node] * costs[node]).min() for node in range(len(weight))]
    )


def _node_minima(core: Core, multipliers: Multipliers, commodities: Commodities, fire_weight: Floats) -> Floats:
    """A node's term is concave but for its knots and the steps of its trees' cost, so it is least at one of those."""
    weight = commodities.by_node(multipliers.weight, len(core.head))
    above_reference = multipliers.knots - multipliers.reference_head[:, None]
    paid = core.demand[:, None] * multipliers.water_price + weight[:, None] * above_reference
    paid -= fire_weight[:, None] * multipliers.knots
    np.subtract.at(paid, core.ends, multipliers.head_price)
    minima = np.empty(len(paid))
    for node, knots in enumerate(multipliers.knots):
        heads = np.append(knots, core.step_head[slice(*core.step_start[node : node + 2])]).clip(*core.head[node])
        terms = core.tree_cost(node, heads) + np.interp(heads, knots, paid[node])
        minima[node] = (terms + _paid_for_resilience(core, multipliers, node, heads)).min()
    return minima


def _paid_for_resilience(core: Core, multipliers: Multipliers, node: int, heads: Floats) -> Floats:
    """At each head, with the sizes of its pipes that suit the node best."""
    row = core.resilience
    price = multipliers.resilience_price[0]
    worth = price * row.served[node] * (heads - row.least_head[node])
    ends = slice(*row.end_start[node : node + 2])
    earned = worth
    if ends.start < ends.stop:
        shares = shares_of_largest(row.end_diameter[ends])
        by_option = worth[:, None, None, None] * shares.clip(0) + multipliers.size_price[ends]
        earned = np.where(shares > 0, by_option, -np.inf).max(axis=3).sum(axis=2).max(axis=1)
    return -earned - price * row.at_least * (core.demand[node] - row.served[node]) * (heads - row.datum)


def _cheapest_paths(core: Core, multipliers: Multipliers, commodities: Commodities) -> float:
    """The tolls that all commodities pay from their nearest origins, by Bellman and Ford's method."""
    has_state = core.most_flow.max(axis=2) >= core.least_flow
    has_state |= core.may_shut.any(axis=1, keepdims=True) & (core.shut_flow >= 0)
    is_arc = has_state & ~core.is_origin[core.ends[:, ::-1]]
    arcs = list(zip(core.ends[is_arc], core.ends[:, ::-1][is_arc], multipliers.toll[is_arc], strict=True))
    distance = np.where(core.is_origin[:, None], np.zeros(len(multipliers.weight)), np.inf)
    before = None
    while before is None or (distance < before).any():
        before = distance.copy()
        for inlet, outlet, toll in arcs:
            np.minimum(distance[outlet], distance[inlet] + toll, out=distance[outlet])
        arcs.reverse()
    commodity = np.repeat(np.arange(len(multipliers.weight)), np.diff(commodities.sink_start))
    paid = distance[commodities.sinks, commodity]
    return float(commodities.share @ np.where(np.isfinite(paid), paid, 0.0))


def _magnitude(core: Core, multipliers: Multipliers) -> float:
    """About the sum of all that cancels in the Lagrangian, so that huge multipliers cannot gain by rounding."""
    flow = np.maximum(core.most_flow.max(axis=(1, 2), initial=0), core.shut_flow.max(axis=1, initial=0))
    flow = flow.clip(None, LARGE_FLOW_M3_S)  # a link that may carry more has no price on its flow
    knots = multipliers.knots[core.ends]
    head = np.abs(np.append(multipliers.knots, multipliers.reference_head)).max()
    size = np.abs(multipliers.toll).sum() + multipliers.weight.sum() * head * (len(flow) + 1)
    row = core.resilience
    price = multipliers.resilience_price[0]
    size += np.abs(multipliers.size_price).sum() + price * (abs(row.constant) + 2 * head * np.abs(core.demand).sum())
    size += (np.abs(multipliers.mean_water_price).sum() + multipliers.energy_price.sum() * head) * flow.sum()
    for_power = price * row.power_share[..., None] * (knots - row.datum)
    by_flow = flow[:, None, None]
    for values in (multipliers.head_price, by_flow * multipliers.water_price[core.ends], by_flow * for_power):
        size += np.abs(values).sum() + np.abs(np.diff(values) / np.diff(knots) * knots[..., 1:]).sum()
    return float(size + np.abs(core.demand[:, None] * multipliers.water_price).sum())
