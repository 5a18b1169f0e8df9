"""Ratings as greatest heads, and the heads that are certain in every design. Nothing here compiles.

docs/research/mathematics.md gives the argument for the floor on heads.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import CLOSED, DARCY, FREE, KIND, OFFSET, POWER_LAW
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.problems.sizing import SizingProblem

_STRAY_TRICKLES = 3  # the water that EPANET's rounding may lose
_LOSS_ERROR_M = 1e-4  # in each pipe: ten times what EPANET may leave in a static state
_TANK_OVERSHOOT_M = 0.5  # a tank can run a second's flow below its minimum level
_CLEAR_LEVEL_M = 0.01  # a tank that is this far from both ends of its range is neither full nor empty


class RatedEnds(NamedTuple):
    """The two ends of each pipe that has an option with a rating. Every array is by end."""

    link: Ints  # of the problem's network
    node: Ints
    decision: Ints
    head_m: Floats  # [end, option]: the most that the rating allows

    @classmethod
    def of(cls, problem: SizingProblem) -> "RatedEnds":
        network = problem.network
        rows = np.flatnonzero(np.isfinite(problem.options.rating_m).any(axis=1))
        links = problem.pipes[rows]
        node = np.column_stack([network.start[links], network.end[links]]).ravel()
        rows = rows.repeat(2)
        head_m = network.elevation_m[node, None] + problem.options.rating_m[rows]
        return cls(problem.pipes[rows], node, problem.decision_of[rows], head_m)

    @classmethod
    def tolerant(cls, problem: SizingProblem) -> "RatedEnds":
        """For a relaxation's heads. A rating is a greatest head, so it is widened as a tolerant system widens those."""
        ends = cls.of(problem)
        if not len(ends.node):
            return ends
        system = build_system(problem)
        at_zero = replace(system, max_head_m=np.where(system.is_source, system.max_head_m, 0.0))
        allowance_m = np.where(system.is_source, LIMIT_ALLOWANCE, at_zero.tolerant().max_head_m.max(axis=0))
        return ends._replace(head_m=ends.head_m + allowance_m[ends.node, None])

    def is_broken_by(self, head_m: Floats) -> Bools:
        """By end and option, given a head in EPANET by node."""
        return head_m[self.node, None] > self.head_m + LIMIT_ALLOWANCE


def with_rules(problem: SizingProblem, system: System) -> RuledSystem:
    """`system` is the problem's, with all its periods."""
    is_ruled_out = np.zeros(problem.option_cost.shape, dtype=bool)
    if problem.options.has_ratings:
        ends = RatedEnds.of(problem)
        np.logical_or.at(is_ruled_out, ends.decision, ends.is_broken_by(certain_heads_m(problem, system).max(axis=0)))
    return RuledSystem(**vars(system), rules=problem.rules, is_ruled_out=is_ruled_out)


def certain_heads_m(problem: SizingProblem, system: System) -> Floats:
    """By period and node, a head that EPANET reaches under every accepted design.

    It is the node's own limit or, in the static states and the period of least demand, a floor from the sources.
    """
    tolerant = system if system.is_tolerant else system.tolerant()
    is_ranged = system.is_source & (system.min_head_m < system.max_head_m)
    head_m = tolerant.min_head_m - _TANK_OVERSHOOT_M * is_ranged
    static = {system.period_of[case.key] for case in problem.load_cases if case.is_static}
    for period in {*static, int(system.demand_m3_s.clip(0).sum(axis=1).argmin())}:
        head_m[period] = np.maximum(head_m[period], _floor_m(problem, system, period, head_m[period]))
    return head_m


def _floor_m(problem: SizingProblem, system: System, period: int, least_m: Floats) -> Floats:
    """The junctions below every source that can take water get no more than is drawn in all, unless a pump draws.

    So no pipe loses more on the way down to them than its worst option does at that flow.
    """
    is_running = (system.speed[period] > 0) & (system.laws[..., KIND] != CLOSED).any(axis=1)
    has_booster = (is_running & system.is_pump & ~system.is_source[system.start]).any()
    takes_water = np.zeros(len(least_m), dtype=bool)
    takes_water[system.end[is_running]] = True
    takes_water[system.start[is_running & ~system.one_way]] = True
    sources = np.flatnonzero(takes_water & system.is_source)
    if has_booster or system.may_draw_more.any() or not len(sources):
        return np.full(len(least_m), -np.inf)

    trickles_m3_s = system.backflow_m3_s[system.may_shut].sum() + _STRAY_TRICKLES * TRICKLE_M3_S
    drawn_m3_s = system.demand_m3_s[period].clip(0).sum() + trickles_m3_s
    pipes = np.flatnonzero(_is_surely_open(problem, system, period))
    laws = system.laws[pipes].reshape(-1, system.laws.shape[2])
    loss_m = losses(laws, np.full(len(laws), drawn_m3_s), np.ones(len(laws))).reshape(-1, system.laws.shape[1])
    is_valve = system.laws[:, 0, KIND] == FREE
    valves_gain_m = (system.laws[is_valve, 0, OFFSET] + LIMIT_ALLOWANCE).sum()
    fall_m = loss_m.max(axis=1) + valves_gain_m + _LOSS_ERROR_M
    graph = link_graph(system.start[pipes], system.end[pipes], len(least_m), fall_m)
    return least_m[sources].min() - dijkstra(graph, False, sources, min_only=True)


def _is_surely_open(problem: SizingProblem, system: System, period: int) -> Bools:
    """By link: it is a pipe that follows its law both ways. A tank shuts none while it is neither full nor empty."""
    network = problem.network
    lowest_m, highest_m = (network.elevation_m[:, None] + network.tank_level_range_m).T
    is_clear = system.min_head_m[period] > lowest_m + _CLEAR_LEVEL_M
    is_clear &= system.max_head_m[period] < highest_m - _CLEAR_LEVEL_M
    may_block = network.is_tank & ~is_clear
    is_open = np.isin(system.laws[..., KIND], (POWER_LAW, DARCY)).all(axis=1) & (system.speed[period] > 0)
    is_open &= ~(system.one_way | may_block[system.start] | may_block[system.end])
    is_open[system.link_of()[network.is_controlled]] = False
    return is_open
