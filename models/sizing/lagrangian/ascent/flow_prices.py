"""The knots and the steps of the prices of flow."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.schedule import smoothing
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_flows
from wdnopt.models.sizing.lagrangian.statement.balances import Balances
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod


def with_flow_prices(multipliers: Multipliers, core: Core, count: int) -> Multipliers:
    """With prices of zero, at `count` knots. Those lie evenly among small flows, and in a fixed ratio among large ones.

    They reach as far as the link's flow can, in both directions, but no further than the whole demand.
    """
    whole_demand = core.routed_demand.sum()
    if not (count and whole_demand):
        return multipliers
    balances = Balances.of(core)
    if not len(balances.ends):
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
        add_flows(priced.multipliers.flow_knots, planned, chosen, self._momentum)
        smoothed = (self._momentum.reshape(-1, len(self._smoothing)) @ self._smoothing).reshape(price.shape)
        end_step = tuning.FLOW_STEP * node_step[priced.balances.node] * self._is_priced
        price += end_step[..., None] * smoothed
        self._momentum *= tuning.MOMENTUM
