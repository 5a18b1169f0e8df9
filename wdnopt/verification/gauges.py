"""Predicts the fire flow at which each limit is reached, from the states at two flows.

A gauge is one limit that a growing fire can break: the minimum pressure at a node, or a limit on a pipe. Pressure is
taken to fall with the 1.85th power of the fire's flow, as in a hydrant test, and a pipe's flow to change in proportion.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.network import Network
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import MAX_VELOCITY, MIN_PRESSURE, PIPE_LIMITS

POWER = 1.85
_LEAST_CHANGE = 1e-6  # in m or m3/s: less may be no more than EPANET's inaccuracy


class Gauges(NamedTuple):
    """Some gauges in one state. They are numbered by node, and then by link for each of PIPE_LIMITS."""

    fire_m3_s: float
    numbers: Ints
    is_node: Bools
    value: Floats  # minus the pressure, or the pipe's flow
    most: Floats  # the value at the limit; for a pipe, in either direction

    @classmethod
    def of(cls, state: State, fire_m3_s: float) -> "Gauges":
        """All that have a limit."""
        most = [-state.limits.min_pressure_m]
        for kind in PIPE_LIMITS:
            most.append(np.full(len(state.flow_m3_s), np.inf))
            if kind in state.in_pipes:
                flows = (state.in_pipes[kind] > 0) & (state.flow_m3_s != 0)
                allowed = np.broadcast_to(getattr(state.limits, kind.setting), flows.shape)[flows]
                exponent = 1 if kind is MAX_VELOCITY else 1 / POWER
                most[-1][flows] = np.abs(state.flow_m3_s[flows]) * (allowed / state.in_pipes[kind][flows]) ** exponent
        numbers = np.flatnonzero(np.isfinite(limit := np.concatenate(most)))
        return cls(fire_m3_s, numbers, numbers < len(state.pressure_m), values(state)[numbers], limit[numbers])

    @property
    def most_broken(self) -> int:
        """The number of the gauge that is furthest beyond its limit."""
        return int(self.numbers[(np.where(self.is_node, self.value, np.abs(self.value)) - self.most).argmax()])

    def only(self, places: Ints) -> "Gauges":
        return Gauges(self.fire_m3_s, self.numbers[places], self.is_node[places], self.value[places], self.most[places])

    def reached_at_m3_s(self, other: Floats, other_fire_m3_s: float) -> Floats:
        """By gauge, the fire flow that brings it to its limit. `other` has the `values` at another fire flow."""
        sign = np.where(self.is_node, 1.0, np.sign(self.value))
        power = np.where(self.is_node, POWER, 1.0)
        change = sign * (self.value - other[self.numbers])
        step = self.fire_m3_s**power - other_fire_m3_s**power
        tightens = change * np.sign(step) > _LEAST_CHANGE
        # In the fire flow to that power, each gauge is a straight line through the two states.
        further = np.divide(
            (self.most - sign * self.value) * step, change, out=np.full(len(step), np.inf), where=tightens
        )
        return (self.fire_m3_s**power + further).clip(0) ** (1 / power)


def values(state: State) -> Floats:
    """What every gauge reads, by its number."""
    return np.concatenate([-state.pressure_m, *[state.flow_m3_s] * len(PIPE_LIMITS)])


def gauge_words(number: int, network: Network) -> str:
    if number < len(network.node_ids):
        return f"{MIN_PRESSURE.words} at node {network.node_ids[number]}"
    kind, link = divmod(number - len(network.node_ids), len(network.link_ids))
    return f"{PIPE_LIMITS[kind].words} in pipe {network.link_ids[link]}"
