"""Takes back a formulation that the user has exported and changed.

An exported model carries a record of where it came from, which tells the user's changes from the rest. The model
itself is only read. It may hold lambdas and other things of the user's script, which no worker could unpickle,
so its active parts are copied into a plain model.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import ExternalFunctionExpression

from wdnopt.errors import InputError
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.formulations import STATE_VARIABLES, SizingFormulation, formulate
from wdnopt.models.sizing.lagrangian.statement.certificate import fingerprint
from wdnopt.models.sizing.named_components import add_named_components
from wdnopt.problems.sizing import SizingProblem

VariableKey = tuple[str, Any]  # the name of an exported variable, and an index of it

_SOLVED_KINDS = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)


@dataclass(frozen=True, eq=False)
class _Origin:
    """The model as it was exported. It is an attribute of the model, so it survives `clone`."""

    problem: tuple  # see `_identity`
    formulation: SizingFormulation
    expressions: dict[str, list[Any]]  # by name of a family of constraints, or of named expressions
    bounds: dict[str, dict[Any, tuple]]  # by name and index of a variable


@dataclass(frozen=True, eq=False)
class ChangedModel:
    """A plain copy of the user's model, which minimises `objective`.

    Its constraints are `exported`, for those under an exported name, and `added`, for the rest. The state variables
    keep their names, and all others are in `other`.
    """

    formulation: SizingFormulation
    sense: int  # the user's objective is the copy's times this
    restricted: list[VariableKey]  # the state variables that the user has fixed, or given other bounds
    has_other_hydraulics: bool  # whether a change reaches into the formulation, beyond what a simulation can check


def exported_model(problem: SizingProblem, name: str) -> pyo.ConcreteModel:
    formulation = formulate(problem, name)
    model = formulation.model
    add_named_components(formulation)
    families = model.component_objects((pyo.Constraint, pyo.Expression))
    variables = (family for family in model.component_objects(pyo.Var) if not family.is_reference())
    model._wdnopt_origin = _Origin(
        _identity(problem),
        formulation,
        {family.name: [part.expr for part in family.values()] for family in families},
        {family.name: {at: part.bounds for at, part in family.items()} for family in variables},
    )
    return model


def _identity(problem: SizingProblem) -> tuple:
    """The fingerprint of the equations, with what a model holds besides those."""
    tables = problem.options.rating_m.tobytes(), problem.rules.size_m.tobytes()
    return fingerprint(build_system(problem)), problem.buildable, problem.pumps, problem.energy, *tables


def read_changed_model(problem: SizingProblem, model: Any) -> ChangedModel:
    origin = _checked_origin(problem, model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"model: has {len(objectives)} active objectives. Leave one; model.cost.deactivate() drops the cost."
        )
    copier = _Copier(model, origin)
    sense = int(objectives[0].sense)
    copy = copier.copy
    # The user's own parts come first, so that `copier.others` holds just the variables that they use.
    copy.objective = pyo.Objective(expr=sense * copier.copied(objectives[0].expr))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    copy.added = copier.constraints([row for row in rows if row.parent_component().name not in origin.expressions])
    for number, sos in enumerate(model.component_data_objects(pyo.SOSConstraint, active=True)):
        members = [copier.variable(member) for member, _ in sos.get_items()], [weight for _, weight in sos.get_items()]
        copy.add_component(f"sos_{number}", pyo.SOSConstraint(rule=partial(_members, members), sos=sos.level))
    inner = (part for name in origin.bounds if name not in STATE_VARIABLES for part in model.component(name).values())
    uses_inner_variables = any(id(variable) in copier.others for variable in inner)
    copy.exported = copier.constraints([row for row in rows if row.parent_component().name in origin.expressions])
    restricted = [
        (name, index)
        for name, bounds in origin.bounds.items()
        for index, variable in model.component(name).items()
        if variable.fixed or variable.bounds != bounds[index]
    ]
    of_state = [key for key in restricted if key[0] in STATE_VARIABLES]
    has_other_hydraulics = uses_inner_variables or of_state != restricted or _has_altered_rows(model, origin)
    return ChangedModel(replace(origin.formulation, model=copy), sense, of_state, has_other_hydraulics)


def _members(members: tuple[list, list], _: Any) -> tuple[list, list]:
    """The rule of a special ordered set. Unlike a lambda, it can be pickled."""
    return members


def _checked_origin(problem: SizingProblem, model: Any) -> _Origin:
    origin = getattr(model, "_wdnopt_origin", None)
    if not isinstance(origin, _Origin):
        raise InputError(
            f"model: got a {type(model).__name__} that wdnopt.export did not make from a sizing problem. "
            'Give such a model or its clone. To choose one by name, use method="minlp" with parameters={"model": ...}.'
        )
    if origin.problem != _identity(problem):
        raise InputError(
            f"model: was exported from another problem than this one of {problem.network.name}: the network, "
            "the catalogue, the limits or the rules differ. Export this problem, and make the changes again."
        )
    for name, bounds in origin.bounds.items():
        if not isinstance(variables := model.component(name), pyo.Var) or set(variables) != set(bounds):
            raise InputError(f'model: has lost its variable "{name}", or part of it. Fix variables instead.')
    if not all(variable.is_integer() or variable.fixed for variable in model.chosen.values()):
        raise InputError('model: "chosen" is relaxed, so a solution would be no design. Keep it binary.')
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _SOLVED_KINDS:
            raise InputError(
                f'model: "{component.name}" is a {component.ctype.__name__}, which solvers do not take. '
                "Turn it into constraints with one of Pyomo's transformations first."
            )
    return origin


def _has_altered_rows(model: Any, origin: _Origin) -> bool:
    """Pyomo's expressions are immutable, so a row that has been changed holds another object."""
    known = {id(expression) for family in origin.expressions.values() for expression in family}
    families = (model.component(name) for name in origin.expressions)
    return any(id(part.expr) not in known for family in families if family is not None for part in family.values())


class _Copier:
    """Builds the plain model. Parameters become their values, and named expressions are written out."""

    def __init__(self, model: Any, origin: _Origin) -> None:
        self.copy = pyo.ConcreteModel(model.name, doc=origin.formulation.model.doc)
        self.copy.other = pyo.VarList()
        self.others: dict[int, Any] = {}  # the copies, by the id of the user's variable
        self._state: dict[int, Any] = {}
        for name in (name for name in STATE_VARIABLES if name in origin.bounds):
            self.copy.add_component(name, pyo.Var(list(origin.bounds[name])))
            for index, variable in model.component(name).items():
                self._state[id(variable)] = _made_like(variable, self.copy.component(name)[index])

    def variable(self, variable: Any) -> Any:
        if id(variable) in self._state:
            return self._state[id(variable)]
        if id(variable) not in self.others:
            self.others[id(variable)] = _made_like(variable, self.copy.other.add())
        return self.others[id(variable)]

    def copied(self, node: Any) -> Any:
        if not pyo.is_potentially_variable(node):
            return _number(node)
        if node.is_variable_type():
            return self.variable(node)
        if node.is_named_expression_type():
            return self.copied(node.expr)
        if isinstance(node, ExternalFunctionExpression):
            raise InputError(f'model: calls the external function "{node.getname()}". Write it out as an expression.')
        return node.create_node_with_local_data(tuple(map(self.copied, node.args)))

    def constraints(self, rows: list[Any]) -> pyo.Constraint:
        """The copies, as one family that is indexed by the rows' names."""
        copies = {}
        for row in rows:
            low, body, high = row.to_bounded_expression()
            low, high = _number(low), _number(high)
            body = self.copied(body)
            if not pyo.is_potentially_variable(body):  # it has only parameters, and Pyomo refuses a bare truth value
                zero = self.copy.other.add()
                zero.bounds = 0, 0
                body = body + zero
            copies[row.name] = body == low if low is not None and low == high else (low, body, high)
        return pyo.Constraint(list(copies), rule=copies)


def _number(constant: Any) -> Any:
    try:
        return None if constant is None else pyo.value(constant)
    except ValueError:
        raise InputError(f'model: "{constant}" has no value. Give one to each parameter.') from None


def _made_like(variable: Any, copy: Any) -> Any:
    if variable.fixed and variable.value is None:
        raise InputError(f'model: "{variable.name}" is fixed without a value. Give it one.')
    if not (variable.is_integer() or variable.is_continuous()):
        raise InputError(f'model: "{variable.name}" is neither continuous nor integer. Use binary variables instead.')
    if variable.is_integer():
        copy.domain = pyo.Binary if variable.is_binary() else pyo.Integers
    copy.bounds, copy.fixed = variable.bounds, variable.fixed
    copy.set_value(variable.value, skip_validation=True)
    return copy
