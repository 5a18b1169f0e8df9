"""The limit on resilience in the Pyomo formulations: exact in the nonlinear ones, and relaxed in the linear ones."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.resilience_limit import PipeEnds
from wdnopt.models.network.formulations import Formulation
from wdnopt.models.network.minlp import piece_law
from wdnopt.models.network.network_model import LITRES


def add_resilience(formulation: Formulation) -> None:
    """A relaxation, which is linear, takes each uniformity as 1 and each pump's gain as the least of its piece."""
    model, system, pieces = formulation.model, formulation.system, formulation.pieces
    if (limit := system.resilience) is None:
        return
    is_linear = system.is_tolerant
    has_free_sources = (system.min_head_m < system.max_head_m)[:, system.is_source].any()
    if is_linear and has_free_sources:
        model.doc += "; resilience is left out, since the power of tanks is not linear"
        return
    served = LITRES * system.served_m3_s()
    if len(limit.pipes.decision) and is_linear:
        model.doc += "; network resilience is relaxed to Todini's index"
    elif len(limit.pipes.decision):
        _add_uniformity(model, limit.pipes, np.flatnonzero(served.any(axis=0)).tolist())
    uniformity = dict(getattr(model, "uniformity", {}).items())
    period_of, link_of = np.divmod(pieces.block, len(system.start))
    of_pump = system.is_pump[link_of]

    def loss(piece: int) -> Any:
        if not is_linear:
            return model.loss[piece]
        law, speed = piece_law(formulation.equations, pieces, piece)
        is_shut = not math.isnan(pieces.most_loss[piece])
        return pieces.most_loss[piece] if is_shut else head_loss(law, pieces.high[piece], speed)[0]

    @model.Constraint(np.flatnonzero(served.any(axis=1)).tolist())
    def least_resilience(m: Any, period: int) -> Any:
        """The surplus power is at least this share of the available power. Both are in L/s times m."""
        least = system.min_head_m[period]
        surplus = available = 0.0
        for node in m.nodes:
            if served[period, node]:
                share = uniformity.get(node, 1.0)
                surplus += share * served[period, node] * (m.head[period, node] - least[node])
                available -= served[period, node] * least[node]
            elif system.is_source[node]:
                available -= (m.head[period, node] if has_free_sources else least[node]) * m.net_inflow[period, node]
            else:
                available -= LITRES * system.demand_m3_s[period, node] * m.head[period, node]
        for piece in np.flatnonzero(of_pump & (period_of == period)).tolist():
            available -= m.flow[piece] * loss(piece)
        slack = 0.0 if limit.slack_m4_s is None else LITRES * limit.slack_m4_s[period]
        return surplus + slack >= limit.at_least * available


def _add_uniformity(model: Any, pipes: PipeEnds, nodes: list[int]) -> None:
    """A surplus is never negative, so a uniformity needs only upper limits: one for each pipe that may be largest."""
    nodes = [node for node in nodes if pipes.start[node + 1] - pipes.start[node] > 1]
    model.uniformity = pyo.Var(nodes, bounds=(0, 1))
    node_of = pipes.node.tolist()

    def chosen(end: int, values: np.ndarray) -> Any:
        if (decision := int(pipes.decision[end])) < 0:
            return float(values[0])
        options = (option for option in range(len(values)) if (decision, option) in model.chosen)
        return sum(float(values[option]) * model.chosen[decision, option] for option in options)

    @model.Constraint([end for end, node in enumerate(node_of) if node in model.uniformity])
    def mean_over_diameter(m: Any, end: int) -> Any:
        ends = range(*pipes.start[node_of[end] : node_of[end] + 2])
        total = sum(chosen(other, pipes.diameter_m[other]) for other in ends)
        count = sum(chosen(other, pipes.diameter_m[other] > 0) if 0 in pipes.diameter_m[other] else 1 for other in ends)
        return m.uniformity[node_of[end]] * count * chosen(end, pipes.diameter_m[end]) <= total
