"""Lays out the levels of design-for-control, and gathers what is proven at them."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdnopt.problems.levels import Level
from wdnopt.results.archive import Front
from wdnopt.runtime.messages import Message

# The ends of the front: the least AZP at any resilience, and the greatest resilience at any AZP.
ANCHORS = (Level("azp", 0.0), Level("resilience", 0.0))

Outcome = Literal["accepted", "repaired", "rejected", "no solution"]


@dataclass(frozen=True)
class SolverReport(Message):
    """What an outside solver made of one level, and what EPANET made of its solution."""

    order: str
    level: float | None  # the least resilience or the most AZP; None is no constraint
    outcome: Outcome
    uncertified_solver_bound: float | None


def levels_along(front: Front, count: int, top_resilience: float) -> list[Level]:
    """`count` levels in each order, evenly between the front's ends. One in each order is no constraint at all.

    Without any point, the levels of resilience run up to `top_resilience`, the bound on it, and AZP has no range.
    """
    if not front:
        values = np.linspace(0, top_resilience, count, endpoint=False) if math.isfinite(top_resilience) else [0.0]
        return [*(Level("azp", float(value)) for value in values), ANCHORS[1]]
    lowest, *higher = np.unique(np.linspace(front.resilience[0], front.resilience[-1], count)).tolist()
    levels = [Level("azp", value) for value in (min(lowest, 0.0), *higher)]
    for azp_m in (*np.unique(np.linspace(front.azp_m[0], front.azp_m[-1], count))[:-1].tolist(), math.inf):
        best = front.best_for(Level("resilience", 0.0, azp_m))
        assert best is not None
        levels.append(Level("resilience", best.resilience, azp_m))
    return levels


def dealt(levels: list[Level], workers: int, are_priced: bool) -> list[list[Level]]:
    """Share levels out. Priced levels lend each other their bounds, so neighbours stay together; others take turns."""
    hands: list[list[Level]] = [[] for _ in range(workers)]
    of_azp = [level for level in levels if level.order == "azp"]
    starts = [level.resilience for level in of_azp]
    for number, level in enumerate(levels):
        place = max(int(np.searchsorted(starts, level.resilience, side="right")) - 1, 0)
        hands[place * workers // len(of_azp) if are_priced else number % workers].append(level)
    return [hand for hand in hands if hand]


def azp_bounds(proven: dict[Level, float]) -> list[tuple[float, float]]:
    """The least AZP, by rising level of resilience. A bound for one level holds for every higher one."""
    found = sorted((level.resilience, value) for level, value in proven.items() if level.order == "azp")
    highest = itertools.accumulate((value for _, value in found), max)
    return [(level, value) for (level, _), value in zip(found, highest, strict=True)]


def resilience_bounds(proven: dict[Level, float]) -> list[tuple[float, float]]:
    """The greatest resilience, by rising level of AZP. A bound for one level holds for every lower one.

    The other order helps too: no design reaches a resilience whose least AZP lies above the level.
    """
    found = sorted((level.azp_m, value) for level, value in proven.items() if level.order == "resilience")
    other_order = azp_bounds(proven)
    bounds = []
    least = math.inf
    for azp_m, value in reversed(found):
        out_of_reach = [resilience for resilience, bound in other_order if bound > azp_m and resilience > 0]
        least = min(least, value, *out_of_reach)
        if least < math.inf:
            bounds.append((azp_m, least))
    return bounds[::-1]
