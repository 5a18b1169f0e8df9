"""The whole cost of a design, which is what sizing minimises: what it costs to build, and its pumps' energy.

The energy is EPANET's own, in a run of the design's very file. So a design has one cost, whoever asks.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.pump_power import costs_of_a_kw
from wdnopt.problems.sizing import Design, SizingProblem

_MOST_BYTES = 20e6  # of the designs whose energy is remembered, for each problem
_known = WeakKeyDictionary[SizingProblem, dict[bytes, float]]()


def life_cost(problem: SizingProblem, design: Design) -> float:
    """Infinite where energy is priced and EPANET cannot solve the design."""
    return problem.cost(design) + cost_of_energy(problem, design)


def cost_of_energy(problem: SizingProblem, design: Design) -> float:
    """Its present worth, or 0 where the problem does not price it."""
    if problem.energy is None:
        return 0.0
    known = _known.setdefault(problem, {})
    key = design.astype(np.uint16).tobytes()
    if key not in known:
        if len(known) * (len(key) + 100) > _MOST_BYTES:
            known.clear()
        known[key] = _metered(problem, design)
    return known[key]


def pump_powers_kw(project: Project, pumps: list[int]) -> Floats:
    """In the period that has just been solved. Pumps are links, counted from 0."""
    return np.array([en.getlinkvalue(project.handle, link + 1, en.ENERGY) for link in pumps])


def _metered(problem: SizingProblem, design: Design) -> float:
    assert problem.energy is not None
    network, file = problem.network, problem.design_file(design)
    with Project(file) as project:
        pumps = np.flatnonzero(project.link_types == en.PUMP).tolist()  # twins shift their numbers, but not their order
        try:
            steps = {time_s: pump_powers_kw(project, pumps) for time_s in project.periods()}
        except UnsolvableError:
            return math.inf
    times_s = np.array(list(steps))
    by_pump = zip(sorted(network.pumps), np.array(list(steps.values())).T, strict=True)
    cost = sum(costs_of_a_kw(problem.energy, network, network.pumps[link], times_s) @ kw for link, kw in by_pump)
    return float(cost) if math.isfinite(cost) else math.inf
