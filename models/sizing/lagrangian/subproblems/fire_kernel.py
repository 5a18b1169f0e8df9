"""What a link earns from the fires, each of which has the link to itself.

A fire that draws D and sends the share x of it through a link pays x (p - w r (D x)^2), where p is its toll and its
weight w times the head that it may spend there, and r q^2 is no more than the link's loss. The best x is in closed
form, so these values are exact, and serve proofs as well as steps. docs/research/mathematics.md states the relaxation.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.multipliers import Singles

_TINY = 1e-60  # keeps a zero weight or resistance out of a denominator


class FireLinks(NamedTuple):
    resistance: Floats  # [link, option] in m per (m3/s)^2
    most_flow: Floats  # [link, side, option] in m3/s, finite; 0 where no fire can pass
    fall: Floats  # [link, side] in m: from the inlet's reference head to the outlet's, with all that the link can gain
    draw: Floats  # [fire] in m3/s
    toll: Singles  # [link, side, fire]
    weight: Floats  # [fire]


@inner_kernel
def best_flow(price: float, weight: float, resistance: float, most: float) -> float:
    """The flow q, up to `most`, at which q (price - weight resistance q^2) is greatest."""
    return min(math.sqrt(price / (3 * weight * resistance + _TINY)), most)


@vector_kernel
def earn_from_fires(links: FireLinks, earned: Floats, first: int, stop: int) -> None:
    """Fill `earned` [link, option] for the links from `first` up to `stop`. Each fire takes its better side."""
    for link in range(first, stop):
        forth_tolls, back_tolls = links.toll[link, 0], links.toll[link, 1]
        forth_fall, back_fall = links.fall[link]
        for option in range(earned.shape[1]):
            resistance = links.resistance[link, option]
            most_forth, most_back = links.most_flow[link, 0, option], links.most_flow[link, 1, option]
            total = 0.0
            for fire in range(len(links.weight)):
                weight = links.weight[fire]
                draw = links.draw[fire]
                forth_price = max(forth_tolls[fire] + weight * forth_fall, 0.0)
                back_price = max(back_tolls[fire] + weight * back_fall, 0.0)
                forth = best_flow(forth_price, weight, resistance, min(most_forth, draw))
                back = best_flow(back_price, weight, resistance, min(most_back, draw))
                forth_earning = forth * (forth_price - weight * resistance * forth**2)
                total += max(forth_earning, back * (back_price - weight * resistance * back**2)) / draw
            earned[link, option] = total
