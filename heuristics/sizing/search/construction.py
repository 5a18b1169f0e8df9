"""The first design, which should come within moments."""

import numpy as np

from wdnopt.files.network import Network
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.forests.fire_forests import FireForests
from wdnopt.heuristics.sizing.search.judges import suits_surrogate
from wdnopt.heuristics.sizing.search.operators.linear_search import LinearRestart, sizes_at
from wdnopt.heuristics.sizing.search.operators.polishing import resized_and_repaired
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.hydraulics.epanet.recorder import Recording
from wdnopt.hydraulics.newton.freezing import freezes_faithfully
from wdnopt.problems.sizing import Design

# All by trial.
_TEMPERATURE = 0.05  # of the brief cooling that takes back what a repair overspends
_WORK_A_DECISION = 300
_MOST_TANK_SHARE = 0.15  # in a new network. With more, the filling of the tanks decides the sizes.


def construct(work: Workspace, start: Design | None) -> Design:
    """Repair the given design, and one of the search's own making. Return the last that was tried.

    A renewal begins from the network as it stands, and a new network from the forest of shortest paths.
    """
    problem, judge = work.problem, work.judge
    is_new = is_mostly_new(problem)
    if start is not None:
        design = np.maximum(start, problem.smallest)
    else:
        design = sizes_at(problem, LinearRestart.first_size) if is_new else problem.smallest

    if is_new and not problem.fires and not judge.is_exact and not freezes_faithfully(problem.network):
        visit = judge.descent.repaired(design, tries=LinearRestart.repairs)
        design = design if visit is None else visit.design
        if visit is None or _tank_share(problem.network, visit.recording) > _MOST_TANK_SHARE:
            judge.distrust_model()  # no frozen period shows how a tank fills
            judge.descent.restart_from(visit)
            judge.fit_model_to(design)
            return design
    elif start is not None or not is_new:
        judge.record_or_repair(design)

    for reference in (design, problem.largest):
        if judge.model is None:
            judge.fit_model_to(reference)
    return design if judge.model is None or work.run.done else _built_on_model(work, design)


def _built_on_model(work: Workspace, design: Design) -> Design:
    problem, search = work.problem, work.search
    work.forget_offers()
    if is_mostly_new(problem) and suits_surrogate(problem) and problem.fires:
        design = work.model.surrogate.repaired(FireForests(work.model.surrogate, 1.0).first_guess())
    elif is_mostly_new(problem) and work.direct_suitability:
        design = resized_and_repaired(work, work.model.resizer.bare(work.model.forests.shortest_paths(0.0)))
    if suits_surrogate(problem):
        if search.best is not None and search.best_cost < work.offered_cost:
            design = np.maximum(search.best, problem.smallest)
        episode = Episode(_WORK_A_DECISION * len(design))
        design = work.model.surrogate.anneal(design, _TEMPERATURE, episode)
    candidate = design if work.offered is None else work.offered
    if problem.cost(candidate) < search.best_cost:
        work.judge.record_or_repair(candidate)
    return design


def _tank_share(network: Network, recording: Recording) -> float:
    """The part that tanks have in all the water that enters or leaves a tank or a reservoir."""
    flow_m3_s = recording.flow_m3_s[: len(recording.time_s)]
    outflow_m3_s = np.zeros((len(network.is_tank), len(flow_m3_s)))
    np.add.at(outflow_m3_s, network.start, flow_m3_s.T)
    np.subtract.at(outflow_m3_s, network.end, flow_m3_s.T)
    passed_m3 = np.abs(outflow_m3_s[:, :-1]) @ np.diff(recording.time_s)
    return float(passed_m3[network.is_tank].sum() / max(passed_m3[~network.is_junction].sum(), 1e-9))
