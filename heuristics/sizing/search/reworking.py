"""An iterated local search that changes one district at a time.

Reheating a whole design gains in some districts and loses in others. Here each gain is kept by itself.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.resizing import Resizer
from wdnopt.problems.sizing import Design


def rework(resizer: Resizer, design: Design, episode: Episode, found: Callable[[Design], object]) -> Design:
    """Walk from a feasible design, passing the cheapest so far to `found`. Return the cheapest."""
    annealer, run = resizer.annealer, resizer.annealer.run
    best, step = design, annealer.typical_step(design)
    for done in episode.chunks(run, tuning.DISTRICT_STEPS * min(len(design), tuning.DISTRICT_SIZE[0])):
        allowed = annealer.cost(design) - tuning.REWORK_HEAT * (1 - done) * step * math.log(1 - run.rng.random())
        if resizer.forests.chords and run.rng.random() < tuning.REWIRED_SHARE:
            met = _rewire(resizer, design, step, allowed)
        else:
            met = _reheat(resizer, design)
        trial = min((other for other in met if not np.array_equal(other, design)), key=annealer.cost, default=design)
        if annealer.cost(trial) < allowed:
            design = trial
        if annealer.cost(design) < annealer.cost(best):
            found(best := design)
    return best


def between(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    """Drawn evenly on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(ends[0]), math.log(ends[1])))


def _rewire(resizer: Resizer, design: Design, step: float, allowed: float) -> list[Design]:
    """The feasible designs met in swapping edges of the forest, resizing it, and annealing around what changed."""
    annealer, met = resizer.annealer, list[Design]()
    trial = resizer.rewired(design, step * between(annealer.run.rng, tuning.SWAP_HEAT))
    if annealer.cost(trial) < allowed + tuning.RESIZING_ALLOWANCE * step:
        trial = resizer.settled(trial, met.append, tuning.REWIRED_RESIZINGS)
    changed = np.flatnonzero(annealer.near @ (trial != design))
    if len(changed) and annealer.cost(trial) < allowed + tuning.MENDING_ALLOWANCE * step:
        trial = annealer.anneal(
            trial, tuning.MENDING_HEAT, Episode(tuning.MENDING_STEPS * len(changed), 1.0), met.append, changed
        )
        resizer.settled(trial, met.append, tuning.DISTRICT_RESIZINGS)
    return met


def _reheat(resizer: Resizer, design: Design) -> list[Design]:
    """The feasible designs met in annealing the pipes around a random one."""
    annealer, rng, met = resizer.annealer, resizer.annealer.run.rng, list[Design]()
    around = breadth_first_order(annealer.near, rng.integers(len(design)), return_predecessors=False)
    district = around[: int(between(rng, tuning.DISTRICT_SIZE))].astype(np.int64)
    episode = Episode(tuning.DISTRICT_STEPS * len(district), 1.0)
    trial = annealer.anneal(design, between(rng, tuning.DISTRICT_HEAT), episode, met.append, district)
    if not np.array_equal(trial, design):
        resizer.settled(trial, met.append, tuning.DISTRICT_RESIZINGS)
    return met
