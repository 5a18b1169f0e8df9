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

    effect: Floats  # [row, decision] of a unit of push
    excess: Floats  # [row] with no change
    by_uniformity: Floats  # [decision, option] what it adds in the tightest step, if it alone is changed


def resilience_rows(sensitivities: Sensitivities) -> ResilienceRows | None:
    """None without a limit, or where the index has no value."""
    model = sensitivities.model
    network = model.problem.network
    limit = model.system.resilience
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
        surplus, available = found
        index = surplus / available
        scale = POINTS / available
        # The available power moves with the heads at sources and pumps, and with the flows that all heads drive there.
        lift = (signs * (head[ends] - own @ head / own.sum())).sum(axis=1)
        conductance = np.column_stack([sensitivities.from_start[slot], -sensitivities.from_end[slot]])
        by_end = signs * flow[:, None] + lift[:, None] * conductance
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
    node, nodes = pipes.node, len(pipes.start) - 1
    own = pipes.diameters_m(design)
    # By end, the sum, the number and the largest of the other pipes at its node.
    total = np.bincount(node, own, nodes)[node] - own
    count = np.bincount(node, own > 0, nodes)[node] - (own > 0)
    by_size = own[np.lexsort((own, node))]
    last = pipes.start[node + 1] - 1
    second_largest = np.where(last > pipes.start[node], by_size[last - 1], 0.0)
    largest = np.where(own == by_size[last], second_largest, by_size[last])

    new = np.where(np.isfinite(pipes.diameter_m), pipes.diameter_m, own[:, None])
    if_uniform = (count[:, None] + (new > 0)) * np.maximum(new, largest[:, None])
    return np.divide(total[:, None] + new, if_uniform, out=np.ones(new.shape), where=if_uniform > 0)
