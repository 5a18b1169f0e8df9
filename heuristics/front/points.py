"""The archive of a search, as Python sees it."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.archive_kernel import SAME_COST, Archive
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.archive import weightiest
from wdnopt.results.cost_scale import CostScale

_NO_LIMIT = 1e30  # finite, so that a design without an index falls below it


class Points:
    """Owns an archive, and keeps it from filling up."""

    def __init__(self, problem: SizingProblem, capacity: int) -> None:
        self._problem = problem
        self.archive = Archive(
            filled=np.zeros(1, dtype=np.int64),
            grain=np.zeros(1),
            least_resilience=problem.resilience.at_least or -_NO_LIMIT,
            cost=np.zeros(capacity),
            resilience=np.zeros(capacity),
            slot=np.arange(capacity),
            designs=np.zeros((capacity, len(problem.option_count)), dtype=np.int16),
            visits=np.zeros(capacity, dtype=np.int64),
        )

    def __len__(self) -> int:
        return int(self.archive.filled[0])

    @property
    def cost(self) -> Floats:
        return self.archive.cost[: len(self)]

    @property
    def resilience(self) -> Floats:
        return self.archive.resilience[: len(self)]

    def design(self, place: int) -> Design:
        return self.archive.designs[self.archive.slot[place]].astype(np.int64)

    def holds(self, design: Design) -> bool:
        place = int(np.searchsorted(self.cost, self._problem.cost_of_options(design) * (1 - SAME_COST)))
        return place < len(self) and np.array_equal(self.design(place), design)

    def weightiest(self, count: int) -> Ints:
        return weightiest(self.cost, self.resilience, count)[0]

    def along(self) -> Floats:
        """How far each of two or more points lies along the front as it is plotted, from 0 to 1."""
        across = CostScale.between(self.cost[0], self.cost[-1]).forward(self.cost)
        along = np.sum([(values - values[0]) / (np.ptp(values) or 1.0) for values in (across, self.resilience)], axis=0)
        return along / along[-1]

    def level_and_value(self, along: Floats, at: float, window: float) -> tuple[float, float]:
        """The resilience at a place `at` on the scale `along`, and the cost of a unit more within `window` of it."""
        ends = [at - window, at + window]
        rise = np.ptp(np.interp(ends, along, self.cost))
        gain = np.ptp(np.interp(ends, along, self.resilience))
        return float(np.interp(at, along, self.resilience)), float(rise / gain)

    def thin(self) -> None:
        """Drop the points that add least, and refuse others like them for a while."""
        archive = self.archive
        capacity = len(archive.slot)
        if len(self) < tuning.THINNED_TO * capacity:
            archive.grain[0] *= tuning.GRAIN_DECAY
        elif len(self) > tuning.THINNED_ABOVE * capacity:
            kept, archive.grain[0] = weightiest(self.cost, self.resilience, int(tuning.THINNED_TO * capacity))
            order = np.append(kept, np.setdiff1d(np.arange(capacity), kept))
            for values in (archive.cost, archive.resilience, archive.slot):
                values[:] = values[order]
            archive.filled[0] = len(kept)

    def emptied(self, count: int) -> list[Design]:
        """Give up all the points, and return the designs of the weightiest."""
        designs = [self.design(place) for place in self.weightiest(count)]
        self.archive.filled[0] = 0
        self.archive.grain[0] = 0.0
        return designs
