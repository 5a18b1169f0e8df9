"""The limit on resilience as rows of the knapsack, in the steps of a run where the index is least."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.resilience import POINTS, powers, served
from wdnopt.hydraulics.resilience_limit import PipeEnds
from wdnopt.hydraulics.sensitivities.run_sensitivities import RESILIENCE_STEPS, Sensitivities
from wdnopt.problems.sizing import Design


class ResilienceRows(NamedTuple):
    """In points by which the index falls short."""

    effect: Floats  # by row and decision: of a unit of push
    excess: Floats  # by row, with no change
    by_uniformity: Floats  # by decision and option: what it adds in the tightest step, if it alone is changed


def resilience_rows(sensitivities: Sensitivities) -> ResilienceRows | None:
    """None without a limit, or where the index has no value."""
    model = sensitivities.model
    network = sensitivities.model.problem.network
    limit = sensitivities.model.system.resilience
    if limit is None:
        return None
    uniform = limit.pipes.uniformity(sensitivities.design)
    changes = _uniformity_after(limit.pipes, sensitivities.design) - uniform[limit.pipes.node, None]
    shortfall = sensitivities.recording.shortfall[sensitivities.steps]
    signs = model.system.power_signs() * [1.0, -1.0]
    least_m = model.bounds(sensitivities.recording, sensitivities.steps).low_m
    ends = np.column_stack([network.start, network.end])
    effects = []
    slots = list[int]()
    table = np.zeros(model.problem.option_cost.shape)
    for slot in np.argsort(-shortfall, kind="stable")[:RESILIENCE_STEPS].tolist():
        head, flow = sensitivities.head_m[slot], sensitivities.flow_m3_s[slot]
        demand = flow @ model.inflow
        found = powers(network, least_m[slot], head, demand, flow, uniform)
        if found is None or found[1] <= 0 or shortfall[slot] == -np.inf:
            continue
        own = demand * served(network.is_junction, demand, least_m[slot])
        index = found[0] / found[1]
        scale = POINTS / found[1]
        # The available power moves with the heads at sources and pumps, and with the flows that all heads drive there.
        lift = (signs * (head[ends] - own @ head / own.sum())).sum(axis=1)
        by_end = signs * flow[:, None] + lift[:, None] * np.column_stack(
            [sensitivities.from_start[slot], -sensitivities.from_end[slot]]
        )
        by_head = np.bincount(ends.ravel(), by_end.ravel(), len(head)) - (demand - own) * network.is_junction
        by_link = sensitivities.gradients(slot, (index * by_head - uniform * own)[:, None])[:, 0]
        effects.append(scale * model.members @ (by_link + index * lift * sensitivities.drive[slot]))
        if not slots and len(changes):
            worth = scale * own * np.where(own > 0, head - least_m[slot], 0.0).clip(0)
            is_sized = limit.pipes.decision >= 0
            np.subtract.at(table, limit.pipes.decision[is_sized], (worth[limit.pipes.node, None] * changes)[is_sized])
        slots.append(slot)
    return ResilienceRows(np.array(effects), shortfall[slots], table) if slots else None


def _uniformity_after(pipes: PipeEnds, design: Design) -> Floats:
    """By end and option, its node's uniformity if this pipe alone took the option."""
    node = pipes.node
    nodes = len(pipes.start) - 1
    own = pipes.diameters_m(design)
    order = np.lexsort((own, node))
    largest = np.zeros(nodes)
    second = np.zeros(nodes)
    is_largest = np.zeros(len(node), dtype=bool)
    is_largest[order[pipes.start[1:][np.diff(pipes.start) > 0] - 1]] = True
    largest[node[is_largest]] = own[is_largest]
    np.maximum.at(second, node[~is_largest], own[~is_largest])
    total = np.bincount(node, own, nodes)
    count = np.bincount(node, own > 0, nodes)
    new = np.where(np.isfinite(pipes.diameter_m), pipes.diameter_m, own[:, None])
    new_top = np.maximum(new, np.where(is_largest, second[node], largest[node])[:, None])
    if_uniform = ((count[node] - (own > 0))[:, None] + (new > 0)) * new_top
    return np.divide((total[node] - own)[:, None] + new, if_uniform, out=np.ones(new.shape), where=if_uniform > 0)
