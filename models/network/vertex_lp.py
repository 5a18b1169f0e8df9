"""The vertex LP: a column for each corner of each polygon. `polyhedral.py` states the same rows in Pyomo."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.envelopes import Corners, add_level, empty_corners, enclose
from wdnopt.models.network.domain import Domain, Equations, is_shut, loss_range, piece_range
from wdnopt.models.safe_lp import Programme

CELLS = 3
_ENTRIES = 9  # at most, in a corner's column


class Pieces(NamedTuple):
    """A piece is a link in one period, with one option and one direction. A block is a link in one period."""

    block: Ints
    option: Ints
    sign: Ints
    low: Floats
    high: Floats
    least_loss: Floats  # of a shut link; NaN where the link's law sets the least
    most_loss: Floats  # of a shut link, or of a link and its throttling valve; NaN where the law sets the most


class Scales(NamedTuple):
    flow: float
    cost: float
    datum: float  # heads are measured from here


@dataclass(frozen=True, eq=False)
class VertexLp:
    """The corner columns, described by the arrays here, are followed by a column for each head."""

    programme: Programme
    block: Ints
    option: Ints
    flow: Floats
    reach: Floats  # by column: the least and greatest flow of its cells
    drop: Floats
    power: Floats  # no more than flow times drop

    @property
    def cost_row(self) -> int:
        return len(self.programme.row_low) - 1


@kernel
def list_pieces(eq: Equations, domain: Domain, out: Pieces) -> int:
    count, links = 0, len(eq.start)
    for block in range(len(eq.demand) * links):
        period, link = divmod(block, links)
        first = count
        for option in range(domain.allowed.shape[1]):
            if domain.allowed[eq.decision[link], option]:
                for sign in (-1, 1):
                    low, high = piece_range(eq, domain, period, link, option, sign)
                    if low <= high:
                        out.block[count], out.option[count], out.sign[count] = block, option, sign
                        out.low[count], out.high[count] = low, high
                        least, most = loss_range(eq, domain, period, link, option, sign)
                        shut = is_shut(eq, period, link, option, sign)
                        out.least_loss[count] = least if shut else math.nan
                        out.most_loss[count] = most if shut or eq.throttled[link, option] else math.nan
                        count += 1
        if count == first:
            return 0
    return count


def pieces_of(eq: Equations, domain: Domain) -> Pieces | None:
    """Return None if some link has no possible state."""
    size = 2 * len(eq.demand) * len(eq.start) * domain.allowed.shape[1]
    pieces = Pieces(*np.empty((3, size), dtype=np.int64), *np.empty((4, size)))
    count = list_pieces(eq, domain, pieces)
    return Pieces._make(array[:count] for array in pieces) if count else None


@kernel
def enclose_pieces(eq: Equations, pieces: Pieces, cells: int, out: Corners) -> int:
    count = 0
    for piece in range(len(pieces.block)):
        period, link = divmod(pieces.block[piece], len(eq.start))
        low, high, first = pieces.low[piece], pieces.high[piece], count
        if math.isnan(pieces.least_loss[piece]):
            count = enclose(eq.laws[link, pieces.option[piece]], eq.speed[period, link], low, high, cells, out, count)
        else:
            count = add_level(low, high, pieces.least_loss[piece], out, count)
        if not math.isnan(pieces.most_loss[piece]):
            count = add_level(low, high, pieces.most_loss[piece], out, count)
        for corner in range(first, count):
            out.piece[corner] = piece
    return count


def corners_of(eq: Equations, pieces: Pieces, cells: int = CELLS) -> Corners:
    corners = empty_corners(len(pieces.block), cells, eq.laws)
    count = enclose_pieces(eq, pieces, cells, corners)
    return Corners._make(array[:count] for array in corners)


class LpLayout:
    """Row numbers. They depend on the periods but not on the domain, so that a basis carries over."""

    def __init__(self, eq: Equations, root: Domain, scales: Scales) -> None:
        self.eq, self.scales = eq, scales
        periods, links = eq.speed.shape
        self._next = 0
        self._take(np.ones((periods, links), dtype=bool))  # convexity
        drop = self._take(np.ones((periods, links), dtype=bool))
        balance = self._take(np.broadcast_to(~eq.is_source, eq.demand.shape))
        inflow = self._take((eq.demand > 0) & (np.diff(eq.offsets) > 1))
        energy = self._take(np.ones(periods, dtype=bool))
        # The first block of a decision leads: every other block must mix the options as that one does.
        decisions = np.tile(eq.decision, periods)
        self.leader = np.unique(decisions, return_index=True)[1][int(decisions.min() < 0) :]
        follows = (decisions >= 0) & (self.leader[decisions] != np.arange(len(decisions)))
        same_size = self._take(follows[:, None] & root.allowed[decisions])
        followers = np.flatnonzero(follows)[np.argsort(decisions[follows], kind="stable")]
        counts = np.bincount(decisions[follows], minlength=len(self.leader))
        self.rows = _Rows(
            drop, balance, inflow, energy, same_size, followers, np.append(0, np.cumsum(counts)), self._next
        )
        self.row_low, self.row_high = np.zeros((2, self._next + 1))
        self.row_low[: periods * links] = self.row_high[: periods * links] = 1.0
        self.row_low[balance[balance >= 0]] = self.row_high[balance[balance >= 0]] = (
            eq.demand[balance >= 0] / scales.flow
        )
        self.row_low[inflow[inflow >= 0]], self.row_high[inflow[inflow >= 0]] = 1 - 1e-9, np.inf
        self.row_low[energy], self.row_high[energy] = -np.inf, 1e-9
        self.row_low[-1], self.row_high[-1] = -np.inf, np.inf
        self.spare_entries = int(counts.max(initial=0))

    def _take(self, wanted: np.ndarray) -> Ints:
        numbers = np.where(wanted, self._next + np.cumsum(wanted).reshape(wanted.shape) - 1, -1)
        self._next += int(wanted.sum())
        return numbers

    def vertex_lp(self, domain: Domain, cells: int = CELLS) -> VertexLp | None:
        eq = self.eq
        if (pieces := pieces_of(eq, domain)) is None:
            return None
        corners = corners_of(eq, pieces, cells)
        block, sign = pieces.block[corners.piece], pieces.sign[corners.piece]
        heads = domain.head.reshape(-1, 2) - self.scales.datum
        columns = len(block) + len(heads)
        entries = len(block) * (_ENTRIES + self.spare_entries) + 3 * eq.speed.size + len(heads)
        lp = Programme(
            np.zeros(columns),
            np.concatenate([np.zeros(len(block)), heads[:, 0]]),
            np.concatenate([np.ones(len(block)), heads[:, 1]]),
            self.row_low,
            self.row_high.copy(),
            np.zeros(columns + 1, dtype=np.int32),
            np.empty(entries, dtype=np.int32),
            np.empty(entries),
            np.searchsorted(block, np.arange(eq.speed.size + 1)),
        )
        used = fill_heads(
            eq, self.rows, self.scales, lp, fill_corners(eq, domain, self.rows, self.scales, pieces, corners, lp)
        )
        reach = np.where(sign > 0, [corners.reach_low, corners.reach_high], [-corners.reach_high, -corners.reach_low])
        lp = lp._replace(row=lp.row[:used], value=lp.value[:used])
        return VertexLp(
            lp, block, pieces.option[corners.piece], sign * corners.flow, reach, sign * corners.loss, corners.power
        )


class _Rows(NamedTuple):
    drop: Ints
    balance: Ints
    inflow: Ints
    energy: Ints
    same_size: Ints
    followers: Ints
    follower_start: Ints
    cost: int


@inner_kernel
def _add(lp: Programme, at: int, row: int, value: float) -> int:
    if row < 0 or value == 0:
        return at
    lp.row[at], lp.value[at] = row, value
    return at + 1


@kernel
def fill_corners(
    eq: Equations, domain: Domain, rows: _Rows, scales: Scales, pieces: Pieces, corners: Corners, lp: Programme
) -> int:
    at = 0
    for column in range(len(corners.piece)):
        piece = corners.piece[column]
        block, option, sign = pieces.block[piece], pieces.option[piece], pieces.sign[piece]
        period, link = divmod(block, len(eq.start))
        upstream, downstream = (eq.start[link], eq.end[link]) if sign > 0 else (eq.end[link], eq.start[link])
        flow, power = corners.flow[column], corners.power[column]
        at = _add(lp, at, block, 1.0)
        at = _add(lp, at, rows.drop[period, link], sign * corners.loss[column])
        for node, inflow in ((upstream, -flow), (downstream, flow)):
            at = _add(lp, at, rows.balance[period, node], inflow / scales.flow)
            if eq.is_source[node]:
                power += inflow * (domain.head[period, node, 0] - scales.datum)
        demand = eq.demand[period, downstream]
        at = _add(
            lp, at, rows.inflow[period, downstream], 1.0 if corners.reach_high[column] >= demand else flow / demand
        )
        at = _add(lp, at, rows.energy[period], power / scales.flow)
        decision = eq.decision[link]
        if rows.same_size[block, option] >= 0:
            at = _add(lp, at, rows.same_size[block, option], -1.0)
        elif decision >= 0:
            for follower in rows.followers[rows.follower_start[decision] : rows.follower_start[decision + 1]]:
                at = _add(lp, at, rows.same_size[follower, option], 1.0)
        if period == 0:
            lp.cost[column] = eq.cost[link, option] / scales.cost
            at = _add(lp, at, rows.cost, lp.cost[column])
        lp.start[column + 1] = at
    return at


@kernel
def fill_heads(eq: Equations, rows: _Rows, scales: Scales, lp: Programme, at: int) -> int:
    column = lp.block_start[-1]
    for period in range(len(eq.demand)):
        for node in range(len(eq.is_source)):
            for link in eq.links[eq.offsets[node] : eq.offsets[node + 1]]:
                at = _add(lp, at, rows.drop[period, link], -1.0 if eq.start[link] == node else 1.0)
            at = _add(lp, at, rows.energy[period], eq.demand[period, node] / scales.flow)
            column += 1
            lp.start[column] = at
    return at
