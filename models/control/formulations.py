"""The bi-objective formulations of design-for-control in Pyomo, scalarised by ε-constraints in both orders."""

from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.errors import InputError
from wdnopt.models.control.system import control_system
from wdnopt.models.network.formulations import formulate_system
from wdnopt.models.network.network_model import LITRES
from wdnopt.problems.control import ControlProblem


def formulate_control(problem: ControlProblem, name: str) -> pyo.ConcreteModel:
    """As returned it minimises `least_azp` under `resilience_level`, whose ε is the parameter `min_resilience`.

    For the other order, activate `greatest_resilience`, `resilience_ratio` and `azp_level` in their place,
    and set `max_azp_m`. That ratio is the only row that is not linear in the relaxations.
    """
    if problem.network.pumps:
        raise InputError(f"{problem.network.name}: the Pyomo models of control do not cover pumps. Use wdnopt control.")
    formulation = formulate_system(control_system(problem), name, problem.network.name)
    model, system, network = formulation.model, formulation.system, problem.network
    repeats = Counter(system.period_of[time, None] for time in problem.times_s.tolist())
    junctions, sources = list(model.junctions), np.flatnonzero(system.is_source).tolist()

    def mean(term: Any) -> Any:
        return sum(count * term(period) for period, count in repeats.items()) / len(problem.times_s)

    def required(t: int) -> float:
        return float(LITRES * system.demand_m3_s[t] @ problem.least_head_m)

    model.del_component(model.cost)
    model.azp_m = pyo.Expression(
        expr=mean(lambda t: sum(problem.weights[j] * (model.head[t, j] - network.elevation_m[j]) for j in junctions))
    )
    model.surplus = pyo.Expression(
        expr=mean(lambda t: sum(LITRES * system.demand_m3_s[t, j] * model.head[t, j] for j in junctions) - required(t))
    )
    model.available = pyo.Expression(
        expr=mean(lambda t: sum(-system.max_head_m[t, s] * model.net_inflow[t, s] for s in sources) - required(t))
    )

    @model.Constraint(range(len(problem.exclusive)))
    def at_most_one_open(m: Any, rule: int) -> Any:
        opened = [m.chosen[decision, 1] for decision in problem.exclusive[rule] if (decision, 1) in m.options]
        return sum(opened) <= 1 if opened else pyo.Constraint.Skip

    model.min_resilience, model.max_azp_m = (
        pyo.Param(mutable=True, initialize=0.0),
        pyo.Param(mutable=True, initialize=1e4),
    )
    model.least_azp = pyo.Objective(expr=model.azp_m)
    model.resilience_level = pyo.Constraint(expr=model.surplus >= model.min_resilience * model.available)

    model.resilience = pyo.Var(bounds=(0, 1))
    model.greatest_resilience = pyo.Objective(expr=model.resilience, sense=pyo.maximize)
    model.resilience_ratio = pyo.Constraint(expr=model.surplus >= model.resilience * model.available)
    model.azp_level = pyo.Constraint(expr=model.azp_m <= model.max_azp_m)
    for other_order in (model.greatest_resilience, model.resilience_ratio, model.azp_level):
        other_order.deactivate()
    return model
