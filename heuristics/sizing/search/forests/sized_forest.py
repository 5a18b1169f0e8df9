"""A spanning forest with its sizes and flows. Nodes and links have the folded network's numbers."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints


class SizedForest(NamedTuple):
    via: Ints  # [node] the link above, or -1 at a source
    parent: Ints  # [node] -1 at a source
    option: Ints  # [link]
    inflow_m3_s: Floats  # [node] in the link above, when that is at its busiest
    may_fall_m: Floats  # [node] how far the head is from its limits, in the tightest periods
    may_rise_m: Floats  # [node]


def sums_to_root(parent: Ints, values: Floats) -> Floats:
    """Each node's value, plus those of all above it, by pointer jumping."""
    sums, above = values.copy(), parent.copy()
    while (climbing := above >= 0).any():
        sums[climbing] += sums[above[climbing]]
        above[climbing] = above[above[climbing]]
    return sums


def upwards_of(parent: Ints) -> Ints:
    """The junctions, each before its parent."""
    depth = sums_to_root(parent, (parent >= 0).astype(np.float64))
    return np.argsort(-depth, kind="stable")[: np.count_nonzero(depth)]


def greatest(flows: Floats) -> Floats:
    """Of flows by period, those furthest from zero."""
    return np.take_along_axis(flows, np.abs(flows).argmax(axis=0, keepdims=True), axis=0)[0]
