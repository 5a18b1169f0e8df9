"""What a fire's water loses on top of a link's base flow, as a table that never overstates it.

A fire adds the increment d to a base flow q. Under the law q^n, that water loses the power d |(q + d)^n - q^n| more
than the base state loses, where the powers keep their signs. The table is straight in d within each step, and
straight in q between knots. Like `core`, this compiles nothing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints

# Steps and knots are in units of the greatest fire flow. They are part of the statement: a certificate rests on them.
_STEPS = np.append(0.0, np.linspace(0.07, 1, 24) ** 1.4)
_FIRST_KNOT, _KNOT_RATIO = 1 / 16, 1.6
_SAMPLES = 48  # along each side of a cell, at which the table is held against the law
_BETWEEN_SAMPLES = 1e-3  # relative: several times what the table can rise over the law between two samples


class Increments(NamedTuple):
    base: int  # the place of the base period among the relaxation's periods
    knots: Floats  # [knot], in m3/s: base flows, rising from 0 to beyond the greatest
    steps: Floats  # [step + 1], in m3/s: increments, rising from 0 to the greatest fire flow
    resistance: Floats  # [link, option]: the r of a law r q^n whose rises are no greater than the true law's
    table: Ints  # [link]: which of the tables is that of its n
    slopes: Floats  # [table, with or against the base flow, knot, step], in m at r = 1: of the power, over the step


def increments_of(base: int, resistance: Floats, exponent: Floats, fire_m3_s: float, most_m3_s: float) -> Increments:
    """`exponent` is by link. `fire_m3_s` is the greatest fire flow, and `most_m3_s` the greatest base flow."""
    cells = int(np.log(max(most_m3_s / fire_m3_s / _FIRST_KNOT, 1.0)) / np.log(_KNOT_RATIO)) + 2
    exponents, table = np.unique(exponent, return_inverse=True)
    slopes = np.zeros((len(exponents), 2, cells + 1, len(_STEPS) - 1))
    for place, own in enumerate(exponents.tolist()):
        slopes[place] = _unit_slopes(own, cells) * fire_m3_s**own
    return Increments(base, fire_m3_s * _knots(cells), fire_m3_s * _STEPS, resistance, table.astype(np.int64), slopes)


def _knots(cells: int) -> Floats:
    return np.append(0.0, _FIRST_KNOT * _KNOT_RATIO ** np.arange(cells))


@lru_cache(maxsize=16)
def _unit_slopes(exponent: float, cells: int) -> Floats:
    """One more cell is worked out than is kept, so that no entry depends on how far the knots go."""
    powers = [_least_powers(exponent, direction * _knots(cells + 1))[:-1] for direction in (1, -1)]
    return np.diff(powers) / np.diff(_STEPS)


def _least_powers(exponent: float, base_flows: Floats) -> Floats:
    """By knot and end of a step, values between which the straight interpolation lies under the true power.

    They begin as the true values, with the first step free. Each cell then scales its corners down as far as it needs.
    """
    values = _added_power(exponent, base_flows[:, None], _STEPS)
    values[:, 1] = 0.0
    shares = np.linspace(0, 1, _SAMPLES + 1)
    scale = np.ones(values.shape)
    for knot in range(len(base_flows) - 1):
        flows = base_flows[knot] + shares * (base_flows[knot + 1] - base_flows[knot])
        at_flows = values[knot] + shares[:, None] * (values[knot + 1] - values[knot])
        for step in range(1, len(_STEPS) - 1):
            increments = _STEPS[step] + shares * (_STEPS[step + 1] - _STEPS[step])
            straight = at_flows[:, [step]] * (1 - shares) + at_flows[:, [step + 1]] * shares
            excess = (straight / _added_power(exponent, flows[:, None], increments)).max()
            corners = scale[knot : knot + 2, step : step + 2]
            np.minimum(corners, (1 - _BETWEEN_SAMPLES) / excess, out=corners)
    return values * scale


def _added_power(exponent: float, base_flow: Floats, increment: Floats) -> Floats:
    def law(flow: Floats) -> Floats:
        return np.sign(flow) * np.abs(flow) ** exponent

    return increment * (law(base_flow + increment) - law(base_flow))
