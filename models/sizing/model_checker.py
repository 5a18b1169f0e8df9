"""Decides whether a design satisfies a model that the user has changed.

A solution of the model is no proof of that. Its heads and flows may be those of a relaxation or a fit, and a design
from elsewhere has none. So the user's constraints and objective are taken at the state that EPANET finds.
"""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from wdnopt.arrays import Floats
from wdnopt.models.sizing.changed_model import ChangedModel, VariableKey
from wdnopt.models.sizing.formulations import STATE_VARIABLES, chosen_design, simulated_state
from wdnopt.models.sizing.rules_model import RULE_CONSTRAINTS, RULE_VARIABLES
from wdnopt.models.solvers import solve
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem

# How far a variable may stray from EPANET's value to meet a constraint, in m or L/s. Binary ones may not.
_MARGIN = {"head": TOLERANCE, "loss": 2 * TOLERANCE, "flow": 0.01, "law_flow": 0.01}
_ROUNDING = 1e-6


class ModelChecker:
    def __init__(self, problem: SizingProblem, changed: ChangedModel, solver: str) -> None:
        self._problem, self._changed, self._solver = problem, changed, solver
        self._model = changed.formulation.model
        self._additions = self._model.clone()  # the user's constraints and objective alone
        self._additions.del_component("exported")
        self._additions.zero = pyo.Var(bounds=(0, 0))  # solvers refuse a model without variables
        self._additions.objective.expr += self._additions.zero
        rows = list(self._additions.added.values())
        sets = self._additions.component_data_objects(pyo.SOSConstraint)
        used = [self._additions.objective.expr, *(row.body for row in rows)]
        used += [member for sos in sets for member in sos.get_variables()]
        keys = dict.fromkeys([*map(_key, _variables(used)), *changed.restricted])
        self._used_state = [key for key in keys if key[0] in STATE_VARIABLES]
        self._on_choices = _Rules([row for row in rows if _names(row) == {"chosen"}], self._ranges("chosen"))
        self._on_designs = [row for row in rows if _names(row) <= {"chosen", "other", *RULE_VARIABLES}]
        self._on_heads = _Rules([row for row in rows if _names(row) - {"chosen"} == {"head"}], self._ranges("head"))

    @property
    def limits_heads(self) -> bool:
        return bool(self._on_heads.rows or self._on_heads.ranges)

    def allows(self, design: Design) -> bool:
        """Whether it meets the constraints that are on `chosen` alone. This is quick enough for a search."""
        return self._on_choices.violation(design, None) <= _ROUNDING

    def head_violation(self, design: Design, head_m: Floats) -> float:
        """By how much these heads, by period and node, break the constraints that need no flows. Quick too."""
        return self._on_heads.violation(design, head_m)

    def nearest_allowed(self, design: Design, seconds: float, is_cautious: bool = False) -> Design | None:
        """A design that meets the rules of building, and those of the user's constraints which need no hydraulics.

        It is the fewest sizes away, where a size down counts double, being likelier to fail. A cautious one goes a
        size down only where it must, and is otherwise the cheapest.
        """
        model = self._model.clone()
        names = {row.index() for row in self._on_designs}
        for part in list(model.component_data_objects((pyo.Constraint, pyo.Objective))):
            if part.parent_component() is not model.added or part.index() not in names:
                part.deactivate()
        for name, row in model.exported.items():
            if name.partition("[")[0] in RULE_CONSTRAINTS:
                row.activate()
        model.one_option = pyo.ConstraintList()
        cost = self._problem.option_cost
        dearest = self._problem.greatest_cost or 1.0
        distance = 0
        options: list[list[Any]] = [[] for _ in design]
        for (decision, option), variable in model.chosen.items():
            options[decision].append(variable)
            step = option - int(design[decision])
            distance += (
                max(-step, 0) + cost[decision, option] / dearest if is_cautious else max(step, -2 * step)
            ) * variable
        for variables in options:
            model.one_option.add(sum(variables) == 1)
        model.distance = pyo.Objective(expr=distance)
        return chosen_design(model, self._problem) if solve(model, self._solver, seconds, False)[0] else None

    def objective(self, design: Design, seconds: float) -> float | None:
        """The objective of a design that EPANET accepts, or None unless it is shown to satisfy the model.

        The solver finds the best values of the user's own variables.
        """
        is_modelled = all(index in self._model.chosen for index in enumerate(design.tolist()))
        if not (is_modelled and self.allows(design) and self._meets_hydraulics(design, seconds)):
            return None
        state = simulated_state(self._changed.formulation, design)
        pinned = []
        restricted = set(self._changed.restricted)
        for name, index in self._used_state:
            value = state.component(name)[index].value
            margin = _MARGIN.get(name, 0)
            own, variable = self._model.component(name)[index], self._additions.component(name)[index]
            low, high = _range(own) if (name, index) in restricted else (-math.inf, math.inf)
            if not low - margin <= value <= high + margin:
                return None
            variable.bounds = max(low, value - margin), min(high, value + margin)
            variable.set_value(own.value if own.fixed else value, skip_validation=True)
            pinned.append((variable, value))
        if not solve(self._additions, self._solver, seconds, False)[0]:
            return None
        for variable, value in pinned:
            variable.set_value(value, skip_validation=True)
        return float(pyo.value(self._additions.objective))

    def own_values(self) -> dict[int, float]:
        """By index in `other`, the values that the last call of `objective` found for the user's own variables."""
        variables = self._additions.other.items()
        return {index: variable.value for index, variable in variables if variable.value is not None}

    def _ranges(self, name: str) -> dict[VariableKey, tuple[float, float]]:
        return {key: _range(self._model.component(name)[key[1]]) for key in self._changed.restricted if key[0] == name}

    def _meets_hydraulics(self, design: Design, seconds: float) -> bool:
        """Where the user has changed the formulation itself, only the whole model can tell."""
        if not self._changed.has_other_hydraulics:
            return True
        kept = sum(self._model.chosen[index] for index in enumerate(design.tolist()))
        self._model.trial = pyo.Constraint(expr=kept >= len(design))
        found = solve(self._model, self._solver, seconds, True)[0]  # the variables may already hold this solution
        self._model.del_component("trial")
        return found


class _Rules:
    """Constraints and ranges on `chosen` and `head`, which can be evaluated without a solver."""

    def __init__(self, rows: list[Any], ranges: dict[VariableKey, tuple[float, float]]) -> None:
        self.rows, self.ranges = rows, ranges
        variables = _variables(row.body for row in rows)
        self._free = [(_key(variable), variable) for variable in variables if not variable.fixed]

    def violation(self, design: Design, head_m: Any) -> float:
        def value(name: str, index: Any) -> float:
            return int(design[index[0]] == index[1]) if name == "chosen" else float(head_m[index])

        for key, variable in self._free:
            variable.set_value(value(*key), skip_validation=True)
        slacks = [min(value(*key) - low, high - value(*key)) for key, (low, high) in self.ranges.items()]
        return -sum(min(slack, 0.0) for slack in [*slacks, *(row.slack() for row in self.rows)])


def _variables(expressions: Any) -> list[Any]:
    return list({id(variable): variable for one in expressions for variable in identify_variables(one)}.values())


def _key(variable: Any) -> VariableKey:
    return variable.parent_component().name, variable.index()


def _names(row: Any) -> set[str]:
    return {_key(variable)[0] for variable in identify_variables(row.body)}


def _range(variable: Any) -> tuple[float, float]:
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high
