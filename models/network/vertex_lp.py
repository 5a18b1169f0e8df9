"""The vertex LP: a column for each corner of each polygon. `polyhedral.py` states the same rows in Pyomo.

It is built in three steps. `pieces_of` lists the states that each link can still be in, `corners_of` encloses each
piece's curve in polygons, and `LpLayout.vertex_lp` writes a column for each corner and for each head. The rows are:

- convexity: the weights of a block's corners sum to 1;
- drop: they give the difference of the heads at the link's ends;
- balance: the flows that they give meet each junction's demand;
- inflow: the inflows, each counted up to the demand, cover the demand;
- energy: the power that is lost and delivered is no more than the sources supply;
- same size: all blocks of a decision mix its options alike;
- cost: the objective again, so that it can be held under a cutoff.

docs/research/mathematics.md says why each holds.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, vstack

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.envelopes import Corners, add_constant_loss, empty_corners, enclose
from wdnopt.models.network.domain import Domain, ModelEquations, is_shut, loss_range, piece_range
from wdnopt.models.safe_lp import Programme

CELLS = 3  # for each piece: more make the LP tighter, but larger
_ENTRIES = 9  # at most, in a corner's column, besides those for the blocks that follow its own
_ROW_MARGIN = 1e-9  # the inflow and energy rows can hold with equality, so they are widened for rounding


class Pieces(NamedTuple):
    """A block is a link in one period, and a piece is a block with one option and one direction.

    Each array is by piece. Flows and losses are magnitudes in the piece's direction.
    """

    block: Ints  # period x the number of links + link, in rising order
    option: Ints
    sign: Ints  # 1 from the link's start to its end, and -1 backwards
    low: Floats  # m3/s: the least flow
    high: Floats  # m3/s: the greatest
    least_loss: Floats  # m, of a shut link, or where a valve must throttle; NaN where the link's law sets the least
    most_loss: Floats  # m, of a shut link, or of a link and its throttling valve; NaN where the law sets the most


class Scales(NamedTuple):
    """The LP's own units, chosen to keep its numbers near 1."""

    flow: float  # m3/s
    cost: float
    datum: float  # m: heads are measured from here


@dataclass(frozen=True, eq=False)
class VertexLp:
    """The corner columns, described by the arrays here, are followed by a column for each period and node's head."""

    programme: Programme
    block: Ints  # by corner, as are all below
    option: Ints
    flow: Floats  # m3/s, signed
    cell_flows: Floats  # m3/s, signed: a row of the least flows of each corner's cells, and a row of the greatest
    drop: Floats  # m: the head at the link's start less that at its end
    power: Floats  # m4/s: no more than flow times drop

    @property
    def cost_row(self) -> int:
        return len(self.programme.row_low) - 1

    def with_rows(self, rows: Floats | csc_array, low: Floats, high: Floats, cost: Floats) -> "VertexLp":
        """With these rows too, and this cost. The cost is stated again, since the last row must be its own."""
        old = self.programme
        matrix = csc_array((old.value, old.row, old.start), (len(old.row_low), len(cost)))
        matrix = vstack([matrix, csc_array(rows), csc_array(cost[None])], "csc")
        matrix.eliminate_zeros()
        ranges = np.concatenate([old.row_low, low, [-np.inf]]), np.concatenate([old.row_high, high, [np.inf]])
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        programme = Programme(cost, old.column_low, old.column_high, *ranges, *entries, old.block_start)
        return replace(self, programme=programme)


@inner_kernel
def _put_piece(
    out: Pieces, at: int, state: tuple[int, int, int], flows: tuple[float, float], losses: tuple[float, float]
) -> int:
    """Write one piece, whose `state` is its block, option and sign. Return the next free place."""
    out.block[at], out.option[at], out.sign[at] = state
    out.low[at], out.high[at] = flows
    out.least_loss[at], out.most_loss[at] = losses
    return at + 1


@kernel
def list_pieces(equations: ModelEquations, domain: Domain, out: Pieces) -> int:
    """Fill `out` with the pieces that the domain allows. Return their number, or 0 if some block has none."""
    count = 0
    links = len(equations.start)
    for block in range(len(equations.demand) * links):
        period, link = divmod(block, links)
        first = count
        for option in range(domain.allowed.shape[1]):
            if domain.allowed[equations.decision[link], option]:
                for sign in (-1, 1):
                    low, high = piece_range(equations, domain, period, link, option, sign)
                    if low > high:
                        continue
                    state = (block, option, sign)
                    least, most = loss_range(equations, domain, period, link, option, sign)
                    if is_shut(equations, period, link, option, sign):
                        count = _put_piece(out, count, state, (low, high), (least, most))
                    elif not equations.throttled[link, option]:
                        count = _put_piece(out, count, state, (low, high), (math.nan, math.nan))
                    else:
                        # Below the knee the pipe loses less than the heads demand, so its law sets no limit there.
                        knee = flow_at(equations.laws[link, option], least, equations.speed[period, link])
                        if knee > low:
                            count = _put_piece(out, count, state, (low, min(knee, high)), (least, most))
                        if knee <= high:
                            count = _put_piece(out, count, state, (max(knee, low), high), (math.nan, most))
        if count == first:
            return 0
    return count


def pieces_of(equations: ModelEquations, domain: Domain) -> Pieces | None:
    """Return None if some link has no possible state."""
    size = len(equations.demand) * (2 * equations.throttled.size + int(equations.throttled.sum()))
    pieces = Pieces(*np.empty((3, size), dtype=np.int64), *np.empty((4, size)))
    count = list_pieces(equations, domain, pieces)
    return Pieces._make(array[:count] for array in pieces) if count else None


@kernel
def enclose_pieces(equations: ModelEquations, pieces: Pieces, cells: Ints, out: Corners) -> int:
    """Fill `out` with the corners of each piece's `cells`, and return their number. A shut link's piece is a box."""
    count = 0
    for piece in range(len(pieces.block)):
        period, link = divmod(pieces.block[piece], len(equations.start))
        low, high = pieces.low[piece], pieces.high[piece]
        first = count
        if math.isnan(pieces.least_loss[piece]):
            law = equations.laws[link, pieces.option[piece]]
            count = enclose(law, equations.speed[period, link], low, high, cells[piece], out, count)
        else:
            count = add_constant_loss(low, high, pieces.least_loss[piece], out, count)
        if not math.isnan(pieces.most_loss[piece]):
            count = add_constant_loss(low, high, pieces.most_loss[piece], out, count)
        out.piece[first:count].fill(piece)
    return count


def corners_of(equations: ModelEquations, pieces: Pieces, cells: Ints | int = CELLS) -> Corners:
    """`cells` is by piece, or for all."""
    cells = np.full(len(pieces.block), cells)
    corners = empty_corners(len(pieces.block), int(cells.max()), equations.laws)
    count = enclose_pieces(equations, pieces, cells, corners)
    return Corners._make(array[:count] for array in corners)


class LpLayout:
    """Row numbers. They depend on the periods but not on the domain, so that a basis carries over."""

    def __init__(self, equations: ModelEquations, root: Domain, scales: Scales) -> None:
        self.equations, self.scales = equations, scales
        periods, links = equations.speed.shape
        self._next = 0
        convexity = self._take(np.ones((periods, links), dtype=bool))
        drop = self._take(np.ones((periods, links), dtype=bool))
        balance = self._take(np.broadcast_to(~equations.is_source, equations.demand.shape))
        inflow = self._take((equations.demand > 0) & (np.diff(equations.offsets) > 1))
        energy = self._take(np.ones(periods, dtype=bool))
        # The first block of a decision leads: every other block must mix the options as that one does.
        decisions = np.tile(equations.decision, periods)
        self.leader = np.unique(decisions, return_index=True)[1][int(decisions.min() < 0) :]
        follows = (decisions >= 0) & (self.leader[decisions] != np.arange(len(decisions)))
        same_size = self._take(follows[:, None] & root.allowed[decisions])
        followers = np.flatnonzero(follows)[np.argsort(decisions[follows], kind="stable")]
        counts = np.bincount(decisions[follows], minlength=len(self.leader))
        follower_start = np.append(0, np.cumsum(counts))
        self.rows = _Rows(drop, balance, inflow, energy, same_size, followers, follower_start, self._next)
        ranges = np.zeros((self._next + 1, 2))
        ranges[convexity] = 1.0
        ranges[balance[balance >= 0]] = equations.demand[balance >= 0, None] / scales.flow
        ranges[inflow[inflow >= 0]] = 1 - _ROW_MARGIN, np.inf
        ranges[energy] = -np.inf, _ROW_MARGIN
        ranges[self.rows.cost] = -np.inf, np.inf
        self.row_low, self.row_high = ranges.T.copy()
        self.spare_entries = int(counts.max(initial=0))

    def _take(self, wanted: np.ndarray) -> Ints:
        """Give the next row numbers to the places that are `wanted`, and -1 to the others."""
        numbers = np.where(wanted, self._next + np.cumsum(wanted).reshape(wanted.shape) - 1, -1)
        self._next += int(wanted.sum())
        return numbers

    def cells(self, pieces: Pieces) -> Ints:
        """By piece, the number of cells that enclose it."""
        return np.full(len(pieces.block), CELLS)

    def vertex_lp(self, domain: Domain) -> VertexLp | None:
        """The LP of a domain, or None if some link has no possible state in it."""
        equations = self.equations
        if (pieces := pieces_of(equations, domain)) is None:
            return None
        corners = corners_of(equations, pieces, self.cells(pieces))
        block, sign = pieces.block[corners.piece], pieces.sign[corners.piece]
        heads = domain.head.reshape(-1, 2) - self.scales.datum
        columns = len(block) + len(heads)
        entries = len(block) * (_ENTRIES + self.spare_entries) + 3 * equations.speed.size + len(heads)
        lp = Programme(
            np.zeros(columns),
            np.concatenate([np.zeros(len(block)), heads[:, 0]]),
            np.concatenate([np.ones(len(block)), heads[:, 1]]),
            self.row_low,
            self.row_high.copy(),
            np.zeros(columns + 1, dtype=np.int32),
            np.empty(entries, dtype=np.int32),
            np.empty(entries),
            np.searchsorted(block, np.arange(equations.speed.size + 1)),
        )
        used = fill_corners(equations, domain, self.rows, self.scales, pieces, corners, lp)
        used = fill_heads(equations, self.rows, self.scales, lp, used)
        lp = lp._replace(row=lp.row[:used], value=lp.value[:used])
        option = pieces.option[corners.piece]
        cell_flows = np.where(sign > 0, [corners.cell_low, corners.cell_high], [-corners.cell_high, -corners.cell_low])
        return VertexLp(lp, block, option, sign * corners.flow, cell_flows, sign * corners.loss, corners.power)


class _Rows(NamedTuple):
    """The number of each row, or -1 where there is none."""

    drop: Ints  # by period and link
    balance: Ints  # by period and node
    inflow: Ints  # by period and node
    energy: Ints  # by period
    same_size: Ints  # by block and option, for the blocks that follow a leader
    followers: Ints  # those blocks, decision after decision
    follower_start: Ints  # by decision, and one more: where its blocks begin in `followers`
    cost: int


@inner_kernel
def _add(lp: Programme, at: int, row: int, value: float) -> int:
    if row < 0 or value == 0:
        return at
    lp.row[at], lp.value[at] = row, value
    return at + 1


@kernel
def fill_corners(
    equations: ModelEquations,
    domain: Domain,
    rows: _Rows,
    scales: Scales,
    pieces: Pieces,
    corners: Corners,
    lp: Programme,
) -> int:
    """Write each corner's column and cost into `lp`. Return the number of entries written."""
    at = 0
    for column in range(len(corners.piece)):
        piece = corners.piece[column]
        block, option, sign = pieces.block[piece], pieces.option[piece], pieces.sign[piece]
        period, link = divmod(block, len(equations.start))
        ends = equations.start[link], equations.end[link]
        upstream, downstream = ends if sign > 0 else ends[::-1]
        flow, power = corners.flow[column], corners.power[column]
        at = _add(lp, at, block, 1.0)
        at = _add(lp, at, rows.drop[period, link], sign * corners.loss[column])
        for node, inflow in ((upstream, -flow), (downstream, flow)):
            at = _add(lp, at, rows.balance[period, node], inflow / scales.flow)
            if equations.is_source[node]:
                power += inflow * (domain.head[period, node, 0] - scales.datum)
        demand = equations.demand[period, downstream]
        share_of_demand = 1.0 if corners.cell_high[column] >= demand else flow / demand
        at = _add(lp, at, rows.inflow[period, downstream], share_of_demand)
        at = _add(lp, at, rows.energy[period], power / scales.flow)
        decision = equations.decision[link]
        if rows.same_size[block, option] >= 0:
            at = _add(lp, at, rows.same_size[block, option], -1.0)
        elif decision >= 0:
            for follower in rows.followers[rows.follower_start[decision] : rows.follower_start[decision + 1]]:
                at = _add(lp, at, rows.same_size[follower, option], 1.0)
        if period == 0:  # a link is paid for once
            lp.cost[column] = equations.cost[link, option] / scales.cost
            at = _add(lp, at, rows.cost, lp.cost[column])
        lp.start[column + 1] = at
    return at


@kernel
def fill_heads(equations: ModelEquations, rows: _Rows, scales: Scales, lp: Programme, at: int) -> int:
    """Write each head's column into `lp`, from entry `at` on. Return the number of entries in all."""
    column = lp.block_start[-1]
    for period in range(len(equations.demand)):
        for node in range(len(equations.is_source)):
            for link in equations.links[equations.offsets[node] : equations.offsets[node + 1]]:
                at = _add(lp, at, rows.drop[period, link], -1.0 if equations.start[link] == node else 1.0)
            at = _add(lp, at, rows.energy[period], equations.demand[period, node] / scales.flow)
            column += 1
            lp.start[column] = at
    return at
