"""The period of a whole run's mean flows, which must refill the tanks."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.graphs import link_graph
from wdnopt.hydraulics.laws import FREE, KIND
from wdnopt.models.sizing.lagrangian.statement.core import (
    LEAST_RANGE_M,
    NONE,
    Core,
    CoreInputs,
)
from wdnopt.models.sizing.lagrangian.statement.envelope import envelope


def volume_core(inputs: CoreInputs) -> Core:
    """The mean flows of a whole run, in which tanks are consumers. They balance, but obey no law of head loss.

    A link's mean flow is no more than it can carry at any one time, by its limit and by the head that there is.
    """
    system, skeleton, _, _ = inputs
    assert system.volumes is not None
    mean, is_tank, periods = system.volumes
    core = envelope(inputs, periods)
    mean = skeleton.trees.gathered(mean)[skeleton.nodes]
    is_origin = core.is_origin & ~is_tank[skeleton.nodes]
    demand = mean.clip(0) * ~is_origin
    most = core.most_flow
    # Water that a tank may give up is taken to come from an origin, by a path whose links may all carry that much more.
    before = np.full(len(mean), -1)  # by node, the one before it on that path
    if is_origin.any():
        graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(mean))
        before = dijkstra(graph, False, np.flatnonzero(is_origin), True, True, min_only=True)[1]
    arcs = {(ends[side], ends[1 - side]): (link, side) for link, ends in enumerate(core.ends) for side in (0, 1)}
    for tank in np.flatnonzero((mean < 0) & ~is_origin).tolist():
        is_origin[tank] = before[tank] < 0
        node = tank
        while before[node] >= 0:
            arc = arcs[before[node], node]
            most[arc] = np.maximum(most[arc], core.shut_flow[arc]) - mean[tank]
            node = before[node]
    laws = np.zeros_like(core.laws)
    nowhere = np.zeros(len(mean))
    laws[..., KIND] = FREE
    return core._replace(
        laws=laws,
        speed=np.ones(len(core.ends)),
        may_lose_more=np.ones(len(core.ends), dtype=bool),
        most_flow=np.where(np.isfinite(core.cost)[:, None], np.minimum(most, demand.sum()), NONE),
        outlet_head=np.full(len(core.ends), np.inf),
        head=np.column_stack([nowhere, nowhere + LEAST_RANGE_M]),
        demand=demand,
        routed_demand=demand,
        needs_head=np.zeros(len(mean), dtype=bool),
        is_origin=is_origin,
        water_price_range=np.zeros((len(mean), 2)),
        step_head=nowhere,
    )
