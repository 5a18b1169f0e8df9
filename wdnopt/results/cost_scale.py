"""The axis of cost along a front."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats

_GREATEST_RATIO = 100


class CostScale(NamedTuple):
    """Logarithmic, since the dearest designs cost many times the useful ones.

    Where the cheapest design costs next to nothing, as it may in a network that exists, all costs are shifted first.
    """

    shift: float

    @classmethod
    def between(cls, cheapest: float, dearest: float) -> "CostScale":
        return cls(max((dearest or 1.0) / _GREATEST_RATIO - cheapest, 0.0))

    def forward(self, cost: Floats) -> Floats:
        return np.log(np.maximum(cost + self.shift, 1e-300))

    def backward(self, position: Floats) -> Floats:
        return np.exp(position) - self.shift
