"""The checker's own values of the links' subproblems in the pooled periods, in plain numpy."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers


def net_costs_of_means(core: Core, multipliers: Multipliers, demand: Floats) -> Floats:
    """By link and option. While one commodity is being loaded, the net cost is convex and least in closed form."""
    row = core.energy
    assert row is not None
    paid_back = row.paid_back(core.ends, multipliers.energy_price, core.power_price)
    flow_prices = row.flow_prices(core.ends, multipliers.energy_price, multipliers.mean_water_price, paid_back)
    scales = row.loss_prices(core.ends, multipliers.energy_price, paid_back)[:, None] * row.resistance
    net = np.full(core.cost.shape, np.inf)
    for link, side in np.ndindex(core.ends.shape):
        tolls = multipliers.toll[link, side] * ~core.is_origin[core.ends[link, 1 - side]]
        order = np.argsort(-tolls / demand)
        rate = np.append((tolls / demand)[order], 0.0)  # the last stands for room that is left empty
        before, earned_before = (np.append(0.0, values[order].cumsum()) for values in (demand, tolls))
        low = np.maximum(before, core.least_flow[link, side])
        high = np.minimum(np.append(before[1:], np.inf), core.most_flow[link, side, :, None])

        price = -flow_prices[link] if side else flow_prices[link]
        scale, exponent = scales[link, :, None], row.exponent[link, :, None]
        gain = (rate - price).clip(0)
        best = np.divide(gain, scale * (exponent + 1), out=np.full(high.shape, np.inf), where=scale > 0)
        flow = np.where(gain > 0, row.slack[link] + best ** (1 / exponent), 0.0).clip(low, high)
        paid = price * flow + scale * (flow - row.slack[link]).clip(0) ** (exponent + 1)
        values = paid - earned_before - rate * (flow - before)
        net[link] = np.minimum(net[link], values.min(axis=1, where=low <= high, initial=np.inf))
    return net


def earnings_from_lone_fires(core: Core, multipliers: Multipliers, draw: Floats) -> Floats:
    """By link and option. A fire's earning is concave in its flow, so it is greatest at its peak or at an end."""
    reference = multipliers.reference_head[core.ends]
    earned = np.zeros(core.cost.shape)
    fall = reference - reference[:, ::-1] + core.laws[:, :1, OFFSET]
    price = (multipliers.toll + fall[..., None] * multipliers.weight).clip(0)
    price[core.is_origin[core.ends[:, ::-1]]] = 0.0
    for option in range(core.cost.shape[1]):
        bend = core.laws[:, option, SCALE, None, None] * multipliers.weight * draw**2
        peak = np.sqrt(np.divide(price, 3 * bend, out=np.ones(price.shape), where=bend > 0))
        share = np.minimum(peak, (core.most_flow[..., option, None] / draw).clip(0, 1))
        earned[:, option] = (share * price - bend * share**3).max(axis=1).sum(axis=1)
    return earned


def earnings_from_increments(core: Core, multipliers: Multipliers, draw: Floats) -> Floats:
    """By link, side of the base flow, option and knot.

    A fire takes a step if its toll over its weight exceeds the head that the step loses. So with the fires in that
    order, what they earn in a step is a difference of two running sums.
    """
    increments = core.increments
    assert increments is not None
    knots, steps = increments.knots, increments.steps
    widths = np.diff(steps)
    lengths = (draw[:, None] - steps[:-1]).clip(0, widths)
    shortest = np.where(lengths > 0, lengths, widths).min(axis=0, initial=np.inf)
    # The base flows beside a knot that leave an increment most room: with the base flow, and against it.
    base_flows = np.array([np.append(0.0, knots[:-1]), -np.append(knots[1:], knots[-1])])
    step_numbers = np.arange(len(widths))

    earned = np.zeros((*core.most_flow.shape, len(knots)))
    for link, side in np.ndindex(core.ends.shape):
        tolls = multipliers.toll[link, side]
        ratios = tolls / (multipliers.weight + 1e-200)
        order = np.argsort(-ratios)
        shares = (lengths / draw[:, None])[order]
        toll_sums, weight_sums = (
            np.vstack([0 * widths, (values[order, None] * shares).cumsum(axis=0)])
            for values in (tolls, multipliers.weight)
        )
        # These are by direction, option, knot and step.
        heads = increments.resistance[link, :, None, None] * increments.slopes[increments.table[link], :, None]
        takers = np.searchsorted(-ratios[order], -heads)
        in_steps = toll_sums[takers, step_numbers] - heads * weight_sums[takers, step_numbers]
        room = core.most_flow[link, side, :, None] - base_flows[:, None]
        in_all = (in_steps * ((room[..., None] - steps[:-1]) / shortest).clip(0, 1)).sum(axis=3)
        earned[link] += in_all[::-1] if side else in_all
    return earned
