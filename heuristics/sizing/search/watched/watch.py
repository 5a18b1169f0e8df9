"""Chooses the limits that a walk watches: each in the case that leaves it least room, and the tightest first."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.watched import tuning
from wdnopt.heuristics.sizing.search.watched.model_kernel import LINK_FIELDS, Model, Pipes
from wdnopt.hydraulics.newton.case_kernel import Survey
from wdnopt.hydraulics.newton.case_solver import CaseSolver
from wdnopt.hydraulics.newton.folding import NO_LIMIT


class Watch(NamedTuple):
    model: Model  # yet to be filled
    places: Ints  # by row, in a survey's flattened `room`
    overspeed: Floats  # by decision and option, m/s: in its pipes that have no row, if their flows stay as they are


def overspeed_m_s(solver: CaseSolver, survey: Survey) -> Floats:
    """By link and option, at the surveyed flows."""
    speed = np.abs(survey.peak_flow[:-1, :, None]) / solver.equations.area
    return (speed - solver.equations.max_velocity).max(axis=0).clip(0)


def watch_over(solver: CaseSolver, pipes: Pipes, survey: Survey) -> Watch:
    nodes, links, cases = len(solver.folded.nodes), len(solver.folded.links), solver.cases
    places = _tightest(solver, survey)
    case, (kind, limit) = survey.worst.ravel()[places], np.divmod(places, survey.room.shape[1])
    rows = np.flatnonzero(limit >= 2 * nodes)
    link, own_rows, scale = limit[rows] - 2 * nodes, np.full((links, 2), -1), np.ones(len(places))
    own_rows[link, kind[rows]] = rows
    limit_set = solver.equations.limit_set[cases.period[case[rows]]]
    scale[rows] = tuning.LOSS_WEIGHT_M / pipes.most_loss[limit_set, link, solver.balance.option[link]]
    model = Model(
        case=case,
        stop=np.searchsorted(case, case, side="right"),
        limit=limit,
        scale=scale,
        own_rows=own_rows,
        effect=np.empty((links, len(places)), dtype=np.float32),
        bypass=np.empty((links, len(places)), dtype=np.float32),
        helpers=np.empty((len(places), tuning.HELPERS), dtype=np.int64),
        room=np.empty(len(places), dtype=np.float32),
        by_link=np.zeros((LINK_FIELDS, links)),
    )
    overspeed = overspeed_m_s(solver, survey) * (own_rows.max(axis=1, keepdims=True) < 0)
    return Watch(model, places, np.add.reduceat(overspeed[solver.choices.links], solver.choices.link_start[:-1]))


def _tightest(solver: CaseSolver, survey: Survey) -> Ints:
    """Places in the survey's flattened `room`, in the order of their cases."""
    nodes, room, case = len(solver.folded.nodes), survey.room, survey.worst.ravel()
    is_wanted = np.hstack(
        [room[:, :nodes] < NO_LIMIT / 2, room[:, nodes : 2 * nodes] < tuning.NEAR_CEILING_M, _is_busy(solver, survey)]
    )
    rank, (start, end) = room.copy(), solver.folded.ends()
    for heads in (*rank[:, :nodes], *rank[:, nodes : 2 * nodes]):
        heads[np.where(heads[start] > heads[end], start, end)] += tuning.SHELTERED_M
    places = np.flatnonzero(is_wanted)
    places = places[np.lexsort((rank.ravel()[places], case[places]))]
    in_case = np.arange(len(places)) - np.searchsorted(case[places], case[places])
    places = places[in_case < max(tuning.ROWS_A_CASE, tuning.ROWS_A_NODE * nodes)]
    most = max(tuning.MOST_ENTRIES // len(start), tuning.FEWEST_ROWS)
    return places[np.sort(np.argsort(rank.ravel()[places], kind="stable")[:most])]


def _is_busy(solver: CaseSolver, survey: Survey) -> Bools:
    """By kind of case and link. A tree's pipes need no row, since their flows are fixed."""
    equations, first = solver.equations, 2 * len(solver.folded.nodes)
    links, option = np.arange(len(equations.area)), solver.balance.option
    most = equations.max_velocity[equations.limit_set[solver.cases.period[survey.worst[:, first:]]], links, option]
    is_busy = survey.room[:, first:] < (1 - tuning.BUSY_SHARE) * equations.velocity_weight * most
    return is_busy & (links < solver.folded.core_links)
