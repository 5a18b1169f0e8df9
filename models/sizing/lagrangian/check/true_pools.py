"""The rows of the pooled periods, at true states. Each function returns by how much its row is broken."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.statement.core import Core


def excess_of_increments(
    core: Core, option: Ints, base_flow: Floats, fire_flow: Floats, sink: int, fall_m: float
) -> float:
    """In m: what the table says that a fire's water loses, less the fall in head that the fire causes at its node."""
    increments = core.increments
    assert increments is not None
    added = fire_flow - base_flow
    is_against = (added * base_flow < 0).astype(int)
    place = np.interp(np.abs(base_flow), increments.knots, np.arange(len(increments.knots)))
    knot = place.astype(int).clip(None, len(increments.knots) - 2)
    below, above = (increments.slopes[increments.table, is_against, at] for at in (knot, knot + 1))
    slopes = below + (place - knot)[:, None] * (above - below)
    followed = np.minimum(np.abs(added), core.demand[sink])
    lengths = (followed[:, None] - increments.steps[:-1]).clip(0, np.diff(increments.steps))
    power = increments.resistance[np.arange(len(option)), option] @ (slopes * lengths).sum(axis=1)
    return float(power / core.demand[sink] - fall_m)


def excess_of_energy(
    core: Core, option: Ints, mean_flow: Floats, kept_power: Floats, energy_price: Floats, power_price: Floats
) -> float:
    """The row with its zones weighed by `energy_price`. It may exceed 0 by what the pumps pay, at `power_price`.

    `kept_power` is by node, the mean of a consumer's draw times its surplus. The row drops it, and the test is the
    sharper for counting it.
    """
    row = core.energy
    assert row is not None
    links = np.arange(len(option))
    lost = row.resistance[links, option] * (np.abs(mean_flow) - row.slack).clip(0) ** (row.exponent[links, option] + 1)
    paid_back = row.paid_back(core.ends, energy_price, power_price)
    of_links = lost @ row.loss_prices(core.ends, energy_price, paid_back) + paid_back @ row.power
    of_links += mean_flow @ row.flow_prices(core.ends, energy_price, np.zeros(len(core.head)), paid_back)
    allowed = energy_price @ row.allowed_power(core.ends, energy_price)
    return float(of_links + kept_power @ energy_price[row.zone] - allowed)
