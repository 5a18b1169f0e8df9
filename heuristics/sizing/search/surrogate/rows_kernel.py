"""The surrogate: what any pipe's options do to the slack of the active set's limits. A *row* is one limit in one case.

A link of capacity c carries c times the root of its drop in head. The rest of the network is taken as one such link
beside it, of capacity G: its *bypass*. The drop across the pair then goes as 1 / (c + G)^2, and each row moves in
proportion to that drop. This is exact for a bridge, right to first order for any link, and nearer than tangents for a
loop that carries a fire. So two numbers for each link and row give the effect of every option.

The proportions for one row and all links take one substitution, by the adjoint method. That leaves out
what a regulating valve draws from its other side. `case_kernel` gives the numbering of cases and limits.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.newton.case_kernel import Cases, least_head, solve_case
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, link_above, signed_loss, substitute
from wdnopt.hydraulics.newton.inverse_kernel import Inverse, invert, resistance_across
from wdnopt.jit import inner_kernel, kernel

Singles = NDArray[np.float32]
DROP, BYPASS, PER_DROP, USE, LINK_FIELDS = range(5)
_NO_CAPACITY = 1e-6  # of a link that is not built: a bridge's drop must stay finite
_WIDEST_BYPASS, _NO_EFFECT_M = 1e4, 1e-6  # these keep single precision from overflow, and from slow denormal numbers
_GREATEST_LOSS_M = 1e4  # stands for no limit on a pipe's flow


class PipeTables(NamedTuple):
    """Tables that no design changes."""

    capacity: Singles  # [link, option] m3/s under a drop of one metre
    most_loss: Floats  # [set of limits, link, option] m, at the greatest flow that is allowed
    per_cost: Floats  # [link] the inverse of its dearest option's cost; 0 if no decision has it
    decision: Ints  # [link]


class Rows(NamedTuple):
    """Rows are grouped by case. A limit on a pipe's flow is taken as the limit on its loss that comes to the same."""

    case: Ints  # [row]
    first: Ints  # [row] the first row of its case
    stop: Ints  # [row] the first row of the next case
    limit: Ints  # [row]
    scale: Floats  # [row] the slack for each metre of a pipe's loss
    own_rows: Ints  # [link, kind of case] the row of its own limit, or -1
    effect: Singles  # [link, row] the row's slack holds a term of this over (capacity + bypass)^2
    bypass: Singles  # [link, row]
    helpers: Ints  # [row, draw] decisions, drawn by what enlarging them does for the row; -1 if none does anything
    slack: Singles  # [row] m
    by_link: Floats  # [LINK_FIELDS, link] working space for one case


@kernel
def fill_pipes(equations: Equations, typical_flow: float, pipes: PipeTables) -> None:
    for link in range(len(equations.area)):
        for option in range(equations.area.shape[1]):
            law, area = equations.laws[link, option], equations.area[link, option]
            pipes.capacity[link, option] = _NO_CAPACITY
            pipes.most_loss[:, link, option] = _GREATEST_LOSS_M
            if area < math.inf:
                loss = head_loss(law, typical_flow, 1.0)[0]
                pipes.capacity[link, option] = max(typical_flow / math.sqrt(loss), 2 * _NO_CAPACITY)
                for limit_set in range(len(pipes.most_loss)):
                    loss = head_loss(law, area * equations.max_velocity[limit_set, link, option], 1.0)[0]
                    pipes.most_loss[limit_set, link, option] = min(loss, _GREATEST_LOSS_M)


@inner_kernel
def slack_of(equations: Equations, balance: Balance, cases: Cases, pipes: PipeTables, rows: Rows, row: int) -> float:
    """The true slack, once the row's case is solved."""
    case, limit = rows.case[row], rows.limit[row]
    nodes = len(cases.head)
    period = cases.period[case]
    if limit < nodes:
        return float(cases.head[limit] - least_head(equations, cases, case, limit))
    if limit < 2 * nodes:
        return float(equations.max_head[period, limit - nodes] - cases.head[limit - nodes])
    link = limit - 2 * nodes
    option = balance.option[link]
    loss = signed_loss(equations, period, link, option, cases.flow[link])[0]
    return float(rows.scale[row] * (pipes.most_loss[equations.limit_set[period], link, option] - abs(loss)))


@inner_kernel
def describe_links(
    equations: Equations, balance: Balance, cases: Cases, inverse: Inverse, pipes: PipeTables, rows: Rows, case: int
) -> None:
    """Work out what all rows of the case need. The solver must have solved its draw last."""
    spare = balance.live[cases.period[case]] ^ 1
    invert(equations, balance.pivot[spare], balance.factor[spare], inverse)
    for link in range(balance.flow.shape[1]):
        own = balance.conductance[spare, link]
        capacity = pipes.capacity[link, balance.option[link]]
        across = max(resistance_across(equations, inverse, link), 1e-12)
        drop = cases.head[equations.start[link]] - cases.head[equations.end[link]] - balance.excess[link]
        around = max(1 / across - own, 0.0)  # the conductance of the rest of the network
        if capacity < 1.5 * _NO_CAPACITY:  # the link is not built
            bypass = 2 * math.sqrt(abs(drop)) * around
        else:
            bypass = capacity * around / own
            if own * CLOSED_RESISTANCE <= 1.5:  # out of service, or its check valve is shut: no size does anything
                drop = 0.0
        rows.by_link[DROP, link] = drop
        rows.by_link[PER_DROP, link] = 1 / across
        rows.by_link[BYPASS, link] = min(bypass, _WIDEST_BYPASS)


@inner_kernel
def _draw_helpers(pipes: PipeTables, use: Floats, helpers: Ints) -> None:
    """By systematic sampling. `use` [link] is the slack that each link takes from the row."""
    total = 0.0
    for link in range(len(use)):
        total += max(use[link], 0.0) * pipes.per_cost[link]
    helpers[:] = -1
    stride = total / len(helpers)
    drawn = 0
    passed = 0.0
    mark = stride * np.random.random()
    for link in range(len(use)):
        passed += max(use[link], 0.0) * pipes.per_cost[link]
        while passed > mark and drawn < len(helpers):
            helpers[drawn] = pipes.decision[link]
            drawn += 1
            mark += stride


@inner_kernel
def linearise(equations: Equations, balance: Balance, cases: Cases, pipes: PipeTables, rows: Rows, row: int) -> None:
    """Renew one row's effects and helpers, after `describe_links` for its case."""
    limit = rows.limit[row]
    nodes = len(cases.head)
    potential = balance.head_change  # [core node] what the row gains from a unit of flow fed in there
    use = rows.by_link[USE]  # [link] m: the slack that the link's drop takes from the row
    spare = balance.live[cases.period[rows.case[row]]] ^ 1
    potential[:] = 0.0
    use[:] = 0.0
    if limit < 2 * nodes:
        node = limit % nodes
        sign = 1.0 if limit < nodes else -1.0
        while equations.parent[node] >= 0:
            use[link_above(balance, node)] = sign * cases.tree_loss[node]
            node = equations.parent[node]
        potential[node] = sign
    else:
        weight = math.copysign(rows.scale[row], cases.flow[limit - 2 * nodes])
        potential[equations.start[limit - 2 * nodes]] = -weight
        potential[equations.end[limit - 2 * nodes]] = weight
    substitute(equations, balance.pivot[spare], balance.factor[spare], potential)
    potential[balance.pivot.shape[1] :] = 0.0
    for link in range(len(equations.start)):
        rise = potential[equations.end[link]] - potential[equations.start[link]]
        use[link] = rise * rows.by_link[PER_DROP, link] * rows.by_link[DROP, link]
    for link in range(len(use)):
        bypass = rows.by_link[BYPASS, link]
        effect = -use[link] * (pipes.capacity[link, balance.option[link]] + bypass) ** 2
        rows.effect[link, row] = effect if abs(use[link]) > _NO_EFFECT_M else 0.0
        rows.bypass[link, row] = bypass
    _draw_helpers(pipes, use, rows.helpers[row])


@kernel
def fill_rows(
    equations: Equations, balance: Balance, cases: Cases, inverse: Inverse, pipes: PipeTables, rows: Rows, seed: int
) -> bool:
    """Solve and linearise every row. Return whether every case has a solution."""
    np.random.seed(seed)
    for row in range(len(rows.case)):
        if row == 0 or rows.case[row] != rows.case[row - 1]:
            if not solve_case(equations, balance, cases, rows.case[row]):
                return False
            if row == 0 or cases.draw[rows.case[row]] != cases.draw[rows.case[row - 1]]:
                describe_links(equations, balance, cases, inverse, pipes, rows, rows.case[row])
        rows.slack[row] = slack_of(equations, balance, cases, pipes, rows, row)
        linearise(equations, balance, cases, pipes, rows, row)
    return True
