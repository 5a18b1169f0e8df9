"""The knots and the steps of the prices of flow."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.schedule import smoothing
from wdnopt.models.sizing.lagrangian.statement.balances import Balances
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.flow_kernel import locate
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod


def with_flow_prices(multipliers: Multipliers, core: Core, count: int) -> Multipliers:
    """With prices of zero, at `count` knots. Those lie evenly among small flows, and in a fixed ratio among large ones.

    They reach as far as the link's flow can, in both directions, but no further than the whole demand.
    """
    balances = Balances.of(core)
    whole_demand = core.routed_demand.sum()
    if not (count and whole_demand and len(balances.ends)):
        return multipliers
    small = tuning.SMALL_FLOW * whole_demand / len(core.head)
    most = np.full(len(balances.node), whole_demand)
    most[: len(core.ends)] = core.most_flow.max(axis=(1, 2)).clip(small, whole_demand)
    knots = small * np.sinh(np.arcsinh(most / small)[:, None] * np.linspace(-1, 1, count))
    return multipliers._replace(flow_knots=knots, flow_price=np.zeros((len(knots), 2, count)))


class FlowPriceAscent:
    def __init__(self, priced: PricedPeriod) -> None:
        self._priced = priced
        self._is_priced = priced.balances.is_priced()
        self._momentum = np.zeros_like(priced.multipliers.flow_price)
        self._smoothing = smoothing(self._momentum.shape[2], tuning.SMOOTHING_KNOTS)

    def step(self, link_flow: Floats, node_step: Floats) -> None:
        """A price rises at the flow that its link has planned, and falls at the one that its balance has chosen."""
        priced = self._priced
        price = priced.multipliers.flow_price
        planned = np.append(link_flow, priced.joint_minima().flow)
        chosen = priced.balance_minima().outflow.reshape(-1, 2) * [1, -1]
        _add_misses(priced.multipliers.flow_knots, planned, chosen, self._momentum)
        smoothed = (self._momentum.reshape(-1, len(self._smoothing)) @ self._smoothing).reshape(price.shape)
        end_step = tuning.FLOW_STEP * node_step[priced.balances.node] * self._is_priced
        price += end_step[..., None] * smoothed
        self._momentum *= tuning.MOMENTUM


@kernel
def _add_misses(knots: Floats, planned: Floats, chosen: Floats, out: Floats) -> None:
    """`planned` is by link or joint, and `chosen` by end too. Each flow is shared between the two knots around it."""
    for link in range(len(chosen)):
        for end in range(2):
            for flow, sign in ((planned[link], 1.0), (chosen[link, end], -1.0)):
                knot, part = locate(knots[link], flow)
                out[link, end, knot] += sign * (1 - part)
                out[link, end, knot + 1] += sign * part
