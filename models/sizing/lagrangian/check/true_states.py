"""Tests a relaxation on an accepted design: EPANET's states must lie in the sets of every period, and meet its rows.

The prover and the checker share the statement of the relaxation, so neither can see a fault in it. This test can,
because its states come from EPANET. Designs that meet their limits narrowly show most. Nothing here compiles.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.audit import HEAD_MARGIN_M, ExcludedError
from wdnopt.models.sizing.lagrangian.statement.core import Core, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.fires import pooled_fires
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD, VOLUME_PERIOD
from wdnopt.problems.sizing import Design, SizingProblem

# The test is for errors of modelling, so it leaves an ample margin for EPANET's own inaccuracy.
_FLOW_MARGIN = 2e-3  # as a share of the flow
_STRAY_M3_S = 10 * TRICKLE_M3_S  # what a flow or a balance may miss besides, through shut links and rounding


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
    sink_of = {}  # by the period of each pooled fire
    if FIRES_PERIOD in core_of:
        sink_of = {fire.period: fire.node for fire in pooled_fires(system, audit.skeleton)}
    times_s, flows_m3_s = [], []
    for state, flow_m3_s in _states(problem, system, design, {*core_of, *sink_of}):
        if state.load_case is None and VOLUME_PERIOD in core_of:
            times_s.append(state.time_s)
            flows_m3_s.append(flow_m3_s)
        period = system.period_of.get(state.key)
        if period is None or not state.is_stable:
            continue
        if period in core_of:
            audit.check_period(core_of[period], audit.in_core(state, flow_m3_s, period), state.resilience)
        if period in sink_of:
            audit.check_fire(core_of[FIRES_PERIOD], audit.in_core(state, flow_m3_s, period), sink_of[period])
    if VOLUME_PERIOD in core_of:
        audit.check_means(core_of[VOLUME_PERIOD], np.diff(times_s) @ flows_m3_s[:-1] / times_s[-1])


def _states(problem: SizingProblem, system: System, design: Design, fires: set[int]) -> Iterator[tuple[State, Floats]]:
    """The states of the design's own file, each with its flows by link of the system. `fires` are those to solve."""
    file = problem.design_file(design)
    network = problem.network_of(file)
    cases = [*problem.load_cases, *(fire for fire in problem.fires if system.period_of.get(fire.key) in fires)]
    links = system.link_of()[[problem.network.link_index[name] for name in network.link_ids]]
    sign = np.where(network.start == system.start[links], 1.0, -1.0)
    with Project(file.data, file.name, file.encoding) as project:
        limits = problem.limits_under(design, network)
        for state in Simulation(project, network, limits, cases, problem.tanks).states():
            yield state, np.bincount(links, sign * state.flow_m3_s, len(system.start)).astype(float)


class _Audit:
    """The tests of one design. docs/research/mathematics.md states the sets and the rows."""

    def __init__(self, problem: SizingProblem, system: System, design: Design) -> None:
        self._network, self._system = problem.network, system
        self.skeleton = skeleton_of(system)
        self._is_noisy = system.may_be_cut_off()[:, self.skeleton.nodes]
        self._system_option = np.where(system.decision >= 0, design[system.decision], 0)
        self._option = self._system_option[self.skeleton.links]
        self._links = np.arange(len(self._option))

    def in_core(self, state: State, flow_m3_s: Floats, period: int) -> _CoreState:
        head_m = state.pressure_m + self._network.elevation_m
        return _CoreState(head_m[self.skeleton.nodes], flow_m3_s[self.skeleton.links], self._is_noisy[period])

    def check_options(self) -> None:
        is_allowed = self.skeleton.allowed[np.arange(len(self._system_option)), self._system_option]
        for link in np.flatnonzero(~is_allowed).tolist():
            raise ExcludedError(f"by the size of link {self._link_id(link)}")

    def check_period(self, core: Core, state: _CoreState, resilience: float | None) -> None:
        """`resilience` is the state's index. The row on it must hold if that meets the limit."""
        self._require_at_nodes(_heads_fit(core.head, state), "head")
        self._require_at_nodes(self._trees_are_not_overpriced(core, state), "hanging trees")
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

    def check_fire(self, core: Core, state: _CoreState, sink: int) -> None:
        """The state is that of the fire which the pooled period has at this node."""
        head_range = core.head.copy()
        is_other_sink = (core.demand > 0) & (np.arange(len(head_range)) != sink)
        head_range[is_other_sink, 0] = -np.inf  # each needs its head only in its own fire
        self._require_at_nodes(_heads_fit(head_range, state), "head in a fire")
        drawn, margin = _drawn(core, state.flow_m3_s)
        self._require_at_nodes(core.is_origin | (drawn >= core.demand * ~is_other_sink - margin), "balance in a fire")
        self._require_in_links(self._has_capacity(core, state.flow_m3_s), "flow in a fire")
        flow = np.abs(state.flow_m3_s)
        laws = core.laws[self._links, self._option]
        for_fire = np.minimum(flow - _margin(flow), core.demand[sink]).clip(0)
        loss_m = np.sign(state.flow_m3_s) * (state.head_m[core.ends[:, 0]] - state.head_m[core.ends[:, 1]])
        loses_enough = loss_m >= laws[:, SCALE] * for_fire**2 - laws[:, OFFSET] - HEAD_MARGIN_M
        is_idle = (for_fire == 0) | self._is_shut(core, state.flow_m3_s)
        self._require_in_links(loses_enough | is_idle, "head loss in a fire")

    def check_means(self, core: Core, mean_flow_m3_s: Floats) -> None:
        """The flows are by link of the system. A tank that may end lower gives its water up, and has no demand."""
        assert self._system.volumes is not None
        flow = mean_flow_m3_s[self.skeleton.links]
        stated = self.skeleton.trees.gathered(self._system.volumes.demand_m3_s)[self.skeleton.nodes]
        drawn, margin = _drawn(core, flow)
        self._require_at_nodes(core.is_origin | (drawn >= np.where(stated < 0, stated, core.demand) - margin), "volume")
        all_demand = core.demand.sum()  # no more than this is routed through any link
        self._require_in_links(self._has_capacity(core, flow.clip(-all_demand, all_demand)), "mean flow")

    def _trees_are_not_overpriced(self, core: Core, state: _CoreState) -> Bools:
        trees, system = self.skeleton.trees, self._system
        hanging = trees.link[trees.order]
        paid = system.cost[hanging, self._system_option[hanging]]
        true_cost = np.bincount(trees.root[trees.order], paid, len(system.is_source))[self.skeleton.nodes]
        node_of_step = np.repeat(np.arange(len(core.head)), np.diff(core.step_start))
        is_reached = core.step_head <= state.head_m[node_of_step] + HEAD_MARGIN_M
        least_cost = np.minimum.reduceat(np.where(is_reached, core.step_cost, np.inf), core.step_start[:-1])
        return (least_cost <= true_cost * (1 + 1e-9)) | state.is_noisy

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
