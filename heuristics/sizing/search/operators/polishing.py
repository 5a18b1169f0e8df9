"""Two steps that several operators of the direct annealer share."""

from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design

# All by trial.
_STEPS_A_DECISION = 200  # at an effort of 1
_RESIZINGS = 6  # of a forest's first sizes. Resizing may cycle, so it is capped.
_WORTH_REPAIRING = 0.996  # an infeasible design is repaired if it costs less than this share of the best


def polished(work: Workspace, design: Design, temperature: float, effort: float, is_ramp: bool = False) -> Design:
    """Anneal the whole design, and then resize it. Return where the annealing ended."""
    model = work.model
    model.resizer.resized_repeatedly(design, work.offer, rounds=0)
    episode = Episode(effort * _STEPS_A_DECISION * len(design))
    design = model.annealer.anneal(design, temperature, episode, work.offer, is_ramp=is_ramp)
    resized_and_repaired(work, design, rounds=2)
    return design


def resized_and_repaired(work: Workspace, design: Design, rounds: int = _RESIZINGS) -> Design:
    """Resizing leaves a few small violations in a large network, and annealing would take long to find them all.

    Return the resized design as it was before the repair, which may overspend.
    """
    design = work.model.resizer.resized_repeatedly(design, work.offer, rounds)
    if work.problem.cost(design) < _WORTH_REPAIRING * min(work.search.best_cost, work.offered_cost):
        repaired = work.judge.repaired_on_model(design)
        if repaired is not None:
            work.offer(repaired)
    return design
