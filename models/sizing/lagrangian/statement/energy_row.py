"""The balance of energy over a whole run, as one priced row for each zone. Like `core`, this compiles nothing.

Call a node's head above its least its surplus. Multiply each node's balance of water by its surplus and by its zone's
price, sum over the nodes, and take the mean over the run. What consumers keep of that power is never negative, which
leaves a row in the links alone. docs/research/mathematics.md derives it.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints


class EnergyRow(NamedTuple):
    """A link of mean flow q loses at least the power  resistance (|q| - slack)^(exponent + 1) - fall q.

    That is beyond what the least heads at its ends set free. It counts in the zone of the link's second node.

    The row pays a pump for the power that it gives. Where the pump must also pay for that power, the lesser of the two
    prices cancels. The methods take what cancels as `paid_back`, by link.
    """

    zone: Ints  # [node]
    least_head: Floats  # [node], in m: from which its surplus is measured
    draw: Floats  # [node, 2]: its least and greatest mean draw, in m3/s

    resistance: Floats  # [link, option]
    exponent: Floats  # [link, option]
    slack: Floats  # [link], in m3/s
    fall: Floats  # [link], in m: from the least head at its first node to that at its second, with what it can gain
    gain: Floats  # [link], in m: the part of that which a pump's curve gains
    power: Floats  # [link], in m4/s: the part of its zone's allowance that is for a constant-power pump
    inlet_surplus: Floats  # [link, 2], in m: the range at its first node, while it passes water into another zone
    backflow: Floats  # [link], in m3/s: the most that passes backwards there
    lent_flow: Floats  # [link], in m3/s: added to its mean flow, for water that tanks give up

    is_priced: Bools  # [zone]
    allowance: Floats  # [zone], in m4/s
    has_tank: Bools  # [zone]
    invented: float  # m4/s: the most that EPANET's steps may invent in all the tanks together

    def paid_back(self, ends: Ints, energy_price: Floats, power_price: Floats) -> Floats:
        return np.minimum(energy_price[self.zone[ends[:, 1]]], power_price)

    def loss_prices(self, ends: Ints, energy_price: Floats, paid_back: Floats) -> Floats:
        """By link, what it pays for the power that its resistance loses."""
        return energy_price[self.zone[ends[:, 1]]] - paid_back

    def flow_prices(self, ends: Ints, energy_price: Floats, water_price: Floats, paid_back: Floats) -> Floats:
        """By link, what it pays for each m3/s from its first node to its second, besides the power that it loses."""
        inlet_price, outlet_price = energy_price[self.zone[ends]].T
        for_surplus = ((inlet_price - outlet_price)[:, None] * self.inlet_surplus).min(axis=1)
        for_head = for_surplus - outlet_price * self.fall + paid_back * self.gain
        return water_price[ends[:, 0]] - water_price[ends[:, 1]] + for_head

    def draws_at(self, water_price: Floats) -> Floats:
        """By node, the draw that costs it least."""
        return np.where(water_price < 0, self.draw[:, 1], self.draw[:, 0])

    def allowed_power(self, ends: Ints, energy_price: Floats) -> Floats:
        """By zone, what its row may be missed by. The invented power goes where it is worth most."""
        allowed = self.allowance.copy()
        # Water that runs backwards into another zone may do so at the other end of the inlet's range.
        zones = self.zone[ends]
        dearer_first = np.sign(energy_price[zones[:, 0]] - energy_price[zones[:, 1]])
        for_backflow = dearer_first * self.backflow * np.ptp(self.inlet_surplus, axis=1)
        allowed += np.bincount(zones[:, 0], for_backflow, len(allowed)) - np.bincount(
            zones[:, 1], for_backflow, len(allowed)
        )
        allowed[np.argmax(energy_price * self.has_tank + self.has_tank)] += self.invented * self.has_tank.any()
        return allowed

    def other_terms(self, ends: Ints, energy_price: Floats, water_price: Floats, paid_back: Floats) -> Floats:
        """All that the Lagrangian gains from the rows of energy and of water, besides the links' own terms."""
        for_lent_water = self.lent_flow * self.flow_prices(ends, energy_price, water_price, paid_back)
        allowed = energy_price * self.allowed_power(ends, energy_price)
        for_draws = water_price * self.draws_at(water_price)
        return np.concatenate([for_draws, -for_lent_water, -allowed, paid_back * self.power])
