"""One period as the Lagrangian relaxation sees it: the looped core, and the cost of what hangs from each node.

This module compiles nothing and is given the head-loss laws and the trees' costs as arguments, so that the checker of
certificates can build the same statement of the relaxation with code of its own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M, TRICKLE_M3_S
from wdnopt.hydraulics.laws import CLOSED, KIND, PUMP_CURVE
from wdnopt.hydraulics.plain_losses import Losses, greatest_gains
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import allowed_options
from wdnopt.models.sizing.lagrangian.statement.decisions import leaders_of, ties_in, trees_that_part_no_decision
from wdnopt.models.sizing.lagrangian.statement.energy_row import EnergyRow
from wdnopt.models.sizing.lagrangian.statement.increments import Increments
from wdnopt.models.sizing.lagrangian.statement.resilience_row import ResilienceRow, row_of
from wdnopt.topology import HangingTrees, bridge_flows

Staircase = tuple[Floats, Floats]  # rising heads, and the falling least cost from each on
# By node, given each node's inflow and least head, and each link's options.
TreeCosts = Callable[[System, HangingTrees, Floats, Floats, Bools], list[Staircase]]
NONE = -1.0  # a greatest flow that says that no such state exists
LEAST_RANGE_M = 1e-6  # a source's head gets this much range, so that its knots can rise
LARGE_FLOW_M3_S = 1e4  # a greater limit on a flow counts as none
_TANK_OVERSHOOT_M = 0.5  # a tank can run a second's flow below its minimum level


class Core(NamedTuple):
    """Links and nodes are the core's. A side is a direction: 0 from `ends[link, 0]` to `ends[link, 1]`, and 1 back.

    In one side, a link either follows the law of its option or, if it may, is shut. Flows are magnitudes in m3/s.
    """

    ends: Ints  # [link, 2]
    leader: Ints  # [link]: the first link of its decision, whose option it shares
    laws: Floats  # [link, option, field]
    speed: Floats  # [link]
    cost: Floats  # [link, option]; infinite where the option is ruled out
    power_price: Floats  # [link]: the least that a pump pays for each m4/s that it gives the water
    option_power_price: Floats  # [link, option]: the same under each option
    may_lose_more: Bools  # [link]: the law is only the least loss, and never more than zero
    least_flow: Floats  # [link, side]
    most_flow: Floats  # [link, side, option], or NONE
    may_shut: Bools  # [link, option]
    shut_flow: Floats  # [link, side]: the most that passes while shut, or NONE
    outlet_head: Floats  # [link]: the most head at the outlet of side 0 while the law holds, in m

    head: Floats  # [node, 2]: the least and greatest, in m
    demand: Floats  # [node], with all that hangs from it
    routed_demand: Floats  # [node]: the part that is sure to come along paths from origins
    needs_head: Bools  # [node]: it, or its tree, has a minimum pressure
    is_origin: Bools  # [node]: a source, or a junction that may inject
    water_price_range: Floats  # [node, 2]: the prices of water under which the node's balance may be priced
    step_start: Ints  # [node + 1]: where each node's steps begin
    step_head: Floats  # [step]: from this head on, ...
    step_cost: Floats  # [step]: ... the node's trees cost no less than this

    resilience: ResilienceRow
    energy: EnergyRow | None = None  # in the period of means
    increments: Increments | None = None  # in the period of the fires' increments

    def with_power_prices(self, by_option: Floats) -> "Core":
        """A link pays the least price of the options that it may still have."""
        least = by_option.min(axis=1, where=np.isfinite(self.cost), initial=np.inf)
        return self._replace(power_price=np.where(np.isfinite(least), least, 0.0), option_power_price=by_option)

    def with_tree_shares(self, share: Floats) -> "Core":
        """With only this share of the cost of each node's trees."""
        return self._replace(step_cost=self.step_cost * np.repeat(share, np.diff(self.step_start)))

    def tree_costs_at(self, head: Floats) -> Floats:
        """By node, given each node's head."""
        is_reached = self.step_head <= np.repeat(head, np.diff(self.step_start))
        is_reached[self.step_start[:-1]] = True
        return np.minimum.reduceat(np.where(is_reached, self.step_cost, np.inf), self.step_start[:-1])

    def tree_cost(self, node: int, heads: Floats) -> Floats:
        steps = slice(*self.step_start[node : node + 2])
        return self.step_cost[steps][(np.searchsorted(self.step_head[steps], heads, side="right") - 1).clip(0)]


class Skeleton(NamedTuple):
    """What the cores of all periods share: which links and nodes they have, and the options that are left."""

    trees: HangingTrees
    links: Ints
    nodes: Ints
    allowed: Bools  # by link of the system and option


class CoreInputs(NamedTuple):
    """What a core is built from. The prover and the checker each bring their own two functions."""

    system: System  # tolerant
    skeleton: Skeleton
    losses: Losses
    tree_costs: TreeCosts


def skeleton_of(system: System) -> Skeleton:
    """Fold the trees whose flows are known, and drop the options that cannot carry them.

    A tree's cost says nothing of its surplus, so nothing is folded under a limit on resilience.
    """
    folds = (system.laws[:, 0, KIND] < PUMP_CURVE) & ~system.one_way & (system.resilience is None)
    trees = trees_that_part_no_decision(system, system.is_source | system.may_inject.any(axis=0), folds)
    gathered = trees.gathered(system.without_cut_off_zones().demand_m3_s.clip(0))
    hanging = trees.link[trees.order]
    allowed = allowed_options(system)[system.decision]
    for limit_set in np.unique(system.limit_set):
        carried = gathered[system.limit_set == limit_set].max(axis=0)[trees.order]
        allowed[hanging] &= carried[:, None] <= system.max_flow_m3_s[limit_set, hanging]
    for node, tie in reversed(ties_in(system, trees).items()):
        allowed[trees.link[trees.parent[node]]] &= (tie & allowed[trees.link[node]]).any(axis=1)
    allowed[~allowed.any(axis=1)] = True  # no design exists, so any bound holds
    return Skeleton(trees, np.flatnonzero(trees.is_core_link), np.flatnonzero(trees.parent < 0), allowed)


def period_core(inputs: CoreInputs, period: int, pays_for_trees: bool) -> Core:
    system = inputs.system
    heads = head_range(system, [period], inputs.losses)
    core = core_within(inputs, system.without_cut_off_zones(), heads, period, pays_for_trees)
    if system.resilience is not None and system.served_m3_s()[period].any():
        _fix_bridges(core, bridge_flows(system.start, system.end, system.is_source, system.demand_m3_s[[period]])[0])
    is_unlimited = _loosen_unlimited(core)
    return core if system.resilience is None else core._replace(resilience=row_of(system, period, is_unlimited))


def core_within(
    inputs: CoreInputs, routed: System, heads: tuple[float, float], period: int, pays_for_trees: bool
) -> Core:
    """The ranges of a period's heads and flows, given the least and the greatest head that any junction can have.

    `routed` is the system without the demands and limits of zones that may be cut off.
    """
    system, (trees, links, nodes, allowed), losses, tree_costs = inputs
    routed_demand = trees.gathered(routed.demand_m3_s[period].clip(0))
    stairs = tree_costs(system, trees, routed_demand, routed.min_head_m[period], allowed)
    required = np.array([stairs[node][0][0] for node in nodes])  # by the limits of the node and its trees
    is_tank = (system.is_source & (system.max_head_m[period] > system.min_head_m[period]))[nodes]
    required[is_tank] -= _TANK_OVERSHOOT_M
    high = np.minimum(system.max_head_m[period], heads[1])[nodes]
    low = np.where(system.is_source[nodes], required, np.maximum(required, heads[0]))
    low = np.minimum(low, high - LEAST_RANGE_M)

    ends = np.searchsorted(nodes, np.column_stack([system.start, system.end])[links])
    demand = trees.gathered(system.demand_m3_s[period])[nodes] * ~system.is_source[nodes]
    is_origin = (system.is_source | system.may_inject[period])[nodes]
    is_unpriced = (system.is_source | system.may_draw_less[period])[nodes]
    draws_more = trees.gathered(system.may_draw_more.astype(float))[nodes] > 0
    core = Core(
        ends=ends,
        leader=leaders_of(system.decision[links]),
        laws=system.laws[links],
        speed=system.speed[period, links],
        cost=np.where(allowed[links], system.cost[links], np.inf),
        power_price=np.zeros(len(links)),
        option_power_price=np.zeros(allowed[links].shape),
        may_lose_more=system.may_lose_more[links],
        least_flow=np.zeros((len(links), 2)),
        **_link_states(system, period, links, allowed[links]),
        outlet_head=system.regulation.outlet_head_m[links],
        head=np.column_stack([low, high]),
        demand=demand,
        routed_demand=routed_demand[nodes] * ~is_origin,
        needs_head=np.isfinite(required) & ~is_origin,
        is_origin=is_origin,
        water_price_range=np.where(np.column_stack([is_unpriced | draws_more, is_unpriced]), 0.0, [-np.inf, np.inf]),
        **steps_within([stairs[node] for node in nodes], low, high, np.full(len(nodes), pays_for_trees)),
        resilience=ResilienceRow.none(len(links), len(nodes)),
    )
    _limit_flows(core, system.is_source[nodes], is_unpriced | draws_more, losses)
    return core


def head_range(system: System, periods: Sequence[int], losses: Losses) -> tuple[float, float]:
    """The least and the greatest head of any junction in any of these periods.

    Each period has its range from its own limits. A limit that holds in one period says nothing of another's heads.
    """
    may_be_cut_off = system.may_be_cut_off()
    ranges = [_head_range_in(system, period, may_be_cut_off[period], losses) for period in periods]
    return min(least for least, _ in ranges), max(greatest for _, greatest in ranges)


def _head_range_in(system: System, period: int, may_be_cut_off: Bools, losses: Losses) -> tuple[float, float]:
    """Only pumps and odd valves raise the head. It peaks at a source or outlet, and dips at a limit or inlet."""
    speed = system.speed[period]
    low, high = system.min_head_m[period], system.max_head_m[period]
    lifts = np.flatnonzero((system.laws[:, 0, KIND] >= PUMP_CURVE) & (speed > 0))
    gain = greatest_gains(system.laws[lifts], np.zeros(len(lifts)), speed[lifts], losses)
    at_source = (system.is_source[system.start] & system.one_way)[lifts]
    boost = gain[~at_source].sum()  # of all the boosters, as if they stood in series

    # No accepted design has water flowing further than CUT_OFF_HEAD_M from the heads of its sources.
    greatest = high[system.is_source].max() + CUT_OFF_HEAD_M
    if not system.may_inject[period].any():
        supplied = np.append(high[system.is_source], (high[system.start[lifts]] + gain)[at_source])
        greatest = min(supplied.max() + boost, greatest)
    # The head of a zone that is cut off need only be under its maximum, which may lie below every minimum.
    lowest_limit = min(low[np.isfinite(low)].min(), high[may_be_cut_off].min(initial=system.lowest_setting_m))
    least = max(lowest_limit - boost - _TANK_OVERSHOOT_M, low[system.is_source].min() - CUT_OFF_HEAD_M)
    return least, greatest


def steps_within(stairs: Sequence[Staircase], low: Floats, high: Floats, is_paid: Bools) -> dict:
    """The fields of a core that hold its nodes' staircases. All four arguments are by node of the core."""
    steps = [_steps(*node) for node in zip(stairs, low, high, is_paid, strict=True)]
    return {
        "step_start": np.cumsum([0, *(len(heads) for heads, _ in steps)]),
        "step_head": np.concatenate([heads for heads, _ in steps]),
        "step_cost": np.concatenate([costs for _, costs in steps]),
    }


def _steps(stairs: Staircase, least: float, most: float, is_paid: bool) -> tuple[Floats, Floats]:
    """A staircase within a range of heads. Its first step begins at the least."""
    if not is_paid:
        return np.array([least]), np.zeros(1)
    heads, costs = stairs
    first, stop = (max(int(np.searchsorted(heads, head + 1e-9, side="right")), 1) for head in (least, most))
    return np.append(least, heads[first:stop].clip(least, most)), costs[first - 1 : max(stop, first)]


def _link_states(system: System, period: int, links: Ints, allowed: Bools) -> dict:
    is_closed = (system.laws[links, :, KIND] == CLOSED) | (system.speed[period, links] == 0)[:, None]
    one_way = (system.one_way | system.regulation.is_one_way)[links]
    most = np.repeat(system.greatest_flow_m3_s(period)[links, None], 2, axis=1)
    most[:, 0] = np.minimum(most[:, 0], system.regulation.flow_m3_s[links, None])
    most[one_way, 1] = NONE
    may_shut = is_closed | (one_way | system.is_switched[links] | system.may_lose_more[links])[:, None]
    most = np.where((is_closed | ~allowed)[:, None], NONE, most)
    shut_flow = np.full((len(links), 2), TRICKLE_M3_S)
    shut_flow[one_way, 1] = system.backflow_m3_s[links[one_way]]
    return {"most_flow": most, "may_shut": may_shut, "shut_flow": shut_flow}


def _limit_flows(core: Core, is_source: Bools, is_open_ended: Bools, losses: Losses) -> None:
    """Limit the flows: by the head that there is to lose, and by what the neighbours can carry."""
    ends, most = core.ends, core.most_flow
    link, way, option = np.nonzero((most > 0) & ~core.may_lose_more[:, None, None])
    laws = core.laws[link, option]
    most_loss = core.head[ends[link, way], 1] - core.head[ends[link, 1 - way], 0]
    flow = np.full(len(link), np.inf)
    for exponent in 2.0 ** np.arange(4, -6, -1):  # a bisection on the logarithm
        lower = np.minimum(flow, LARGE_FLOW_M3_S) / 2**exponent
        flow = np.where(losses(laws, lower, core.speed[link]) > most_loss, lower, flow)
    most[link, way, option] = np.minimum(most[link, way, option], flow)
    for _ in range(3):
        # A link can bring a node no more than it draws and the others take away, and take no more than they bring.
        carried = np.maximum(most.max(axis=2), core.shut_flow)
        taken = np.bincount(ends.ravel(), carried.clip(None, 1e30).ravel(), len(core.head))
        brought = np.bincount(ends[:, ::-1].ravel(), carried.clip(None, 1e30).ravel(), len(core.head))
        drawn = np.where(is_open_ended, np.inf, core.demand + taken)[ends[:, ::-1]]  # by link and side, at the outlet
        given = np.where(core.is_origin & is_open_ended, np.inf, brought - core.demand)[ends]
        np.minimum(most, np.minimum(drawn, given).clip(0)[..., None] * (1 + 1e-9), out=most)
    if not (is_open_ended & ~is_source).any():
        # Water ends at a consumer or in a source, or circles through a pump, a valve or a shut link.
        carried = np.maximum(most.max(axis=2), core.shut_flow)
        may_circle = (core.laws[:, 0, KIND] >= PUMP_CURVE) & ~is_source[ends].any(axis=1)
        circling = carried[may_circle].clip(0).sum() + core.shut_flow[core.may_shut.any(axis=1)].sum()
        total = core.demand.clip(0).sum() + carried[is_source[ends[:, ::-1]]].sum() + circling
        np.minimum(most, total * (1 + 1e-9), out=most)


def _fix_bridges(core: Core, flow_m3_s: Floats) -> None:
    """Give the bridges their flows, which are NaN in loops. Where trees are not folded, most links may be bridges."""
    for side, flow in enumerate((flow_m3_s, -flow_m3_s)):
        rounding = 1e-9 * np.abs(flow) + 1e-13
        most = np.where(flow + rounding < 0, NONE, flow + rounding)
        core.least_flow[:, side] = np.fmax(flow - rounding, 0.0)
        core.most_flow[:, side] = np.fmin(core.most_flow[:, side], most[:, None])


def _loosen_unlimited(core: Core) -> Bools:
    """Loosen the links that have no finite limit on their flow, and return which they are."""
    most, ends = core.most_flow, core.ends
    is_unlimited = np.asarray((most > LARGE_FLOW_M3_S).any(axis=(1, 2)))
    for loose in np.flatnonzero(is_unlimited):
        # With no price on water at its ends, no flow is worth more to the link than that of all the commodities.
        core.water_price_range[ends[loose]] = 0.0
        core.may_lose_more[loose] = True
        most[loose] = np.minimum(most[loose], core.routed_demand.sum())
    return is_unlimited
