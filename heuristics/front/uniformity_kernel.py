"""Keeps each junction's uniformity up to date as a design changes, and descends where nothing else ties the pipes."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.front.archive_kernel import Archive
from wdnopt.heuristics.front.change_kernel import Change, Neighbourhood, draw_change
from wdnopt.hydraulics.newton.equations_kernel import Ends
from wdnopt.hydraulics.newton.resilience_kernel import uniformity_at
from wdnopt.jit import inner_kernel, kernel


class Uniformity(NamedTuple):
    ends: Ends  # owned by decisions
    node_start: Ints  # [decision + 1] where each decision's nodes begin
    nodes: Ints  # [pair] those at which a decision has ends, grouped by decision
    value: Floats  # [node] under the design at hand
    worth: Floats  # [node] of a unit of its uniformity


@inner_kernel
def fill_uniformity(uniformity: Uniformity, design: Ints) -> None:
    for node in range(len(uniformity.value)):
        uniformity.value[node] = uniformity_at(uniformity.ends, design, node)


@inner_kernel
def exchange(uniformity: Uniformity, design: Ints, change: Change, count: int) -> float:
    """Swap the change's options with the design's, which makes it or takes it back. Return the gain in uniformity."""
    gain = 0.0
    for at in range(count):
        design[change.decisions[at]], change.options[at] = change.options[at], design[change.decisions[at]]
    for decision in change.decisions[:count]:
        for node in uniformity.nodes[uniformity.node_start[decision] : uniformity.node_start[decision + 1]]:
            new = uniformity_at(uniformity.ends, design, node)
            gain += (new - uniformity.value[node]) * uniformity.worth[node]
            uniformity.value[node] = new
    return gain


@kernel
def descend(
    uniformity: Uniformity,
    around: Neighbourhood,
    archive: Archive,
    change: Change,
    design: Ints,
    energy: Floats,
    steps: int,
    seed: int,
) -> None:
    """Make each random change that lowers the sum of `energy` [decision, option], less the gain in uniformity."""
    np.random.seed(seed)
    fill_uniformity(uniformity, design)
    for _ in range(steps):
        count = draw_change(around, design, change, archive, -1)
        rise = 0.0
        for at in range(count):
            decision = change.decisions[at]
            rise += energy[decision, change.options[at]] - energy[decision, design[decision]]
        gain = exchange(uniformity, design, change, count)
        if not rise < gain:
            exchange(uniformity, design, change, count)
