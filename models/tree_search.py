"""The open nodes of a branch and bound that minimises, and the bound that they prove."""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=Bounded)


class OpenNodes(Generic[Node]):
    """Takes the node of least bound first. Past `capacity` open nodes it dives, which needs no more memory."""

    def __init__(self, nodes: Iterable[Node], capacity: int) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._capacity = capacity
        self._arrival = itertools.count()
        self._closed_bound = math.inf
        self.push(nodes)

    def __len__(self) -> int:
        return len(self._heap) + len(self._dive)

    @property
    def bound(self) -> float:
        """Valid whenever every node that was popped has been replaced by its children, or closed."""
        least_in_heap = self._heap[0][0] if self._heap else math.inf
        return min(self._closed_bound, least_in_heap, *(node.bound for node in self._dive))

    def push(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if len(self._heap) < self._capacity and not self._dive:
                heapq.heappush(self._heap, (node.bound, -next(self._arrival), node))
            else:
                self._dive.append(node)

    def pop(self) -> Node:
        return self._dive.pop() if self._dive else heapq.heappop(self._heap)[2]

    def close(self, bound: float) -> None:
        """Note that solutions were set aside of which no more is known than this bound."""
        self._closed_bound = min(self._closed_bound, bound)

    def split(self) -> list[Node]:
        """Give up every other open node, for another worker."""
        ranked = sorted(self._heap)
        self._heap = ranked[::2]
        return [entry[2] for entry in ranked[1::2]]
