"""What fixing by reduced cost claims, and what that means for the tree's ranges. Like `core`, this compiles nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import Core, Skeleton


class FixedRanges(NamedTuple):
    """No design under the cutoff has a state outside these. They are by link and node of the core."""

    allowed: Bools  # [link, option]
    flow: Floats  # [period, link, 2], by place among the certificate's periods; unlimited in a pooled one
    head: Floats  # [period, node, 2]

    def narrow(
        self,
        system: System,
        skeleton: Skeleton,
        cores: Sequence[tuple[int, Core]],
        ranges: tuple[Bools, Floats, Floats],
    ) -> None:
        """Narrow, in place, a domain over all the system's periods. Each core comes with its period."""
        allowed, flow, head = ranges
        _, links, nodes, _ = skeleton
        by_link = skeleton.allowed.copy()
        by_link[links] &= self.allowed
        sized = system.decision >= 0
        np.logical_and.at(allowed, system.decision[sized], by_link[sized])
        is_noisy = system.may_be_cut_off()  # there, the two relaxations may stand for one state by different heads
        for place, (period, core) in enumerate(cores):
            if period >= 0:
                is_true = ~core.may_lose_more  # a loosened link may stand for a flow by a smaller one
                _narrow(flow[period], links[is_true], self.flow[place, is_true])
                sure = ~is_noisy[period, nodes] & ~system.is_source[nodes]
                _narrow(head[period], nodes[sure], self.head[place, sure])


def _narrow(ranges: Floats, at: Ints, by: Floats) -> None:
    ranges[at] = np.column_stack([np.maximum(ranges[at, 0], by[:, 0]), np.minimum(ranges[at, 1], by[:, 1])])
