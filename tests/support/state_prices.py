"""Prices states in the Lagrangian's subproblems in plain numpy, to hold the compiled minima against."""

import numpy as np

from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.lagrangian.ascent.period_choice import Knots
from wdnopt.models.sizing.lagrangian.check.checker import recomputed_bound, stated_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import MEANS_PERIOD
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import bound_links, empty_bounds
from wdnopt.runtime.run import Run

HEAD_ROOM_M, FLOW_ROOM_M3_S = 1e-3, 3 * TRICKLE_M3_S


def ascended(problem, steps, guess, periods=None, entries=1e6, spare_steps=0, report=lambda _: None, prices_flow=True):
    """A prover after so many steps at its root. Its system is not merged, so its links are the network's."""
    system = build_system(problem).tolerant()
    prover = Prover(system, Run(evaluations=steps + spare_steps), report)
    prover.start(periods or system.critical_periods(3), guess, entries, Knots() if prices_flow else Knots(of_flow=0))
    prover.ascend(steps / (steps + spare_steps), -np.inf)
    return prover


def checked_bound(system, certificate):
    return recomputed_bound(stated_cores(system, certificate), certificate)


def best_load(earning, demand, flow):
    """The continuous knapsack, by sorting."""
    total = earning[(demand == 0) & (earning > 0)].sum()
    earning, demand = (values[(demand > 0) & (earning > 0)] for values in (earning, demand))
    order = np.argsort(-earning / demand)
    before = np.cumsum(demand[order]) - demand[order]
    return total + earning[order] @ ((flow - before) / demand[order]).clip(0, 1)


def link_price(priced, link, side, flow, loss, outlet_head, is_shut=False):
    """What a link pays less what it earns. `outlet_head` may be an array."""
    core, prices = priced.core, priced.multipliers
    inlet, outlet, price = core.ends[link, side], core.ends[link, 1 - side], 0.0
    for node, end, head, sign in ((inlet, side, outlet_head + loss, 1), (outlet, 1 - side, outlet_head, -1)):
        price += np.interp(
            head, prices.knots[node], prices.head_price[link, end] + sign * flow * prices.water_price[node]
        )
    if prices.flow_price.size:
        price += np.interp(-flow if side else flow, prices.flow_knots[link], prices.flow_price[link].sum(axis=0))
    if is_shut or core.is_origin[outlet]:
        return price
    fall = prices.reference_head[inlet] - prices.reference_head[outlet]
    return price - best_load(prices.toll[link, side] + prices.weight * (fall - loss), priced.commodities.demand, flow)


def node_price(priced, node, head):
    """What a node pays, without the cost of its trees."""
    core, prices, commodities = priced.core, priced.multipliers, priced.commodities
    paid = core.demand[node] * prices.water_price[node] - prices.head_price[core.ends == node].sum(axis=0)
    weight = 0.0
    for sink in np.flatnonzero(commodities.sinks == node):
        weight = commodities.share[sink] * prices.weight[np.searchsorted(commodities.sink_start, sink, "right") - 1]
    return np.interp(head, prices.knots[node], paid) + weight * (head - prices.reference_head[node])


def proven_floors(priced, target, tolerance):
    """By link and option, what the band kernel proves."""
    bounds = empty_bounds(*target.shape)
    bound_links(priced.links[0], target.copy(), tolerance, False, bounds, 0, len(target))
    return bounds.net_cost


def check_state_prices(problem, prover, design, room=1e-6):
    """Assert that an accepted design's states are the cores', and cost no less than any subproblem's minimum.

    `room` is for EPANET's accuracy, as a share of the cost. Return the least margin of any subproblem, as such a share.
    """
    system, (trees, links, nodes, _), cost = prover.system, prover.skeleton, problem.cost(design)
    root = prover.proven_root()
    assert root.bound <= cost
    option = np.where(system.decision >= 0, design[system.decision], 0)
    hanging = trees.link[trees.order]
    tree_cost = np.bincount(trees.root[trees.order], system.cost[hanging, option[hanging]], len(system.is_source))
    states = EpanetEvaluator(problem, Run(), always_afresh=True).states(design)
    by_period = {system.period_of.get(state.key): state for state in states}
    margins = {}
    for place, (period, priced) in enumerate(zip(prover.periods, root.periods, strict=True)):
        if period == MEANS_PERIOD:
            continue
        head, flow = (by_period[period].pressure_m + problem.network.elevation_m)[nodes], by_period[period].flow_m3_s
        low, high = priced.core.head.T
        is_within = (low - HEAD_ROOM_M <= head) & (head <= high + HEAD_ROOM_M)
        assert (is_within | system.may_be_cut_off()[period, nodes]).all(), f"heads in period {period}"
        head, node_minima = head.clip(low, high), priced.node_minima().value
        for node, own in enumerate(nodes):
            price = node_price(priced, node, head[node]) + tree_cost[own] * (place == 0)
            margins[period, problem.network.node_ids[own], "node"] = price - node_minima[node]
        chosen = np.arange(len(links)), option[links]
        price = np.full(priced.core.cost.shape, -np.inf)
        price[chosen] = [_true_link_price(priced, link, option[own], flow[own], head) for link, own in enumerate(links)]
        # The proof stops at what the bound needs, so ask it also for more than the true state costs.
        floor = np.maximum(root.link_bounds[place].net_cost, proven_floors(priced, price + 1e-3 * cost, 1e-7 * cost))
        for own, margin in zip(links, price[chosen] - floor[chosen], strict=True):
            margins[period, problem.network.link_ids[own], "link"] = margin
    assert not (below := {key: margin for key, margin in margins.items() if not margin >= -room * cost}), below
    return min(margins.values()) / cost


def _true_link_price(priced, link, option, signed_flow, head):
    core, side, flow = priced.core, int(signed_flow < 0), abs(signed_flow)
    inlet, outlet = head[core.ends[link, side]], head[core.ends[link, 1 - side]]
    is_shut = core.may_shut[link, option] and flow <= core.shut_flow[link, side]
    assert np.isfinite(core.cost[link, option]), f"option of core link {link}"
    assert is_shut or flow <= core.most_flow[link, side, option] * (1 + 1e-5) + FLOW_ROOM_M3_S, f"flow of link {link}"
    return link_price(priced, link, side, flow, inlet - outlet, outlet, is_shut)
