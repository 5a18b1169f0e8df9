"""What a design does to the pipes in the ground, as a result states it."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from wdnopt.problems.options import BUILD, DUPLICATE, LEAVE
from wdnopt.problems.sizing import Design, SizingProblem


class Treatment(TypedDict):
    action: Literal["replace", "duplicate", "clean"]
    diameter_mm: float  # of the new pipe, or of the cleaned one
    twin: NotRequired[str]  # the id of the new pipe beside it
    material: NotRequired[str]  # the name of the catalogue's row


def treatments(problem: SizingProblem, design: Design) -> dict[str, Treatment]:
    """By the id of each existing pipe that does not stay as it is."""
    options = problem.options
    row_of = {problem.network.link_ids[pipe]: row for row, pipe in enumerate(problem.pipes)}
    twins = set(problem.twins.values())
    found = {}
    for name, row in row_of.items():
        option = design[problem.decision_of[row]]
        if name in twins or (action := options.action[row, option]) in (BUILD, LEAVE):
            continue
        new = row_of[problem.twins[name]] if action == DUPLICATE else row
        found[name] = Treatment(action=action, diameter_mm=round(1000 * float(options.diameter_m[new, option]), 6))
        if action == DUPLICATE:
            found[name]["twin"] = problem.twins[name]
        if material := options.material[new, option]:
            found[name]["material"] = material
    return found
