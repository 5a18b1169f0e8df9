"""Solves and writes Pyomo models."""

import itertools
import logging
import math
import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically

_FORMATS = (".lp", ".mps", ".nl")
_LONGEST_S = 1e9  # solvers refuse an infinite time limit
_ALIASES = {"scip": "scip_direct"}
_WARM_START_OPTIONS = ("warmstart_discrete_vars", "warmstart")
# Pyomo cannot be asked what a solver takes. These take linear models, or convex quadratic ones at most.
_LINEAR_SOLVERS = {"cbc", "cplex", "cuopt", "glpk", "highs", "mosek", "sas"}


def check_solver(name: str, *, nonlinear: bool) -> None:
    """Refuse a solver that is not installed, or that takes only linear models when the model is nonlinear."""
    if not isinstance(name, str):
        raise InputError(f"solver is {name!r}. Give the name of a solver, such as scip or highs.")
    if nonlinear and _LINEAR_SOLVERS & set(name.split("_")):  # as in appsi_highs and cplex_direct
        raise InputError(
            f'solver "{name}" takes only linear models, and this model is nonlinear. '
            "Name a nonlinear solver, such as scip, or a linear model, such as polyhedral."
        )
    _check_installed(name)


def _check_installed(name: str) -> None:
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    if not pyo.SolverFactory(_ALIASES.get(name, name)).available(exception_flag=False):
        remedy = 'Install the extra: pip install "wdnopt[scip]".' if name == "scip" else "Install it, or name another."
        raise InputError(f'solver "{name}" is not available to Pyomo. {remedy}')


def is_linear(model: pyo.ConcreteModel) -> bool:
    """Whether it has only linear constraints and objectives. A special ordered set is not one."""
    rows = (row.body for row in model.component_data_objects(pyo.Constraint, active=True))
    objectives = (objective.expr for objective in model.component_data_objects(pyo.Objective, active=True))
    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        return False
    return all(pyo.polynomial_degree(expression) in (0, 1) for expression in itertools.chain(objectives, rows))


def solve(
    model: pyo.ConcreteModel, name: str, seconds: float, warm: bool, gap: float | None = None
) -> tuple[bool, float]:
    """Load the best solution into the model. Return whether there is one, and the solver's own, uncertified bound.

    The bound is plus infinity if the solver finds the model infeasible. Not every solver takes a `gap`.
    """
    _check_installed(name)
    for variable in model.component_data_objects(pyo.Var) if warm else ():
        if variable.value is None and variable.is_integer():  # SCIP's interface wants a value for each
            variable.set_value(0, skip_validation=True)
    name = _ALIASES.get(name, name)
    if name in SolverFactory:  # Pyomo's newer interface; the other solvers have only the older one
        solver: Any = SolverFactory(name)
        wanted = dict.fromkeys(_WARM_START_OPTIONS, warm) | {"rel_gap": gap, "time_limit": min(seconds, _LONGEST_S)}
        options = {option: value for option, value in wanted.items() if option in solver.config}
        results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options)
        if results.termination_condition == TerminationCondition.provenInfeasible:
            return False, math.inf
        if found := results.incumbent_objective is not None:
            results.solution_loader.load_vars()
        return found, -math.inf if results.objective_bound is None else results.objective_bound
    solver = pyo.SolverFactory(name)
    options = {"warmstart": True} if warm and solver.warm_start_capable() else {}
    results = solver.solve(model, timelimit=max(int(min(seconds, _LONGEST_S)), 1), load_solutions=False, **options)
    if found := len(results.solution) > 0:
        model.solutions.load_from(results)
    return found, float(results.problem.lower_bound)


def write_model(model: pyo.ConcreteModel, path: Path, linear: bool) -> None:
    if path.suffix not in _FORMATS:
        raise InputError(f"{path}: unknown format. End the name in {', '.join(_FORMATS)}.")
    if not linear and path.suffix != ".nl":
        raise InputError(f"{path}: this format cannot hold a nonlinear model. End the name in .nl.")
    with tempfile.TemporaryDirectory(prefix="wdnopt-") as folder:
        draft = Path(folder, "model" + path.suffix)
        model.write(str(draft), io_options={"symbolic_solver_labels": path.suffix != ".nl"})
        write_atomically(path, draft.read_bytes())
