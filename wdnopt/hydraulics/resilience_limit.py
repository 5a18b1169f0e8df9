"""The limit on resilience as the equations hold it. `resilience.py` defines the index."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.resilience import POINTS, uniformity
from wdnopt.problems.limits import TOLERANCE

_INDEX_ALLOWANCE = 2 * TOLERANCE / POINTS  # the limit's tolerance, and as much again for EPANET's own error


class PipeEnds(NamedTuple):
    """The pipes that meet at each junction, from which its uniformity follows. Under Todini's index there are none.

    They name decisions and not links, so they outlast the merging of parallel pipes.
    """

    start: Ints  # [node + 1]: where each node's ends begin
    far_node: Ints  # [end]
    decision: Ints  # [end]: -1 where the pipe is kept
    diameter_m: Floats  # [end, option]: 0 where the pipe is not built, and infinite where it has no such option

    @classmethod
    def none(cls, node_count: int) -> "PipeEnds":
        no_ends = np.zeros(0, dtype=np.int64)
        return cls(np.zeros(node_count + 1, dtype=np.int64), no_ends, no_ends, np.zeros((0, 0)))

    @property
    def node(self) -> Ints:
        """By end."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def diameters_m(self, design: Ints) -> Floats:
        """By end."""
        return self.diameter_m[np.arange(len(self.decision)), np.where(self.decision >= 0, design[self.decision], 0)]

    def uniformity(self, design: Ints) -> Floats:
        """By node. Taking each end as a loop at its node counts all twice, which changes no ratio."""
        return uniformity(len(self.start) - 1, self.node, self.node, self.diameters_m(design))

    def greatest_uniformity(self, allowed: Bools) -> Floats:
        """By node, no less than the uniformity of any design with these options, and exact for one that builds all."""
        most = np.ones(len(self.start) - 1)
        for node in np.flatnonzero(np.diff(self.start)).tolist():
            ends = slice(*self.start[node : node + 2])
            shares = shares_of_largest(np.where(allowed[self.decision[ends]], self.diameter_m[ends], np.inf))
            most[node] = max(shares.max(axis=2).sum(axis=1).max(), 0.0)
        return most


class ResilienceLimit(NamedTuple):
    """In each period, surplus + slack >= at_least x available power, both taken at the system's least heads."""

    at_least: float
    pipes: PipeEnds
    slack_m4_s: Floats | None = None  # by period, in a tolerant system

    def tolerating(self, level: float) -> "ResilienceLimit | None":
        """The limit that every design meets which is accepted at this level. None if that asks for nothing."""
        return self._replace(at_least=level - _INDEX_ALLOWANCE) if level > _INDEX_ALLOWANCE else None


def shares_of_largest(diameter_m: Floats) -> Floats:
    """From a node's diameters by end and option: by possible largest diameter, end and option, the pipe's share of U.

    A pipe that would be larger still has minus infinity. One that is not built counts as if it were the largest, which
    can only raise the mean. So the sum over the ends is no less than the true uniformity, under the true largest.
    """
    tops = np.unique(diameter_m[(diameter_m > 0) & np.isfinite(diameter_m)])
    ratio = diameter_m / (tops if len(tops) else np.ones(1))[:, None, None]
    return np.where(ratio > 1, -np.inf, np.where(ratio == 0, 1.0, ratio) / len(diameter_m))
