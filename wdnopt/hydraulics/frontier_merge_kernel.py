"""The two exact steps of sizing a tree by dynamic programming over frontiers.

A frontier is an array [point, 2]: heads in m, rising, each with the least cost that it makes possible, falling.
Going up a tree, `cheaper_of` takes a node's frontier through each option of the link above it, and `both` joins
the branches that meet at a node. Each is one pass over two sorted lists.

Frontiers grow, so callers thin them, and there they must differ. The search drops points, so that what is left
can be built. The bound rounds points down, so that no cost is overstated.
"""

import math

from wdnopt.arrays import Floats
from wdnopt.jit import kernel

HEAD, COST = range(2)


@kernel
def cheaper_of(first: Floats, second: Floats, loss: float, cost: float, top: float, out: Floats) -> int:
    """The frontier of a choice: either the first, or the second with a link's loss and cost added.

    It is written to `out`, as far as the finite head `top`, and its length is returned. A head may appear
    twice, and then the later point is the cheaper.
    """
    one = 0
    two = 0
    count = 0
    least = math.inf
    while True:
        head = first[one, HEAD] if one < len(first) else math.inf
        other = second[two, HEAD] + loss if two < len(second) else math.inf
        if not min(head, other) <= top:
            return count
        if head <= other:
            value = first[one, COST]
            one += 1
        else:
            head = other
            value = second[two, COST] + cost
            two += 1
        if value < least:
            out[count, HEAD] = head
            out[count, COST] = value
            least = value
            count += 1


@kernel
def both(first: Floats, second: Floats, out: Floats) -> int:
    """Write to `out` the frontier of two branches that share a head, and return its length."""
    one = 0
    two = 0
    count = 0
    head = max(first[0, HEAD], second[0, HEAD])
    while head < math.inf:
        while one + 1 < len(first) and first[one + 1, HEAD] <= head:
            one += 1
        while two + 1 < len(second) and second[two + 1, HEAD] <= head:
            two += 1
        out[count, HEAD] = head
        out[count, COST] = first[one, COST] + second[two, COST]
        count += 1
        head = first[one + 1, HEAD] if one + 1 < len(first) else math.inf
        head = min(head, second[two + 1, HEAD] if two + 1 < len(second) else math.inf)
    return count
