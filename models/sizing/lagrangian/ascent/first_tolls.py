"""Tolls to begin with, which share each link's cost among the commodities by their nearness to it.

Pipes have economies of scale. So let the commodities join an arc one by one, the nearest first, and let each pay what
it adds to the arc's cost. No set of them then pays much more than its pipe would cost, and each pays most near its own
sink, where few others can share. The best tolls have that shape too, and the ascent would take long to find it.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Singles

_FLOWS = 12  # at which a link's cost is found; it is taken to be straight between them


def first_tolls(core: Core, commodities: Commodities, weight: Floats) -> Singles:
    """By link, side and commodity. `weight` is each commodity's price for a metre of head."""
    demand = commodities.demand
    tolls = np.zeros((len(core.ends), 2, len(demand)), dtype=np.float32)
    if not demand.any() or not len(tolls):
        return tolls
    flows = np.append(0.0, np.geomspace(0.5 * demand.mean(), demand.sum(), _FLOWS - 1))
    costs = np.empty((len(core.ends), len(flows)))
    _fill_costs(core, flows, weight.sum() / demand.sum(), costs)
    length = (costs[:, _FLOWS // 2] - costs[:, 0]).clip(0) + 1e-6 * costs.mean() + 1e-12
    far = 2 * length.sum()  # stands for the distance between parts that no link joins
    graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(core.head), length)
    from_origin = dijkstra(graph, False, np.flatnonzero(core.is_origin), min_only=True).clip(0, far)
    sinks = commodities.sinks[commodities.sink_start[:-1]]
    to_sink = dijkstra(graph, False, sinks).T.clip(0, far)
    for side in (0, 1):
        inlet, outlet = core.ends[:, side], core.ends[:, 1 - side]
        detour = (from_origin[inlet] + length)[:, None] + to_sink[outlet] - from_origin[sinks]
        detour = detour.clip(0)  # the graph adds up the lengths of parallel links, so one of them seems a short cut
        _share_costs(np.argsort(to_sink[outlet] + detour, axis=1), demand, flows, costs, tolls[:, side])
        # A toll on an arc that its commodity will not take earns nothing, and only tempts the link to grow.
        direct = to_sink[outlet] + length[:, None]
        tolls[:, side] *= tuning.FIRST_TOLL / (1 + tuning.DETOUR_DISCOUNT * detour / direct)
    return tolls


@kernel
def _fill_costs(core: Core, flows: Floats, head_price: float, costs: Floats) -> None:
    """Each link's least cost at each flow, if a metre of head costs `head_price` for each m3/s."""
    for link in range(len(costs)):
        for place, flow in enumerate(flows):
            least = np.inf
            for option in range(core.cost.shape[1]):
                most = max(core.most_flow[link, 0, option], core.most_flow[link, 1, option])
                if flow <= most and not core.may_lose_more[link]:
                    loss = max(head_loss(core.laws[link, option], flow, core.speed[link])[0], 0.0)
                    least = min(least, core.cost[link, option] + head_price * flow * loss)
            if least < np.inf:
                costs[link, place] = least
            elif place > 1:  # more than the link can carry: the cost goes on as it last rose
                rise = (costs[link, place - 1] - costs[link, place - 2]) * (flow - flows[place - 1])
                costs[link, place] = costs[link, place - 1] + rise / (flows[place - 1] - flows[place - 2])
            else:
                costs[link, place] = costs[link, 0] if place else 0.0


@kernel
def _share_costs(order: Ints, demand: Floats, flows: Floats, costs: Floats, tolls: Singles) -> None:
    for link in range(len(order)):
        joined = 0.0
        place = 1
        for commodity in order[link]:
            joined += demand[commodity]
            while place < len(flows) - 1 and flows[place] < joined:
                place += 1
            rate = (costs[link, place] - costs[link, place - 1]) / (flows[place] - flows[place - 1])
            tolls[link, commodity] = max(rate, 0.0) * demand[commodity]
