"""The subgradient of the Lagrangian at the links' planned states, and the step that the tolls take along it."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import FLOW, LOSS, NET, SHUT, SIDE, Estimates
from wdnopt.models.sizing.lagrangian.ascent.tuning import MOMENTUM, TOLL_STEP
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Singles
from wdnopt.models.sizing.lagrangian.statement.resilience_row import ResilienceRow
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import PricedLinks
from wdnopt.models.sizing.lagrangian.subproblems.fire_kernel import FireLinks, best_flow
from wdnopt.models.sizing.lagrangian.subproblems.flow_kernel import locate
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import add_vertices, cheapest_knots, read_ends
from wdnopt.models.sizing.lagrangian.subproblems.increment_kernel import IncrementLinks, cell_of, room_for, taken
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import gather, is_within, margin, rank
from wdnopt.models.sizing.lagrangian.subproblems.mean_kernel import MeanLinks
from wdnopt.models.sizing.lagrangian.subproblems.route_kernel import Routes
from wdnopt.models.sizing.lagrangian.subproblems.surplus_kernel import NOTHING, share_of


class Subgradient(NamedTuple):
    """By how much each priced equation is missed. For tolls and prices this is a fading sum over steps: a momentum."""

    toll: Singles  # [link, side, commodity]
    weight: Floats  # [thread, commodity], in m: the links' part
    head_price: Floats  # [link, end, knot]
    water_price: Floats  # [node, knot], in m3/s
    collected: Floats  # [thread, commodity]: the tolls that the links take from it
    flow: Floats  # [link]: the planned flow, negative in side 1
    end_head: Floats  # [link, end]: the planned heads


@kernel
def add_paths(routes: Routes, commodities: Commodities, of_tolls: Singles, first: int, stop: int) -> None:
    """Add the share of each commodity that takes each arc, by the paths that `route` has just found."""
    for commodity in range(first, stop):
        for sink in range(commodities.sink_start[commodity], commodities.sink_start[commodity + 1]):
            arc = routes.last_arc[commodities.sinks[sink], commodity - first]
            while arc >= 0:
                of_tolls[arc >> 1, arc & 1, commodity] += commodities.share[sink]
                arc = routes.last_arc[routes.ends[arc >> 1, arc & 1], commodity - first]


@kernel
def add_links(links: PricedLinks, estimates: Estimates, out: Subgradient, thread: int, first: int, stop: int) -> None:
    """Note each link's planned state. Take what it carries from the tolls' part, and add its loss to the weights'."""
    core, multipliers, ends = links.core, links.multipliers, links.ends
    for link in range(first, stop):
        plan = estimates.plans[link, estimates.chosen[link]]
        if plan[NET] == np.inf:
            continue
        side, flow, loss = int(plan[SIDE]), plan[FLOW], plan[LOSS]
        last = read_ends(core, multipliers, link, side, ends)
        _, inlet_head, outlet_head = cheapest_knots(ends, flow)
        if not plan[SHUT]:
            best = 0
            for vertex in range(add_vertices(ends, last, loss, 0)):
                if ends.fixed[vertex] + flow * ends.by_flow[vertex] < ends.fixed[best] + flow * ends.by_flow[best]:
                    best = vertex
            inlet_head, outlet_head = ends.outlet_head[best] + loss, ends.outlet_head[best]
        out.flow[link] = flow if side == 0 else -flow
        out.end_head[link, side], out.end_head[link, 1 - side] = inlet_head, outlet_head
        _add_load(links, link, side, flow, loss, out, thread)


@inner_kernel
def _add_load(
    links: PricedLinks, link: int, side: int, flow: float, loss: float, out: Subgradient, thread: int
) -> None:
    core, demand, multipliers, load, _, _, _ = links
    items = gather(core, demand, multipliers, link, side, loss, load)
    ranks = rank(load, items, loss)
    whole, share = margin(load.sums, ranks, flow)
    fall = multipliers.reference_head[core.ends[link, side]] - multipliers.reference_head[core.ends[link, 1 - side]]
    for item in range(items if ranks else 0):
        if is_within(load, item, min(whole, ranks - 1)):
            commodity = load.commodity[item]
            carried = 1.0 if whole > 0 and is_within(load, item, whole - 1) else share
            out.toll[link, side, commodity] -= carried
            out.collected[thread, commodity] += carried * multipliers.toll[link, side, commodity]
            out.weight[thread, commodity] += carried * (loss - fall)


@kernel
def add_means(
    links: PricedLinks, means: MeanLinks, options: Ints, out: Subgradient, thread: int, first: int, stop: int
) -> None:
    """Like `add_links`, for the period of means under the options that the links have chosen."""
    for link in range(first, stop):
        net, side, flow = means.minima[link, options[link]]
        if net < np.inf:
            out.flow[link] = -flow if side else flow
            _add_load(links, link, int(side), flow, 0.0, out, thread)


@kernel
def add_increments(
    links: IncrementLinks, base: Estimates, out: Subgradient, thread: int, first: int, stop: int
) -> None:
    """Like `add_links`, for the fires' increments on the planned states. Each mixes the two knots around its flow."""
    increments = links.increments
    for link in range(first, stop):
        option = base.chosen[link]
        plan = base.plans[link, option]
        below, part = cell_of(increments.knots, plan[FLOW])
        for side in range(2):
            is_against = int(side != plan[SIDE])
            for knot, mixed in ((below, 1 - part), (below + 1, part)):
                room = room_for(links, link, side, option, is_against, knot)
                for step, slope in enumerate(increments.slopes[increments.table[link], is_against, knot]):
                    if room > increments.steps[step]:
                        head = increments.resistance[link, option] * slope
                        _add_step(links, link, side, step, head, mixed * taken(links, step, room), out, thread)


@vector_kernel
def _add_step(
    links: IncrementLinks, link: int, side: int, step: int, head: float, part: float, out: Subgradient, thread: int
) -> None:
    tolls, shares, of_tolls = links.toll[link, side], links.share[step], out.toll[link, side]
    weights, collected, of_weights = links.weight, out.collected[thread], out.weight[thread]
    for fire in range(len(tolls)):
        carried = part * shares[fire] if tolls[fire] > weights[fire] * head else 0.0
        of_tolls[fire] -= carried
        collected[fire] += carried * tolls[fire]
        of_weights[fire] += carried * head


@kernel
def add_fires(links: FireLinks, options: Ints, out: Subgradient, thread: int, first: int, stop: int) -> None:
    """Like `add_links`, for the pooled fires under the options that the links have chosen."""
    for link in range(first, stop):
        resistance = links.resistance[link, options[link]]
        for fire, weight in enumerate(links.weight):
            best = (0.0, 0, 0.0)  # an earning, its side and its flow
            for side in range(2):
                price = max(links.toll[link, side, fire] + weight * links.fall[link, side], 0.0)
                most = min(links.most_flow[link, side, options[link]], links.draw[fire])
                flow = best_flow(price, weight, resistance, most)
                earning = flow * (price - weight * resistance * flow * flow)
                if earning > best[0]:
                    best = (earning, side, flow)
            _, side, flow = best
            carried = flow / links.draw[fire]
            out.toll[link, side, fire] -= carried
            out.collected[thread, fire] += carried * links.toll[link, side, fire]
            out.weight[thread, fire] += carried * (resistance * flow**2 - links.fall[link, side])


@inner_kernel
def _spread(knots: Floats, value: float, amount: float, onto: Floats) -> None:
    """Share an amount between the two knots around a head or a flow."""
    knot, share = locate(knots, value)
    onto[knot] += amount * (1 - share)
    onto[knot + 1] += amount * share


@kernel
def add_heads(core: Core, knots: Floats, node_head: Floats, out: Subgradient) -> None:
    """Each end of a link should have its node's head, and at each head the water should balance."""
    for node in range(len(knots)):
        _spread(knots[node], node_head[node], core.demand[node], out.water_price[node])
    for link in range(len(core.ends)):
        for end in range(2):
            node = core.ends[link, end]
            head = out.end_head[link, end]
            _spread(knots[node], head, 1.0, out.head_price[link, end])
            _spread(knots[node], node_head[node], -1.0, out.head_price[link, end])
            _spread(knots[node], head, out.flow[link] * (1 - 2 * end), out.water_price[node])


@kernel
def add_flows(knots: Floats, planned: Floats, chosen: Floats, of_flow_prices: Floats) -> None:
    """The flow that a link or joint has planned should be the one that the balance at each of its ends has chosen."""
    for link in range(len(chosen)):
        for end in range(2):
            _spread(knots[link], planned[link], 1.0, of_flow_prices[link, end])
            _spread(knots[link], chosen[link, end], -1.0, of_flow_prices[link, end])


@inner_kernel
def _best_option(diameter: Floats, price: Floats, top: float, worth: float) -> tuple[float, int]:
    most = NOTHING
    best = 0
    for option in range(len(diameter)):
        value = worth * share_of(diameter[option], top) + price[option] if diameter[option] <= top else NOTHING
        if value > most:
            most, best = value, option
    return most, best


@kernel
def choose_sizes(
    row: ResilienceRow, largest: Floats, worth: Floats, size_price: Floats, options: Ints, uniformity: Floats
) -> None:
    """Given what each node's surplus is worth at its head, fill `options` [end] and `uniformity` [node]."""
    for node in range(len(worth)):
        first, stop = row.end_start[node], row.end_start[node + 1]
        each = worth[node] / max(stop - first, 1)
        most = NOTHING
        best = 1.0
        for top in largest[node]:
            if top == 0:
                break
            total = 0.0
            for end in range(first, stop):
                total += _best_option(row.end_diameter[end], size_price[end], top, each)[0]
            if total > most:
                most, best = total, top
        uniformity[node] = first == stop
        for end in range(first, stop):
            options[end] = _best_option(row.end_diameter[end], size_price[end], best, each)[1]
            uniformity[node] += share_of(row.end_diameter[end, options[end]], best) / (stop - first)


@vector_kernel
def step_tolls(
    toll: Singles, momentum: Singles, mean: Singles, unit: Singles, growth: Singles, step_size: float, mean_share: float
) -> None:
    """Move the tolls along their momentum, let that fade, and take a share of the tolls into their mean.

    Tolls differ by orders of magnitude, so each moves in proportion to itself plus its commodity's `unit`.
    """
    rate = np.float32(TOLL_STEP * step_size * (1 - MOMENTUM))
    taken = np.float32(mean_share)
    tiny = np.float32(1e-20)  # keeps numbers from becoming denormal, which would be slow
    for link in range(len(toll)):
        for side in range(2):
            tolls, momenta, means = toll[link, side], momentum[link, side], mean[link, side]
            for commodity in range(len(unit)):
                own = tolls[commodity]
                moved = growth[commodity] * own + rate * (own + unit[commodity]) * momenta[commodity]
                tolls[commodity] = max(moved, np.float32(0.0))
                means[commodity] = max(means[commodity] + taken * (tolls[commodity] - means[commodity]), tiny)
                momenta[commodity] = np.float32(MOMENTUM) * momenta[commodity] - tiny
