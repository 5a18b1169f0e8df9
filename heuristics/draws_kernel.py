"""Random draws that the annealers' kernels share."""

import math

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.jit import inner_kernel


@inner_kernel
def below(count: int) -> int:
    return int(np.random.random() * count)


@inner_kernel
def any_of(items: Ints) -> int:
    return int(items[below(len(items))])


@inner_kernel
def sizes_to_move(further_odds: float) -> int:
    """One size, and each further one at these odds. That gets a pipe past a size that is poor value."""
    count = 1
    while np.random.random() < further_odds:
        count += 1
    return count


@inner_kernel
def allowed_rise(temperature: float) -> float:
    """The rule of Metropolis and others (1953), with its draw made first: the most that a step may raise the energy.

    A step can then be given up as soon as it is seen to exceed that.
    """
    return -temperature * math.log(1 - np.random.random())
