"""Solves the vertex LP of one domain, and tightens the domain with what the LP shows.

Each domain has its own polygons, and so its own columns. To start from its parent's basis, an LP therefore takes
the columns that lie nearest to the parent's basic corners. Two things then tighten the domain under a cutoff:
the reduced costs, which come free with the solve, and minimising and maximising each flow, which takes two solves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.jit import kernel
from wdnopt.models.network.domain import Domain, propagate
from wdnopt.models.network.vertex_lp import LpLayout, VertexLp
from wdnopt.models.safe_lp import SafeLp, Solution
from wdnopt.runtime.run import Run

_OPTION_DISTANCE = 3  # more than flow and drop can add, at 1 each, so a corner of the same option is always nearer
_LEAST_REDUCED_COST = 1e-6  # a head with a smaller reduced cost is not tightened by it
_FIXED_FLOW = 1e-4  # of the scale of flow: a narrower range is not worth two solves
_UNTOUCHED = 0.999  # a range that keeps this share of its width has gained nothing from its neighbours


class Basis(NamedTuple):
    """A basis in terms that outlive its LP. Corners are rows of block, option, flow and head drop."""

    corners: NDArray[np.float32]
    others: NDArray[np.int32]  # heads, counted from the first, and rows as -1 - row


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The vertex LP of a domain, solved."""

    lp: VertexLp
    solution: Solution
    bound: float  # in the objective's own unit, where the solution's is scaled


@kernel
def nearest_columns(
    corners: NDArray[np.float32], block_start: Ints, option: Ints, flow: Floats, drop: Floats, taken: Bools
) -> None:
    """For each corner of an old basis, mark in `taken` the nearest column of its block that is still free.

    `corners` is as in `Basis`, and the other arrays as in `VertexLp`.
    """
    for corner in corners:
        block = int(corner[0])
        best = -1
        least = math.inf
        for column in range(block_start[block], block_start[block + 1]):
            distance = _OPTION_DISTANCE * abs(option[column] - corner[1])
            distance += abs(flow[column] - corner[2]) / (abs(flow[column]) + abs(corner[2]) + 1e-12)
            distance += abs(drop[column] - corner[3]) / (abs(drop[column]) + abs(corner[3]) + 1e-12)
            if distance < least and not taken[column]:
                best, least = column, distance
        if best >= 0:
            taken[best] = True


@kernel
def keep_columns(block: Ints, option: Ints, cells: Floats, kept: Bools, flow: Floats, options: Bools) -> None:
    """Widen `flow` (by block, and low or high) and `options` (by block and option) to cover each `kept` column."""
    for column in range(len(block)):
        if kept[column]:
            at = block[column]
            flow[at, 0], flow[at, 1] = min(flow[at, 0], cells[0, column]), max(flow[at, 1], cells[1, column])
            options[at, option[column]] = True


class NodeLp:
    def __init__(self, layout: LpLayout, run: Run) -> None:
        self.layout = layout
        self.run = run
        self.solver = SafeLp()
        self.last: Solution | None = None  # None where interval arithmetic has closed the last domain

    def relax(self, domain: Domain, basis: Basis | None, cutoff: float) -> Relaxed | None:
        """Propagate in place and solve. None means that no design in the domain meets the limits."""
        self.run.evaluations += 1
        self.last = None
        if propagate(self.layout.equations, domain) >= 0 or (lp := self.layout.vertex_lp(domain)) is None:
            return None
        unit = self.layout.scales.cost
        self.solver.load(lp.programme, None if basis is None else self._matched(basis, lp))
        solution = self.solver.solve(self.run.seconds_left, cutoff / unit)
        if solution.values is None and solution.bound * unit < cutoff and basis is not None:
            self.solver.load(lp.programme)  # numerical trouble often goes with the basis
            solution = self.solver.solve(self.run.seconds_left)
        self.last = solution
        return None if solution.bound == math.inf else Relaxed(lp, solution, solution.bound * unit)

    def rounded(self, relaxed: Relaxed) -> Ints:
        """The option with the most weight in each decision."""
        return self.option_weights(relaxed).argmax(axis=1)

    def option_weights(self, relaxed: Relaxed) -> Floats:
        """By decision and option, the weight that the solution gives it."""
        assert relaxed.solution.values is not None
        blocks = self.layout.equations.speed.size
        width = self.layout.equations.cost.shape[1]
        columns = relaxed.lp.block * width + relaxed.lp.option
        weights = np.bincount(columns, relaxed.solution.values[: len(columns)], blocks * width)
        return np.asarray(weights.reshape(blocks, width)[self.layout.leader], dtype=float)

    def basis(self, relaxed: Relaxed) -> Basis | None:
        """Of the last solve, if that ended with a solution."""
        if relaxed.solution.values is None:
            return None
        lp = relaxed.lp
        basic = self.solver.basic()
        count = len(lp.block)
        is_corner = (basic >= 0) & (basic < count)
        at = basic[is_corner]
        others = basic[~is_corner]
        corners = np.column_stack([lp.block[at], lp.option[at], lp.flow[at], lp.drop[at]]).astype(np.float32)
        return Basis(corners, np.where(others >= 0, others - count, others).astype(np.int32))

    def _matched(self, basis: Basis, lp: VertexLp) -> Ints:
        taken = np.zeros(len(lp.block), dtype=bool)
        nearest_columns(basis.corners, lp.programme.block_start, lp.option, lp.flow, lp.drop, taken)
        others = np.where(basis.others >= 0, basis.others + len(taken), basis.others)
        return np.append(np.flatnonzero(taken), others)

    def tighten_by_penalties(self, domain: Domain, relaxed: Relaxed, cutoff: float) -> None:
        """Drop the cells, options and heads whose reduced cost alone takes the bound past the cutoff."""
        gap = (cutoff - relaxed.bound) / self.layout.scales.cost
        lp, penalty = relaxed.lp, relaxed.solution.penalty
        blocks = self.layout.equations.speed.size
        count = len(lp.block)
        flow = np.tile([np.inf, -np.inf], (blocks, 1))
        options = np.zeros((blocks, domain.allowed.shape[1]), dtype=bool)
        keep_columns(lp.block, lp.option, lp.cell_flows, penalty[:count] <= gap, flow, options)
        ranges = domain.flow.reshape(-1, 2)
        ranges[:, 0], ranges[:, 1] = np.maximum(ranges[:, 0], flow[:, 0]), np.minimum(ranges[:, 1], flow[:, 1])
        domain.allowed[:-1] &= options[self.layout.leader]
        # A head can leave the cheaper end of its range only as far as the gap pays for, rounded outwards.
        heads = domain.head.reshape(-1, 2)
        reduced_cost = penalty[count:]
        low, high = lp.programme.column_low[count:], lp.programme.column_high[count:]
        distance = gap / (np.abs(reduced_cost) + 1e-300) * (1 + 1e-6) + 1e-9
        datum = self.layout.scales.datum
        np.minimum(heads[:, 1], datum + low + distance, out=heads[:, 1], where=reduced_cost > _LEAST_REDUCED_COST)
        np.maximum(heads[:, 0], datum + high - distance, out=heads[:, 0], where=reduced_cost < -_LEAST_REDUCED_COST)

    def tighten_by_optimising(
        self, domain: Domain, relaxed: Relaxed, cutoff: float, until: float, narrowed: Callable[[], None] = lambda: None
    ) -> None:
        """Minimise and maximise each free flow over the LP with its cost under the cutoff.

        The widest ranges go first. It ends early once the run's progress passes `until`.
        `narrowed` is called after each solve that has narrowed a range.
        """
        lp, layout = relaxed.lp, self.layout
        self.solver.limit_row(lp.cost_row, cutoff / layout.scales.cost)
        ranges = domain.flow.reshape(-1, 2)
        starts = lp.programme.block_start
        width = ranges[:, 1] - ranges[:, 0]
        for block in np.argsort(-width)[: np.count_nonzero(width > _FIXED_FLOW * layout.scales.flow)]:
            if ranges[block, 1] - ranges[block, 0] < _UNTOUCHED * width[block]:
                continue  # a neighbour in series has done its work
            for side, sign in ((0, 1), (1, -1)):
                if self.run.done or self.run.progress > until:
                    return
                self.run.evaluations += 1
                cost = np.zeros(len(lp.programme.cost))
                columns = slice(starts[block], starts[block + 1])
                cost[columns] = sign * lp.flow[columns] / layout.scales.flow
                self.last = self.solver.solve(self.run.seconds_left, cost=cost)
                if (bound := self.last.bound * layout.scales.flow) > sign * ranges[block, side]:
                    ranges[block, side] = sign * bound
                    narrowed()
            if ranges[block, 0] > ranges[block, 1] or propagate(layout.equations, domain) >= 0:
                domain.allowed[:-1] = False
                return
