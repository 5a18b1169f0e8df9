"""Tests a relaxation on an accepted design: EPANET's states must lie in the sets of every period, and meet its rows.

The prover and the checker share the statement of the relaxation, so neither can see a fault in it. This test can,
because its states come from EPANET. Designs that meet their limits narrowly show most. Nothing here compiles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.life_cost import cost_of_energy
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.audit import HEAD_MARGIN_M, ExcludedError
from wdnopt.models.sizing.lagrangian.check.true_pools import excess_of_energy, excess_of_increments
from wdnopt.models.sizing.lagrangian.statement.core import Core, Skeleton, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.fires import pooled_fires, with_hydrants_shut
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import (
    BASE_PERIOD,
    FIRE_PERIODS,
    INCREMENTS_PERIOD,
    MEANS_PERIOD,
)
from wdnopt.problems.sizing import Design, SizingProblem

# The test is for errors of modelling, so it leaves an ample margin for EPANET's own inaccuracy.
_FLOW_MARGIN = 2e-3  # as a share of the flow
_STRAY_M3_S = 10 * TRICKLE_M3_S  # what a flow or a balance may miss besides, through shut links and rounding
_COST_MARGIN = 1e-6
_BASE_CASE = "the fires' base state"


class _CoreState(NamedTuple):
    """One of EPANET's states, by node and link of the core."""

    head_m: Floats
    flow_m3_s: Floats
    is_noisy: Bools  # by node: its zone may be cut off, so its head may be rounding noise


def audit_cores(
    problem: SizingProblem, system: System, periods: Sequence[int], cores: Sequence[Core], design: Design
) -> None:
    """Raise ExcludedError unless the cores allow an accepted design. `cores` are those of `periods`, in their order."""
    audit = _Audit(problem, system, design)
    core_of = dict(zip(periods, cores, strict=True))
    audit.check_options()
    pool = next((core_of[period] for period in FIRE_PERIODS if period in core_of), None)
    sink_of = {} if pool is None else _sinks(system, audit.skeleton, pool)  # by the period of each pooled fire
    run: list[tuple[int, _CoreState]] = []
    base = None
    best_head_m = np.full(len(audit.skeleton.nodes), -np.inf)  # by sink, in any of its fires
    for state, flow_m3_s in _states(problem, system, design, {*core_of, *sink_of}):
        period = BASE_PERIOD if state.load_case == _BASE_CASE else system.period_of.get(state.key)
        own = audit.in_core(state, flow_m3_s, period)
        if state.load_case is None and MEANS_PERIOD in core_of:
            run.append((state.time_s, own))
        if period is None or not state.is_stable:
            continue
        if period == BASE_PERIOD:
            base = own
        if period in core_of:
            audit.check_period(core_of[period], own, state.resilience)
        if pool is not None and (sink := sink_of.get(period)) is not None:
            audit.check_fire(pool, own, sink, base)
            best_head_m[sink] = max(best_head_m[sink], own.head_m[sink])
    if pool is not None:
        audit.check_hydrants(pool, best_head_m)
    if MEANS_PERIOD in core_of:
        audit.check_means(core_of[MEANS_PERIOD], run)


def _sinks(system: System, skeleton: Skeleton, pool: Core) -> dict[int, int]:
    assert system.fires is not None
    pooled = pooled_fires(system, skeleton, pool.increments is not None)
    return {period: sink.node for sink in pooled for period in system.fires.periods[sink.fires].tolist()}


def _states(problem: SizingProblem, system: System, design: Design, fires: set[int]) -> Iterator[tuple[State, Floats]]:
    """The states of the design's own file, each with its flows by link of the system. `fires` are periods to solve."""
    file = problem.design_file(design)
    network = problem.network_of(file)
    cases = [*problem.load_cases, *(fire for fire in problem.fires if system.period_of.get(fire.key) in fires)]
    if not fires.isdisjoint((BASE_PERIOD, INCREMENTS_PERIOD)):
        cases.insert(0, replace(problem.fires[0], name=_BASE_CASE, hydrant=None))
    links = system.link_of()[[problem.network.link_index[name] for name in network.link_ids]]
    sign = np.where(network.start == system.start[links], 1.0, -1.0)
    with Project(file) as project:
        limits = problem.limits_under(design, network)
        for state in Simulation(project, network, limits, cases, problem.tanks).states():
            yield state, np.bincount(links, sign * state.flow_m3_s, len(system.start)).astype(float)


class _Audit:
    """The tests of one design. docs/research/mathematics.md states the sets and the rows."""

    def __init__(self, problem: SizingProblem, system: System, design: Design) -> None:
        self._problem, self._design = problem, design
        self._network, self._system = problem.network, system
        self.skeleton = skeleton_of(system)
        self._is_noisy: dict[int | None, Bools] = dict(enumerate(system.may_be_cut_off()))
        self._is_noisy[None] = np.asarray(system.may_be_cut_off().any(axis=0))
        if system.fires is not None:
            self._is_noisy[BASE_PERIOD] = with_hydrants_shut(system).may_be_cut_off()[0]
        self._system_option = np.where(system.decision >= 0, design[system.decision], 0)
        self._option = self._system_option[self.skeleton.links]
        self._links = np.arange(len(self._option))

    def in_core(self, state: State, flow_m3_s: Floats, period: int | None) -> _CoreState:
        head_m = state.pressure_m + self._network.elevation_m
        _, links, nodes, _ = self.skeleton
        return _CoreState(head_m[nodes], flow_m3_s[links], self._is_noisy[period][nodes])

    def check_options(self) -> None:
        is_allowed = self.skeleton.allowed[np.arange(len(self._system_option)), self._system_option]
        for link in np.flatnonzero(~is_allowed).tolist():
            raise ExcludedError(f"by the size of link {self._link_id(link)}")

    def check_period(self, core: Core, state: _CoreState, resilience: float | None) -> None:
        """`resilience` is the state's index. The row on it must hold if that meets the limit."""
        self._require_at_nodes(_heads_fit(core.head, state), "head")
        self._require_at_nodes(self._trees_are_not_overpriced(core, state.head_m) | state.is_noisy, "hanging trees")
        drawn, margin = _drawn(core, state.flow_m3_s)
        least_price, greatest_price = core.water_price_range.T
        draws_enough = (drawn >= core.demand - margin) | (greatest_price == 0)
        draws_no_more = (drawn <= core.demand + margin) | (least_price == 0)
        gets_routed_water = (drawn >= core.routed_demand - margin) | core.is_origin
        self._require_at_nodes(draws_enough & draws_no_more & gets_routed_water, "balance")
        fits = [self._is_shut(core, state.flow_m3_s), *(self._obeys_law(core, state, side) for side in (0, 1))]
        self._require_in_links(np.any(fits, axis=0), "flow and head loss")
        is_limited = resilience is not None and resilience >= core.resilience.at_least > 0
        if is_limited and not self._meets_resilience_row(core, state):
            raise ExcludedError("by the row on resilience")
        if self._problem.energy:
            gain_m = state.head_m[core.ends[:, 1]] - state.head_m[core.ends[:, 0]]
            self._check_energy(float(core.power_price @ (state.flow_m3_s * gain_m)))

    def check_hydrants(self, core: Core, head_m: Floats) -> None:
        """The heads are each sink's best in its own fires, and minus infinity where none has been seen."""
        is_unseen = head_m == -np.inf
        self._require_at_nodes(is_unseen | (head_m >= core.head[:, 0] - HEAD_MARGIN_M), "head in a fire")
        self._require_at_nodes(is_unseen | self._trees_are_not_overpriced(core, head_m), "hanging trees in a fire")

    def check_fire(self, core: Core, state: _CoreState, sink: int, base: _CoreState | None) -> None:
        """The state is that of a fire which the pooled period has at this node."""
        head_range = core.head.copy()
        head_range[core.demand > 0, 0] = -np.inf  # a sink's least head is for `check_hydrants`
        self._require_at_nodes(_heads_fit(head_range, state), "head in a fire")
        self._require_in_links(self._has_capacity(core, state.flow_m3_s), "flow in a fire")
        is_sink = np.arange(len(head_range)) == sink
        if core.increments is None:
            self._check_lone_fire(core, state, sink)
        elif base is not None and core.demand[sink] and not base.is_noisy[sink]:
            drawn, margin = _drawn(core, state.flow_m3_s - base.flow_m3_s)
            margin += _drawn(core, base.flow_m3_s)[1]
            self._require_at_nodes(core.is_origin | (drawn >= core.demand * is_sink - margin), "balance in a fire")
            fall_m = base.head_m[sink] - state.head_m[sink]
            excess_m = excess_of_increments(core, self._option, base.flow_m3_s, state.flow_m3_s, sink, fall_m)
            self._require_at_nodes(~is_sink | (excess_m <= HEAD_MARGIN_M), "increments of the fire")

    def _check_lone_fire(self, core: Core, state: _CoreState, sink: int) -> None:
        drawn, margin = _drawn(core, state.flow_m3_s)
        needed = core.demand * (np.arange(len(drawn)) == sink)
        self._require_at_nodes(core.is_origin | (drawn >= needed - margin), "balance in a fire")
        flow = np.abs(state.flow_m3_s)
        laws = core.laws[self._links, self._option]
        for_fire = np.minimum(flow - _margin(flow), core.demand[sink]).clip(0)
        loss_m = np.sign(state.flow_m3_s) * (state.head_m[core.ends[:, 0]] - state.head_m[core.ends[:, 1]])
        loses_enough = loss_m >= laws[:, SCALE] * for_fire**2 - laws[:, OFFSET] - HEAD_MARGIN_M
        is_idle = (for_fire == 0) | self._is_shut(core, state.flow_m3_s)
        self._require_in_links(loses_enough | is_idle, "head loss in a fire")

    def check_means(self, core: Core, run: list[tuple[int, _CoreState]]) -> None:
        """`run` has every step that EPANET took, with its time. Each state holds until the next."""
        row = core.energy
        assert row is not None and self._system.volumes is not None
        shares = np.diff([time_s for time_s, _ in run]) / run[-1][0]
        states = [state for _, state in run[:-1]]
        flow = shares @ [state.flow_m3_s for state in states]
        drawn, margin = _drawn(core, flow)
        least_price, greatest_price = core.water_price_range.T
        draws_enough = (drawn >= row.draw[:, 0] - margin) | (greatest_price == 0)
        draws_no_more = (drawn <= row.draw[:, 1] + margin) | (least_price == 0)
        gets_routed_water = core.is_origin | (_drawn(core, flow + row.lent_flow)[0] >= core.demand - margin)
        self._require_at_nodes(draws_enough & draws_no_more & gets_routed_water, "volume")
        self._require_in_links(self._has_capacity(core, flow + row.lent_flow), "mean flow")

        is_junction = ~self._system.is_source[self.skeleton.nodes]
        surpluses = [(state.head_m - row.least_head) * (is_junction & ~state.is_noisy) for state in states]
        fits = np.min(surpluses, axis=0) >= -HEAD_MARGIN_M
        self._require_at_nodes(fits, "least head over the run")
        kept_power = shares @ (np.array([_drawn(core, state.flow_m3_s)[0] for state in states]) * surpluses)
        # The row bends where two zones have one price, so each zone is tried alone, and all together.
        together = row.is_priced.astype(float)
        for prices in (*np.diag(together), together):
            excess = excess_of_energy(core, self._option, flow, kept_power, prices, np.zeros(len(flow)))
            if excess > HEAD_MARGIN_M * self._system.volumes.consumed_m3_s:
                self._require_at_nodes(prices[row.zone] == 0, "row of energy in the zone")
        for price in np.setdiff1d(core.power_price, 0.0):
            paid = excess_of_energy(core, self._option, flow, kept_power, price * together, core.power_price)
            self._check_energy(paid - price * HEAD_MARGIN_M * self._system.volumes.consumed_m3_s)

    def _check_energy(self, paid: float) -> None:
        """`paid` is what the relaxation charges the pumps of unknown flow."""
        links = np.arange(len(self._system_option))
        of_options = self._system.cost[links, self._system_option].sum()
        true_cost = self._problem.cost_of_options(self._design) + cost_of_energy(self._problem, self._design)
        if of_options + paid > true_cost * (1 + _COST_MARGIN):
            raise ExcludedError("by the cost of energy")

    def _trees_are_not_overpriced(self, core: Core, head_m: Floats) -> Bools:
        trees, system = self.skeleton.trees, self._system
        hanging = trees.link[trees.order]
        paid = system.cost[hanging, self._system_option[hanging]]
        true_cost = np.bincount(trees.root[trees.order], paid, len(system.is_source))[self.skeleton.nodes]
        return core.tree_costs_at(head_m + HEAD_MARGIN_M) <= true_cost * (1 + 1e-9)

    def _is_shut(self, core: Core, flow_m3_s: Floats) -> Bools:
        most = core.shut_flow[self._links, (flow_m3_s < 0).astype(int)]
        return core.may_shut[self._links, self._option] & (np.abs(flow_m3_s) <= most + _STRAY_M3_S)

    def _has_capacity(self, core: Core, flow_m3_s: Floats) -> Bools:
        most = core.most_flow[self._links, (flow_m3_s < 0).astype(int), self._option].clip(0)
        return (np.abs(flow_m3_s) <= most + _margin(flow_m3_s)) | self._is_shut(core, flow_m3_s)

    def _obeys_law(self, core: Core, state: _CoreState, side: int) -> Bools:
        """By link, whether its state is one of those in which water passes in this direction."""
        flow = state.flow_m3_s * (-1 if side else 1)
        margin = _margin(state.flow_m3_s)
        is_cut_short = core.may_lose_more & (core.water_price_range[core.ends] == 0).all(axis=(1, 2))
        flow = np.where(is_cut_short, np.minimum(flow, core.routed_demand.sum()), flow)
        least = core.least_flow[:, side]
        most = core.most_flow[self._links, side, self._option]
        is_in_range = (least <= most) & (least - margin <= flow) & (flow <= most + margin)

        laws = core.laws[self._links, self._option]
        least_m, most_m = (losses(laws, near.clip(0), core.speed) for near in (flow - margin, flow + margin))
        least_m = np.where(core.may_lose_more, least_m.clip(None, 0), least_m)
        most_m = np.where(core.may_lose_more, np.inf, most_m)
        outlet_m = state.head_m[core.ends[:, 1 - side]]
        loss_m = state.head_m[core.ends[:, side]] - outlet_m
        loses_right = (least_m - HEAD_MARGIN_M <= loss_m) & (loss_m <= most_m + HEAD_MARGIN_M)
        keeps_setting = (outlet_m <= core.outlet_head + HEAD_MARGIN_M) | bool(side)
        has_no_heads = state.is_noisy[core.ends].any(axis=1) & (np.abs(flow) <= _STRAY_M3_S)
        return is_in_range & ((loses_right & keeps_setting) | has_no_heads)

    def _meets_resilience_row(self, core: Core, state: _CoreState) -> bool:
        row = core.resilience
        head_m = state.head_m
        outflow = np.column_stack([state.flow_m3_s, -state.flow_m3_s])
        power = row.power_share * outflow * (head_m[core.ends] - row.datum)
        unserved = row.at_least * (core.demand - row.served) * (head_m - row.datum)
        surplus = self._uniformity(core) * row.served * (head_m - row.least_head)
        margin = HEAD_MARGIN_M * row.served.sum() + _FLOW_MARGIN * np.abs(power).sum()
        return bool(power.sum() - unserved.sum() - surplus.sum() + row.constant <= margin)

    def _uniformity(self, core: Core) -> Floats:
        """By node, as the row counts it: a pipe that is not built is as large as the largest."""
        row = core.resilience
        uniformity = np.ones(len(core.head))
        option = np.where(row.end_link >= 0, self._option[row.end_link], 0)
        for node in np.flatnonzero(np.diff(row.end_start)):
            ends = np.arange(*row.end_start[node : node + 2])
            if (diameter := row.end_diameter[ends, option[ends]]).any():
                uniformity[node] = np.where(diameter > 0, diameter / diameter.max(), 1.0).mean()
        return uniformity

    def _require_at_nodes(self, holds: Bools, what: str) -> None:
        for node in self.skeleton.nodes[~holds]:
            raise ExcludedError(f"by the {what} at node {self._network.node_ids[node]}")

    def _require_in_links(self, holds: Bools, what: str) -> None:
        for link in self.skeleton.links[~holds]:
            raise ExcludedError(f"by the {what} in link {self._link_id(link)}")

    def _link_id(self, link: int) -> str:
        return self._network.link_ids[int(np.argmax(self._system.link_of() == link))]


def _margin(flow_m3_s: Floats) -> Floats:
    return _FLOW_MARGIN * np.abs(flow_m3_s) + _STRAY_M3_S


def _heads_fit(head_range: Floats, state: _CoreState) -> Bools:
    low, high = head_range.T
    return ((low - HEAD_MARGIN_M <= state.head_m) & (state.head_m <= high + HEAD_MARGIN_M)) | state.is_noisy


def _drawn(core: Core, flow_m3_s: Floats) -> tuple[Floats, float]:
    """By node, what it and its trees take from the core's links. And by how much that may be off."""
    entering, leaving = (np.bincount(core.ends[:, end], flow_m3_s, len(core.head)) for end in (1, 0))
    return (entering - leaving).astype(float), float(_margin(flow_m3_s).max(initial=_STRAY_M3_S))
