"""Makes designs taper down their dead ends.

A pipe carries all that the pipes beyond it do, so a cheap design nearly tapers of itself. The few pipes that do not are
mended, and the next search is kept from repeating them.
"""

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.heuristics.sizing.rules.restriction import OptionTables
from wdnopt.problems.sizing import Design

_FORGETTING_ODDS = 0.5  # that a dividing size is dropped, once a search has found a design that tapers. A choice.


def tapered(tables: OptionTables, design: Design, allowed: Bools) -> Design:
    """Enlarge each pipe that feeds a larger one, as far as the allowed options go."""
    rules = tables.problem.rules
    while len(growing := rules.feeding[rules.is_growing(design)]):
        least_m = np.zeros(len(design))
        np.maximum.at(least_m, growing[:, 0], rules.size_m[growing[:, 1], design[growing[:, 1]]])
        is_enough = allowed & (rules.size_m >= least_m[:, None])
        if not is_enough.any(axis=1).all():
            break
        design = tables.rounded_up(design, is_enough)
    return design


class DividingSizes:
    """For pairs of pipes that have grown, a size that the feeder must reach and the pipe it feeds may not pass."""

    def __init__(self, tables: OptionTables, rng: np.random.Generator) -> None:
        self._rules, self._rng = tables.problem.rules, rng
        self._size_m: dict[tuple[int, int], float] = {}

    def learn_from(self, design: Design) -> None:
        rules, rng = self._rules, self._rng
        growing = rules.feeding[rules.is_growing(design)]
        for pair in growing:
            self._size_m[pair[0], pair[1]] = float(rng.choice(rules.size_m[pair, design[pair]]))
        if not len(growing):
            self._size_m = {pair: size for pair, size in self._size_m.items() if rng.random() > _FORGETTING_ODDS}

    def within(self, allowed: Bools) -> Bools:
        """The allowed options that keep to these sizes. A size that would leave a pipe none is passed over."""
        size_m = self._rules.size_m
        allowed = allowed.copy()
        for (feeder, fed), dividing_m in self._size_m.items():
            of_feeder = allowed[feeder] & ((size_m[feeder] >= dividing_m) | (size_m[feeder] == 0))
            of_fed = allowed[fed] & (size_m[fed] <= dividing_m)
            if of_feeder.any() and of_fed.any():
                allowed[feeder], allowed[fed] = of_feeder, of_fed
        return allowed
