"""The mixed-integer nonlinear formulations in Pyomo."""

import math
from collections.abc import Container
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import (
    LAMINAR_LIMIT,
    LOG_FACTOR,
    SWAMEE_JAIN,
    TURBULENT_LIMIT,
    flow_at,
    head_loss,
    transition_cubic,
)
from wdnopt.hydraulics.laws import DARCY, KIND, MINOR, OFFSET, POWER_LAW, PUMP_CURVE, PUMP_POWER, SCALE, SHAPE
from wdnopt.models.envelopes import next_break
from wdnopt.models.network.domain import Domain, ModelEquations
from wdnopt.models.network.network_model import LITRES, network_model
from wdnopt.models.network.vertex_lp import Pieces


def piece_law(equations: ModelEquations, pieces: Pieces, piece: int) -> tuple[Floats, float]:
    """A piece's law and pump speed."""
    period, link = divmod(int(pieces.block[piece]), len(equations.start))
    return equations.laws[link, pieces.option[piece]], float(equations.speed[period, link])


def smooth_pieces(equations: ModelEquations, pieces: Pieces) -> Pieces:
    """Split pieces wherever their law changes its formula."""
    rows = []
    for piece, (block, option, sign, low, high, least, most) in enumerate(zip(*pieces, strict=True)):
        law, speed = piece_law(equations, pieces, piece)
        while math.isnan(least) and (end := next_break(law, low, speed)) < high:
            rows.append((block, option, sign, low, end, least, most))
            low = end
        rows.append((block, option, sign, low, high, least, most))
    return Pieces(*map(np.array, zip(*rows, strict=True)))


def minlp(name: str, equations: ModelEquations, domain: Domain, pieces: Pieces) -> pyo.ConcreteModel:
    """EXACT with EPANET's laws, and an APPROXIMATION with their quadratic fit. The pieces must be smooth."""
    model = network_model(name, equations, domain, pieces)
    laws = [piece_law(equations, pieces, piece) for piece in model.pieces]
    # Some formulas have no value at zero flow. They are taken at a flow that rests at `low` in an idle piece.
    is_shut = ~np.isnan(pieces.least_loss)
    resting = np.where(is_shut | np.array([law[KIND] == POWER_LAW for law, _ in laws]), 0.0, pieces.low).tolist()

    @model.Constraint(model.pieces)
    def least_flow(m: Any, piece: int) -> Any:
        return m.flow[piece] >= LITRES * pieces.low[piece] * m.in_use[piece]

    @model.Constraint(model.pieces)
    def greatest_flow(m: Any, piece: int) -> Any:
        return m.flow[piece] <= LITRES * pieces.high[piece] * m.in_use[piece]

    model.law_flow = pyo.Var(
        model.pieces, bounds=lambda _, piece: (LITRES * resting[piece], LITRES * pieces.high[piece])
    )

    @model.Constraint(model.pieces)
    def flow_at_rest(m: Any, piece: int) -> Any:
        return m.law_flow[piece] == m.flow[piece] + LITRES * resting[piece] * (1 - m.in_use[piece])

    @model.Constraint(model.pieces)
    def loss_by_law(m: Any, piece: int) -> Any:
        if is_shut[piece]:
            return m.loss[piece] >= pieces.least_loss[piece] * m.in_use[piece]
        law, speed = laws[piece]
        loss = _formula(law, speed, m.law_flow[piece], (pieces.low[piece] + pieces.high[piece]) / 2)
        loss -= head_loss(law, resting[piece], speed)[0] * (1 - m.in_use[piece])
        return m.loss[piece] == loss if math.isnan(pieces.most_loss[piece]) else m.loss[piece] >= loss

    @model.Constraint(np.flatnonzero(~np.isnan(pieces.most_loss)).tolist())
    def greatest_loss(m: Any, piece: int) -> Any:
        """Across a shut link, or a link and its throttling valve."""
        return m.loss[piece] <= pieces.most_loss[piece] * m.in_use[piece]

    return model


def _formula(law: Floats, speed: float, litres: Any, typical: float) -> Any:
    """The law as an expression, in the regime that holds at the typical flow."""
    kind, scale, shape, offset, minor = (float(law[field]) for field in (KIND, SCALE, SHAPE, OFFSET, MINOR))
    flow = litres / LITRES
    minor_loss = minor / LITRES**2 * litres**2 if minor else 0.0
    if kind == POWER_LAW:
        return scale / LITRES**shape * litres**shape + minor_loss
    if kind == DARCY:
        if typical <= LAMINAR_LIMIT * offset:
            return 16 * math.pi * offset * scale * flow + minor_loss
        if typical < TURBULENT_LIMIT * offset:
            x = flow / (LAMINAR_LIMIT * offset)
            friction = sum(coefficient * x**power for power, coefficient in enumerate(transition_cubic(shape)))
        else:
            friction = (LOG_FACTOR * pyo.log(shape / 3.7 + SWAMEE_JAIN * (LITRES * offset) ** 0.9 * litres**-0.9)) ** -2
        return friction * (scale / LITRES**2) * litres**2 + minor_loss
    if kind == PUMP_CURVE:
        return scale * speed ** (2 - shape) / LITRES**shape * litres**shape - speed**2 * offset
    if kind == PUMP_POWER:
        return -scale * speed**3 * LITRES / litres
    loss, slope = head_loss(law, typical, speed)  # a straight piece of a tabulated curve
    return loss + slope * (flow - typical)


def set_start(
    model: pyo.ConcreteModel,
    equations: ModelEquations,
    pieces: Pieces,
    design: np.ndarray,
    head_m: Floats,
    flow_m3_s: Floats | None = None,
    out_of_range: Container[int] = (),
) -> None:
    """Give the variables the values of a design, from its heads by period and node.

    Heads do not tell the flow in a valve, so a network with valves needs the flows too, by period and link.
    It also names the pieces that these heads rule out.
    """
    for (decision, option), variable in model.chosen.items():
        variable.value = int(design[decision] == option)
    for at, variable in model.head.items():
        variable.value = float(np.clip(head_m[at], variable.lb, variable.ub))
    # Each block uses the piece whose loss comes nearest to its heads. By block: the miss, piece, flow and loss.
    nearest: dict[int, tuple[float, int, float, float]] = {}
    for piece in model.pieces:
        block = int(pieces.block[piece])
        period, link = divmod(block, len(equations.start))
        model.in_use[piece].value = model.flow[piece].value = model.loss[piece].value = 0
        model.law_flow[piece].value = model.law_flow[piece].lb
        if equations.decision[link] < 0 or design[equations.decision[link]] == pieces.option[piece]:
            law, speed = piece_law(equations, pieces, piece)
            drop = pieces.sign[piece] * (head_m[period, equations.start[link]] - head_m[period, equations.end[link]])
            wanted = flow_at(law, drop, speed) if flow_m3_s is None else pieces.sign[piece] * flow_m3_s[period, link]
            flow = float(np.clip(wanted, pieces.low[piece], pieces.high[piece]))
            loss = head_loss(law, flow, speed)[0]
            if not math.isnan(pieces.least_loss[piece]):
                loss = float(np.clip(drop, pieces.least_loss[piece], pieces.most_loss[piece]))
            elif not math.isnan(pieces.most_loss[piece]):  # a valve takes what the pipe does not lose
                loss = max(loss, min(drop, pieces.most_loss[piece]))
            miss = abs(loss - drop)
            if flow_m3_s is not None:  # among pieces that fit within a millimetre or a hundredth of a L/s, the first
                miss = round(miss + 100 * abs(flow - wanted), 3)
                miss += piece in out_of_range
            nearest[block] = min(nearest.get(block, (math.inf, 0, 0.0, 0.0)), (miss, piece, flow, loss))
    for _, piece, flow, loss in nearest.values():
        model.in_use[piece].value = 1
        model.loss[piece].value = loss
        model.flow[piece].value = model.law_flow[piece].value = LITRES * flow
