"""Solves a small Pyomo MILP by branching on HiGHS LPs, so that its bound does not rest on HiGHS's tolerances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from wdnopt.arrays import Floats
from wdnopt.models.safe_lp import Programme, SafeLp
from wdnopt.models.tree_search import OpenNodes
from wdnopt.runtime.run import Run

_OPEN_NODES = 10**6  # past this many the tree dives, to hold its memory
_INTEGRAL = 1e-6  # a binary this near to 0 or 1 counts as whole


@dataclass(frozen=True, eq=False, slots=True)
class _MilpNode:
    bound: float
    fixed: np.ndarray  # by binary: 0, 1, or -1 while it is free


class SafeMilp:
    """For a model that minimises, with no constant in its objective and finite bounds on every variable."""

    def __init__(self, model: pyo.ConcreteModel, binaries: list[Any]) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        place = {id(variable): column for column, variable in enumerate(form.columns)}
        self._used = np.array([id(variable) in place for variable in binaries])
        self._columns = np.array([place[id(one)] for one in binaries if id(one) in place], dtype=np.int64)
        cost = form.c.toarray()[0]
        sense = np.array([row.bound_type for row in form.rows])
        sides = np.array(form.rhs, dtype=float)
        self._unit = float(cost.max(initial=0)) or 1.0
        low, high = np.array([variable.bounds for variable in form.columns], dtype=float).reshape(-1, 2).T.copy()
        rows = (np.where(sense > 0, -np.inf, sides), np.where(sense < 0, np.inf, sides))
        matrix = (form.A.indptr.astype(np.int32), form.A.indices.astype(np.int32), form.A.data.astype(float))
        self._lp = SafeLp()
        self._lp.load(Programme(cost / self._unit, low, high, *rows, *matrix, np.zeros(1, dtype=np.int64)))
        self._root = _MilpNode(0.0, np.where(high[self._columns] == 0, 0, -1).astype(np.int8))

    def solve(self, run: Run, cutoff: float) -> tuple[float, Floats | None]:
        """Return a lower bound, and the cheapest solution's binaries if it is under the cutoff and found in time."""
        tree = OpenNodes([self._root], _OPEN_NODES)
        while tree and not run.done and (bound := tree.bound) < cutoff:
            node = tree.pop()
            self._lp.set_ranges(self._columns, 1.0 * (node.fixed == 1), 1.0 * (node.fixed != 0))
            solution = self._lp.solve(run.seconds_left, cutoff / self._unit)
            node_bound = max(node.bound, solution.bound * self._unit)
            free = node.fixed < 0
            if node_bound >= cutoff:
                continue
            values = np.where(free, 0.5, node.fixed) if solution.values is None else solution.values[self._columns]
            fractional = np.minimum(values, 1 - values)
            if not fractional.max(initial=0) > _INTEGRAL:
                if node_bound > bound:
                    tree.push([_MilpNode(node_bound, node.fixed)])  # cheaper nodes go first
                    continue
                found = np.zeros(len(self._used))
                found[self._used] = values
                return bound, found
            # A binary whose reduced cost alone passes the cutoff stays 0. Branch on a dear, fractional one.
            penalty = solution.penalty[self._columns] * self._unit
            fixed = node.fixed.copy()
            fixed[free & (node_bound + penalty > cutoff * (1 + 1e-9))] = 0
            chosen = (fractional * (self._lp.programme.cost[self._columns] + 1e-9)).argmax()
            for value in (0, 1):
                fixed[chosen] = value
                tree.push([_MilpNode(node_bound, fixed.copy())])
        return min(tree.bound, cutoff), None
