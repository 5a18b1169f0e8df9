"""The network's equations, linearised about one step of a recorded run, and the tanks' levels through all its steps.

A change of pipe acts as a *push*: extra flow in that pipe at unchanged heads. The push keeps in proportion to the
pipe's *drive* from step to step, so one number for each pipe describes a change over the whole run.

The levels are differentiated forwards in time, and each step's inflows by the adjoint method.
"""

from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.hydraulics.sensitivities.pattern import Factors, Pattern
from wdnopt.jit import kernel, vector_kernel

PIPE, PUMP, HOLDS_OUTLET, HOLDS_INLET, HOLDS_FLOW, HOLDS_LOSS, THROTTLE = range(7)
# Conductances in m3/s for each metre. Their ratio leaves a few digits in a zone that shut links cut off.
_SHUT, _WIDE_OPEN = 1e-9, 1e3
_STILL_M, _REGULATING_M = 1e-6, 0.01  # less loss is that of an idle pipe; more than this, of a valve at work
_EXPONENT = 1.9  # of flow in a pipe's loss, near enough under any of EPANET's formulas
_WILDEST_M = 1e3  # a level's response is capped at this, since switches in a chaotic run multiply it without end


class Links(NamedTuple):
    role: Ints  # [link] PIPE, PUMP and so on
    law: Floats  # [link, field] of a pump
    open_loss: Floats  # [link] s2/m5: the loss of a valve that is wide open, over the square of its flow


class Course(NamedTuple):
    """The tanks through a run's periods."""

    tanks: Ints  # [tank] node
    area_m2: Floats  # [tank]
    step_s: Floats  # [period] until the next
    rise_m_s: Floats  # [period, tank]
    trigger: Ints  # [period] the tank whose level switches links at its end, or -1
    slot: Ints  # [period] where in `Responses.kept_level` it is kept, or -1
    cycle_weight: Floats  # [period, tank] see `pump_cycles.Cycles`


class Meter(NamedTuple):
    """The cost of the pumps' energy through a run's periods. One without pumps is not followed."""

    pumps: Ints  # [pump] link
    slope: Floats  # [period, pump] what a m3/s more would cost, over that period
    rate: Floats  # [period] what each second of it costs


class Responses(NamedTuple):
    """To a push in each link that is as great as its drive. All but the first four are working space."""

    kept_level: Floats  # [slot, tank, link] m
    filling: Floats  # [tank, link] m: what it gains in the periods in which it fills, at unchanged levels
    cycling: Floats  # [tank, link] likewise its rise in each period, times `Course.cycle_weight`
    metered: Floats  # [link] of the cost of energy
    level: Floats  # [tank, link] m
    change: Floats  # [tank, link] m3/s, of its inflow
    potential: Floats  # [node, tank] the share of water fed in at the node that reaches the tank
    coupling: Floats  # [node, tank] m2/s: the tank's inflow for a metre more of a fixed head
    drive: Floats  # [link] see `set_drives`
    adjoint: Floats  # [node, 1] what a m3/s that is fed in at the node adds to the cost of energy


@kernel
def factorise(pattern: Pattern, links: Links, head: Floats, flow: Floats, factors: Factors) -> None:
    """Assemble the tangents at these heads [node] and flows [link], and eliminate in place."""
    diagonal, lower, upper = factors.diagonal, factors.lower, factors.upper
    diagonal[:] = 1e-3 * _SHUT
    lower[:] = 0.0
    upper[:] = 0.0
    for link in range(len(flow)):
        start, end = pattern.start[link], pattern.end[link]
        role = links.role[link]
        size = abs(flow[link])
        loss = abs(head[start] - head[end])
        if size == 0:
            conductance = _WIDE_OPEN if role == PIPE and loss < _STILL_M else _SHUT
        elif role == PUMP:
            conductance = 1 / max(head_loss(links.law[link], size, 1.0)[1], 1 / _WIDE_OPEN)
        elif role == HOLDS_LOSS:
            conductance = _WIDE_OPEN
        else:
            conductance = min(max(size / (_EXPONENT * max(loss, 1e-12)), _SHUT), _WIDE_OPEN)
        from_start = from_end = conductance
        if HOLDS_OUTLET <= role <= HOLDS_FLOW and size > 0 and loss > links.open_loss[link] * size**2 + _REGULATING_M:
            from_start = _WIDE_OPEN if role == HOLDS_INLET else 0.0
            from_end = _WIDE_OPEN if role == HOLDS_OUTLET else 0.0
        factors.from_start[link], factors.from_end[link] = from_start, from_end
        diagonal[start] += from_start
        diagonal[end] += from_end
        entry = pattern.entry_of[link]
        if entry >= 0:
            starts_at_pivot = pattern.later[entry] == end
            upper[entry] -= from_end if starts_at_pivot else from_start
            lower[entry] -= from_start if starts_at_pivot else from_end
    pair = 0
    for number, pivot in enumerate(pattern.pivots):
        diagonal[pivot] = max(diagonal[pivot], 1e-3 * _SHUT)
        last = pattern.first[number + 1]
        for one in range(pattern.first[number], last):
            diagonal[pattern.later[one]] -= lower[one] * upper[one] / diagonal[pivot]
            for other in range(one + 1, last):
                upper[pattern.joining[pair]] -= lower[one] * upper[other] / diagonal[pivot]
                lower[pattern.joining[pair]] -= lower[other] * upper[one] / diagonal[pivot]
                pair += 1


@vector_kernel
def solve(pattern: Pattern, diagonal: Floats, lower: Floats, upper: Floats, values: Floats) -> None:
    """Solve in place for each column of `values`, which is by node. With the factors swapped, solve the transpose."""
    columns = values.shape[1]
    for number, pivot in enumerate(pattern.pivots):
        for entry in range(pattern.first[number], pattern.first[number + 1]):
            node = pattern.later[entry]
            share = lower[entry] / diagonal[pivot]
            for column in range(columns):
                values[node, column] -= share * values[pivot, column]
    for number in range(len(pattern.pivots) - 1, -1, -1):
        pivot = pattern.pivots[number]
        for entry in range(pattern.first[number], pattern.first[number + 1]):
            node = pattern.later[entry]
            weight = upper[entry]
            for column in range(columns):
                values[pivot, column] -= weight * values[node, column]
        scale = 1 / diagonal[pivot]
        for column in range(columns):
            values[pivot, column] *= scale


@kernel
def bypass_shares(pattern: Pattern, factors: Factors, inverse: Factors, shares: Floats) -> None:
    """By link, the share of a push that the rest of the network lets pass: 0 where there is no other way round.

    It needs the inverse matrix only where the factors have entries, which Takahashi's recurrence gives.
    """
    pairs_end = len(pattern.joining)
    inverse.diagonal[:] = 0.0
    inverse.lower[:] = 0.0
    inverse.upper[:] = 0.0
    for number in range(len(pattern.pivots) - 1, -1, -1):
        pivot = pattern.pivots[number]
        first, last = pattern.first[number], pattern.first[number + 1]
        pairs_end -= (last - first) * (last - first - 1) // 2
        pair = pairs_end
        scale = 1 / factors.diagonal[pivot]
        for one in range(first, last):
            inverse.upper[one] -= scale * factors.upper[one] * inverse.diagonal[pattern.later[one]]
            inverse.lower[one] -= scale * factors.lower[one] * inverse.diagonal[pattern.later[one]]
            for other in range(one + 1, last):
                above, below = inverse.upper[pattern.joining[pair]], inverse.lower[pattern.joining[pair]]
                inverse.upper[other] -= scale * factors.upper[one] * above
                inverse.upper[one] -= scale * factors.upper[other] * below
                inverse.lower[one] -= scale * factors.lower[other] * above
                inverse.lower[other] -= scale * factors.lower[one] * below
                pair += 1
        inverse.diagonal[pivot] = scale
        for one in range(first, last):
            inverse.diagonal[pivot] -= scale * factors.upper[one] * inverse.lower[one]
    for link in range(len(shares)):
        entry = pattern.entry_of[link]
        across = inverse.upper[entry] + inverse.lower[entry] if entry >= 0 else 0.0
        impedance = inverse.diagonal[pattern.start[link]] + inverse.diagonal[pattern.end[link]] - across
        shares[link] = min(max(1 - factors.from_start[link] * impedance, 0.0), 1.0)


@kernel
def set_drives(pattern: Pattern, is_unbuilt: Bools, head: Floats, flow: Floats, drive: Floats) -> None:
    """A pipe's drive is its flow, or the head across it if it is not built."""
    for link in range(len(flow)):
        drive[link] = head[pattern.start[link]] - head[pattern.end[link]] if is_unbuilt[link] else flow[link]


@vector_kernel
def _inflow_responses(pattern: Pattern, factors: Factors, tanks: Ints, found: Responses) -> None:
    """How each tank's inflow responds to pushes (`change`) and to fixed heads (`coupling`), by the adjoint."""
    potential, coupling = found.potential, found.coupling
    count = len(tanks)
    potential[:] = 0.0
    coupling[:] = 0.0
    for tank in range(count):
        potential[tanks[tank], tank] = 1.0
    for link in range(len(pattern.start)):
        start, end = pattern.start[link], pattern.end[link]
        if pattern.is_junction[start] != pattern.is_junction[end]:
            inner, fixed = (start, end) if pattern.is_junction[start] else (end, start)
            weight = factors.from_start[link] if pattern.is_junction[start] else factors.from_end[link]
            for tank in range(count):
                potential[inner, tank] += weight * potential[fixed, tank]
    solve(pattern, factors.diagonal, factors.upper, factors.lower, potential)
    for link in range(len(pattern.start)):
        start, end = pattern.start[link], pattern.end[link]
        for tank in range(count):
            found.change[tank, link] = found.drive[link] * (potential[end, tank] - potential[start, tank])
        if pattern.entry_of[link] < 0:
            for tank in range(count):
                across = potential[end, tank] - potential[start, tank]
                coupling[start, tank] += factors.from_start[link] * across
                coupling[end, tank] -= factors.from_end[link] * across


@vector_kernel
def _add(target: Floats, weight: float, source: Floats) -> None:
    for link in range(len(target)):
        target[link] += weight * source[link]


@vector_kernel
def _add_metered(
    pattern: Pattern, factors: Factors, course: Course, meter: Meter, period: int, found: Responses
) -> None:
    """Add how this period's cost of energy responds: to the pushes, and to the levels that they have changed."""
    adjoint = found.adjoint
    adjoint[:] = 0.0
    for place, pump in enumerate(meter.pumps):
        start, end = pattern.start[pump], pattern.end[pump]
        adjoint[start, 0] += meter.slope[period, place] * factors.from_start[pump] * pattern.is_junction[start]
        adjoint[end, 0] -= meter.slope[period, place] * factors.from_end[pump] * pattern.is_junction[end]
    solve(pattern, factors.diagonal, factors.upper, factors.lower, adjoint)
    for link in range(len(pattern.start)):
        start, end = pattern.start[link], pattern.end[link]
        across = adjoint[end, 0] - adjoint[start, 0]
        found.metered[link] += found.drive[link] * across
        if pattern.entry_of[link] < 0:
            for place, pump in enumerate(meter.pumps):
                across += meter.slope[period, place] * (pump == link)
            for tank, node in enumerate(course.tanks):
                if node in (start, end):
                    conductance = factors.from_start[link] if node == start else -factors.from_end[link]
                    _add(found.metered, conductance * across, found.level[tank])


@vector_kernel
def follow_tanks(
    pattern: Pattern,
    links: Links,
    is_unbuilt: Bools,
    head: Floats,
    flow: Floats,
    course: Course,
    meter: Meter,
    factors: Factors,
    found: Responses,
) -> None:
    """Differentiate EPANET's run: each step adds to the levels' responses, and each switch comes earlier or later.

    A tank that is higher by dx reaches its switching level sooner by dx over its rate of rise. For that time, every
    tank rises at its rate after the switch instead of that before it, and so does the cost of energy.
    """
    tanks = course.tanks
    level, change = found.level, found.change
    last = len(course.step_s) - 1
    for period in range(max(last, 1)):
        factorise(pattern, links, head[period], flow[period], factors)
        set_drives(pattern, is_unbuilt, head[period], flow[period], found.drive)
        if len(meter.pumps):
            _add_metered(pattern, factors, course, meter, period, found)
        if period == last or not len(tanks):
            continue
        _inflow_responses(pattern, factors, tanks, found)
        for tank in range(len(tanks)):
            rate = course.step_s[period] / course.area_m2[tank]
            if course.rise_m_s[period, tank] > 0:
                _add(found.filling[tank], rate, change[tank])
            if course.cycle_weight[period, tank] != 0:
                _add(found.cycling[tank], rate * course.cycle_weight[period, tank], change[tank])
            for other in range(len(tanks)):
                if abs(rate * found.coupling[tanks[other], tank]) > 1e-5:
                    _add(change[tank], found.coupling[tanks[other], tank], level[other])
        for tank in range(len(tanks)):
            # A tank that finds its level within one step cannot respond by more than the whole difference.
            rate = course.step_s[period] / course.area_m2[tank]
            _add(level[tank], rate / max(1.0, rate * abs(found.coupling[tanks[tank], tank])), change[tank])
        trigger = course.trigger[period]
        slot = course.slot[period + 1]
        sooner_s = found.drive
        for link in range(len(sooner_s)):
            lead_m = min(max(level[trigger, link], -_WILDEST_M), _WILDEST_M)
            sooner_s[link] = lead_m / course.rise_m_s[period, trigger] if trigger >= 0 else 0.0
        if trigger >= 0 and len(meter.pumps):
            _add(found.metered, meter.rate[period + 1] - meter.rate[period], sooner_s)
        for tank in range(len(tanks)):
            if slot >= 0:  # the step that is kept moves with the switch
                _add(found.kept_level[slot, tank], 1.0, level[tank])
                _add(found.kept_level[slot, tank], -course.rise_m_s[period, tank], sooner_s)
            if trigger >= 0:
                _add(level[tank], course.rise_m_s[period + 1, tank] - course.rise_m_s[period, tank], sooner_s)


@kernel
def shares_beside_twins(laws: Floats, pipes: Ints, twins: Ints, flow: Floats, share: Floats) -> None:
    """By pipe and option, the pipe's own share of what it and its twin carry, near the pipe's present flow."""
    for pair, pipe in enumerate(pipes):
        near = max(flow[pipe], 1e-4)
        for option in range(laws.shape[1]):
            law = laws[pipe, option]
            twin_law = laws[twins[pair], option]
            if twin_law[KIND] != CLOSED and law[KIND] != CLOSED:
                ratio = head_loss(law, near, 1.0)[0] / head_loss(twin_law, near, 1.0)[0]
                share[pipe, option] = 1 / (1 + ratio ** (1 / _EXPONENT))


@kernel
def option_effects(laws: Floats, shares: Floats, now: Floats, push: Floats, new_flow: Floats) -> None:
    """By pipe and option, the push that it amounts to, and the flow that it then carries. Both include its twin's.

    `now` has a row for each pipe: its flow, loss and conductance, and the resistance of the way round it. The option
    follows its own law, and the rest of the network its tangent.
    """
    for pipe in range(len(laws)):
        flow, loss, conductance, round_about = now[pipe]
        for option in range(laws.shape[1]):
            law, share = laws[pipe, option], shares[pipe, option]
            taken = 0.0 if law[KIND] == CLOSED else max(flow, 1e-6)
            new_loss = loss + round_about * flow
            for _ in range(40 if taken else 0):
                new_loss, slope = head_loss(law, share * taken, 1.0)
                slope *= share
                step = (loss - new_loss - round_about * (taken - flow)) / (slope + round_about)
                taken = max(taken + step, 0.1 * taken)
                new_loss += slope * step
                if abs(step) < 0.01 * taken:
                    break
            push[pipe, option] = taken - flow - conductance * (new_loss - loss)
            new_flow[pipe, option] = taken
