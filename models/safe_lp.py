"""Linear programmes on HiGHS, with bounds that do not rest on its tolerances.

HiGHS's objective value is only as good as its tolerances, so it is never used as a bound. We take its duals, and
work out their Lagrangian ourselves: that is a lower bound whatever the duals are, and a tight one if they are good.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import kernel

_STATUSES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], dtype=object)
_ROUNDING = 1e-12  # relative to the sum of magnitudes: thousands of times the error of double precision
_CUTOFF_MARGIN = 1e-6  # HiGHS goes this share past the cutoff, so that our slightly lower bound passes it too
_PIVOTS_A_LINE = 20  # for each row and column. A solve that takes more is cycling, and its duals still give a bound
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # HiGHS's codes
_FORM = (1, 1, 0.0)  # likewise: the matrix is by column, the objective is minimised, and its constant is zero
_NO_ITERATION_LIMIT = 2**31 - 1


class Programme(NamedTuple):
    """Minimise cost x over row ranges and finite column ranges. The matrix is stored by column.

    The first rows are convexity rows: the columns of block b, from `block_start[b]` on, sum to 1 in row b.
    """

    cost: Floats  # by column, as are the next two
    column_low: Floats
    column_high: Floats
    row_low: Floats  # by row, as is the next
    row_high: Floats
    start: NDArray[np.int32]  # by column, and one more: where its entries begin
    row: NDArray[np.int32]  # by entry
    value: Floats  # by entry
    block_start: Ints  # by block, and one more: its first column. The columns after the last block are in none.


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` is None unless solved. Setting a block's column to 1 raises `bound` by at least its `penalty`."""

    bound: float
    penalty: Floats
    duals: Floats  # by row: those that show the bound
    is_of_cost: bool  # whether they go with the programme's own cost, and not with another or with none
    values: Floats | None = None


@kernel
def dual_bound(lp: Programme, cost: Floats, duals: Floats, penalty: Floats) -> float:
    """The Lagrangian of the duals, less an allowance for rounding (Neumaier and Shcherbina, 2004).

    The convexity rows are kept and not priced, so each block adds its least reduced cost. Any other column adds its
    reduced cost at the better end of its range. `duals` is by row, and those that cannot be used are set to 0.
    `penalty` is by column, and is filled with the reduced costs; in a block, they are measured from its least.
    """
    blocks = len(lp.block_start) - 1
    total = magnitude = 0.0
    for row in range(len(duals)):
        side = lp.row_low[row] if duals[row] > 0 else lp.row_high[row]
        if row < blocks or not math.isfinite(side * duals[row]):
            duals[row] = 0.0
        else:
            total += side * duals[row]
            magnitude += abs(side * duals[row])
    for column in range(len(cost)):
        reduced = cost[column]
        size = abs(cost[column])
        for entry in range(lp.start[column], lp.start[column + 1]):
            term = lp.value[entry] * duals[lp.row[entry]]
            reduced -= term
            size += abs(term)
        penalty[column] = reduced - _ROUNDING * size
        if column >= lp.block_start[blocks]:
            total += min(reduced * lp.column_low[column], reduced * lp.column_high[column])
            magnitude += size * max(abs(lp.column_low[column]), abs(lp.column_high[column]))
    for block in range(blocks):
        least = math.inf
        for column in range(lp.block_start[block], lp.block_start[block + 1]):
            least = min(least, penalty[column])
        for column in range(lp.block_start[block], lp.block_start[block + 1]):
            penalty[column] -= least
        total += least
        magnitude += abs(least)
    return total - _ROUNDING * magnitude


class SafeLp:
    """One HiGHS instance, loaded with programme after programme and started from a given basis."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        self.programme: Programme
        for name, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self._set(name, value)
        self._set("simplex_scale_strategy", 0)  # the rows come scaled, and HiGHS's own scaling doubled the time

    def load(self, lp: Programme, basic: Ints | None = None) -> None:
        """`basic` lists columns, and rows as -1 - row. HiGHS completes or trims it."""
        self.programme = lp
        columns, rows = len(lp.cost), len(lp.row_low)
        ranges = lp.column_low, lp.column_high, lp.row_low, lp.row_high
        matrix = lp.start[:-1], lp.row, lp.value
        is_integer = np.zeros(columns, np.int32)
        self._highs.passModel(columns, rows, len(lp.value), *_FORM, lp.cost, *ranges, *matrix, is_integer)
        if basic is not None:
            status = np.zeros(columns + rows, dtype=np.int64)
            status[np.where(basic >= 0, basic, columns - 1 - basic)] = 1
            basis = highspy.HighsBasis()
            basis.col_status = _STATUSES[status[:columns]].tolist()
            basis.row_status = _STATUSES[status[columns:]].tolist()
            self._highs.setBasis(basis)

    def solve(self, seconds: float, cutoff: float = math.inf, cost: Floats | None = None) -> Solution:
        """Minimise the programme's cost, or another. The solve may end once the bound passes `cutoff`."""
        lp, highs = self.programme, self._highs
        if cost is not None:
            highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        # New ranges keep a basis dual feasible, and a new cost keeps it primal feasible.
        self._set("simplex_strategy", _DUAL_SIMPLEX if cost is None else _PRIMAL_SIMPLEX)
        self._set("objective_bound", cutoff + _CUTOFF_MARGIN * abs(cutoff))
        self._set("simplex_iteration_limit", _PIVOTS_A_LINE * (len(lp.row_low) + len(lp.cost)))
        self._set("time_limit", highs.getRunTime() + seconds)
        highs.run()
        status = highs.getModelStatus()
        solution = highs.getSolution()
        penalty = np.empty(len(lp.cost))
        if status == highspy.HighsModelStatus.kInfeasible:
            _, found, ray = highs.getDualRay()
            # With no cost, a positive Lagrangian proves that there is no solution.
            ray = np.array(ray)
            if found and dual_bound(lp, np.zeros(len(lp.cost)), ray, penalty) > 0:
                return Solution(math.inf, penalty, ray, False)
        duals = np.array(solution.row_dual) if solution.dual_valid else np.zeros(len(lp.row_low))
        bound = dual_bound(lp, lp.cost if cost is None else cost, duals, penalty)
        solved = status == highspy.HighsModelStatus.kOptimal
        return Solution(bound, penalty, duals, cost is None, np.array(solution.col_value) if solved else None)

    def basic(self) -> Ints:
        """The basis of the last solve, in the form that `load` takes."""
        return np.asarray(self._highs.getBasicVariables()[1], dtype=np.int64)

    def set_ranges(self, columns: Ints, low: Floats, high: Floats) -> None:
        self.programme.column_low[columns], self.programme.column_high[columns] = low, high
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)

    def limit_row(self, row: int, high: float) -> None:
        self.programme.row_high[row] = high
        self._highs.changeRowBounds(row, self.programme.row_low[row], high)

    def estimate_without(self, columns: Ints, iterations: int) -> float:
        """Roughly, the optimum with these block columns held at 0. A guide for branching, never a bound."""
        highs = self._highs
        count = len(columns)
        indices = columns.astype(np.int32)
        basis = highs.getBasis()
        highs.changeColsBounds(count, indices, np.zeros(count), np.zeros(count))
        self._set("simplex_iteration_limit", iterations)
        highs.run()
        infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        estimate = math.inf if infeasible else float(highs.getObjectiveValue())
        self._set("simplex_iteration_limit", _NO_ITERATION_LIMIT)
        highs.changeColsBounds(count, indices, np.zeros(count), np.ones(count))
        highs.setBasis(basis)
        return estimate

    def _set(self, name: str, value: object) -> None:
        if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:  # or a misspelt one goes unnoticed
            raise RuntimeError(f"HiGHS refuses the option {name} = {value}")
