"""Parts a plan into phases, each within a budget, so that the most failures are cured soonest."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Ints
from wdnopt.drivers.questions.assessment import GivenDesign, assessment
from wdnopt.errors import InputError, counted, listing
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.graphs import link_graph
from wdnopt.heuristics.phasing import Choice, Harm, Phasing
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.problems.drawn_designs import drawing_of
from wdnopt.problems.held_designs import design_with, pipes_of
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.assessment import Phase, PhasesResult, Worsening
from wdnopt.results.rows.numbers import money
from wdnopt.runtime.run import Run
from wdnopt.verification.failures import BROKEN_RUN, Failure, FailureLog
from wdnopt.verification.inspection import inspect_design

_HALF_SEVERE = 5.0  # a failure by so much, in its limit's own unit, has half the greatest severity
_UNSOUND_RUN = 10**6  # failures: a run that ends early hides all that would have followed
_NOTABLY_WORSE = 0.01  # in a limit's unit
_ROUNDS = 3  # of choosing, each with the fires that the last choice broke
_CUT_SHORT = "Time ran out before every exchange of works had been tried, so a better order may exist."


class _Stage(NamedTuple):
    """The network once some works are done."""

    design: Design
    failures: tuple[Failure, ...]


def phased(problem: SizingProblem, plan: GivenDesign, budgets: Sequence[float], time_limit: float) -> PhasesResult:
    began = time.monotonic()
    if plan.unpriced:
        raise InputError(
            f"{plan.name}: no price list has {listing(plan.unpriced)}, so no budget can hold that. Use listed sizes."
        )
    works = _Works(problem, plan)
    last = start = works.stage(works.start)
    if works.cost(works.is_forced) > budgets[0]:
        raise InputError(
            f"budgets: the first, {money(budgets[0])}, is less than the {money(works.cost(works.is_forced))} of the "
            "pipes that are sized and not optional. The network cannot run without those, so raise that budget."
        )
    phases, files, warnings = [], {}, []
    if (dearest := max(map(works.cost, works.left(works.start)))) > max(budgets):
        warnings.append(
            f"The dearest site costs {money(dearest)}, which is more than any budget. A site is never parted, so "
            "any such site waits for the last phase."
        )
    for number, budget in enumerate([*budgets, None], 1):
        forced = works.is_forced & (number == 1)
        if number > 1 and not works.left(last.design):
            break
        if budget is None:
            stage = works.stage(works.planned)
        else:
            share_s = (began + time_limit - time.monotonic()) / (len(budgets) - number + 1)
            stage = works.best_stage(last, budget - works.cost(forced), time.monotonic() + share_s)
        files[name := f"phase-{number}.inp"] = works.problem.design_file(stage.design)
        phases.append(works.phase(budget, forced | (stage.design != last.design), last, stage, name))
        warnings += _warnings(number, phases[-1], problem)
        last = stage

    more = {"phases": tuple(phases), "failures_at_start": len(start.failures), "_files": files, "method": "phases"}
    result = assessment(problem, plan, PhasesResult, seconds=time.monotonic() - began, **more)
    notes = [_CUT_SHORT] if works.is_cut_short else []
    return _with_phase_numbers(replace(result, warnings=(*warnings, *result.warnings), notes=(*result.notes, *notes)))


class _Works:
    """A *work* is what has to be built together: a site, with any others that share a decision with it, or a pump.

    `start` has each existing pipe as it stands, and each optional one unbuilt. Any other sized pipe is as planned.
    """

    def __init__(self, problem: SizingProblem, plan: GivenDesign) -> None:
        self.problem, self.start = _with_start(problem, plan)
        self.planned = design_with(self.problem, pipes_of(plan.problem, plan.design), str(plan.name))
        self.is_forced = self.start == self.planned  # by decision
        self.is_cut_short = False
        self._work_of = self._works(problem)
        if self.is_forced.all():
            raise InputError(
                f"{plan.name}: has no works on existing or optional pipes, and no new pump, so there is nothing to "
                "put into phases. List the pipes that are in the ground under [[existing]]."
            )

    def _works(self, stated: SizingProblem) -> Ints:
        """By decision, a number that those of one work share. The graph joins each to its nodes and to its group."""
        problem, network = self.problem, self.problem.network
        count, nodes = len(self.start), len(network.node_ids)
        group_of = dict(zip(np.array(stated.network.link_ids)[stated.pipes], stated.decision_of, strict=True))
        rows = np.flatnonzero(~self.is_forced[problem.decision_of] & ~problem.options.is_twin)
        pipes = problem.pipes[rows]
        groups = np.array([nodes + group_of[network.link_ids[pipe]] for pipe in pipes], dtype=np.int64)
        others = count + np.concatenate([network.start[pipes], network.end[pipes], groups])
        graph = link_graph(np.tile(problem.decision_of[rows], 3), others, count + nodes + len(stated.option_count))
        return connected_components(graph, directed=False)[1][:count]

    def left(self, design: Design) -> list[Bools]:
        """The decisions of each work that is still to be done."""
        return [self._work_of == work for work in np.unique(self._work_of[design != self.planned])]

    def cost(self, decisions: Bools) -> float:
        """Of building them as planned, with their sites."""
        of_sites = self.problem.rules.cost_of_sites(np.where(decisions, self.planned, self.start))
        return float(self.problem.decision_costs(self.planned)[decisions].sum()) + of_sites

    def stage(self, design: Design) -> _Stage:
        return _Stage(design, inspect_design(self.problem, design).failures)

    def best_stage(self, last: _Stage, budget: float, until: float) -> _Stage:
        """The choice is made on the fires that fail, and then checked on all."""
        left = self.left(last.design)
        costs = [self.cost(decisions) for decisions in left]
        failing = {failure.scenario for failure in last.failures}

        def design_after(choice: Choice) -> Design:
            design = last.design.copy()
            for work in choice:
                design[left[work]] = self.planned[left[work]]
            return design

        def must_stop() -> bool:
            self.is_cut_short |= (is_late := time.monotonic() > until)
            return is_late

        stages = []
        for _ in range(_ROUNDS):
            part = self.problem.with_fires(at for at, fire in enumerate(self.problem.fires) if fire.name in failing)
            choice = Phasing(costs, budget, _harm_in(part, design_after), must_stop).best()
            stages.append(self.stage(design_after(choice)))
            broken = {failure.scenario for failure in stages[-1].failures if failure.hydrant}
            if broken <= failing or must_stop():
                break
            failing |= broken
        return min(stages, key=lambda stage: _harm(stage.failures))

    def phase(self, budget: float | None, decisions: Bools, last: _Stage, stage: _Stage, file: str) -> Phase:
        problem = self.problem
        is_work = decisions & (~self.is_forced | (problem.decision_costs(self.planned) > 0))
        pipes = problem.pipes[is_work[problem.decision_of] & ~problem.options.is_twin]
        pumps = [choice.pump for at, choice in enumerate(problem.pumps, problem.pipe_decisions) if is_work[at]]
        return Phase(
            budget=budget,
            cost=round(self.cost(decisions), 6),
            pipes=tuple(problem.network.link_ids[pipe] for pipe in pipes),
            failures=len(stage.failures),
            file=file,
            pumps=tuple(pumps),
            worse=_worsened(last.failures, stage.failures),
        )


def _with_start(problem: SizingProblem, plan: GivenDesign) -> tuple[SizingProblem, Design]:
    """The plan's problem, loosened so that it holds the network before any work too, and that design."""
    loosened = plan.problem
    options = loosened.options
    rows = np.flatnonzero(options.is_sized).tolist()
    unbuilt = (options.diameter_m == 0).argmax(axis=1)
    sized = np.where(options.is_optional, unbuilt, plan.design[loosened.decision_of])
    edits = {loosened.network.link_ids[loosened.pipes[row]]: loosened.edit(row, sized[row]) for row in rows}
    wider, held, _ = drawing_of(loosened, read_network(loosened.own_file.with_pipes(edits)))
    planned = pipes_of(loosened, plan.design)
    held |= {name: planned[name] for name in edits if held[name].diameter_m}  # with their materials
    return wider, design_with(wider, held, problem.network.name)


def _harm_in(problem: SizingProblem, design_after: Callable[[Choice], Design]) -> Callable[[Choice], Harm]:
    """The network stays open in EPANET, which is several times as quick as writing each design's file."""
    evaluator = EpanetEvaluator(problem, Run(), always_afresh=True)

    def harm_after(choice: Choice) -> Harm:
        log, unsound = FailureLog(problem.network, problem.cases), dict[Scenario, str]()
        try:
            for state in evaluator.states(design_after(choice), unsound):
                log.record(state)
        except UnsolvableError:
            log.record_broken_run()
        log.record_unsound(unsound)
        return _harm(log.failures())

    return harm_after


def _harm(failures: Sequence[Failure]) -> Harm:
    if BROKEN_RUN in failures:
        return Harm(_UNSOUND_RUN, 0.0)
    amounts = [math.inf if own.by is None else own.by for own in failures]
    return Harm(len(failures), sum(1 - _HALF_SEVERE / (amount + _HALF_SEVERE) for amount in amounts))


def _worsened(before: Sequence[Failure], after: Sequence[Failure]) -> tuple[Worsening, ...]:
    """The new failures come first, and then those that have grown most."""
    by_before = {failure._key: failure.by for failure in before}
    new = [Worsening(own, None) for own in after if own._key not in by_before]
    rises = [((own.by or 0.0) - was, Worsening(own, was)) for own in after if (was := by_before.get(own._key))]
    return (*new, *(own for rise, own in sorted(rises, key=lambda pair: -pair[0]) if rise > _NOTABLY_WORSE))


def _warnings(number: int, phase: Phase, problem: SizingProblem) -> list[str]:
    found = []
    if phase.worse:
        worst = phase.worse[0]._described(problem.study.units)
        found.append(f"Phase {number} adds or worsens {counted(len(phase.worse), 'failure')}, most of all in {worst}.")
    if not phase.pipes and not phase.pumps:
        found.append(f"Phase {number} is empty, since no whole site fits its budget without doing harm.")
    return found


def _with_phase_numbers(result: PhasesResult) -> PhasesResult:
    """Give each work's row its phase, and each phase its sites."""
    phase_of = {pipe: number for number, phase in enumerate(result.phases, 1) for pipe in phase.pipes}
    phase_of |= {link.twin: phase_of[link.id] for link in result.links if link.twin}
    links = tuple(replace(link, phase=phase_of.get(link.id)) for link in result.links)
    sites = [{link.site for link in links if link.site and link.phase == at + 1} for at in range(len(result.phases))]
    phases = tuple(replace(phase, sites=tuple(sorted(own))) for phase, own in zip(result.phases, sites, strict=True))
    return replace(result, links=links, phases=phases)
