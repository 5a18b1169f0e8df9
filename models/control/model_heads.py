"""The heads that a point of the front has under a model's own laws, so that a solver can start from it.

EPANET's state is no solution of fitted laws, under which a small flow may even turn round. So Newton's method
solves the model's equations from that state, with every valve and one-way link left as EPANET has it.
"""

import numpy as np
from scipy.sparse import block_array, coo_array, diags_array
from scipy.sparse.linalg import spsolve

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.models.network.domain import ModelEquations

_STEPS = 12  # of Newton's method, which starts close to the solution
_AT_SETTING_M = 1e-3  # a valve whose outlet is this near its setting is regulating
_LEAK = 1e-9  # ties each head loosely to EPANET's, so that a zone that is cut off has one too
_LEAST_SLOPE = 1e-3  # m for each m3/s: an idle pipe has none, which would leave its flow undetermined


def model_heads(equations: ModelEquations, period: int, design: Ints, head_m: Floats, setting_m: Floats) -> Floats:
    """`head_m` is EPANET's, by node. `setting_m` is by node too: the head that a valve is set to hold there."""
    start, end = equations.start, equations.end
    speed = equations.speed[period]
    links = np.arange(len(start))
    option = np.append(design, 0)[equations.decision]
    laws = equations.laws[links, option]
    is_valve = equations.throttled[links, option]
    drop = head_m[start] - head_m[end]
    is_one_way = equations.one_way | is_valve
    sign = np.where(is_one_way, 1.0, np.sign(drop))
    flow = sign * [flow_at(*at) for at in zip(laws, sign * drop, speed, strict=True)]
    above_setting = np.where(is_valve, head_m[end] - setting_m[end], -np.inf)
    is_shut = (laws[:, KIND] == CLOSED) | (speed == 0) | (is_one_way & (flow <= 0)) | (above_setting > _AT_SETTING_M)
    regulates = ~is_shut & (above_setting > -_AT_SETTING_M)
    by_law = ~is_shut & ~regulates
    is_junction = ~equations.is_source

    def at(nodes: Ints) -> coo_array:
        return coo_array((np.ones(len(links)), (links, nodes)), (len(links), len(head_m)))

    # A link has one equation: its law, or its outlet's head, or no flow. A junction balances, and a source stays.
    drops = at(start) - at(end)
    inflows = diags_array(1.0 * is_junction) @ (at(end) - at(start)).T
    heads_in_links = diags_array(1.0 * by_law) @ drops + diags_array(1.0 * regulates) @ at(end)
    heads_at_nodes = diags_array(1 - is_junction * (1 + _LEAK))
    flow = np.where(by_law, flow, 0.0)
    head = head_m.copy()
    for _ in range(_STEPS):
        loss, slope = np.zeros((2, len(links)))
        for link in np.flatnonzero(by_law):
            loss[link], slope[link] = head_loss(laws[link], abs(flow[link]), speed[link])
        loss *= np.where(equations.one_way, 1.0, np.sign(flow))
        link_error = by_law * (drops @ head - loss) + regulates * (head - head_m)[end]
        node_error = inflows @ flow - is_junction * equations.demand[period]
        flows_in_links = diags_array(-np.where(by_law, np.maximum(slope, _LEAST_SLOPE), 1.0 * is_shut))
        jacobian = block_array([[flows_in_links, heads_in_links], [inflows, heads_at_nodes]])
        flow_step, head_step = np.split(spsolve(jacobian.tocsc(), np.append(link_error, node_error)), [len(links)])
        flow = flow - flow_step
        head = head - head_step
    return head if np.isfinite(head).all() else head_m
