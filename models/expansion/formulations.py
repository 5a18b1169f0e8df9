"""The Pyomo formulation of expansion, for export."""

import pyomo.environ as pyo

from wdnopt.errors import InputError
from wdnopt.models.expansion.cutting import CuttingPlanes
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.run import Run

NAME = "milp"


def formulate_expansion(problem: ExpansionProblem, name: str) -> pyo.ConcreteModel:
    """RELAXATION: the cut model with its first covers. The rest are found only by solving it again and again."""
    if name != NAME:
        raise InputError(f'expansion has no model "{name}". Its only model is {NAME}.')
    planes = CuttingPlanes(PlanChecker(problem, Run()))
    if not planes.add_first_covers():
        raise InputError(f"{problem.network.name}: no plan can meet the limits. Solve the problem to see why.")
    planes.model.doc = f"{NAME}: relaxation; its optimum is a lower bound, and its plan may break the limits"
    return planes.model
