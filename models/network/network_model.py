"""What every Pyomo formulation shares: all but the tie between a piece's flow and its head loss."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.models.network.domain import Domain, ModelEquations
from wdnopt.models.network.vertex_lp import Pieces

LITRES = 1000.0  # flows are in L/s, which suits solvers' absolute tolerances better than m3/s


def network_model(name: str, equations: ModelEquations, domain: Domain, pieces: Pieces) -> pyo.ConcreteModel:
    """Each link, in each period, is in one piece: an option, a direction and a range of flows.

    `flow` and `loss` are a piece's magnitudes, in L/s and m, and zero unless it is `in_use`.
    """
    of_link, of_option = defaultdict(list), defaultdict(list)
    for piece, (block, option) in enumerate(zip(pieces.block.tolist(), pieces.option.tolist(), strict=True)):
        period, link = divmod(block, len(equations.start))
        of_link[period, link].append(piece)
        of_option[period, link, option].append(piece)
    sign = pieces.sign.tolist()
    sized = np.flatnonzero(equations.decision >= 0).tolist()
    link_options = [(link, int(k)) for link in sized for k in np.flatnonzero(domain.allowed[equations.decision[link]])]

    model = pyo.ConcreteModel(name)
    model.periods = pyo.Set(initialize=range(len(equations.demand)))
    model.nodes = pyo.Set(initialize=range(len(equations.is_source)))
    model.junctions = pyo.Set(initialize=np.flatnonzero(~equations.is_source).tolist())
    model.links = pyo.Set(initialize=range(len(equations.start)))
    model.pieces = pyo.Set(initialize=range(len(sign)))
    model.decisions = pyo.Set(initialize=range(len(domain.allowed) - 1))
    model.options = pyo.Set(initialize=list(map(tuple, np.argwhere(domain.allowed[:-1]).tolist())), dimen=2)

    model.chosen = pyo.Var(model.options, domain=pyo.Binary)
    model.in_use = pyo.Var(model.pieces, domain=pyo.Binary)
    model.flow = pyo.Var(model.pieces, bounds=lambda _, piece: (0, LITRES * pieces.high[piece]))
    model.loss = pyo.Var(model.pieces)
    model.head = pyo.Var(model.periods, model.nodes, bounds=lambda _, period, node: tuple(domain.head[period, node]))

    costs = (equations.cost[link, k] * model.chosen[int(equations.decision[link]), k] for link, k in link_options)
    model.cost = pyo.Objective(expr=sum(costs))

    @model.Expression(model.periods, model.nodes)
    def net_inflow(m: Any, period: int, node: int) -> Any:
        return sum(
            (1 if equations.end[link] == node else -1) * sign[piece] * m.flow[piece]
            for link in equations.links[equations.offsets[node] : equations.offsets[node + 1]].tolist()
            for piece in of_link[period, link]
        )

    @model.Constraint(model.decisions)
    def one_option(m: Any, decision: int) -> Any:
        return sum(m.chosen[decision, option] for option in np.flatnonzero(domain.allowed[decision]).tolist()) == 1

    @model.Constraint(model.periods, model.links)
    def one_piece(m: Any, period: int, link: int) -> Any:
        return sum(m.in_use[piece] for piece in of_link[period, link]) == 1

    @model.Constraint(model.periods, link_options)
    def piece_has_chosen_option(m: Any, period: int, link: int, option: int) -> Any:
        in_use = sum(m.in_use[piece] for piece in of_option[period, link, option])
        return in_use == m.chosen[int(equations.decision[link]), option]

    @model.Constraint(model.periods, model.junctions)
    def mass_balance(m: Any, period: int, node: int) -> Any:
        return m.net_inflow[period, node] == LITRES * equations.demand[period, node]

    @model.Constraint(model.periods, model.links)
    def head_difference(m: Any, period: int, link: int) -> Any:
        drop = m.head[period, int(equations.start[link])] - m.head[period, int(equations.end[link])]
        return drop == sum(sign[piece] * m.loss[piece] for piece in of_link[period, link])

    return model
