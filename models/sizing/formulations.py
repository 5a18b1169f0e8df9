"""The Pyomo formulations of sizing, and the way between their variables and designs."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.snapshots import has_storage
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.network import formulations as network_formulations
from wdnopt.models.network.domain import equations_of
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.network.formulations import (
    Formulation,
    check_size,
    formulate_pieces,
    formulate_system,
    is_relaxation,
)
from wdnopt.models.network.minlp import set_start
from wdnopt.models.sizing.energy_model import add_energy, cut_at_bends, power_values
from wdnopt.models.sizing.operated import rows
from wdnopt.models.sizing.operated.pieces import HeadRange, OperatedPieces, frozen_pieces, relaxed_pieces
from wdnopt.models.sizing.operated.reference_run import reference_run
from wdnopt.models.sizing.ratings import with_rules
from wdnopt.models.sizing.resilience_model import add_resilience
from wdnopt.models.sizing.rules_model import RULE_VARIABLES, add_ratings, add_rules, rule_values
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.scenarios import ScenarioKey
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

# Those that a design and its simulation determine.
STATE_VARIABLES = ("chosen", "in_use", "head", "flow", "loss", "law_flow", "uniformity", "power", *RULE_VARIABLES)
FIRST_FIRES = 4  # of a model that does not hold them all


@dataclass(frozen=True, eq=False)
class SizingFormulation(Formulation):
    name: str
    problem: SizingProblem  # with just the fires that the model holds
    reference: Design | None  # whose run tells how the network is operated, and which fires bind
    keys: list[ScenarioKey]  # by period, its first time and its load case
    needs: dict[int, HeadRange] = field(default_factory=dict)  # by piece of a valve
    is_operated: bool = False
    follows_tanks: bool = False


def formulate(
    problem: SizingProblem, name: str, reference: Design | None = None, most_fires: int | None = None
) -> SizingFormulation:
    """It holds every fire if it has room for them, and they are no more than `most_fires`. Otherwise it holds a few."""
    room = _room_for_fires(problem) if most_fires is None else min(most_fires, _room_for_fires(problem))
    held = problem
    if len(problem.fires) > room:
        tightest = tightest_fires(problem, _references(problem, reference)[0])[: min(room, FIRST_FIRES)]
        held = problem.with_fires(sorted(at for at, _ in tightest))
    formulation = _formulation(held, name, reference, fires_only=False)
    if held is not problem:
        formulation.model.doc = formulation.model.doc.replace(": exact", ": relaxation")
        formulation.model.doc += (
            f"; it holds the {len(held.fires)} tightest of {len(problem.fires):,} fires, and size adds any that fail"
        )
    return formulation


def formulate_fires(problem: SizingProblem, name: str, reference: Design | None) -> SizingFormulation:
    """The periods of the problem's fires, and no others."""
    return _formulation(problem, name, reference, fires_only=True)


def tightest_fires(problem: SizingProblem, design: Design) -> list[tuple[int, float]]:
    """The place of each fire, with its worst violation under the design, from the worst down."""
    violation = dict.fromkeys((fire.name for fire in problem.fires), -np.inf)
    with contextlib.suppress(UnsolvableError):
        for state in EpanetEvaluator(problem, Run(), always_afresh=True).states(design) if violation else ():
            if state.load_case in violation:
                violation[state.load_case] = float(state.all_violations.max())
    return sorted(enumerate(violation.values()), key=lambda fire: -fire[1])


def _pieces_a_period(problem: SizingProblem) -> int:
    """At least: one for each option of each link."""
    return len(problem.network.link_ids) - len(problem.pipes) + int(problem.option_count[problem.decision_of].sum())


def _room_for_fires(problem: SizingProblem) -> int:
    in_equations = sum(case.hydrant is not None for case in problem.scenarios)
    by_size = network_formulations.MAX_PIECES // (2 * _pieces_a_period(problem)) - len(problem.scenarios) + in_equations
    return min(in_equations, max(by_size, 1))


def _references(problem: SizingProblem, reference: Design | None) -> list[Design]:
    """The given design, the file's own pipes, and the largest."""
    own = own_pipes(problem)
    return [design for design in (reference, own and own.rounded_up, problem.largest) if design is not None]


def _formulation(problem: SizingProblem, name: str, reference: Design | None, fires_only: bool) -> SizingFormulation:
    system = build_system(problem)
    wanted = with_rules(problem, system)
    if fires_only:
        wanted = wanted.in_periods(sorted({system.period_of[fire.key] for fire in problem.fires}))
    try:
        plain = formulate_system(
            merge_parallel(wanted), name, problem.network.name, lambda *own: cut_at_bends(problem, *own)[0]
        )
        formulation = SizingFormulation(
            **vars(plain), name=name, problem=problem, reference=reference, keys=_keys(wanted)
        )
    except UnboundedError:
        check_size(_pieces_a_period(problem) * len(wanted.demand_m3_s), problem.network.name)
        if is_relaxation(name):
            formulation = _relaxed(problem, wanted, name, reference)
        else:
            formulation = _as_operated(problem, system, name, reference, fires_only)
    add_resilience(formulation)
    add_ratings(formulation.model, problem, formulation.system)
    if not fires_only:
        add_rules(formulation.model, problem)
        add_energy(formulation, problem, formulation.keys)
    return formulation


def _keys(system: System) -> list[ScenarioKey]:
    first = {period: key for key, period in reversed(system.period_of.items())}
    return [first[period] for period in range(len(first))]


def _relaxed(problem: SizingProblem, system: System, name: str, reference: Design | None) -> SizingFormulation:
    system = system.tolerant()
    formulation = _of_pieces(problem, system, relaxed_pieces(system), name, reference, _keys(system))
    rows.loosen_balances(model := formulation.model, system)
    if model.component("energy") is not None:
        model.del_component("energy")  # it takes the sources' heads and the demands as known
    if system.may_draw_less.any():
        model.del_component("inflow")
    if system.unmodelled:
        model.doc += f"; its {', '.join(system.unmodelled)} may do anything that the limits allow"
    return formulation


def _as_operated(
    problem: SizingProblem, system: System, name: str, reference: Design | None, fires_only: bool
) -> SizingFormulation:
    run = reference_run(problem, system, _references(problem, reference), fires_only)
    formulation = _of_pieces(problem, run.system, frozen_pieces(run.system, system.laws), name, reference, run.keys)
    model = formulation.model
    if follows_tanks := has_storage(problem.network) and not fires_only:
        rows.add_tanks(model, problem.network, run)
    if run.held:
        model.doc = model.doc.replace(": exact", ": approximation")
        model.doc += f"; {' and '.join(run.held)} are held as in EPANET's run of one design"
    return replace(formulation, follows_tanks=follows_tanks)


def _of_pieces(
    problem: SizingProblem,
    system: System,
    found: OperatedPieces | None,
    name: str,
    reference: Design | None,
    keys: list[ScenarioKey],
) -> SizingFormulation:
    if found is not None:
        pieces, origin = cut_at_bends(problem, system, found.pieces)
        needs = {piece: found.needs[old] for piece, old in enumerate(origin.tolist()) if old in found.needs}
        found = OperatedPieces(found.domain, pieces, needs)
    plain = formulate_pieces(system, name, problem.network.name, lambda _: found and (found.domain, found.pieces))
    assert found is not None
    rows.add_valve_settings(plain.model, plain.pieces, found.needs)
    formulation = SizingFormulation(**vars(plain), name=name, problem=problem, reference=reference, keys=keys)
    return replace(formulation, needs=found.needs, is_operated=True)


def chosen_design(model: Any, problem: SizingProblem) -> Design | None:
    """The design that the model's variables hold, if they choose one option for each decision."""
    taken = sorted(index for index, variable in model.chosen.items() if (variable.value or 0) > 0.5)
    if [decision for decision, _ in taken] != list(range(len(problem.option_count))):
        return None
    return np.array([option for _, option in taken], dtype=np.int64)


def _states_by_period(formulation: SizingFormulation, design: Design) -> list[State]:
    """Another design's run may take other steps than the model has. A period then gets the step that it lies in."""
    states = list(EpanetEvaluator(formulation.problem, Run()).states(design))
    by_name = {state.load_case: state for state in states}
    steps = [state for state in states if state.load_case is None]
    times_s = [state.time_s for state in steps]
    return [
        by_name[name] if name else steps[np.searchsorted(times_s, time_s, side="right") - 1]
        for time_s, name in formulation.keys
    ]


def simulated_state(formulation: SizingFormulation, design: Design) -> pyo.ConcreteModel:
    """A model of nothing but the state variables, which hold what EPANET finds under the design.

    The formulation's own variables are left alone, since some of them may be fixed.
    """
    model = formulation.model
    system = formulation.system
    state = pyo.ConcreteModel()
    states = _states_by_period(formulation, design)
    head_m = np.array([own.pressure_m for own in states]) + formulation.problem.network.elevation_m
    flow_m3_s = np.array([own.flow_m3_s for own in states]) if formulation.is_operated else None
    period_of = formulation.pieces.block // len(system.start)
    out_of_range = {
        piece
        for piece, (node, lowest, highest) in formulation.needs.items()
        if not lowest - TOLERANCE <= head_m[period_of[piece], node] <= highest + TOLERANCE
    }
    state.pieces = pyo.Set(initialize=range(len(formulation.pieces.block)))
    state.chosen = pyo.Var(list(model.chosen))
    state.head = pyo.Var(list(model.head), bounds=(head_m.min(), head_m.max()))
    state.in_use, state.flow, state.loss = (pyo.Var(state.pieces) for _ in range(3))
    state.law_flow = pyo.Var(state.pieces, domain=pyo.NonNegativeReals)
    for piece, variable in getattr(model, "law_flow", {}).items():
        state.law_flow[piece].setlb(variable.lb)
    true_equations = equations_of(system, list(range(len(head_m))))  # the formulation's may have fitted laws
    set_start(state, true_equations, formulation.pieces, design, head_m, flow_m3_s, out_of_range)
    uniform = system.resilience.pipes.uniformity(design).tolist() if system.resilience else []
    state.uniformity = pyo.Var(range(len(uniform)), initialize=dict(enumerate(uniform)))
    powers = power_values(formulation, formulation.problem, state)
    for name, values in (rule_values(formulation.problem, design) | {"power": powers}).items():
        every = {index: values.get(index, 0) for index in getattr(formulation.model, name, ())}
        state.add_component(name, pyo.Var(list(every), initialize=every))
    return state


def warm_start(formulation: SizingFormulation, design: Design) -> None:
    """Give the design's state to the formulation's variables, but for those that are fixed."""
    state = simulated_state(formulation, design)
    for name in STATE_VARIABLES:
        for index, variable in getattr(formulation.model, name, {}).items():
            if not variable.fixed:
                variable.set_value(state.component(name)[index].value, skip_validation=True)


def exclude(model: Any, design: Design) -> None:
    """Cut off this design and no other."""
    if model.component("excluded") is None:
        model.excluded = pyo.ConstraintList()
    model.excluded.add(sum(model.chosen[index] for index in enumerate(design.tolist())) <= len(design) - 1)
