"""Quick estimates of the links' subproblems, which steer the multipliers. Nothing here is a proof.

Near the best multipliers a link wavers between a few states. So each side of a link remembers those that were last
its cheapest. A step prices them again, and tries a few more: some near a remembered one, and some at random.
Ranking the commodities at one loss serves every option, so each state is also priced in the other options.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Prices
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import (
    Ends,
    add_vertices,
    cheapest,
    cheapest_knots,
    loss_range,
    read_ends,
)
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import DEMAND, Load, earned, gather, margin, rank

REMEMBERED, DRAWS = 4, 10
OPTION, FLOW, LOSS, LAST_WON, NET = range(5)  # the fields of a remembered state; a plan has SIDE and SHUT instead
SIDE, SHUT = OPTION, LAST_WON


class Estimates(NamedTuple):
    """The links' states in one period. NET is what a state pays less what it earns, without its option's cost."""

    memory: Floats  # [link, side, REMEMBERED, OPTION to NET]; here NET includes `outside`
    plans: Floats  # [link, option, SIDE to NET]: the cheapest state found under each option
    outside: Floats  # [link, option]: its cost, and its net cost in the other periods
    conductance: Floats  # [link, option]: the flow that loses a metre
    behind: Floats  # [link, side]: how much dearer the side was than the link's best, when last tried
    draws: Floats  # [link, side, DRAWS]: uniform random numbers for this step
    chosen: Ints  # [link]: its option in the last step
    is_shared: bool  # other periods have a say in that


class Pricing(NamedTuple):
    """One side of one link, ready to be priced: its commodities are gathered, and its ends are read."""

    link: int
    side: int
    items: int
    last: int  # the outlet's last knot
    least_loss: float
    most_loss: float


@inner_kernel
def can_shut(core: Core, link: int) -> bool:
    found = False
    for option in range(core.cost.shape[1]):
        found |= core.may_shut[link, option]
    return found


@inner_kernel
def _has_law(core: Core, link: int, side: int) -> bool:
    found = False
    for most in core.most_flow[link, side]:
        found |= most >= core.least_flow[link, side]
    return found


@inner_kernel
def least_law_loss(core: Core, link: int, option: int, flow: float) -> float:
    loss = head_loss(core.laws[link, option], flow, core.speed[link])[0]
    return min(loss, 0.0) if core.may_lose_more[link] else loss


@inner_kernel
def prepare(core: Core, demand: Floats, prices: Prices, link: int, side: int, load: Load, ends: Ends) -> Pricing:
    last = read_ends(core, prices, link, side, ends)
    least, most = loss_range(ends, last)
    # Only a pump or a valve, which has one option, can lose less than nothing.
    least = max(least, least_law_loss(core, link, 0, 0.0) if side == 0 or core.may_lose_more[link] else 0.0)
    return Pricing(link, side, gather(core, demand, prices, link, side, min(least, 0.0), load), last, least, most)


@kernel
def estimate_links(
    core: Core,
    demand: Floats,
    prices: Prices,
    found: Estimates,
    load: Load,
    ends: Ends,
    step: int,
    patience: float,
    first: int,
    stop: int,
) -> None:
    """Fill the plans of the links from `first` up to `stop`. A side that is `patience` behind is tried less often."""
    for link in range(first, stop):
        for plan in found.plans[link]:
            plan[NET] = math.inf
        best = math.inf
        may_shut = can_shut(core, link)
        leader = int(found.behind[link, 1] < found.behind[link, 0])
        for side in (leader, 1 - leader):
            if best < math.inf and found.behind[link, side] * found.draws[link, side, 7] > patience:
                continue
            at = prepare(core, demand, prices, link, side, load, ends)
            own = _plan_shut(core, at, found, load, ends) if may_shut else math.inf
            if at.least_loss <= at.most_loss and _has_law(core, link, side):
                own = min(own, _search_side(core, at, found, load, ends, step, patience))
            if own < best and side != leader:
                found.behind[link, leader] = min(best - own, 20 * patience)
            best = min(best, own)
            found.behind[link, side] = min(own - best, 20 * patience) if own < math.inf else 20 * patience


@inner_kernel
def _plan_shut(core: Core, at: Pricing, found: Estimates, load: Load, ends: Ends) -> float:
    link = at.link
    flow = core.shut_flow[at.link, at.side]
    best = math.inf
    if flow < 0:
        return best
    whole, share = margin(load.sums, rank(load, at.items, 0.0), flow)
    net = cheapest_knots(ends, flow)[0] - earned(load.sums, whole, share, 0.0)
    for option in range(core.cost.shape[1]):
        plan = found.plans[link, option]
        if core.may_shut[link, option]:
            best = min(best, net + found.outside[link, option])
            if net < plan[NET]:
                plan[SIDE] = at.side
                plan[FLOW] = flow
                plan[LOSS] = 0.0
                plan[SHUT] = 1.0
                plan[NET] = net
    return best


@inner_kernel
def _search_side(
    core: Core, at: Pricing, found: Estimates, load: Load, ends: Ends, step: int, patience: float
) -> float:
    """Return the least total of the side: a state's net cost with its option's `outside`."""
    link = at.link
    side = at.side
    options = core.cost.shape[1]
    memory, draws = found.memory[link, side], found.draws[link, side]
    best = (math.inf, 0, 0.0, 0.0)
    parent = memory[int(draws[0] * REMEMBERED)]
    leading = math.inf
    for state in memory:
        leading = min(leading, state[NET])
    for place, state in enumerate(memory):
        if place != int(draws[0] * REMEMBERED) and (state[NET] - leading) * draws[8] > patience * draws[9]:
            continue
        state[NET], rival = _price(core, at, found, load, ends, int(state[OPTION]), state[FLOW], state[LOSS])
        best = rival if rival[0] < best[0] else best
    # A trial near a remembered state, at a scale from a thousandth to a half, takes its place if it is cheaper.
    change = math.copysign(0.5 * 0.002 ** draws[1], draws[2] - 0.5)
    option = int(parent[OPTION])
    flow = parent[FLOW] * (1 + change)
    loss = parent[LOSS]
    if core.may_lose_more[link] and draws[3] < 0.5:
        flow = parent[FLOW]
        loss = loss + change * (loss - at.least_loss + 1)
    total, rival = _price(core, at, found, load, ends, option, flow, loss)
    best = rival if rival[0] < best[0] else best
    if total < parent[NET]:
        parent[FLOW], parent[LOSS], parent[NET] = flow, loss, total
    # A trial far from it: any flow in any size, or a size near the link's with the best flow or all that earns.
    # The periods draw the same numbers, so that they try a new size together: alone, none would see what it is worth.
    option = found.chosen[link] + int(math.copysign(1 + 3 * draws[4] ** 3, draws[5] - 0.5))
    flow = best[2]
    if draws[3] > 0.65 or not 0 <= option < options:
        option = int(draws[4] * options)
        while option > 0 and core.cost[link, option] == math.inf:
            option -= 1
        least = core.least_flow[link, side]
        most = core.most_flow[link, side, option]
        flow = least + (most - least) * max(1.1 * draws[5] - 0.1, 0.0) ** 3
    elif draws[3] > 0.4:
        flow = load.sums[rank(load, at.items, best[3]), DEMAND]
    loss = at.least_loss + (at.most_loss - at.least_loss) * max(1.3 * draws[6] - 0.3, 0.0) ** 3
    rival = _price(core, at, found, load, ends, option, flow, loss)[1]
    best = rival if rival[0] < best[0] else best
    if best[1] != found.chosen[link] and found.is_shared:
        rival = _price(core, at, found, load, ends, found.chosen[link], best[2], best[3])[1]
        best = rival if rival[0] < best[0] else best
    if best[0] < math.inf:
        remember(memory, best[1], best[2], best[3], best[0], step)
    return best[0]


@inner_kernel
def remember(memory: Floats, option: int, flow: float, loss: float, total: float, step: int) -> None:
    """Put a winning state in the place of one like it, or else of the one that has gone longest without winning."""
    place = 0
    for other in range(len(memory)):
        if (
            memory[other, OPTION] == option
            and abs(memory[other, FLOW] - flow) <= 0.1 * flow
            and abs(memory[other, LOSS] - loss) <= 0.3 * abs(loss) + 1e-9
        ):
            place = other
            break
        if memory[other, LAST_WON] < memory[place, LAST_WON]:
            place = other
    state = memory[place]
    state[OPTION] = option
    state[FLOW] = flow
    state[LOSS] = loss
    state[LAST_WON] = step
    state[NET] = total


@inner_kernel
def _price(
    core: Core, at: Pricing, found: Estimates, load: Load, ends: Ends, option: int, flow: float, loss: float
) -> tuple[float, tuple[float, int, float, float]]:
    """Price a state, moved into its ranges, and the states of the other options at its loss.

    `loss` counts only where the link may lose more than its law. Return the state's total, and the best total of
    them all with its option, flow and loss.
    """
    link = at.link
    side = at.side
    speed = core.speed[at.link]
    least = core.least_flow[link, side]
    most = core.most_flow[link, side]
    best = (math.inf, 0, 0.0, 0.0)
    if most[option] < least:
        return math.inf, best
    flow = min(max(flow, least), most[option])
    by_law = least_law_loss(core, link, option, flow)
    is_loose = core.may_lose_more[link]
    loss = min(max(max(loss, by_law) if is_loose else by_law, at.least_loss), at.most_loss)
    if loss < by_law or (loss > by_law and not is_loose):
        flow = flow_at(core.laws[link, option], loss, speed)
    ranks = rank(load, at.items, loss)
    vertices = add_vertices(ends, at.last, loss, 0)
    own = math.inf
    unlimited = earned(load.sums, ranks, 0.0, loss)
    per_conductance = flow / found.conductance[link, option]
    for other in range(len(most)):
        carried = flow if other == option else per_conductance * found.conductance[link, other]
        carried = min(flow, most[other]) if is_loose else carried
        if not least <= carried <= most[other]:
            continue
        outside = found.outside[link, other]
        paid = cheapest(ends, vertices, carried)
        if other != option and paid - unlimited >= found.plans[link, other, NET]:
            continue
        whole, share = margin(load.sums, ranks, carried)
        net = paid - earned(load.sums, whole, share, loss)
        if other != option and carried > 0 and outside + net < best[0] and not is_loose:
            # Conductances give the flow exactly only under a pure power law. One Newton step mends that.
            its_loss, slope = head_loss(core.laws[link, other], carried, speed)
            if abs(its_loss - loss) > 1e-4 * loss:
                carried = min(max(carried + (loss - its_loss) / slope, least), most[other])
                whole, share = margin(load.sums, ranks, carried)
                net = cheapest(ends, vertices, carried) - earned(load.sums, whole, share, loss)
        plan = found.plans[link, other]
        if net < plan[NET]:
            plan[SIDE] = side
            plan[FLOW] = carried
            plan[LOSS] = loss
            plan[SHUT] = 0.0
            plan[NET] = net
        own = outside + net if other == option else own
        best = (outside + net, other, carried, loss) if outside + net < best[0] else best
    return own, best
