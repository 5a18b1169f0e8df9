"""The compiled tools for one steady system. That is the problem itself, or its extended-period simulation frozen."""

from collections.abc import Callable
from functools import cached_property

from wdnopt.heuristics.draws import neighbours
from wdnopt.heuristics.sizing.search.direct.annealer import DirectAnnealer
from wdnopt.heuristics.sizing.search.forests.forest_search import Forests
from wdnopt.heuristics.sizing.search.forests.resizing import Resizer
from wdnopt.heuristics.sizing.search.surrogate.annealer import SurrogateAnnealer
from wdnopt.hydraulics.epanet.snapshots import Snapshot
from wdnopt.hydraulics.fire_rules import has_many_fires, with_hydrants_shut
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.freezing import frozen_system
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_MOST_FIRES_AS_PERIODS = 100  # by trial


class Systems:
    """A problem's equations in two forms. `shut` has a period for each fire rule, and `whole` one for each fire."""

    def __init__(self, problem: SizingProblem) -> None:
        self.problem = problem
        self.shut = build_system(with_hydrants_shut(problem))
        self.has_whole = not has_many_fires(problem, _MOST_FIRES_AS_PERIODS)
        self.near = neighbours(merge_parallel(self.shut))

    @cached_property
    def whole(self) -> System:
        return build_system(self.problem) if self.problem.fires else self.shut


class SteadyModel:
    """Each tool is built when it is first used. With `snapshots`, the systems are frozen as those show.

    `found` is given the designs that the surrogate annealer finds feasible.
    """

    def __init__(
        self, systems: Systems, run: Run, found: Callable[[Design], object], snapshots: list[Snapshot] | None = None
    ) -> None:
        self._systems, self._run, self._found, self.snapshots = systems, run, found, snapshots

    @cached_property
    def surrogate(self) -> SurrogateAnnealer:
        return SurrogateAnnealer(self._systems.problem, self._folded(self._systems.shut), self._run, self._found)

    @cached_property
    def annealer(self) -> DirectAnnealer:
        return DirectAnnealer(self._systems.problem, self._folded(self._systems.whole), self._systems.near, self._run)

    @cached_property
    def forests(self) -> Forests:
        return Forests(self.annealer.folded, self._run)

    @cached_property
    def resizer(self) -> Resizer:
        return Resizer(self.forests, self.annealer)

    def learn_from(self, earlier: "SteadyModel") -> None:
        """Take over the penalty weights of a model of the same problem."""
        if "annealer" in vars(earlier):
            self.annealer.weight = earlier.annealer.weight
        if "surrogate" in vars(earlier):
            self.surrogate.learn_from(earlier.surrogate)

    def _folded(self, system: System) -> FoldedNetwork:
        if self.snapshots is not None:
            frozen = frozen_system(self._systems.problem.network, system, self.snapshots)
            assert frozen is not None, "only snapshots that can be frozen make a model"
            system = frozen
        return FoldedNetwork(merge_parallel(system))
