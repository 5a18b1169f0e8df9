"""The surrogate: what any pipe's options do to the slack of the active set's limits. A *row* is one limit in one case.

A link of capacity c carries c times the root of its drop in head. The rest of the network is taken as one such link
beside it, of capacity G: its *bypass*. The drop across the pair then goes as 1 / (c + G)^2, and each row moves in
proportion to that drop. This is exact for a bridge, right to first order for any link, and nearer than tangents for a
loop that carries a fire. So two numbers for each link and row give the effect of every option.

The proportions for one row and all links take a single substitution, since the matrix is symmetric. That leaves out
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
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, signed_loss, substitute
from wdnopt.hydraulics.newton.inverse_kernel import Inverse, invert, resistance_across
from wdnopt.jit import inner_kernel, kernel

Singles = NDArray[np.float32]
DROP, BYPASS, PER_DROP, USE, LINK_FIELDS = range(5)
_NO_CAPACITY = 1e-6  # of a link that is not built: a bridge's drop must stay finite
_WIDEST_BYPASS, _NO_EFFECT_M = 1e4, 1e-6  # these keep single precision from overflow, and from slow denormal numbers
_GREATEST_LOSS_M = 1e4  # stands for no limit on a pipe's flow


class Pipes(NamedTuple):
    """Tables that no design changes."""

    capacity: Singles  # [link, option] m3/s under a drop of one metre
    most_loss: Floats  # [set of limits, link, option] m, at the greatest flow that is allowed
    per_cost: Floats  # [link] the inverse of its dearest option's cost; 0 if no decision has it
    decision: Ints  # [link]


class Model(NamedTuple):
    """Rows are grouped by case. A limit on a pipe's flow is taken as the limit on its loss that comes to the same."""

    case: Ints  # [row]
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
def fill_pipes(equations: Equations, typical_flow: float, pipes: Pipes) -> None:
    for link in range(len(equations.area)):
        for option in range(equations.area.shape[1]):
            law, area = equations.laws[link, option], equations.area[link, option]
            pipes.capacity[link, option], pipes.most_loss[:, link, option] = _NO_CAPACITY, _GREATEST_LOSS_M
            if area < math.inf:
                loss = head_loss(law, typical_flow, 1.0)[0]
                pipes.capacity[link, option] = max(typical_flow / math.sqrt(loss), 2 * _NO_CAPACITY)
                for limit_set in range(len(pipes.most_loss)):
                    loss = head_loss(law, area * equations.max_velocity[limit_set, link, option], 1.0)[0]
                    pipes.most_loss[limit_set, link, option] = min(loss, _GREATEST_LOSS_M)


@inner_kernel
def slack_of(equations: Equations, balance: Balance, cases: Cases, pipes: Pipes, model: Model, row: int) -> float:
    """The true slack, once the row's case is solved."""
    case = model.case[row]
    limit = model.limit[row]
    nodes = len(cases.head)
    period = cases.period[case]
    if limit < nodes:
        return float(cases.head[limit] - least_head(equations, cases, case, limit))
    if limit < 2 * nodes:
        return float(equations.max_head[period, limit - nodes] - cases.head[limit - nodes])
    link = limit - 2 * nodes
    loss = signed_loss(equations, period, link, balance.option[link], cases.flow[link])[0]
    return float(
        model.scale[row] * (pipes.most_loss[equations.limit_set[period], link, balance.option[link]] - abs(loss))
    )


@inner_kernel
def describe_links(
    equations: Equations, balance: Balance, cases: Cases, inverse: Inverse, pipes: Pipes, model: Model, case: int
) -> None:
    """Work out what all rows of the case need. The solver must have solved its draw last."""
    row = balance.live[cases.period[case]] ^ 1
    invert(equations, balance.pivot[row], balance.factor[row], inverse)
    for link in range(balance.flow.shape[1]):
        own = balance.conductance[row, link]
        capacity = pipes.capacity[link, balance.option[link]]
        across = max(resistance_across(equations, inverse, link), 1e-12)
        drop = cases.head[equations.start[link]] - cases.head[equations.end[link]] - balance.excess[link]
        around = max(1 / across - own, 0.0)
        if capacity < 1.5 * _NO_CAPACITY:
            bypass = 2 * math.sqrt(abs(drop)) * around
        else:  # a pipe that is out of service, or whose check valve is shut, does nothing at any size
            bypass = capacity * around / own
            drop = drop * (own * CLOSED_RESISTANCE > 1.5)
        model.by_link[DROP, link] = drop
        model.by_link[PER_DROP, link] = 1 / across
        model.by_link[BYPASS, link] = min(bypass, _WIDEST_BYPASS)


@inner_kernel
def _draw_helpers(pipes: Pipes, use: Floats, helpers: Ints) -> None:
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
            drawn = drawn + 1
            mark = mark + stride


@inner_kernel
def linearise(equations: Equations, balance: Balance, cases: Cases, pipes: Pipes, model: Model, row: int) -> None:
    """Renew one row's effects and helpers, after `describe_links` for its case."""
    limit = model.limit[row]
    nodes = len(cases.head)
    core_nodes = balance.head.shape[1]
    core_links = len(equations.start)
    potential = balance.head_change
    use = model.by_link[USE]
    spare = balance.live[cases.period[model.case[row]]] ^ 1
    potential[:], use[:] = 0.0, 0.0
    if limit < 2 * nodes:
        node = limit % nodes
        sign = 1.0 if limit < nodes else -1.0
        while node >= core_nodes:
            use[node - core_nodes + core_links] = sign * cases.tree_loss[node]
            node = equations.parent[node]
        potential[node] = sign
    else:
        weight = math.copysign(model.scale[row], cases.flow[limit - 2 * nodes])
        potential[equations.start[limit - 2 * nodes]] = -weight
        potential[equations.end[limit - 2 * nodes]] = weight
    substitute(equations, balance.pivot[spare], balance.factor[spare], potential)
    potential[balance.pivot.shape[1] :] = 0.0
    for link in range(core_links):
        rise = potential[equations.end[link]] - potential[equations.start[link]]
        use[link] = rise * model.by_link[PER_DROP, link] * model.by_link[DROP, link]
    for link in range(len(use)):
        bypass = model.by_link[BYPASS, link]
        effect = -use[link] * (pipes.capacity[link, balance.option[link]] + bypass) ** 2
        model.effect[link, row] = effect * (abs(use[link]) > _NO_EFFECT_M)
        model.bypass[link, row] = bypass
    _draw_helpers(pipes, use, model.helpers[row])


@kernel
def fill_model(
    equations: Equations, balance: Balance, cases: Cases, inverse: Inverse, pipes: Pipes, model: Model, seed: int
) -> bool:
    """Solve and linearise every row. Return whether every case has a solution."""
    np.random.seed(seed)
    for row in range(len(model.case)):
        if row == 0 or model.case[row] != model.case[row - 1]:
            if not solve_case(equations, balance, cases, model.case[row]):
                return False
            if row == 0 or cases.draw[model.case[row]] != cases.draw[model.case[row - 1]]:
                describe_links(equations, balance, cases, inverse, pipes, model, model.case[row])
        model.slack[row] = slack_of(equations, balance, cases, pipes, model, row)
        linearise(equations, balance, cases, pipes, model, row)
    return True
