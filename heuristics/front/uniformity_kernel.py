"""Keeps each junction's uniformity up to date as a design changes: its pipes' mean diameter over their largest."""

from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.front.change_kernel import Change
from wdnopt.jit import inner_kernel


class Ends(NamedTuple):
    """An end is a pipe at a junction whose uniformity counts. Todini's index has none."""

    end_start: Ints  # [node + 1] where each node's ends begin
    decision: Ints  # [end] any decision, if the pipe is kept
    diameter: Floats  # [end, option] 0 where the pipe is not built
    node_start: Ints  # [decision + 1] where each decision's nodes begin
    nodes: Ints  # those at which a decision has ends


@inner_kernel
def uniformity_at(ends: Ends, design: Ints, node: int) -> float:
    total = 0.0
    largest = 0.0
    count = 0
    for end in range(ends.end_start[node], ends.end_start[node + 1]):
        diameter = ends.diameter[end, design[ends.decision[end]]]
        total = total + diameter
        largest = max(largest, diameter)
        count = count + (diameter > 0)
    return total / (count * largest) if count else 1.0


@inner_kernel
def exchange(ends: Ends, design: Ints, change: Change, count: int, uniformity: Floats, surplus: Floats) -> float:
    """Swap the change's options with the design's. Return what the index gains, given each node's share of it."""
    gain = 0.0
    for at in range(count):
        design[change.decisions[at]], change.options[at] = change.options[at], design[change.decisions[at]]
    for decision in change.decisions[:count]:
        for node in ends.nodes[ends.node_start[decision] : ends.node_start[decision + 1]]:
            new = uniformity_at(ends, design, node)
            gain = gain + (new - uniformity[node]) * surplus[node]
            uniformity[node] = new
    return gain
