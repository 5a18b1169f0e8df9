"""Two steps that several operators of the direct annealer share."""

from dataclasses import dataclass

from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    steps_a_decision: int = 200  # at an effort of 1
    resizings: int = 6  # of a forest's first sizes. Resizing may cycle, so it is capped.
    worth_repairing: float = 0.996  # an infeasible design is repaired if it costs less than this share of the best


PARAMETERS = Parameters()


def polished(work: Workspace, design: Design, temperature: float, effort: float, is_ramp: bool = False) -> Design:
    """Anneal the whole design, and then resize it. Return where the annealing ended."""
    model = work.model
    model.resizer.resized_repeatedly(design, work.offer, rounds=0)
    episode = Episode(effort * PARAMETERS.steps_a_decision * len(design))
    design = model.annealer.anneal(design, temperature, episode, work.offer, is_ramp=is_ramp)
    resized_and_repaired(work, design, rounds=2)
    return design


def resized_and_repaired(work: Workspace, design: Design, rounds: int = PARAMETERS.resizings) -> Design:
    """Resizing leaves a few small violations in a large network, and annealing would take long to find them all.

    Return the resized design as it was before the repair, which may overspend.
    """
    design = work.model.resizer.resized_repeatedly(design, work.offer, rounds)
    if work.problem.cost(design) < PARAMETERS.worth_repairing * min(work.search.best_cost, work.offered_cost):
        repaired = work.judge.repaired_on_model(design)
        if repaired is not None:
            work.offer(repaired)
    return design
