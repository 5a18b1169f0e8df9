"""Enumerates tiny networks under EPANET, with resilience worked out by the textbook's formula."""

import numpy as np
from networks import Oracle
from oracles import en


class ResilienceOracle(Oracle):
    """It covers cases without load cases."""

    def index(self, name):
        """The least over the periods, for the design that has been applied."""
        return min(self._index_now(name) for _ in self.periods())

    def _index_now(self, name):
        project, heads = self.project, [0, *self.heads()]
        surplus = available = 0.0
        for node in self.nodes:
            demand, head = en.getnodevalue(project, node, en.DEMAND), heads[node]
            if node in self.limited:
                head = en.getnodevalue(project, node, en.ELEVATION) + self.case.keys["min_pressure_m"]
                surplus += (self._uniformity(node) if name == "network" else 1) * demand * (heads[node] - head)
            available -= demand * head
        for link in set(self.links) - set(self.pipes):
            inlet, outlet = en.getlinknodes(project, link)
            available += en.getlinkvalue(project, link, en.FLOW) * (heads[outlet] - heads[inlet])
        return surplus / available

    def _uniformity(self, node):
        built = (link for link in self.pipes if en.getlinkvalue(self.project, link, en.INITSTATUS))
        at_node = (link for link in built if node in en.getlinknodes(self.project, link))
        sizes = [en.getlinkvalue(self.project, link, en.DIAMETER) for link in at_node] or [1]
        return sum(sizes) / len(sizes) / max(sizes)

    def front(self, name):
        """The (index, cost) of each design that meets the limits and has a higher index than all cheaper ones."""
        points = []
        for cost, design in sorted(((self.apply(own), own) for own in self.designs()), key=lambda pair: pair[0]):
            self.apply(design)
            if self.margin() >= -1e-3 and (index := self.index(name)) > (points[-1][0] if points else 0):
                points.append((index, cost))
        return points


def levels_between(front, count):
    """Levels with their least costs. Each lies well clear of every design's index, so that tolerances do not count."""
    steps = zip([(0.0, 0.0), *front], front, strict=False)
    levels = [((below + index) / 2, cost) for (below, _), (index, cost) in steps if index - below > 1e-3]
    return [levels[at] for at in np.unique(np.linspace(len(levels) - 1, 0, count).astype(int))] if levels else []
