"""Fires of one rule differ only in their hydrants, so the equations need just one period for each rule."""

from dataclasses import replace

from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import SizingProblem

_FEW_FIRES = 12  # so many cost a search little as periods of their own. By trial.


def has_many_fires(problem: SizingProblem, most: int = _FEW_FIRES) -> bool:
    """Whether there are more than `most`, or more than the problem's equations hold.

    The methods for many fires know nothing of resilience. Under a limit on it, every fire that can be a period is one.
    """
    most = len(problem.fires) if problem.resilience.at_least else most
    held = sum(scenario.hydrant is not None for scenario in problem.scenarios)
    return len(problem.fires) > min(most, held)


def rules_of_fires(problem: SizingProblem) -> list[Scenario]:
    """By fire, its load case with the hydrant shut. The fires of one rule share that object."""
    rules: dict[tuple, Scenario] = {}
    keys = [(fire.base, fire.limits) for fire in problem.fires]
    for key, fire in zip(keys, problem.fires, strict=True):
        if key not in rules:
            rules[key] = replace(fire, hydrant=None)
    return [rules[key] for key in keys]


def with_hydrants_shut(problem: SizingProblem) -> SizingProblem:
    """The problem with one more load case for each rule, in place of its fires."""
    if not problem.fires:
        return problem
    return replace(problem, load_cases=(*problem.load_cases, *dict.fromkeys(rules_of_fires(problem))), fires=())
