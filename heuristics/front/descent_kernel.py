"""Descends on a model in which each decision has an effect of its own, and only uniformity ties them together."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.front.archive_kernel import Archive
from wdnopt.heuristics.front.change_kernel import Change, Layout, draw_change
from wdnopt.heuristics.front.uniformity_kernel import Ends, exchange, uniformity_at
from wdnopt.jit import kernel


@kernel
def descend(
    ends: Ends,
    layout: Layout,
    archive: Archive,
    change: Change,
    design: Ints,
    energy: Floats,
    surplus: Floats,
    uniformity: Floats,
    steps: int,
    seed: int,
) -> None:
    """Change `design` wherever that lowers the sum of `energy` [decision, option] less the gain by uniformity.

    `surplus` [node] is what a unit of each node's uniformity is worth, and `uniformity` [node] is working space.
    """
    np.random.seed(seed)
    for node in range(len(uniformity)):
        uniformity[node] = uniformity_at(ends, design, node)
    for _ in range(steps):
        count = draw_change(layout, design, change, archive, -1)
        rise = 0.0
        for at in range(count):
            decision = change.decisions[at]
            rise += energy[decision, change.options[at]] - energy[decision, design[decision]]
        if not rise < exchange(ends, design, change, count, uniformity, surplus):
            exchange(ends, design, change, count, uniformity, surplus)
