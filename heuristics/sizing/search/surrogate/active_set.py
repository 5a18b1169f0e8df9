"""Chooses the active set, the limits that a surrogate covers: each in the case that leaves it least slack."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.surrogate.rows_kernel import LINK_FIELDS, PipeTables, Rows
from wdnopt.hydraulics.newton.case_kernel import CaseResults
from wdnopt.hydraulics.newton.case_solver import CaseSolver
from wdnopt.hydraulics.newton.folding import NO_LIMIT


@dataclass(frozen=True)
class Parameters:
    """By trial, but for the first."""

    most_entries: int = 30_000_000  # links times rows, which is 240 MB
    rows_a_case: int = 100  # the most, unless a tenth of the nodes is more
    near_greatest_head_m: float = 3.0  # a greatest head with more slack is left out
    busy_share: float = 0.35  # so is a pipe that carries less of its greatest flow, since it could be a size smaller
    sheltered_m: float = 15.0  # a node that has a neighbour with less slack is ranked as if it had so much more
    loss_weight_m: float = 10.0  # the violation that twice a pipe's greatest loss counts as
    helpers: int = 32  # drawn for each row


PARAMETERS = Parameters()


class ActiveSet(NamedTuple):
    rows: Rows  # yet to be filled
    places: Ints  # [row] in the results' flattened `slack`
    overspeed: Floats  # [decision, option] m/s: in its pipes that have no row, if their flows stay as they are


def overspeed_m_s(solver: CaseSolver, results: CaseResults) -> Floats:
    """By link and option, at the evaluated flows."""
    speed = np.abs(results.peak_flow[:-1, :, None]) / solver.equations.area
    return (speed - solver.equations.max_velocity).max(axis=0).clip(0)


def active_set(solver: CaseSolver, pipes: PipeTables, results: CaseResults) -> ActiveSet:
    nodes, links = len(solver.folded.nodes), len(solver.folded.links)
    places = _tightest(solver, results)
    case = results.worst.ravel()[places]
    kind, limit = np.divmod(places, results.slack.shape[1])

    # A row for a pipe's flow is taken as one for its loss, which is scaled to weigh like a head.
    of_flows = np.flatnonzero(limit >= 2 * nodes)
    link = limit[of_flows] - 2 * nodes
    own_rows = np.full((links, 2), -1)
    own_rows[link, kind[of_flows]] = of_flows
    limit_set = solver.equations.limit_set[solver.cases.period[case[of_flows]]]
    scale = np.ones(len(places))
    scale[of_flows] = PARAMETERS.loss_weight_m / pipes.most_loss[limit_set, link, solver.balance.option[link]]
    rows = Rows(
        case=case,
        first=np.searchsorted(case, case),
        stop=np.searchsorted(case, case, side="right"),
        limit=limit,
        scale=scale,
        own_rows=own_rows,
        effect=np.empty((links, len(places)), dtype=np.float32),
        bypass=np.empty((links, len(places)), dtype=np.float32),
        helpers=np.empty((len(places), PARAMETERS.helpers), dtype=np.int64),
        slack=np.empty(len(places), dtype=np.float32),
        by_link=np.zeros((LINK_FIELDS, links)),
    )
    overspeed = overspeed_m_s(solver, results) * (own_rows.max(axis=1, keepdims=True) < 0)
    return ActiveSet(rows, places, np.add.reduceat(overspeed[solver.choices.links], solver.choices.link_start[:-1]))


def _tightest(solver: CaseSolver, results: CaseResults) -> Ints:
    """Places in the results' flattened `slack`, in the order of their cases."""
    nodes = len(solver.folded.nodes)
    slack = results.slack
    case = results.worst.ravel()
    has_least_head = slack[:, :nodes] < NO_LIMIT / 2
    is_near_greatest_head = slack[:, nodes : 2 * nodes] < PARAMETERS.near_greatest_head_m
    places = np.flatnonzero(np.hstack([has_least_head, is_near_greatest_head, _is_busy(solver, results)]))

    # Rank them by slack. Of a link's two ends, the one with more is sheltered by the other.
    rank = slack.copy()
    start, end = solver.folded.ends()
    for heads in (*rank[:, :nodes], *rank[:, nodes : 2 * nodes]):
        heads[np.where(heads[start] > heads[end], start, end)] += PARAMETERS.sheltered_m

    # Keep the first few of each case, and of those as many as fit.
    places = places[np.lexsort((rank.ravel()[places], case[places]))]
    rank_in_case = np.arange(len(places)) - np.searchsorted(case[places], case[places])
    places = places[rank_in_case < max(PARAMETERS.rows_a_case, nodes / 10)]
    most = PARAMETERS.most_entries // len(start)
    return places[np.sort(np.argsort(rank.ravel()[places], kind="stable")[:most])]


def _is_busy(solver: CaseSolver, results: CaseResults) -> Bools:
    """By kind of case and link. A tree's pipes need no row, since their flows are fixed."""
    equations = solver.equations
    first = 2 * len(solver.folded.nodes)
    links = np.arange(len(equations.area))
    option = solver.balance.option
    most = equations.max_velocity[equations.limit_set[solver.cases.period[results.worst[:, first:]]], links, option]
    is_busy = results.slack[:, first:] < (1 - PARAMETERS.busy_share) * equations.velocity_weight * most
    return is_busy & (links < solver.folded.core_links)
