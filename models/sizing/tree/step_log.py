"""Writes down the steps of a tree as it takes them, and sends them to the driver."""

import math

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.network.branching import DomainNode, DomainSplit
from wdnopt.models.network.node_lp import NodeLp
from wdnopt.models.network.vertex_lp import LpLayout
from wdnopt.models.safe_lp import Solution
from wdnopt.models.sizing.lagrangian.statement.certificate import MOST_BYTES
from wdnopt.models.sizing.tree.steps import Cut, Duals, Step
from wdnopt.runtime.messages import Proven
from wdnopt.runtime.run import Run


class StepLog:
    """It falls silent once it has sent more than a certificate can hold. Without `is_kept` it is so from the start."""

    def __init__(self, run: Run, is_kept: bool) -> None:
        self._run = run
        self._bytes_left = MOST_BYTES if is_kept else -1.0
        self._steps: list[Step] = []

    def closed(self, node: DomainNode, lp: NodeLp) -> None:
        """The last solve, or interval arithmetic before it, has left nothing under the cutoff."""
        self._add(node, lp, math.inf, None)

    def narrowed(self, node: DomainNode, lp: NodeLp, bound: float, split: DomainSplit | None = None) -> None:
        """The last solve has narrowed the node's domain, which is now to be split or to be solved again."""
        self._add(node, lp, bound, None if split is None else Cut(split.on_flow, split.index, split.point))

    def send(self) -> None:
        """Call this before any bound or node that rests on the steps leaves the task."""
        if self._steps:
            self._run.send(Proven(self._steps))
            self._steps = []

    def _add(self, node: DomainNode, lp: NodeLp, bound: float, cut: Cut | None) -> None:
        if self._bytes_left < 0:
            return
        duals = np.zeros(0) if lp.last is None else _duals(lp.layout, lp.last).flat()
        allowed, flow, head = node.domain if bound < math.inf else np.zeros((3, 0))
        ranges = np.append(flow, head).clip(-1e30, 1e30).astype(np.float32)
        self._steps.append(Step(node.path, node.periods, bound, cut, duals, ranges, allowed[:-1].astype(bool).ravel()))
        self._bytes_left -= self._steps[-1].bytes


def _duals(layout: LpLayout, solution: Solution) -> Duals:
    """HiGHS's duals are of scaled rows, and have the other sign. Rows of resilience follow the first row of cost."""
    rows, scales = layout.rows, layout.scales
    prices = -scales.cost * np.append(solution.duals, 0.0)  # the last is for row -1, which stands for none

    def on(numbers: Ints) -> Floats:
        return prices[numbers]

    has_resilience = len(solution.duals) > rows.cost + 1
    resilience_rows = np.where(has_resilience, rows.cost + 1 + np.arange(len(rows.energy)), -1)
    return Duals(
        cost=np.array([solution.is_of_cost + prices[-2] / scales.cost]),
        drop=on(rows.drop),
        balance=on(rows.balance) / scales.flow,
        inflow=-on(rows.inflow),
        energy=on(rows.energy) / scales.flow,
        resilience=-on(resilience_rows) / scales.flow,
    )
