"""The proof of the tree: for each LP that it solves, the duals, and the box that those leave. Nothing here compiles.

A box is a range for each flow and head, with the options that are left. The boxes and bounds are only claims, which
tell the checker how hard to try. It starts from the problem, and narrows a box only as far as it can show.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats

LOWER, UPPER = "0", "1"


class Duals(NamedTuple):
    """Multipliers in money, on rows in SI. A batch of them has one more axis in front."""

    cost: Floats  # [1], not negative: 1 for a bound, 0 for a proof that there is no solution
    drop: Floats  # [period, link]: on its loss, less the fall in head along it
    balance: Floats  # [period, node]: on its net inflow, less its demand
    inflow: Floats  # [period, node], not negative: on 1, less its inflows' shares of its demand, each up to 1
    energy: Floats  # [period], not negative: on the power that is lost and delivered, less that supplied
    resilience: Floats  # [period], not negative: on the surplus power that is lacking

    @staticmethod
    def shapes(periods: int, links: int, nodes: int) -> list[tuple[int, ...]]:
        return [(1,), (periods, links), (periods, nodes), (periods, nodes), (periods,), (periods,)]

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])


class Cut(NamedTuple):
    """Parts a box at a link's flow in one period, or between two options of a decision.

    A place beyond the decisions is that of a size: the lower side's designs lay none of it, and the upper side's do.
    """

    on_flow: bool
    place: int  # the period's place times the number of links, plus the link; or the decision
    point: float


class Step(NamedTuple):
    """A node may take several steps. It has no more after one that cuts it, or that leaves no box."""

    path: str  # of its node: LOWER or UPPER for each cut from the root
    periods: tuple[int, ...]
    bound: float
    cut: Cut | None
    duals: Floats  # flat; empty where interval arithmetic alone has closed the node
    ranges: NDArray[np.float32]  # flat: of the flows, then of the heads; empty where nothing is left under the cutoff
    allowed: Bools  # flat, by decision and option; likewise

    @property
    def bytes(self) -> int:
        return self.duals.nbytes + self.ranges.nbytes + self.allowed.size // 8 + len(self.path) + 100
