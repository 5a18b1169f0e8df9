"""A stand-in that the kernels can solve, for networks with tanks, valves or controls.

It freezes what EPANET found for one design, in the periods that are nearest their limits. It only
proposes designs: EPANET judges each.
"""

from dataclasses import replace

import numpy as np

from wdnopt.files.network import Network
from wdnopt.hydraulics.epanet.state import State, tightest
from wdnopt.hydraulics.laws import FREE, KIND, OFFSET, POWER_LAW, SCALE, SHAPE
from wdnopt.hydraulics.system import System


def frozen_system(network: Network, system: System, states: list[State]) -> System:
    states = tightest(states)
    flow = np.array([state.flow_m3_s for state in states])
    head = np.array([state.pressure_m for state in states]) + network.elevation_m
    nodes = len(network.node_ids)
    demand = np.array([np.bincount(system.end, row, nodes) - np.bincount(system.start, row, nodes) for row in flow])
    # A valve becomes the pipe that loses as much at its greatest flow.
    laws = system.laws.copy()
    for valve in np.flatnonzero(laws[:, 0, KIND] == FREE):
        period = np.abs(flow[:, valve]).argmax()
        loss = abs(head[period, system.start[valve]] - head[period, system.end[valve]]) + 1e-3
        laws[valve, :, KIND], laws[valve, :, SHAPE], laws[valve, :, OFFSET] = POWER_LAW, 2.0, 0.0
        laws[valve, :, SCALE] = loss / (flow[period, valve] ** 2 + 1e-10)
    may_close = ~network.is_pipe | network.is_controlled | network.is_tank[system.start] | network.is_tank[system.end]
    low = np.array([state.limits.min_pressure_m for state in states]) + network.elevation_m
    high = np.array([state.limits.max_pressure_m for state in states]) + network.elevation_m
    return replace(
        system,
        laws=laws,
        demand_m3_s=np.where(system.is_source, 0.0, demand),
        may_inject=np.zeros_like(demand, dtype=bool),
        min_head_m=np.where(system.is_source, head, low),
        max_head_m=np.where(system.is_source, head, high),
        limit_set=system.limit_set[[system.period_of.get(state.key, 0) for state in states]],
        speed=np.where(may_close & (flow == 0), 0.0, system.speed.max(axis=0)),
        period_of={},
    )
