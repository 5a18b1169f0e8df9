"""The balances of flow that the prices of flow rest on. Each holds exactly, among two or three flows.

A junction of more than three links is taken apart into junctions of three, with a *joint* between them: a link that
costs nothing and may carry any flow. Joints are numbered after the core's links.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.sizing.lagrangian.statement.core import Core

NO_END = -1


class Balances(NamedTuple):
    """An end is twice its link or joint, plus 0 for the first end or 1 for the second."""

    ends: Ints  # [balance, 3]: the third may be NO_END
    demand: Floats  # [balance], in m3/s: the flows that leave by its ends, and this, sum to zero
    node: Ints  # [link or joint, 2]: the core's node at each end

    @classmethod
    def of(cls, core: Core) -> "Balances":
        """Those of the junctions that draw exactly their demand."""
        node_of_end = core.ends.ravel().tolist()
        ends_at: list[list[int]] = [[] for _ in core.demand]
        for end, node in enumerate(node_of_end):
            ends_at[node].append(end)
        triples, demands = [], []
        for node in np.flatnonzero(np.isinf(core.water_price_range).all(axis=1)).tolist():
            ends = ends_at[node]
            while len(ends) > 3:
                joint = len(node_of_end)
                node_of_end += [node, node]
                triples.append([*ends[:2], joint])
                demands.append(0.0)
                ends = [*ends[2:], joint + 1]
            if len(ends) > 1:
                triples.append([*ends, NO_END][:3])
                demands.append(core.demand[node])
        nodes = np.array(node_of_end, dtype=np.int64).reshape(-1, 2)
        return cls(np.array(triples, dtype=np.int64).reshape(-1, 3), np.array(demands, dtype=float), nodes)

    def is_priced(self) -> Bools:
        """By link or joint and end, whether it is in a balance. Flow has no price at any other end."""
        return np.isin(np.arange(self.node.size), self.ends).reshape(-1, 2)
