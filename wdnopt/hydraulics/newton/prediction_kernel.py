"""Estimates a solved period's heads and flows after a change of a few links, with the factors that solved it.

`equations_kernel` gives the numbering of nodes and links.
"""

from wdnopt.arrays import Ints
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, signed_loss, substitute
from wdnopt.hydraulics.newton.tie_kernel import CONDUCTANCE, draw_for_ties, tie_ends
from wdnopt.hydraulics.sensitivity_kernel import BRIDGE_SHARE, bypass, equivalent_flow, head_mismatch
from wdnopt.jit import inner_kernel

_PREDICTION_ITERATIONS, _PREDICTION_TOLERANCE_M = 30, 1e-3
_LEAST_BYPASS_SHARE = 1e-12
_PREDICTED_TIE_SHARE = 1e-4  # of the unit flow: what the ties may leave undrawn


@inner_kernel
def _new_flow(
    equations: Equations, period: int, link: int, option: int, flow: float, drop: float, resistance: float
) -> float:
    """The flow of a link whose ends are held `drop` apart, less `resistance` for each unit of extra flow."""
    new = flow
    for _ in range(_PREDICTION_ITERATIONS):
        loss, slope = signed_loss(equations, period, link, option, new)
        error = head_mismatch(drop, resistance, new - flow, loss)
        new += error / (slope + resistance)
        if abs(error) < _PREDICTION_TOLERANCE_M:
            break
    return new


@inner_kernel
def _respond(equations: Equations, balance: Balance, period: int, link: int) -> float:
    """Put the core link's response in `head_change`, and return the response across the link."""
    live = balance.live[period]
    response = balance.head_change
    start, end = equations.start[link], equations.end[link]
    response[:] = 0.0
    response[start] = 1.0
    response[end] = -1.0
    substitute(equations, balance.pivot[live], balance.factor[live], response)
    response[balance.pivot.shape[1] :] = 0.0
    if equations.valves.shape[1]:
        draw_for_ties(equations, balance, period, live, response, _PREDICTED_TIE_SHARE)
    return float(response[start] - response[end])


@inner_kernel
def predict(equations: Equations, balance: Balance, period: int, links: Ints) -> None:
    """Estimate, into the spare row, the heads and flows after changing these core links, without factorising.

    This is the update that `sensitivity_kernel` explains, for one link after another.
    """
    live = balance.live[period]
    flow, head = balance.flow[live ^ 1], balance.head[live ^ 1]
    conductance = balance.conductance[live]
    response = balance.head_change
    old_flow, old_head = balance.flow[live], balance.head[live]
    for link in links:
        start, end = equations.start[link], equations.end[link]
        share, resistance = bypass(conductance[link], _respond(equations, balance, period, link), _LEAST_BYPASS_SHARE)
        option = balance.option[link]
        drop = old_head[start] - old_head[end]
        new = _new_flow(equations, period, link, option, old_flow[link], drop, resistance)
        bridge_loss = signed_loss(equations, period, link, option, new)[0] if share < BRIDGE_SHARE else 0.0
        extra = equivalent_flow(share, conductance[link], new - old_flow[link], drop, bridge_loss)
        for node in range(len(head)):
            head[node] = old_head[node] - extra * response[node]
        for other in range(len(flow)):
            across = response[equations.start[other]] - response[equations.end[other]]
            flow[other] = old_flow[other] - extra * conductance[other] * across
        for valve in range(equations.valves.shape[1]):
            other, held, _, sign = tie_ends(equations, period, valve)
            flow[other] += sign * extra * balance.ties[live, valve, CONDUCTANCE] * response[held]
        flow[link] = new
        old_flow, old_head = flow, head  # the next link's change starts from this estimate
