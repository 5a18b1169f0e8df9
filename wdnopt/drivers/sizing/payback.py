"""Sets a design of least life cost beside a leaner one: what is left of it after every single saving in building."""

from dataclasses import replace

from wdnopt.heuristics.sizing.reduction import Reduction
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import cost_of_energy
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.payback import Payback
from wdnopt.runtime.run import Run

# The work is counted, so that a run repeats. It takes about a second.
_MOST_STATES = 12_000
_LINKS_A_STATE = 300  # so many links double the time of one


def payback(problem: SizingProblem, design: Design) -> Payback | None:
    """None where no leaner design is found, or where this one does not pay within the study's years."""
    if (energy := problem.energy) is None:
        return None
    states = (len(problem.network.periods.time_s) + len(problem.cases)) * (1 + len(problem.pipes) / _LINKS_A_STATE)
    reduction = Reduction(replace(problem, energy=None), design)
    evaluator = EpanetEvaluator(problem, Run(), always_afresh=True)
    reduction.run(evaluator.is_feasible, lambda: reduction.trials >= _MOST_STATES / states)
    dearer = problem.cost(design) - problem.cost(reduction.design)
    saving = (cost_of_energy(problem, reduction.design) - cost_of_energy(problem, design)) / energy.worth
    years = next((years for years in range(1, energy.years + 1) if saving * energy.worth_of(years) >= dearer), None)
    return Payback(dearer, saving, years) if years and dearer > 0 else None
