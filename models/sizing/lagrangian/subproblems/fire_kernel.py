"""What a link earns from the fires, each of which has the link to itself.

A fire that draws D and sends the share x of it through a link pays x (p - w r (D x)^2), where p is its toll and its
weight w times the head that it may spend there, and r q^2 is no more than the link's loss. The best x is in closed
form, so these values are exact, and serve proofs as well as steps. docs/research/mathematics.md states the relaxation.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.multipliers import Singles

_TINY = 1e-60  # keeps a zero weight or resistance out of a denominator


class FireLinks(NamedTuple):
    resistance: Floats  # [link, option] in m per (m3/s)^2
    most_flow: Floats  # [link, side, option] in m3/s, finite; 0 where no fire can pass
    fall: Floats  # [link, side] in m: from the inlet's reference head to the outlet's, with all that the link can gain
    draw: Floats  # [fire] in m3/s


@inner_kernel
def _best_flow(rate: float, weight: float, resistance: float, most: float) -> float:
    """The flow q, up to `most`, at which q (rate - weight resistance q^2) is greatest."""
    return min(math.sqrt(rate / (3 * weight * resistance + _TINY)), most)


@vector_kernel
def earn_from_fires(links: FireLinks, toll: Singles, weight: Floats, earned: Floats, first: int, stop: int) -> None:
    """Fill `earned` [link, option] for the links from `first` up to `stop`. Each fire takes its better side."""
    for link in range(first, stop):
        forth_tolls = toll[link, 0]
        back_tolls = toll[link, 1]
        forth_fall, back_fall = links.fall[link]
        for option in range(earned.shape[1]):
            resistance = links.resistance[link, option]
            total = 0.0
            most_forth, most_back = links.most_flow[link, 0, option], links.most_flow[link, 1, option]
            for fire in range(len(weight)):
                own = weight[fire]
                draw = links.draw[fire]
                forth = max(forth_tolls[fire] + own * forth_fall, 0.0)
                back = max(back_tolls[fire] + own * back_fall, 0.0)
                along = _best_flow(forth, own, resistance, min(most_forth, draw))
                against = _best_flow(back, own, resistance, min(most_back, draw))
                total += (
                    max(along * (forth - own * resistance * along**2), against * (back - own * resistance * against**2))
                    / draw
                )
            earned[link, option] = total


@kernel
def add_fire_slopes(
    links: FireLinks,
    toll: Singles,
    weight: Floats,
    options: Ints,
    toll_slope: Singles,
    lost: Floats,
    collected: Floats,
    first: int,
    stop: int,
) -> None:
    """Take what the links carry from the tolls' slopes. Add, by fire, the head that it loses and the tolls it pays."""
    for link in range(first, stop):
        resistance = links.resistance[link, options[link]]
        for fire in range(len(weight)):
            best = 0.0
            best_side = 0
            best_flow = 0.0
            for side in range(2):
                rate = max(toll[link, side, fire] + weight[fire] * links.fall[link, side], 0.0)
                most = min(links.most_flow[link, side, options[link]], links.draw[fire])
                flow = _best_flow(rate, weight[fire], resistance, most)
                earning = flow * (rate - weight[fire] * resistance * flow * flow)
                if earning > best:
                    best, best_side, best_flow = earning, side, flow
            share = best_flow / links.draw[fire]
            toll_slope[link, best_side, fire] -= share
            lost[fire] += share * (resistance * best_flow**2 - links.fall[link, best_side])
            collected[fire] += share * toll[link, best_side, fire]
