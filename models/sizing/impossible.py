"""Proofs of infeasibility that take no solver and name what is to blame."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import listing, named
from wdnopt.files.network import Network
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import KIND, OFFSET, PUMP_CURVE, PUMP_TABLE
from wdnopt.hydraulics.limits import PIPE_LIMITS, Pipes
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import allowed_options
from wdnopt.models.sizing.ratings import RatedEnds, certain_heads_m, with_rules
from wdnopt.problems.options import ROW_LIMITS
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import SizingProblem
from wdnopt.topology import bridge_flows


def quick_proof(problem: SizingProblem, system: System) -> str | None:
    """Say why no design can meet the (tolerant) system's limits, or None if these checks cannot tell."""
    return (
        _head_above_sources(problem, system.without_cut_off_zones())
        or _too_much_flow(problem, system)
        or _pressure_above_ratings(problem, system)
    )


def _head_above_sources(problem: SizingProblem, system: System) -> str | None:
    network = problem.network
    lifts = system.laws[:, 0, KIND] >= PUMP_CURVE
    if (system.laws[lifts, :, KIND] == PUMP_TABLE).any():
        return None  # a tabulated curve can be followed above its first point
    shut_off_m = system.laws[lifts, :, OFFSET].max(axis=1)
    gains = np.where(system.speed[:, lifts] > 0, shut_off_m, 0.0) * system.speed[:, lifts] ** 2
    greatest = system.max_head_m[:, system.is_source].max(axis=1) + gains.sum(axis=1)
    greatest[system.may_inject.any(axis=1)] = np.inf  # injected water can stand higher than any source
    excess = np.where(system.is_source, -np.inf, system.min_head_m - greatest[:, None])
    period, node = map(int, np.unravel_index(excess.argmax(), excess.shape))
    if not excess[period, node] > 0:
        return None
    others = [network.node_ids[other] for other in np.flatnonzero(excess.max(axis=0) > 0) if other != node]
    scenario = _scenario_of(problem, system, period)
    units = problem.study.units
    supply = _highest_supply(network, system, period, gains)
    least = units.pressure(scenario.limits_in_force.min_pressure_m[node], "g")
    likewise = f"The same holds for {listing(others)}. " if others else ""
    return (
        f"Node {network.node_ids[node]} needs a head of {units.level(system.min_head_m[period, node])}"
        f"{_when(network, scenario)}, for its minimum pressure of {least}, "
        f"but no source gives more than {units.level(greatest[period])} ({supply}). "
        f"{likewise}Lower the minimum pressure, or check the elevations."
    )


def _highest_supply(network: Network, system: System, period: int, gains_m: Floats) -> str:
    """The highest source, and what lifts its water. `gains_m` is by period and lifting link."""
    source = int(np.where(system.is_source, system.max_head_m[period], -np.inf).argmax())
    name = f"{network.node_kind(source)} {network.node_ids[source]}"
    lifts = np.flatnonzero(system.laws[:, 0, KIND] >= PUMP_CURVE)[gains_m[period] > 0].tolist()
    pumps = [network.link_ids[link] for link in lifts if link in network.pumps]
    return f"{name}, with the shut-off head of {named('pump', pumps)}" if pumps else name


def _too_much_flow(problem: SizingProblem, system: System) -> str | None:
    """Links between the same two nodes, as a pipe and its twin are, count as one that carries what they all may."""
    if system.unmodelled or np.isinf(system.max_flow_m3_s).all():
        return None
    ends, bundle = np.unique(np.sort([system.start, system.end], axis=0), axis=1, return_inverse=True)
    flow = np.abs(bridge_flows(ends[0], ends[1], system.is_source, system.demand_m3_s))
    network = problem.network
    bundle = bundle.ravel()
    is_built = np.isfinite(system.area_m2)
    by_option = np.where(is_built | ~network.is_pipe[:, None], system.max_flow_m3_s, TRICKLE_M3_S)
    most = np.where(system.speed > 0, by_option.max(axis=2)[system.limit_set], TRICKLE_M3_S)
    excess = flow.copy()
    np.subtract.at(excess.T, bundle, most.T)
    in_service = (system.speed > 0) & is_built.any(axis=1)
    for period, pipe in np.argwhere((excess > 0)[:, bundle] & in_service)[:1].tolist():
        scenario = _scenario_of(problem, system, period)
        links = np.flatnonzero(in_service[period] & (bundle == bundle[pipe]))
        best = int(by_option[system.limit_set[period], pipe].argmax())
        flows_m3_s = flow[period, bundle[pipe]], most[period, links].sum()
        needed, allowed = (problem.study.units.flow(1000 * own, ".2f") for own in flows_m3_s)
        names = listing([network.link_ids[link] for link in links])
        subject, them = (f"Pipes {names}", "them") if len(links) > 1 else (f"Pipe {names}", "it")
        return (
            f"{subject} alone must carry {needed}{_when(network, scenario)}, but "
            f"{_tightest_limit(problem, system, scenario, pipe, best)} lets {them} carry at most "
            f"{allowed}. Raise that limit, or offer a larger pipe."
        )
    return None


def _tightest_limit(problem: SizingProblem, system: System, scenario: Scenario, pipe: int, option: int) -> str:
    """In words, the limit that sets the greatest flow of one option."""
    own = Pipes(system.area_m2[[pipe], option], problem.network.length_m[[pipe]], system.laws[[pipe], option])
    found = []
    for kind in PIPE_LIMITS:
        settings = {"the": getattr(scenario.limits, kind.setting)}
        if scenario.name is None and kind.setting in ROW_LIMITS:
            rows = getattr(problem.options, kind.setting)[problem.pipes == pipe, option]
            settings["the catalogue's"] = rows.min(initial=np.inf)
        for whose, setting in settings.items():
            flow = kind.greatest_flow_m3_s(np.array([setting]), own)[0]
            found.append((flow, f"{whose} {kind.words} of {kind.unit_in(problem.study.units)(setting, 'g')}"))
    return min(found)[1]


def _pressure_above_ratings(problem: SizingProblem, system: System) -> str | None:
    """It names the pipe under the highest pressure, of those whose every option is rated too low."""
    if not problem.options.has_ratings:
        return None
    ends = RatedEnds.of(problem)
    is_hopeless = ~allowed_options(with_rules(problem, system))[ends.decision].any(axis=1)
    if not is_hopeless.any():
        return None
    network, units = problem.network, problem.study.units
    pressure_m = (certain_heads_m(problem, system) - network.elevation_m)[:, ends.node]
    period, end = map(int, np.unravel_index(np.where(is_hopeless, pressure_m, -np.inf).argmax(), pressure_m.shape))
    highest_m = problem.options.rating_m[problem.decision_of == ends.decision[end]].min(axis=0).max()
    is_too_high = is_hopeless & (pressure_m.max(axis=0) > highest_m) & (ends.link != ends.link[end])
    others = [network.link_ids[link] for link in np.unique(ends.link[is_too_high])]
    likewise = f"The same holds for {listing(others)}. " if others else ""
    return (
        f"No pressure class can hold pipe {network.link_ids[ends.link[end]]}: whatever the sizes, the pressure at node "
        f"{network.node_ids[ends.node[end]]} is at least {units.pressure(pressure_m[period, end], '.1f')}"
        f"{_when(network, _scenario_of(problem, system, period))}, and the highest rating on offer is "
        f"{units.pressure(highest_m, '.1f')}. {likewise}"
        "Offer a higher class, or break the pressure with a valve or a tank."
    )


def _scenario_of(problem: SizingProblem, system: System, period: int) -> Scenario:
    return next(scenario for scenario in problem.scenarios if system.period_of[scenario.key] == period)


def _when(network: Network, scenario: Scenario) -> str:
    if scenario.name is not None:
        return f' in load case "{scenario.name}"'
    return f" at {clock_time(scenario.time_s)}" if network.duration_s else ""
