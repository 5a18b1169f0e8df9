"""The Pyomo formulations of sizing, and the way between their variables and designs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.errors import InputError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.network.domain import equations_of
from wdnopt.models.network.formulations import MAX_PIECES, Formulation, formulate_system
from wdnopt.models.network.minlp import set_start
from wdnopt.models.sizing.resilience_model import add_resilience
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

# Those that a design and its simulation determine.
STATE_VARIABLES = ("chosen", "in_use", "head", "flow", "loss", "law_flow", "uniformity")


def formulate(problem: SizingProblem, name: str) -> Formulation:
    _check_fires(problem)
    formulation = formulate_system(merge_parallel(build_system(problem)), name, problem.network.name)
    add_resilience(formulation)
    return formulation


def _check_fires(problem: SizingProblem) -> None:
    """A model has every fire or is refused. Each takes about a piece for each option of each link."""
    pieces = len(problem.network.link_ids) - len(problem.pipes) + problem.option_count[problem.decision_of].sum()
    most = min(sum(case.hydrant is not None for case in problem.scenarios), max(MAX_PIECES // pieces, 1))
    if len(problem.fires) > most:
        raise InputError(
            f"{problem.network.name}: a model needs a copy of the network for each of the {len(problem.fires):,} "
            f"hydrants, and has room for {most:,}. List fewer hydrants, or use --method hybrid, which covers them all."
        )


def chosen_design(model: Any, problem: SizingProblem) -> Design | None:
    """The design that the model's variables hold, if they choose one option for each decision."""
    taken = sorted(index for index, variable in model.chosen.items() if (variable.value or 0) > 0.5)
    if [decision for decision, _ in taken] != list(range(len(problem.option_count))):
        return None
    return np.array([option for _, option in taken], dtype=np.int64)


def simulated_state(problem: SizingProblem, formulation: Formulation, design: Design) -> pyo.ConcreteModel:
    """A model of nothing but the state variables, which hold what EPANET finds under the design.

    The formulation's own variables are left alone, since some of them may be fixed.
    """
    model = formulation.model
    system = formulation.system
    state = pyo.ConcreteModel()
    head_m = np.empty_like(system.min_head_m)
    for period in EpanetEvaluator(problem, Run()).states(design):
        head_m[system.period_of[period.key]] = period.pressure_m + problem.network.elevation_m
    state.pieces = pyo.Set(initialize=range(len(formulation.pieces.block)))
    state.chosen = pyo.Var(list(model.chosen))
    state.head = pyo.Var(list(model.head), bounds=(head_m.min(), head_m.max()))
    state.in_use, state.flow, state.loss = (pyo.Var(state.pieces) for _ in range(3))
    state.law_flow = pyo.Var(state.pieces, domain=pyo.NonNegativeReals)
    for piece, variable in getattr(model, "law_flow", {}).items():
        state.law_flow[piece].setlb(variable.lb)
    true_equations = equations_of(system, list(range(len(head_m))))  # the formulation's may have fitted laws
    set_start(state, true_equations, formulation.pieces, design, head_m)
    uniform = system.resilience.pipes.uniformity(design).tolist() if system.resilience else []
    state.uniformity = pyo.Var(range(len(uniform)), initialize=dict(enumerate(uniform)))
    return state


def warm_start(problem: SizingProblem, formulation: Formulation, design: Design) -> None:
    """Give the design's state to the formulation's variables, but for those that are fixed."""
    state = simulated_state(problem, formulation, design)
    for name in STATE_VARIABLES:
        for index, variable in getattr(formulation.model, name, {}).items():
            if not variable.fixed:
                variable.set_value(state.component(name)[index].value, skip_validation=True)


def exclude(model: Any, design: Design) -> None:
    """Cut off this design and no other."""
    if model.component("excluded") is None:
        model.excluded = pyo.ConstraintList()
    model.excluded.add(sum(model.chosen[index] for index in enumerate(design.tolist())) <= len(design) - 1)
