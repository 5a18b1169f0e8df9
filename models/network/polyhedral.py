"""The polyhedral relaxations in Pyomo. With its binaries relaxed, the first is the root of our branch and bound."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.arrays import Floats
from wdnopt.models.envelopes import Corners
from wdnopt.models.network.domain import Domain, ModelEquations
from wdnopt.models.network.network_model import LITRES, network_model
from wdnopt.models.network.quadratic import QuadraticFit
from wdnopt.models.network.vertex_lp import Pieces, corners_of


def polyhedral_milp(equations: ModelEquations, domain: Domain, pieces: Pieces) -> pyo.ConcreteModel:
    """RELAXATION: each link's flow and head loss lie in polygons around EPANET's curves."""
    corners = corners_of(equations, pieces)
    model = _polygon_model("polyhedral", equations, domain, pieces, corners, np.zeros(len(pieces.block)))
    period_of = pieces.block[corners.piece] // len(equations.start)

    @model.Constraint(model.periods)
    def energy(m: Any, period: int) -> Any:
        """Power lost in links plus power delivered is no more than the sources supply."""
        lost = sum(LITRES * corners.power[c] * m.weight[c] for c in np.flatnonzero(period_of == period).tolist())
        delivered = sum(LITRES * equations.demand[period, node] * m.head[period, node] for node in m.junctions)
        sources = np.flatnonzero(equations.is_source).tolist()
        return lost + delivered <= sum(-domain.head[period, node, 0] * m.net_inflow[period, node] for node in sources)

    return model


def quadratic_milp(equations: ModelEquations, domain: Domain, pieces: Pieces, fit: QuadraticFit) -> pyo.ConcreteModel:
    """RELAXATION: polygons around the quadratic fit, widened by its worst error so that they hold EPANET's curves."""
    corners = corners_of(equations._replace(laws=fit.laws), pieces)
    return _polygon_model("polyhedral-quadratic", equations, domain, pieces, corners, fit.error_m)


def _polygon_model(
    name: str, equations: ModelEquations, domain: Domain, pieces: Pieces, corners: Corners, error_m: Floats
) -> pyo.ConcreteModel:
    model = network_model(name, equations, domain, pieces)
    model.weight = pyo.Var(range(len(corners.piece)), bounds=(0, 1))
    of_piece, arriving = defaultdict(list), defaultdict(list)
    for corner, piece in enumerate(corners.piece.tolist()):
        period, link = divmod(int(pieces.block[piece]), len(equations.start))
        of_piece[piece].append(corner)
        arriving[period, int(equations.end[link] if pieces.sign[piece] > 0 else equations.start[link])].append(corner)

    def mixed(piece: int, values: Floats) -> Any:
        return sum(values[corner] * model.weight[corner] for corner in of_piece[piece])

    @model.Constraint(model.pieces)
    def convexity(m: Any, piece: int) -> Any:
        return sum(m.weight[corner] for corner in of_piece[piece]) == m.in_use[piece]

    @model.Constraint(model.pieces)
    def flow_in_polygon(m: Any, piece: int) -> Any:
        return m.flow[piece] == LITRES * mixed(piece, corners.flow)

    @model.Constraint(model.pieces, [-1, 1])
    def loss_in_polygon(m: Any, piece: int, side: int) -> Any:
        return side * (m.loss[piece] - mixed(piece, corners.loss)) <= error_m[piece] * m.in_use[piece]

    @model.Constraint(model.periods, model.junctions)
    def inflow(m: Any, period: int, node: int) -> Any:
        """The inflows, each counted up to the demand, cover the demand."""
        if (demand := equations.demand[period, node]) <= 0 or not arriving[period, node]:
            return pyo.Constraint.Skip
        own = arriving[period, node]
        shares = np.where(corners.cell_high[own] >= demand, 1.0, corners.flow[own] / demand).tolist()
        return sum(share * m.weight[corner] for corner, share in zip(own, shares, strict=True)) >= 1 - 1e-9

    return model
