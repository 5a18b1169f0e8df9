"""What every option of some links would do to a solved period, each change taken alone.

This is the update that `sensitivity_kernel` explains, with one difference: a link's *mate*, a pipe between the same
two nodes, follows its own law too, and not its tangent. A twin can take most of its mate's flow, which no tangent
describes. The change moves the drop of head across the pair, and every head moves in proportion to that.

`equations_kernel` gives the numbering of nodes and links.
"""

from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, signed_loss
from wdnopt.hydraulics.newton.prediction_kernel import respond
from wdnopt.jit import inner_kernel, kernel

_ITERATIONS, _TOLERANCE_M = 20, 1e-3
_LEAST_RESPONSE = 1e-9  # s/m2: with less, both ends of a link are held, and no head moves


class Responses(NamedTuple):
    """The links in question, and room for the answers."""

    links: Ints  # [place]
    mates: Ints  # [place] a link, or -1
    head: Floats  # [place, node] the rise in head for each metre that the link's drop gains
    drop: Floats  # [place, option] m that the link's drop gains
    flow: Floats  # [place, option] m3/s in the link


@inner_kernel
def _fill_options(
    equations: Equations, balance: Balance, period: int, out: Responses, place: int, around: float
) -> None:
    """Solve a core link and its mate under each option. `around` is the conductance of the rest of the network."""
    link, mate, live = out.links[place], out.mates[place], balance.live[period]
    old_drop = balance.head[live, equations.start[link]] - balance.head[live, equations.end[link]]
    sign = 1.0 if equations.start[mate] == equations.start[link] else -1.0
    flow, beside = balance.flow[live, link], sign * balance.flow[live, mate] if mate >= 0 else 0.0
    total = flow + beside
    for option in range(out.drop.shape[1]):
        drop = old_drop
        for _ in range(_ITERATIONS):
            loss, slope = signed_loss(equations, period, link, option, flow)
            mate_loss, mate_conductance = drop, 0.0
            if mate >= 0:
                mate_loss, mate_slope = signed_loss(equations, period, mate, balance.option[mate], sign * beside)
                mate_loss, mate_conductance = sign * mate_loss, 1 / mate_slope
            drop = total - flow - beside + around * old_drop + loss / slope + mate_conductance * mate_loss
            drop /= around + 1 / slope + mate_conductance
            flow, beside = flow + (drop - loss) / slope, beside + (drop - mate_loss) * mate_conductance
            if abs(drop - loss) < _TOLERANCE_M and (mate < 0 or abs(drop - mate_loss) < _TOLERANCE_M):
                break
        out.drop[place, option], out.flow[place, option] = drop - old_drop, flow


@kernel
def fill_responses(equations: Equations, balance: Balance, period: int, out: Responses) -> None:
    live, core_nodes, core_links = balance.live[period], balance.head.shape[1], balance.flow.shape[1]
    for place in range(len(out.links)):
        link, mate, head = out.links[place], out.mates[place], out.head[place]
        below = link - core_links + core_nodes if link >= core_links else -1
        scale = 0.0
        if below < 0:
            across = max(respond(equations, balance, period, link), _LEAST_RESPONSE)
            own = balance.conductance[live, link] + (balance.conductance[live, mate] if mate >= 0 else 0.0)
            _fill_options(equations, balance, period, out, place, max(1 / across - own, 0.0))
            scale = 1 / across
        else:  # a link of a hanging tree keeps its flow, and moves only the heads below it
            for option in range(out.drop.shape[1]):
                out.flow[place, option] = equations.demand[period, below]
                loss = signed_loss(equations, period, link, option, equations.demand[period, below])[0]
                out.drop[place, option] = loss - balance.tree_loss[period, below]
        for node in range(core_nodes):
            head[node] = scale * balance.head_change[node]
        for node in range(core_nodes, len(head)):
            head[node] = head[equations.parent[node]] - (node == below)
