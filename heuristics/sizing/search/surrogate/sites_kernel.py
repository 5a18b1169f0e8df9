"""Counts how a step changes the number of sites of work, by walking the sites that the changed pipes touch."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.jit import inner_kernel
from wdnopt.problems.options import LEAVE
from wdnopt.problems.sizing import SizingProblem
from wdnopt.topology import incidence


class Sites(NamedTuple):
    """The existing pipes as a graph. It is empty where sites cost nothing."""

    cost: float  # of one site
    leave: Ints  # [decision] the option that needs no work; -1 where there is none
    end_start: Ints  # [decision + 1] where each decision's ends begin
    ends: Ints  # the nodes of existing pipes, grouped by decision
    entry_start: Ints  # [node + 1] where each node's entries begin
    decision: Ints  # [entry] that of a pipe at the node
    far_node: Ints  # [entry]
    # Working space:
    seen_in: Ints  # [node + 1] the last count that reached it. The extra place numbers the counts.
    stack: Ints  # [node]

    @classmethod
    def of(cls, problem: SizingProblem) -> "Sites":
        network, decisions = problem.network, len(problem.option_count)
        nodes = len(network.node_ids)
        rows = problem.rules.existing_rows[: None if problem.buildable.cost_per_site else 0]
        rows = rows[np.argsort(problem.decision_of[rows], kind="stable")]
        decision = problem.decision_of[rows]
        start, end = network.start[problem.pipes[rows]], network.end[problem.pipes[rows]]
        may_leave = problem.options.action[rows] == LEAVE
        leave = np.full(decisions, -1)
        leave[decision] = np.where(may_leave.any(axis=1), may_leave.argmax(axis=1), -1)
        entry_start, pipe, far_node = incidence(nodes, start, end)
        return cls(
            cost=float(problem.buildable.cost_per_site),
            leave=leave,
            end_start=2 * np.searchsorted(decision, np.arange(decisions + 1)),
            ends=np.column_stack([start, end]).ravel(),
            entry_start=entry_start,
            decision=decision[pipe],
            far_node=far_node,
            seen_in=np.zeros(nodes + 1, dtype=np.int64),
            stack=np.zeros(nodes, dtype=np.int64),
        )


@inner_kernel
def _sites_touching(sites: Sites, design: Ints, decision: int) -> int:
    """The number of sites that have a node of this decision's pipes."""
    sites.seen_in[-1] += 1
    mark = sites.seen_in[-1]
    count = 0
    for first in sites.ends[sites.end_start[decision] : sites.end_start[decision + 1]]:
        if sites.seen_in[first] == mark:
            continue
        sites.seen_in[first] = mark
        sites.stack[0] = first
        waiting = 1
        has_works = False
        while waiting:
            waiting -= 1
            node = sites.stack[waiting]
            for entry in range(sites.entry_start[node], sites.entry_start[node + 1]):
                if design[sites.decision[entry]] != sites.leave[sites.decision[entry]]:
                    has_works = True
                    if sites.seen_in[sites.far_node[entry]] != mark:
                        sites.seen_in[sites.far_node[entry]] = mark
                        sites.stack[waiting] = sites.far_node[entry]
                        waiting += 1
        count += has_works
    return count


@inner_kernel
def rise_in_sites(sites: Sites, design: Ints, decision: int, option: int) -> float:
    """What the sites would cost more, were the decision to take this option."""
    own = design[decision]
    if (own == sites.leave[decision]) == (option == sites.leave[decision]):
        return 0.0
    before = _sites_touching(sites, design, decision)
    design[decision] = option
    after = _sites_touching(sites, design, decision)
    design[decision] = own
    return sites.cost * (after - before)
