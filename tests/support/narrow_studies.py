"""Random studies of 20 to 60 pipes, each with one design that meets its limits by a centimetre or so.

Limits differ between nodes and between periods, since that is where a range over several periods can go wrong.
"""

from dataclasses import replace

import numpy as np

import wdnopt
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.limits import MAX_VELOCITY
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.models.sizing.lagrangian.check.plain_trees import tree_costs
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.statement.core import CoreInputs, head_range, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import (
    BASE_PERIOD,
    FIRES_PERIOD,
    INCREMENTS_PERIOD,
    MEANS_PERIOD,
    base_periods,
    cores_of,
)
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

SIZES = [(80, 20, 130), (100, 26, 130), (150, 45, 130), (200, 70, 130), (300, 130, 130)]
SPARE_M = 0.01
PLANTS = ("reservoir", "tank", "pump and tank", "valve", "night zone")
OPERATED_PLANTS = ("timed pump", "table pump", "power pump", "booster", "valve and tank", "two reservoirs")


def audit_every_period(problem, design, system=None):
    system = system or bounding_system(problem)
    periods = list(range(len(system.demand_m3_s)))
    periods += [MEANS_PERIOD] * (system.volumes is not None) + [FIRES_PERIOD] * (system.fires is not None)
    increments = [BASE_PERIOD, INCREMENTS_PERIOD] if base_periods(system) else []
    for own in filter(None, (periods, increments)):
        cores = cores_of(CoreInputs(system, skeleton_of(system), losses, tree_costs), own)
        audit_cores(problem, system, own, cores, design)
    return periods + increments


def floor_from_the_least_limits(system, periods, losses):
    """A false range: it forgets each limit that holds in only some of the periods."""
    least_m = system.without_cut_off_zones().min_head_m[periods].min(axis=0)
    return head_range(replace(system, min_head_m=np.tile(least_m, (len(system.speed), 1))), periods, losses)


def network_text(rng, plant):
    """The consumers live on a hill by the source, and the other junctions lie in the valley beyond."""
    count = int(rng.integers(17, 45))
    is_consumer = (rng.random(count) < 0.8) & (np.arange(count) < count * rng.random() ** 2)
    is_consumer[0] = True
    lines = ["[JUNCTIONS]"]
    for node, draws in enumerate(is_consumer):
        elevation, demand = (rng.uniform(20, 32), rng.uniform(0.3, 2)) if draws else (rng.uniform(0, 8), 0)
        lines.append(f"J{node} {elevation:.1f} {demand:.2f} {rng.choice(['day', 'evening'])}")
    pairs = [(int(rng.integers(max(node - 4, 0), node)), node) for node in range(1, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(3, 13))]
    pipes = [f"P{at} J{u} J{v} {rng.uniform(80, 500):.0f} 100 100" for at, (u, v) in enumerate(pairs)]
    tank, riser = "[TANKS]\nT 62 3 0 8 12 0", f"riser T J{count // 2} 300 100 100"
    reservoir, feed = "[RESERVOIRS]\nR 75", "feed R J0 200 100 100"
    low = ["[RESERVOIRS]\nR 20", tank]

    def timers(link):
        return f"[CONTROLS]\nLINK {link} CLOSED AT TIME {1 + count % 4 / 2}\nLINK {link} OPEN AT TIME 3.25"

    more_nodes, more_links = {
        "reservoir": ([reservoir], [feed]),
        "tank": ([reservoir, tank], [feed, riser]),
        "pump and tank": (["[RESERVOIRS]\nR 20", tank], [riser, "[PUMPS]\nU R J0 HEAD c\n[CURVES]\nc 30 55"]),
        "valve": (["V 10 0\n[RESERVOIRS]\nR 95"], ["feed R V 200 100 100\n[VALVES]\nW V J0 300 PRV 45"]),
        # It lies far below the others, behind a check valve, and draws nothing for a part of the day.
        "night zone": (["N -40 25 night", reservoir, tank], [feed, riser, "spur J1 N 3000 100 100 0 CV"]),
        "timed pump": (low, [riser, f"[PUMPS]\nU R J0 HEAD c\n[CURVES]\nc 30 55\n{timers('U')}"]),
        "table pump": (low, [riser, "[PUMPS]\nU R J0 HEAD c\n[CURVES]\nc 0 70\nc 10 66\nc 30 52\nc 60 20"]),
        "power pump": (low, [riser, "[PUMPS]\nU R J0 POWER 9\n[CONTROLS]\nLINK U CLOSED IF NODE T ABOVE 4"]),
        "booster": (
            ["S 5 1\n[RESERVOIRS]\nR 35", tank],
            ["feed R S 300 100 100", riser, "[PUMPS]\nU S J0 HEAD c PATTERN speed\n[CURVES]\nc 30 40"],
        ),
        "valve and tank": (
            ["V 10 1\n[RESERVOIRS]\nR 95", tank],
            ["feed R V 200 100 100", riser, "[VALVES]\nW V J0 300 PRV 45"],
        ),
        "two reservoirs": ([reservoir + "\nQ 68", tank], [feed, riser, f"aside Q J3 400 100 100\n{timers('aside')}"]),
    }[plant]
    patterns = "[PATTERNS]\nday 0.6 1.5 1\nevening 0.5 0.8 1.7\nnight 1 0 1\nspeed 1 0.9 1"
    options = "[TIMES]\nDuration 6\nHydraulic Timestep 2\nPattern Timestep 2\n[OPTIONS]\nUnits LPS"
    return "\n".join([*lines, *more_nodes, "[PIPES]", *pipes, *more_links, patterns, options]), count


def narrow_study(folder, seed, plant=None, has_one_base=False):
    """A problem, and a design that EPANET accepts."""
    rng, plant = np.random.default_rng(seed), plant or PLANTS[seed % len(PLANTS)]
    text, count = network_text(rng, plant)
    (path := folder / "network.inp").write_text(text)
    hydrants = np.array_split([f"J{node}" for node in rng.permutation(count)[: rng.integers(7, count)]], 2)
    fires = [
        {"hydrants": own.tolist(), "flow_l_s": rng.uniform(8, 30), "time": 2 * at} for at, own in enumerate(hydrants)
    ]
    if has_one_base:
        shared = {"time": 2, "demand_factor": rng.choice([1, 1.2]).item()}
        fires = [fire | shared for fire in fires]
    case = {"name": "peak", "time": 2, "demand_factor": 1.5}
    keys = {"pressure_at": "consumers", "resilience": {"index": rng.choice(["todini", "network"]).item()}}
    if rng.random() < 0.4:
        keys["existing"] = [{"pipes": [f"P{at}" for at in range(0, count, 2)], "replace": SIZES, "duplicate": SIZES}]
    loose = wdnopt.sizing_problem(path, SIZES, min_pressure_m=-200, fire_flow=fires, load_cases=[case], **keys)
    design, states = _sound_design(loose, rng)
    network, ordinary = loose.network, [state for state in states if state.load_case is None]

    def least_m(some, nodes):
        return float(min(state.pressure_m[nodes].min() for state in some)) - SPARE_M

    rows = [f"{network.node_ids[node]},{least_m(ordinary, [node])}" for node in np.flatnonzero(network.is_consumer)]
    (folder / "nodes.csv").write_text("\n".join(["node,min_pressure_m", *rows]))
    by_name = {state.load_case: state for state in states}
    case["limits"] = {"min_pressure_m": least_m([by_name["peak"]], network.is_consumer)}
    for rule, title in zip(fires, ("fire", "fire 2"), strict=True):
        own = {network.node_index[name]: by_name[f"{title} at {name}"] for name in rule["hydrants"]}
        at_hydrants_m = min(least_m([state], [node]) for node, state in own.items())
        rule["limits"] = {"min_pressure_m": min(at_hydrants_m, least_m(own.values(), network.is_consumer))}
    if rng.random() < 0.5:
        keys["max_velocity_m_s"] = float(max(state.in_pipes[MAX_VELOCITY].max() for state in states)) + 0.01
    if network.is_tank.any():
        keys["tanks"] = {"end_level_m": {"T": max(least_m(ordinary[-1:], network.is_tank), 0.0)}}

    def stated():
        limits = {"min_pressure_m": 0, "nodes": folder / "nodes.csv"}
        return wdnopt.sizing_problem(path, SIZES, fire_flow=fires, load_cases=[case], **limits, **keys)

    index = inspect_design(stated(), design).verification.resilience
    if rng.random() < 0.3 and index is not None and 0.002 < index < 1:
        keys["resilience"]["at_least"] = index - 0.001
    assert inspect_design(stated(), design).verification.passed
    return stated(), design


def _sound_design(problem, rng):
    """One in which no pressure is far below zero, and no tank is empty."""
    for least in (0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3):
        design = rng.integers(np.minimum(problem.smallest + least, problem.largest), problem.option_count)
        try:
            states = list(EpanetEvaluator(problem, Run(), always_afresh=True).states(design))
        except UnsolvableError:
            continue
        is_tank = problem.network.is_tank
        if all(state.pressure_m.min() > -100 and (state.pressure_m[is_tank] > 0.1).all() for state in states):
            return design, states
    raise AssertionError("no sound design was drawn")
