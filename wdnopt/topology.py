"""Splits a network into its looped core and the trees that hang from it."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class HangingTrees:
    """Tree nodes in depth-first order, so that a node's descendants follow it. Other arrays are by node."""

    order: Ints
    parent: Ints  # -1 in the core
    link: Ints  # to the parent
    root: Ints  # the core node that it hangs from, or itself
    is_core_link: Bools

    def gathered(self, demand: Floats) -> Floats:
        """Each node's demand with that of everything hanging from it. Nodes are the last axis."""
        total = demand.T.copy()
        for node in self.order[::-1].tolist():
            total[self.parent[node]] += total[node]
        return total.T.copy()

    def greatest_below(self, values: Floats) -> Floats:
        """By node, the greatest of its own value and those of everything hanging from it."""
        greatest = values.copy()
        for node in self.order[::-1].tolist():
            greatest[self.parent[node]] = max(greatest[self.parent[node]], greatest[node])
        return greatest


def incidence(node_count: int, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
    """Adjacency in compressed rows: offsets by node, then each entry's link and the node at its far end."""
    nodes = np.concatenate([start, end])
    order = np.argsort(nodes, kind="stable")
    offsets = np.concatenate([[0], np.cumsum(np.bincount(nodes, minlength=node_count))])
    return offsets, order % max(len(start), 1), np.concatenate([end, start])[order]


def net_inflow(node_count: int, start: Ints, end: Ints, flow: Floats) -> Floats:
    """By node, what its links bring, less what they take away."""
    return np.bincount(end, flow, node_count).astype(float) - np.bincount(start, flow, node_count)


def hanging_trees(start: Ints, end: Ints, is_source: Bools, foldable: Bools) -> HangingTrees:
    """Peel off leaves, through foldable links only. The flow in such a link is the demand beyond it."""
    count = len(is_source)
    offsets, links, neighbours = (part.tolist() for part in incidence(count, start, end))
    degree = np.diff(offsets).tolist()
    parent = np.full(count, -1)
    link = np.full(count, -1)
    is_core_link = np.ones(len(start), dtype=bool)
    children: list[list[int]] = [[] for _ in range(count)]
    leaves = [node for node in range(count) if degree[node] == 1]
    while leaves:
        node = leaves.pop()
        entry = next((i for i in range(offsets[node], offsets[node + 1]) if is_core_link[links[i]]), None)
        if entry is None or is_source[node] or not foldable[links[entry]]:
            continue
        above = neighbours[entry]
        parent[node] = above
        link[node] = links[entry]
        is_core_link[links[entry]] = False
        children[above].append(node)
        degree[above] -= 1
        if degree[above] == 1:
            leaves.append(above)
    order = []
    root = np.arange(count)
    stack = [child for node in np.flatnonzero(parent < 0)[::-1] for child in children[node]]
    while stack:
        order.append(node := stack.pop())
        root[node] = root[parent[node]]
        stack += children[node]
    return HangingTrees(np.array(order, dtype=np.int64), parent, link, root, is_core_link)


def bridge_flows(start: Ints, end: Ints, is_source: Bools, demand: Floats) -> Floats:
    """By period and link, and NaN in loops. With all sources as one node, a bridge carries the demand beyond it."""
    import networkx as nx  # slow to import, and seldom needed in workers

    merged = np.where(is_source, -1, np.arange(len(is_source)))
    tails, tips = merged[start].tolist(), merged[end].tolist()
    graph = nx.MultiGraph((u, v, link) for link, (u, v) in enumerate(zip(tails, tips, strict=True)) if u != v)
    graph.add_node(-1)
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}
    flow = np.full((len(demand), len(start)), np.nan)
    beyond = np.vstack([demand.T, np.zeros(len(demand))])
    for above, below in reversed(list(nx.bfs_edges(graph, -1))):
        beyond[above] += beyond[below]
        if frozenset((above, below)) in bridges:
            link = next(iter(graph[above][below]))
            flow[:, link] = beyond[below] if tips[link] == below else -beyond[below]
    return flow
