"""Sets up a link's subproblem in one direction, an arc, for the bands that prove it and the estimates that steer."""

from typing import NamedTuple

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.jit import inner_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.flow_kernel import line_under, paid_for_flow
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import HEAD, INLET, OUTLET, EndPrices, read_ends
from wdnopt.models.sizing.lagrangian.subproblems.increment_kernel import Earnings, earning_at, line_over
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import Load, gather


class PricedLinks(NamedTuple):
    """The links of one period under given multipliers, with scratch space for one thread."""

    core: Core
    demand: Floats  # [commodity], in m3/s
    multipliers: Multipliers
    load: Load
    ends: EndPrices
    bands: Floats  # [place, field]: the stack of those that are still to be bounded
    earnings: Earnings  # from the fires, where this period is their base


class Arc(NamedTuple):
    """One side of one link, whose commodities are in `load` and whose prices are in `ends`."""

    link: int
    side: int
    items: int  # in the load
    last: int  # the outlet's last knot
    least_loss: float  # in m, by the ranges of the two heads
    most_loss: float


@inner_kernel
def prepare(links: PricedLinks, link: int, side: int) -> Arc:
    core, demand, multipliers, load, ends, _, _ = links
    last = read_ends(core, multipliers, link, side, ends)
    least = ends.knots[INLET, 0, HEAD] - ends.knots[OUTLET, last, HEAD]
    most = ends.knots[INLET, -1, HEAD] - ends.knots[OUTLET, 0, HEAD]
    least = max(least, _least_loss_at_rest(core, link) if side == 0 or core.may_lose_more[link] else 0.0)
    items = gather(core, demand, multipliers, link, side, min(least, 0.0), load)
    return Arc(link, side, items, last, least, most)


@inner_kernel
def _least_loss_at_rest(core: Core, link: int) -> float:
    """Under any option. Only a pump or a valve can lose less than nothing."""
    least = 0.0
    if core.laws[link, 0, KIND] >= PUMP_CURVE:
        for option in range(core.laws.shape[1]):
            least = min(least, least_law_loss(core, link, option, 0.0))
    return least


@inner_kernel
def least_law_loss(core: Core, link: int, option: int, flow: float) -> float:
    loss = head_loss(core.laws[link, option], flow, core.speed[link])[0]
    return min(loss, 0.0) if core.may_lose_more[link] else loss


@inner_kernel
def earned_by_flow(links: PricedLinks, arc: Arc, option: int, flow: float) -> float:
    """All that depends on the flow alone: what the fires pay the link, less its prices of flow."""
    from_fires = earning_at(links.earnings, arc.link, arc.side, option, flow)
    return from_fires - paid_for_flow(links.multipliers, arc.link, arc.side, flow)


@inner_kernel
def line_over_earned(links: PricedLinks, arc: Arc, option: int, low: float, high: float) -> tuple[float, float]:
    """The value at no flow, and the slope, of a line that lies over `earned_by_flow` from one flow to another."""
    earned, earned_slope = line_over(links.earnings, arc.link, arc.side, option, low, high)
    paid, paid_slope = line_under(links.multipliers, arc.link, arc.side, low, high)
    return earned - paid, earned_slope - paid_slope


@inner_kernel
def store(row: Floats, values: tuple[float, ...]) -> None:
    for field, value in enumerate(values):
        row[field] = value
