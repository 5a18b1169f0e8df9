"""Quick estimates of the links' subproblems, which steer the multipliers. Nothing here is a proof.

Near the best multipliers a link wavers between a few states. So each side of a link remembers those that were last
its cheapest. A step prices them again, and tries a few more: some near a remembered one, and some at random.
Ranking the commodities at one loss serves every option, so each state is also priced in the other options.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import (
    Arc,
    PricedLinks,
    earned_by_flow,
    least_law_loss,
    prepare,
    store,
)
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import most_earned_shut
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import add_vertices, cheapest, cheapest_knots
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import DEMAND, Load, earned, rank

_REMEMBERED = 4  # states of each arc
OPTION, FLOW, LOSS, LAST_WON, TOTAL = range(5)  # the fields of a remembered state
SIDE, SHUT, NET = OPTION, LAST_WON, TOTAL  # a plan has these in their places
DRAWS = 10  # uniform random numbers for each arc and step. They choose:
_PARENT, _NUDGE, _NUDGE_SIGN, _KIND, _SIZE, _SIZE_SIGN, _NEW_LOSS, _SKIP_SIDE, _SKIP_STATE, _PATIENCE = range(DRAWS)

ArcState = tuple[int, float, float]  # an option, a flow and a loss


class Estimates(NamedTuple):
    """The links' states in one period. NET is what a state pays less what it earns, and TOTAL adds `outside`."""

    memory: Floats  # [link, side, _REMEMBERED, OPTION to TOTAL]
    plans: Floats  # [link, option, SIDE to NET]: the cheapest state found under each option
    outside: Floats  # [link, option]: its cost, its net cost in the other periods, and its decision's other links'
    conductance: Floats  # [link, option]: the flow that loses a metre
    behind: Floats  # [link, side]: how much dearer the side was than the link's best, when last tried
    draws: Floats  # [link, side, DRAWS]
    chosen: Ints  # [link]: its option in the last step
    is_shared: Bools  # [link]: other periods or other links have a say in that


class Trial(NamedTuple):
    total: float
    option: int
    flow: float
    loss: float


def empty_estimates(core: Core, draws: Floats, chosen: Ints, is_shared: Bools) -> Estimates:
    links, options = core.cost.shape
    _fill_conductances(core.laws, conductance := np.empty((links, options)))
    memory = np.zeros((links, 2, _REMEMBERED, TOTAL + 1))
    plans = np.zeros((links, options, NET + 1))
    return Estimates(memory, plans, core.cost.copy(), conductance, np.zeros((links, 2)), draws, chosen, is_shared)


@kernel
def _fill_conductances(laws: Floats, out: Floats) -> None:
    for link, option in np.ndindex(out.shape):
        out[link, option] = min(max(flow_at(laws[link, option], 1.0, 1.0), 1e-12), 1e6)


@kernel
def estimate_links(links: PricedLinks, known: Estimates, step: int, patience: float, first: int, stop: int) -> None:
    """Fill the plans of the links from `first` up to `stop`. A side that is `patience` behind is tried less often."""
    core = links.core
    for link in range(first, stop):
        known.plans[link, :, NET].fill(math.inf)
        behind = known.behind[link]
        leader = int(behind[1] < behind[0])
        best = math.inf
        for side in (leader, 1 - leader):
            if best < math.inf and behind[side] * known.draws[link, side, _SKIP_SIDE] > patience:
                continue
            arc = prepare(links, link, side)
            own = _plan_shut(links, arc, known) if core.may_shut[link].any() else math.inf
            if arc.least_loss <= arc.most_loss and max(core.most_flow[link, side]) >= core.least_flow[link, side]:
                own = min(own, _search_arc(links, arc, known, step, patience))
            if own < best and side != leader:
                behind[leader] = min(best - own, 20 * patience)
            best = min(best, own)
            behind[side] = min(own - best, 20 * patience) if own < math.inf else 20 * patience


@inner_kernel
def _plan_shut(links: PricedLinks, arc: Arc, known: Estimates) -> float:
    """Return the least total of the arc's shut states."""
    core, load, ends = links.core, links.load, links.ends
    flow = core.shut_flow[arc.link, arc.side]
    best = math.inf
    if flow < 0:
        return best
    in_any_option = cheapest_knots(ends, flow)[0] - earned(load.sums, rank(load, arc.items, 0.0), flow, 0.0)
    for option, plan in enumerate(known.plans[arc.link]):
        if core.may_shut[arc.link, option]:
            net = in_any_option - most_earned_shut(links, arc, option)
            best = min(best, net + known.outside[arc.link, option])
            if net < plan[NET]:
                store(plan, (float(arc.side), flow, 0.0, 1.0, net))
    return best


@inner_kernel
def _search_arc(links: PricedLinks, arc: Arc, known: Estimates, step: int, patience: float) -> float:
    """Return the least total of the arc's states that follow the law."""
    core, load = links.core, links.load
    memory = known.memory[arc.link, arc.side]
    draws = known.draws[arc.link, arc.side]
    chosen = known.chosen[arc.link]
    best = Trial(math.inf, 0, 0.0, 0.0)

    # 1. Price the remembered states again. One that is far behind the leading one is often skipped.
    parent_place = int(draws[_PARENT] * _REMEMBERED)
    leading = min(memory[:, TOTAL])
    for place, state in enumerate(memory):
        if place != parent_place and (state[TOTAL] - leading) * draws[_SKIP_STATE] > patience * draws[_PATIENCE]:
            continue
        state[TOTAL], best = _price(links, arc, known, (int(state[OPTION]), state[FLOW], state[LOSS]), best)

    # 2. Nudge one of them, by between a thousandth and a half. The new state takes its place if it is cheaper.
    parent = memory[parent_place]
    nudge = math.copysign(0.5 * 0.002 ** draws[_NUDGE], draws[_NUDGE_SIGN] - 0.5)
    flow, loss = parent[FLOW], parent[LOSS]
    if core.may_lose_more[arc.link] and draws[_KIND] < 0.5:
        loss += nudge * (loss - arc.least_loss + 1)
    else:
        flow *= 1 + nudge
    total, best = _price(links, arc, known, (int(parent[OPTION]), flow, loss), best)
    if total < parent[TOTAL]:
        parent[FLOW], parent[LOSS], parent[TOTAL] = flow, loss, total

    # 3. Try a state far from those, and then the best so far in the option that all periods chose last time.
    _, best = _price(links, arc, known, _distant_state(core, arc, load, draws, chosen, best), best)
    if best.option != chosen and known.is_shared[arc.link]:
        _, best = _price(links, arc, known, (chosen, best.flow, best.loss), best)
    _remember(memory, best, step)
    return best.total


@inner_kernel
def _distant_state(core: Core, arc: Arc, load: Load, draws: Floats, chosen: int, best: Trial) -> ArcState:
    """A random option, flow and loss. Cubing a draw favours small values.

    The periods draw the same numbers, so that they try a new size together: alone, none would see what it is worth.
    """
    options = core.cost.shape[1]
    loss = arc.least_loss + (arc.most_loss - arc.least_loss) * max(1.3 * draws[_NEW_LOSS] - 0.3, 0.0) ** 3
    near = chosen + int(math.copysign(1 + 3 * draws[_SIZE] ** 3, draws[_SIZE_SIGN] - 0.5))  # up to three sizes away
    if 0 <= near < options and draws[_KIND] <= 0.4:
        return near, best.flow, loss
    if 0 <= near < options and draws[_KIND] <= 0.65:
        all_that_earns = load.sums[rank(load, arc.items, best.loss), DEMAND]
        return near, all_that_earns, loss
    option = int(draws[_SIZE] * options)
    while option > 0 and core.cost[arc.link, option] == math.inf:
        option -= 1
    least, most = core.least_flow[arc.link, arc.side], core.most_flow[arc.link, arc.side, option]
    return option, least + (most - least) * max(1.1 * draws[_SIZE_SIGN] - 0.1, 0.0) ** 3, loss


@inner_kernel
def _price(links: PricedLinks, arc: Arc, known: Estimates, state: ArcState, best: Trial) -> tuple[float, Trial]:
    """Price a state, moved into its ranges, and the states of the other options at its loss.

    Its loss counts only where the link may lose more than its law. Return the state's total, and the new `best`.
    """
    core, load, ends = links.core, links.load, links.ends
    link = arc.link
    option, flow, loss = state
    least, most = core.least_flow[link, arc.side], core.most_flow[link, arc.side]
    if most[option] < least:
        return math.inf, best
    flow = min(max(flow, least), most[option])
    by_law = least_law_loss(core, link, option, flow)
    is_loose = core.may_lose_more[link]
    loss = max(loss, by_law) if is_loose else by_law
    loss = min(max(loss, arc.least_loss), arc.most_loss)
    if loss < by_law or (loss > by_law and not is_loose):
        flow = flow_at(core.laws[link, option], loss, core.speed[link])
    ranks = rank(load, arc.items, loss)
    vertices = add_vertices(ends, arc.last, loss, 0)
    most_earned = earned(load.sums, ranks, math.inf, loss)
    is_pump = core.laws[link, 0, KIND] >= PUMP_CURVE
    per_conductance = flow / known.conductance[link, option]
    total = cheapest_total = math.inf
    for other, plan in enumerate(known.plans[link]):
        carried = flow if other == option else per_conductance * known.conductance[link, other]
        if is_loose:
            carried = min(flow, most[other])
        elif is_pump and other != option and most[other] >= least:
            carried = _pumped(core, link, other, loss)
        if not least <= carried <= most[other]:
            continue
        by_flow = earned_by_flow(links, arc, other, carried)
        paid = cheapest(ends, vertices, carried) - by_flow
        if other != option and paid - most_earned >= plan[NET]:
            continue
        outside = known.outside[link, other]
        net = paid - earned(load.sums, ranks, carried, loss)
        if other != option and carried > 0 and outside + net < cheapest_total and not (is_loose or is_pump):
            # Conductances give the flow exactly only under a pure power law. One Newton step corrects that.
            its_loss, slope = head_loss(core.laws[link, other], carried, core.speed[link])
            if abs(its_loss - loss) > 1e-4 * loss:
                carried = min(max(carried + (loss - its_loss) / slope, least), most[other])
                net = cheapest(ends, vertices, carried) - by_flow - earned(load.sums, ranks, carried, loss)
        if net < plan[NET]:
            store(plan, (float(arc.side), carried, loss, 0.0, net))
        if other == option:
            total = outside + net
        cheapest_total = min(cheapest_total, outside + net)
        if outside + net < best.total:
            best = Trial(outside + net, other, carried, loss)
    return total, best


@inner_kernel
def _pumped(core: Core, link: int, option: int, loss: float) -> float:
    """The flow of one of a pump's options at this loss. It is negative where the pump cannot gain so much."""
    if loss < least_law_loss(core, link, option, 0.0):
        return -1.0
    return flow_at(core.laws[link, option], loss, core.speed[link])


@kernel
def remember_found(known: Estimates, found: Floats, step: int, first: int, stop: int) -> None:
    """Remember each arc's cheapest state among those that the bands have found, as in `LinkBounds`."""
    for link in range(first, stop):
        for side in range(2):
            best = Trial(math.inf, 0, 0.0, 0.0)
            for option, (net, flow, loss) in enumerate(found[link, side]):
                if net + known.outside[link, option] < best.total:
                    best = Trial(net + known.outside[link, option], option, flow, loss)
            _remember(known.memory[link, side], best, step)


@inner_kernel
def _remember(memory: Floats, winner: Trial, step: int) -> None:
    """Put a winning state in the place of one like it, or else of the one that has gone longest without winning."""
    total, option, flow, loss = winner
    if total == math.inf:
        return
    place = 0
    for other, state in enumerate(memory):
        is_near = abs(state[FLOW] - flow) <= 0.1 * flow and abs(state[LOSS] - loss) <= 0.3 * abs(loss) + 1e-9
        if is_near and state[OPTION] == option:
            place = other
            break
        if state[LAST_WON] < memory[place, LAST_WON]:
            place = other
    store(memory[place], (float(option), flow, loss, float(step), total))
