"""A network as one design's run finds it operated: a period for each of EPANET's steps, and for each load case.

Controls, leaks and pressure-driven demands are held at what they do in that run. Tanks' levels are left free.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.errors import InputError
from wdnopt.files.network import Network, ValveKind
from wdnopt.hydraulics.epanet.snapshots import Snapshot, SnapshotTaker, has_pressure_driven_outflow, has_storage
from wdnopt.hydraulics.newton.freezing import frozen_system
from wdnopt.hydraulics.newton.valves import FrozenSystem
from wdnopt.hydraulics.system import System
from wdnopt.problems.scenarios import ScenarioKey
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_OVERSHOOT_M = 0.01  # EPANET ends a step at a whole second, so a level can pass its limit by a little


class ReferenceRun(NamedTuple):
    system: FrozenSystem
    keys: list[ScenarioKey]  # by period
    tank_head_m: Floats  # by period and tank, in that run
    held: list[str]  # in words, what is held as it was in that run; nothing, where the system is exact
    is_stated: Bools  # by period and node: a tank whose level the load case states


def reference_run(problem: SizingProblem, system: System, designs: list[Design], fires_only: bool) -> ReferenceRun:
    """Of the first of these designs whose run is sound."""
    network = problem.network
    taker = SnapshotTaker(problem, Run())
    run = next(filter(None, (taker.frozen_run(design, keeps_all=True) for design in designs)), None)
    if run is None:
        raise InputError(
            f"{network.name}: its model is built on a run of EPANET, but EPANET gives no sound run with the file's own "
            'pipes or with the largest. Use the model "polyhedral", which needs none, or --method hybrid.'
        )
    snapshots = _with_steady_throttles(network, run.snapshots)
    if fires_only:
        names = {fire.name for fire in problem.fires}
        snapshots = [snapshot for snapshot in snapshots if snapshot.key[1] in names]
    frozen = frozen_system(network, system, snapshots, merges=False)
    assert frozen is not None
    keys = [snapshot.key for snapshot in snapshots]
    tank_head_m = frozen.min_head_m[:, network.is_tank]
    is_stated = _stated_tanks(problem, keys)
    if has_storage(network):
        _free_tanks(problem, frozen, keys, is_stated)
    none = np.zeros_like(frozen.may_draw_less)
    frozen = replace(frozen, may_draw_more=none[0], may_draw_less=none, may_inject=frozen.demand_m3_s < 0)
    return ReferenceRun(frozen, keys, tank_head_m, _what_is_held(network, system, snapshots), is_stated)


def _with_steady_throttles(network: Network, snapshots: list[Snapshot]) -> list[Snapshot]:
    """A link has one law in all periods. So a throttle valve keeps the first setting at which it is open."""
    settings = np.array([snapshot.setting for snapshot in snapshots])
    first_open = np.argmin([snapshot.is_off for snapshot in snapshots], axis=0)
    throttles = np.flatnonzero(network.valve_kind == ValveKind.TCV)
    settings[:, throttles] = settings[first_open[throttles], throttles]
    return [snapshot._replace(setting=setting) for snapshot, setting in zip(snapshots, settings, strict=True)]


def _stated_tanks(problem: SizingProblem, keys: list[ScenarioKey]) -> Bools:
    levels_m = {case.name: case.tank_levels_m for case in problem.cases}
    is_stated = np.zeros((len(keys), len(problem.network.node_ids)), dtype=bool)
    for period, (_, name) in enumerate(keys):
        is_stated[period, [tank for tank, _ in levels_m.get(name, ())]] = True
    return is_stated


def _free_tanks(problem: SizingProblem, system: FrozenSystem, keys: list[ScenarioKey], is_stated: Bools) -> None:
    """After the start, a tank may have any level within its range and its limits, unless a load case states it."""
    network, limits = problem.network, problem.tanks
    lowest_m, highest_m = network.tank_level_range_m.T + np.array([[-_OVERSHOOT_M], [_OVERSHOOT_M]])
    for period, (time_s, name) in enumerate(keys):
        least_m = lowest_m if name else np.maximum(lowest_m, limits.min_level_m)
        if name is None and time_s >= network.duration_s:
            least_m = np.maximum(least_m, limits.end_level_m)
        if time_s > 0:
            tanks = network.is_tank & ~is_stated[period]
            system.min_head_m[period, tanks] = (network.elevation_m + least_m)[tanks]
            system.max_head_m[period, tanks] = (network.elevation_m + highest_m)[tanks]


def _what_is_held(network: Network, system: System, snapshots: list[Snapshot]) -> list[str]:
    has_stalled_pump = any(own.is_off[list(network.pumps)].any() for own in snapshots)
    is_held = {
        "time steps and full or empty tanks": "tanks" in system.unmodelled,
        "the switching of pumps and valves": network.is_controlled.any() or has_stalled_pump,
        "leaks and pressure-driven demands": has_pressure_driven_outflow(network),
        "positional valves, which count as fully open,": (network.valve_kind == ValveKind.PCV).any(),
    }
    return [words for words, holds in is_held.items() if holds]
