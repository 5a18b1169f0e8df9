"""The bi-objective formulations of design-for-control in Pyomo, scalarised by ε-constraints in both orders."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.errors import InputError
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.models.control.relaxation import Relaxation
from wdnopt.models.control.system import control_system, distinct_periods
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.network.formulations import LABELS, Formulation, formulate_system
from wdnopt.models.network.network_model import LITRES
from wdnopt.models.network.quadratic import fit_pieces
from wdnopt.models.network.vertex_lp import corners_of
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.runtime.run import Run

_ANY_AZP_M = 1e4  # as a limit on AZP, this is none


def formulate_control(problem: ControlProblem, name: str) -> pyo.ConcreteModel:
    return control_formulation(problem, name).model


def control_formulation(problem: ControlProblem, name: str) -> Formulation:
    """Its model minimises `least_azp` under `resilience_level`, whose ε is the parameter `min_resilience`.

    For the other order, activate `greatest_resilience`, `resilience_ratio` and `azp_level` in their place,
    and set `max_azp_m`. The relaxations are linear in both orders. Powers are in L/s times metres.
    """
    try:
        formulation = formulate_system(control_system(problem), name, problem.network.name)
    except UnboundedError as error:
        raise InputError(
            f"{problem.network.name}: the formulations do not cover its {error}. Use --method hybrid."
        ) from None
    model, system, network = formulation.model, formulation.system, problem.network
    _, share = distinct_periods(problem, system)
    required = float(LITRES * share @ system.demand_m3_s @ problem.least_head_m)
    heads = [(t, j) for t in model.periods for j in model.junctions]

    model.del_component(model.cost)
    model.azp_m = pyo.Expression(
        expr=sum(share[t] * problem.weights[j] * (model.head[t, j] - network.elevation_m[j]) for t, j in heads)
    )
    model.surplus = pyo.Expression(
        expr=sum(share[t] * LITRES * system.demand_m3_s[t, j] * model.head[t, j] for t, j in heads) - required
    )
    if network.pumps and LABELS[name] == "relaxation":
        model.available = pyo.Expression(expr=model.surplus + _least_lost_power(formulation, name, share))
    else:
        model.available = pyo.Expression(expr=_supplied_power(formulation, share) - required)

    @model.Constraint(range(len(problem.exclusive)))
    def at_most_one_open(m: Any, rule: int) -> Any:
        opened = [m.chosen[decision, 1] for decision in problem.exclusive[rule] if (decision, 1) in m.options]
        return sum(opened) <= 1 if opened else pyo.Constraint.Skip

    model.min_resilience = pyo.Param(mutable=True, initialize=0.0)
    model.least_azp = pyo.Objective(expr=model.azp_m)
    model.resilience_level = pyo.Constraint(expr=model.surplus >= model.min_resilience * model.available)

    model.max_azp_m = pyo.Param(mutable=True, initialize=_ANY_AZP_M)
    model.resilience = pyo.Var(bounds=(0, 1))
    model.greatest_resilience = pyo.Objective(expr=model.resilience, sense=pyo.maximize)
    model.azp_level = pyo.Constraint(expr=model.azp_m <= model.max_azp_m)
    if LABELS[name] == "relaxation":
        _add_linear_ratio(model, problem)
    else:
        model.resilience_ratio = pyo.Constraint(expr=model.surplus >= model.resilience * model.available)
    set_level(model, Level("azp", 0.0))
    return formulation


def set_level(model: pyo.ConcreteModel, level: Level) -> None:
    """Make the model that of one level, in either order."""
    for_azp = (model.least_azp, model.resilience_level)
    for_resilience = (model.greatest_resilience, model.resilience_ratio, model.azp_level)
    for component in (*for_azp, *for_resilience):
        component.deactivate()
    for component in for_azp if level.order == "azp" else for_resilience:
        component.activate()
    model.min_resilience = max(level.resilience, 0.0)
    model.max_azp_m = min(level.azp_m, _ANY_AZP_M)


def _is_pump(formulation: Formulation) -> np.ndarray:
    """By piece."""
    equations = formulation.equations
    return equations.laws[formulation.pieces.block % len(equations.start), 0, KIND] >= PUMP_CURVE


def _supplied_power(formulation: Formulation, share: np.ndarray) -> Any:
    """By sources and pumps. A pump's loss is negative, and one that is shut passes nothing."""
    model, system, pieces = formulation.model, formulation.system, formulation.pieces
    sources = np.flatnonzero(system.is_source).tolist()
    weight = share[pieces.block // len(system.start)]
    running = np.flatnonzero(_is_pump(formulation) & np.isnan(pieces.least_loss)).tolist()
    drawn = sum(share[t] * system.max_head_m[t, s] * model.net_inflow[t, s] for t in model.periods for s in sources)
    return -drawn - sum(weight[piece] * model.flow[piece] * model.loss[piece] for piece in running)


def _least_lost_power(formulation: Formulation, name: str, share: np.ndarray) -> Any:
    """A linear lower bound on the power that pipes and valves lose, from the corners of their polygons.

    What is available is the surplus plus this, which spares the product of a pump's flow and gain. Too little
    available power only overstates resilience, so the model stays a relaxation. Polygons around the quadratic fit
    may overstate a loss by the fit's error, which is therefore taken off.
    """
    model, equations, pieces = formulation.model, formulation.equations, formulation.pieces
    fit = fit_pieces(equations, pieces) if name.endswith("quadratic") else None
    corners = corners_of(equations._replace(laws=fit.laws) if fit else equations, pieces)
    weight = share[pieces.block // len(equations.start)] * ~_is_pump(formulation)
    power = weight[corners.piece] * (corners.power - (fit.error_m[corners.piece] * corners.flow if fit else 0.0))
    return sum(LITRES * power[corner] * model.weight[corner] for corner in np.flatnonzero(power).tolist())


def _add_linear_ratio(model: pyo.ConcreteModel, problem: ControlProblem) -> None:
    """McCormick's two planes under resilience x available power, from the ranges of the two."""
    relaxation = Relaxation(problem, Run())
    least, most = (LITRES * relaxation.power_unit * end for end in relaxation.available_range())
    model.resilience_ratio = pyo.ConstraintList()
    model.resilience_ratio.add(model.surplus >= (least if math.isfinite(least) else 0.0) * model.resilience)
    if math.isfinite(most):
        model.resilience_ratio.add(model.surplus >= model.available - most * (1 - model.resilience))
