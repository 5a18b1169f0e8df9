"""The vertex LP of one period, with the objectives of design-for-control as its cost and as extra rows."""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.models.network.domain import Domain, ModelEquations
from wdnopt.models.network.vertex_lp import LpLayout, Pieces, Scales, VertexLp, corners_of
from wdnopt.problems.control import ControlProblem

Weights = tuple[float, float, float]  # of pressure, surplus power and available power
_MEAN_CELLS, _MOST_CELLS = 5, 14  # of a piece


@dataclass(frozen=True)
class Goal:
    """Minimise one weighted sum of the three, with another held at or below `most`."""

    weights: Weights
    held: Weights = (0.0, 0.0, 0.0)
    most: float = math.inf


class GoalLayout(LpLayout):
    """Builds the LPs of one period for its current `goal`, which the caller sets before each solve.

    Powers are divided by `power_unit`, a flow, so that they are in metres as pressure is. The LP measures heads from
    a datum, so a goal's true value is the LP's value plus `constant`.
    """

    def __init__(self, problem: ControlProblem, equations: ModelEquations, root: Domain, power_unit: float) -> None:
        datum = float(root.head[0, equations.is_source].max())
        super().__init__(equations, root, Scales(power_unit / 10, 1.0, datum))
        self._problem = problem
        self._unit = power_unit
        self.goal = Goal((0.0, 0.0, 0.0))
        self._source_head = (root.head[0, :, 0] - datum) * equations.is_source
        self._is_pump = equations.laws[:, 0, KIND] >= PUMP_CURVE
        surplus = float(equations.demand[0] @ (datum - problem.least_head_m)) / power_unit
        self._constants = np.array([problem.weights @ (datum - problem.network.elevation_m), surplus, surplus])

    @property
    def constant(self) -> float:
        return float(self._constants @ self.goal.weights)

    def cells(self, pieces: Pieces) -> Ints:
        """The energy row is what holds pipes to their laws here, so cells go where they take most slack out of it.

        A piece's slack is its range of flow times its range of loss, over the square of its cells. For a given number
        of cells in all, the sum is least when each piece's go with the cube root of that product.
        """
        count = len(pieces.block)
        law = corners_of(self.equations, pieces._replace(most_loss=np.full(count, np.nan)), 1)
        firsts = np.searchsorted(law.piece, np.arange(count))
        loss_range = np.maximum.reduceat(law.loss, firsts) - np.minimum.reduceat(law.loss, firsts)
        weight = np.cbrt((pieces.high - pieces.low) * loss_range)
        return np.ceil(_MEAN_CELLS * weight / (weight.mean() or 1.0)).clip(1, _MOST_CELLS).astype(np.int64)

    def vertex_lp(self, domain: Domain) -> VertexLp | None:
        if (lp := super().vertex_lp(domain)) is None:
            return None
        terms = self._terms(lp)
        heads = np.zeros(len(self._source_head))
        decision = self.equations.decision[lp.block]
        # The new rows: at most one of each group of boundary valves is open, and the held sum.
        pairings = [np.append(np.isin(decision, group) & (lp.option == 1), heads) for group in self._problem.exclusive]
        rows = np.array([*pairings, np.array(self.goal.held) @ terms])
        high = np.append(np.ones(len(pairings)), self.goal.most - self._constants @ self.goal.held)
        return lp.with_rows(rows, np.full(len(rows), -np.inf), high, np.array(self.goal.weights) @ terms)

    def _terms(self, lp: VertexLp) -> Floats:
        """Three rows, by column: pressure, surplus power, and available power. With pumps the last is a lower bound."""
        equations = self.equations
        corners = len(lp.block)
        terms = np.zeros((3, corners + len(self._source_head)))
        terms[0, corners:] = self._problem.weights
        terms[1, corners:] = equations.demand[0] / self._unit
        if self._is_pump.any():  # what is available is what is left over plus what the pipes and valves lose
            terms[2, :corners] = lp.power * ~self._is_pump[lp.block] / self._unit
            terms[2, corners:] = terms[1, corners:]
        else:
            supplied_head = self._source_head[equations.start] - self._source_head[equations.end]
            terms[2, :corners] = lp.flow * supplied_head[lp.block] / self._unit
        return terms
