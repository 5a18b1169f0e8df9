"""The first design, which should come within moments."""

import numpy as np

from wdnopt.heuristics.cooling import Episode
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.forests.fire_forests import FireForests
from wdnopt.heuristics.sizing.search.judges import suits_surrogate
from wdnopt.heuristics.sizing.search.operators.linear_search import LinearRestart
from wdnopt.heuristics.sizing.search.operators.polishing import resized_and_repaired
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.hydraulics.newton.freezing import freezes_faithfully
from wdnopt.problems.sizing import Design

_TEMPERATURE, _WORK_A_DECISION = 0.05, 300  # of the brief cooling that takes back what a repair overspends; by trial


def construct(work: Workspace, start: Design | None) -> Design:
    """Repair the given design, and one of the search's own making. Return the last that was tried.

    A renewal begins from the network as it stands, and a new network from the forest of shortest paths.
    """
    problem, judge, search = work.problem, work.judge, work.search
    is_new = is_mostly_new(problem)
    middle = (problem.smallest + problem.largest) // 2
    design = np.maximum(start, problem.smallest) if start is not None else middle if is_new else problem.smallest
    if is_new and not problem.fires and not judge.is_exact and not freezes_faithfully(problem.network):
        design = LinearRestart().descended(
            work, start
        )  # the filling of the tanks decides, which no frozen period shows
        judge.fit_model_to(design)
        return design

    for reference in (design, middle, problem.largest):
        if judge.model is None:
            judge.fit_model_to(reference)
    if start is not None or not is_new:
        judge.settle(design)
    if judge.model is None or work.run.done:
        return design

    work.forget_offers()
    if is_new and suits_surrogate(problem) and problem.fires:
        design = work.model.surrogate.repaired(FireForests(work.model.surrogate, 1.0).first_guess())
    elif is_new and work.direct_suitability:
        design = resized_and_repaired(work, work.model.resizer.bare(work.model.forests.shortest_paths(0.0)))
    if suits_surrogate(problem):
        if search.best is not None and search.best_cost < work.offered_cost:
            design = np.maximum(search.best, problem.smallest)
        design = work.model.surrogate.anneal(design, _TEMPERATURE, Episode(_WORK_A_DECISION * len(design)))
    candidate = design if work.offered is None else work.offered
    if problem.cost(candidate) < search.best_cost:
        judge.settle(candidate)
    return design
