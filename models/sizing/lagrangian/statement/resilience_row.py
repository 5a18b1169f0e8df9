"""The limit on resilience as one more priced row of a period. Like `core`, this compiles nothing.

With R the least index and z a datum, the row says that the sum of these is at most zero:

- at each end of a link, `power_share` x the flow out of that node x (head - z): R times the power of sources and pumps;
- at each node, -(R x its demand that is not served) x (head - z) - U x its served demand x (head - least head);
- `constant`.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.system import System


class ResilienceRow(NamedTuple):
    """Nothing is folded under this limit, so links and nodes are the system's. Without the row, every term is zero."""

    at_least: float
    datum: float  # m
    constant: float  # m4/s
    power_share: Floats  # [link, end]
    served: Floats  # [node], in m3/s
    least_head: Floats  # [node], in m
    # The pipes' ends, as in `PipeEnds`:
    end_start: Ints  # [node + 1]
    end_link: Ints  # [end]: a link that has the pipe's option, or -1 where the pipe is kept
    end_diameter: Floats  # [end, option]

    @classmethod
    def none(cls, links: int, nodes: int) -> "ResilienceRow":
        no_ends = np.zeros(nodes + 1, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros((0, 0))
        return cls(0.0, 0.0, 0.0, np.zeros((links, 2)), np.zeros(nodes), np.zeros(nodes), *no_ends)

    def charges(self, size_price: Floats, shape: tuple[int, ...]) -> Floats:
        """By link and option, what it pays at its pipes' ends."""
        charged = np.zeros(shape)
        is_sized = self.end_link >= 0
        if is_sized.any():
            np.add.at(charged, self.end_link[is_sized], size_price[is_sized])
        return charged


def row_of(system: System, period: int, is_unlimited: Bools) -> ResilienceRow:
    """`is_unlimited` marks the links whose flows the core cuts short. The row is left out if it would price them."""
    limit = system.resilience
    served = system.served_m3_s()[period]
    share = system.power_signs()
    if limit is None or limit.slack_m4_s is None or not served.any() or share[is_unlimited].any():
        return ResilienceRow.none(len(share), len(served))
    datum = float(system.max_head_m[period, system.is_source].max())
    least = np.where(served > 0, system.min_head_m[period], 0.0)
    constant = float(limit.at_least * served @ (datum - least) - limit.slack_m4_s[period])
    ends = limit.pipes.start, _links_of_ends(system), limit.pipes.diameter_m
    return ResilienceRow(limit.at_least, datum, constant, limit.at_least * share, served, least, *ends)


def _links_of_ends(system: System) -> Ints:
    """A pipe's own link, or the one that it was merged into. Any link of its decision would be valid."""
    assert system.resilience is not None
    pipes = system.resilience.pipes
    ends = np.sort([system.start, system.end], axis=0).tolist()
    link_of = {key: link for link, key in enumerate(zip(*ends, system.decision.tolist(), strict=True))}
    keys = zip(*np.sort([pipes.node, pipes.far_node], axis=0).tolist(), pipes.decision.tolist(), strict=True)
    return np.array([link_of[key] if key[2] >= 0 else -1 for key in keys], dtype=np.int64)
