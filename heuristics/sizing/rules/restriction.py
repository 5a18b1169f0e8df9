"""A problem with fewer options, in which the rules that tie pipes together hold of themselves.

If every option of a pipe is rated for some pressure, then its ratings are only a maximum pressure at its ends. If all
options come from four sizes, then no design has five. Its pumps are fixed, and its pipes' prices include what they do
to the cost of energy. Any heuristic can search such a problem as it is.
"""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.rules.pumping import Pumping, fitted_with
from wdnopt.problems.buildable import Buildable
from wdnopt.problems.limits import Limits
from wdnopt.problems.options import LEAVE, REPLACE, ROW_LIMITS, Options, capacity_of
from wdnopt.problems.sizing import Design, SizingProblem


def needs_restrictions(problem: SizingProblem) -> bool:
    has_rules = problem.options.has_ratings or problem.buildable.max_sizes or len(problem.rules.feeding)
    return bool(has_rules or problem.pumps or problem.energy)


class OptionTables:
    """What restrictions need to know of a problem's options. All tables are by decision and option."""

    def __init__(self, problem: SizingProblem) -> None:
        self.problem = problem
        self.exists = np.arange(problem.options.width) < problem.option_count[:, None]
        self.rating_m = self._least(problem.options.rating_m)
        self.capacity = self._capacity()

    def rated_for(self, pressure_m: Floats) -> Bools:
        """The options that hold this pressure, which is by decision. Where none does, those of the highest rating."""
        return self.exists & (self.rating_m >= np.minimum(pressure_m, self.rating_m.max(axis=1))[:, None])

    def rounded_up(self, design: Design, allowed: Bools) -> Design:
        """Where an option is not allowed, the cheapest that carries as much takes its place, or else the largest."""
        decisions = np.arange(len(design))
        carries = allowed & (self.capacity >= self.capacity[decisions, design, None])
        cheapest = np.where(carries, self.problem.option_cost, np.inf).argmin(axis=1)
        largest = np.where(allowed, self.capacity, -1.0).argmax(axis=1)
        return np.select([allowed[decisions, design], carries.any(axis=1)], [design, cheapest], largest)

    def worthwhile(self, allowed: Bools) -> Bools:
        """Without the options that another allowed one beats: it costs no more, and is as good in every way."""
        is_beaten = np.zeros(allowed.shape, dtype=bool)
        for option in np.flatnonzero(allowed.any(axis=0)):
            own = self._merits[..., option, None]
            is_as_good = (own >= self._merits).all(axis=0)
            own_rating_m = self.rating_m[:, option, None]
            comes_later = np.arange(allowed.shape[1]) > option
            wins_a_tie = (own_rating_m > self.rating_m) | ((own_rating_m == self.rating_m) & comes_later)
            is_beaten |= allowed[:, option, None] & is_as_good & ((own > self._merits).any(axis=0) | wins_a_tie)
        return allowed & ~is_beaten

    @cached_property
    def _merits(self) -> Floats:
        """Tables in which more is better."""
        problem, options = self.problem, self.problem.options
        leaks = np.isin(problem.pipes, list(problem.network.leaks))[:, None] & (options.action != REPLACE)
        limits = (self._least(getattr(options, key)) for key in ROW_LIMITS)
        needs_no_work = self._least(1.0 * (options.action == LEAVE) * bool(problem.buildable.cost_per_site))
        return np.array([-problem.option_cost, self.capacity, *limits, self._least(-1.0 * leaks), needs_no_work])

    def _least(self, by_pipe: Floats) -> Floats:
        least = np.full(self.exists.shape, np.inf)
        np.minimum.at(least, self.problem.decision_of, by_pipe)
        return least

    def _capacity(self) -> Floats:
        """That of a decision's pipes in series, each beside its twin."""
        problem, network = self.problem, self.problem.network
        by_link = np.zeros((len(network.link_ids), problem.options.width))
        by_link[problem.pipes] = capacity_of(problem.diameter_m, problem.roughness, network.head_loss)
        for name, twin in problem.twins.items():
            by_link[network.link_index[name]] += by_link[network.link_index[twin]]
        rows = ~problem.options.is_twin
        links = problem.pipes[rows]
        resistance = np.zeros(self.exists.shape)
        resistance[problem.pipe_decisions :] = 1.0  # pumps are never compared by it
        with np.errstate(divide="ignore"):  # a pipe that is not built has an infinite resistance
            np.add.at(resistance, problem.decision_of[rows], network.length_m[links, None] / by_link[links] ** 2)
        return resistance**-0.5


class Restriction:
    """`problem` has only the allowed options of the whole problem, less those that are not worthwhile.

    It keeps the cost of sites, but no other rule of building. Its designs are of the pipes alone.
    """

    def __init__(self, tables: OptionTables, allowed: Bools, pumping: Pumping) -> None:
        self._pumps = np.array(pumping.pumps, dtype=np.int64)
        if tables.problem.pumps or tables.problem.energy:
            tables = OptionTables(_under_pumping(tables.problem, pumping))
        self._tables = tables
        self.is_kept = tables.worthwhile(allowed[: len(tables.exists)])
        count = self.is_kept.sum(axis=1)
        by_capacity = np.argsort(np.where(self.is_kept, tables.capacity, np.inf), axis=1, kind="stable")
        places = np.minimum(np.arange(max(count.max(), 2)), count[:, None] - 1)
        self._in_whole = np.take_along_axis(by_capacity, places, axis=1)  # by decision and option of the restriction
        self.problem = _with_options(tables.problem, self._in_whole, count)

    def in_whole(self, design: Design) -> Design:
        return np.append(self._in_whole[np.arange(len(design)), design], self._pumps)

    def holds(self, design: Design) -> bool:
        """Whether it has all the options of this design of the whole problem."""
        pipes, pumps = np.split(design, [len(self.is_kept)])
        return bool(self.is_kept[np.arange(len(pipes)), pipes].all() and (pumps == self._pumps).all())

    def nearest(self, design: Design) -> Design:
        """A design of the whole problem as one of the restriction, rounded up where it has to be."""
        pipes = self._tables.rounded_up(design[: len(self.is_kept)], self.is_kept)
        return (self._in_whole == pipes[:, None]).argmax(axis=1)


def _under_pumping(whole: SizingProblem, pumping: Pumping) -> SizingProblem:
    """Each decision's first pipe bears its cost of energy, counted from that of its best option."""
    problem = replace(whole.with_pumps(fitted_with(whole, whole.largest, pumping.pumps)), energy=None)
    if pumping.energy is None:
        return problem
    first = problem.first_rows
    energy = pumping.energy - pumping.energy.min(axis=1, keepdims=True)
    cost_per_m = problem.options.cost_per_m.copy()
    cost_per_m[first] += energy / problem.network.length_m[problem.pipes[first], None]
    return replace(problem, options=replace(problem.options, cost_per_m=cost_per_m))


def _with_options(whole: SizingProblem, picks: Ints, count: Ints) -> SizingProblem:
    by_pipe = picks[whole.decision_of]
    tables = {own.name: getattr(whole.options, own.name) for own in fields(Options)}
    tables |= {name: np.take_along_axis(table, by_pipe, axis=1) for name, table in tables.items() if table.ndim == 2}
    options = Options(**tables | {"rating_m": np.full(by_pipe.shape, np.inf)})
    problem = replace(
        whole, options=options, option_count=count, buildable=Buildable(cost_per_site=whole.buildable.cost_per_site)
    )
    return _under_ratings(problem, tables["rating_m"].min(axis=1)) if whole.options.has_ratings else problem


def _under_ratings(problem: SizingProblem, rating_m: Floats) -> SizingProblem:
    """The problem with each pipe's rating as a maximum pressure at its junctions."""
    network = problem.network
    most_m = np.full(len(network.node_ids), np.inf)
    for ends in (network.start, network.end):
        np.minimum.at(most_m, ends[problem.pipes], rating_m)
    most_m[~network.is_junction] = np.inf
    capped: dict[Limits, Limits] = {  # the fires of one rule go on sharing their limits
        limits: replace(limits, max_pressure_m=np.minimum(limits.max_pressure_m, most_m))
        for limits in {problem.limits, *(case.limits for case in problem.cases)}
    }
    return replace(
        problem,
        limits=capped[problem.limits],
        load_cases=tuple(replace(case, limits=capped[case.limits]) for case in problem.load_cases),
        fires=tuple(replace(fire, limits=capped[fire.limits]) for fire in problem.fires),
    )
