"""Which fire, load case or period decides each pipe: the one that breaks most with the next cheaper option.

That takes a whole verification for each pipe. Where the budget is too small for it, only the likely scenarios are
tried, from the greatest saving down. Beyond that, the likeliest is named without a trial.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.limits import MIN_PRESSURE
from wdnopt.problems.scenarios import Scenario, ScenarioKey
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.explain.trials import Trials
from wdnopt.verification.inspection import Margin, inspect_design, keep_worst
from wdnopt.verification.traces import Traces

_OPENING_SOLVES = 30  # writing and opening a file costs about as much
_MOST_LIKELY = 8  # scenarios for one decision


class Decider(NamedTuple):
    """What goes wrong where one decision takes the option `instead`. `tried` says in which scenarios."""

    instead: int
    tried: Literal["all", "likely", "none"]
    scenario: ScenarioKey | None = None  # None where nothing that was tried breaks a limit
    margin: Margin | None = None
    is_unsound: bool = False  # EPANET finds no sound state
    breaks_rule: bool = False  # one of building
    dearer_by: float = 0.0  # where every limit is met, but energy or sites cost more than the option saves


def deciders(problem: SizingProblem, design: Design, traces: Traces) -> dict[int, Decider]:
    """By decision, for those that have a cheaper option below their own. `traces` are from its verification."""
    cheaper = problem.next_cheaper(design)
    ruled = {
        decision: Decider(cheaper.pop(decision), "all", breaks_rule=True)
        for decision in list(cheaper)
        if problem.rules.broken(_with(design, decision, cheaper[decision]))
    }
    likely = _likely_scenarios(problem, cheaper, traces)
    found = {decision: Decider(option, "none", likely[decision][0]) for decision, option in cheaper.items()}
    file = problem.network.file.with_pipes(problem.edits(design))  # it has every twin, so that any can be opened
    with Project(file) as project:
        trials = Trials(project, problem.network)
        whole_run = trials.solves_in_a_run(problem.cases) + _OPENING_SOLVES
        if len(found) * whole_run > trials.solves_left:
            fits = np.cumsum([len(likely[decision]) for decision in found]) <= trials.solves_left
            chosen = {decision: likely[decision] for decision in list(found)[: fits.sum()]}
            found |= _try_likely(problem, design, cheaper, chosen, trials)
    undecided = [decision for decision, own in found.items() if not (own.margin or own.is_unsound)]
    for decision in undecided[: max(trials.solves_left, 0) // whole_run]:
        found[decision] = _try_all(problem, design, decision, cheaper[decision])
    return found | ruled


def _try_all(problem: SizingProblem, design: Design, decision: int, option: int) -> Decider:
    trial = _with(design, decision, option)
    verdict = inspect_design(problem, trial).verification
    if verdict.passed:
        return Decider(option, "all", dearer_by=max(life_cost(problem, trial) - life_cost(problem, design), 0.0))
    return _worst(verdict.margins, Decider(option, "all", is_unsound=bool(verdict.faults)))


def _likely_scenarios(problem: SizingProblem, decisions: Iterable[int], traces: Traces) -> dict[int, list[ScenarioKey]]:
    keys: dict[int, list[ScenarioKey]] = {decision: [] for decision in decisions}
    for pipe, decision in zip(problem.pipes.tolist(), problem.decision_of.tolist(), strict=True):
        if decision in keys and (name := problem.network.link_ids[pipe]) in traces.network.link_index:
            keys[decision] += traces.likely_to_decide(name)
    tightest = traces.tightest
    return {decision: list(dict.fromkeys([*own, tightest]))[:_MOST_LIKELY] for decision, own in keys.items()}


def _try_likely(
    problem: SizingProblem,
    design: Design,
    cheaper: dict[int, int],
    likely: dict[int, list[ScenarioKey]],
    trials: Trials,
) -> dict[int, Decider]:
    """The trials go by time, so that EPANET runs up to each time once. Those runs may overdraw the budget by half."""
    cases = {case.name: case for case in problem.cases}
    overdraft = trials.solves_left // 2
    todo = [
        (cases[name] if name else Scenario(time_s, problem.limits), decision)
        for decision, keys in likely.items()
        for time_s, name in keys
    ]
    worst: dict[int, dict[str, Margin]] = {}
    found: dict[int, Decider] = {}
    for scenario, decision in sorted(todo, key=lambda pair: (pair[0].closed, pair[0].time_s, pair[0].base)):
        if trials.solves_left < -overdraft:
            break
        option = cheaper[decision]
        rows = np.flatnonzero(problem.decision_of == decision).tolist()
        if scenario.name is None or problem.options.has_ratings:
            own = problem.limits_under(_with(design, decision, option), problem.network)
            limits = replace(scenario.limits, rating_m=own.rating_m) if scenario.name else own
            scenario = replace(scenario, limits=limits)
        changes = {
            int(problem.pipes[row]): (problem.edit(row, option), problem.edit(row, design[decision])) for row in rows
        }
        found.setdefault(decision, Decider(option, "likely"))
        if state := trials.state(scenario, changes):
            keep_worst(worst.setdefault(decision, {}), state, problem.network)
        else:
            found[decision] = Decider(option, "likely", scenario.key, is_unsound=True)
    return {decision: _worst(worst.get(decision, {}).values(), own) for decision, own in found.items()}


def _with(design: Design, decision: int, option: int) -> Design:
    return np.where(np.arange(len(design)) == decision, option, design)


def _worst(margins: Iterable[Margin], otherwise: Decider) -> Decider:
    """Limits in different units cannot be compared, so a lack of pressure goes before any other violation."""
    broken = [margin for margin in margins if margin._is_broken]
    if not broken:
        return otherwise
    worst = min(broken, key=lambda margin: (margin.limit != MIN_PRESSURE.key, margin.margin))
    return otherwise._replace(scenario=(worst.time_s, worst.load_case), margin=worst, is_unsound=False)
