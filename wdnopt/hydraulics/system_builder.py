"""Turns the options and scenarios of a problem into a System."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.loads import Periods
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S, backflow_m3_s, regulation
from wdnopt.hydraulics.laws import FREE, KIND, link_laws, pump_law
from wdnopt.hydraulics.limits import LimitSet, Pipes, greatest_flow_m3_s
from wdnopt.hydraulics.resilience_limit import PipeEnds, ResilienceLimit
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.options import ROW_LIMITS
from wdnopt.problems.scenarios import Scenario, ScenarioKey
from wdnopt.problems.sizing import SizingProblem
from wdnopt.topology import incidence


def build_system(problem: SizingProblem) -> System:
    network, sized = problem.network, problem.pipes
    diameter = _diameters_m(problem)
    roughness = np.repeat(network.roughness[:, None], problem.options.width, axis=1)
    roughness[sized] = problem.options.roughness
    own_limits = {key: np.full(diameter.shape, np.inf) for key in ROW_LIMITS}
    for key, table in own_limits.items():
        table[sized] = getattr(problem.options, key)
    system = system_of(network, problem.scenarios, diameter, roughness, own_limits)
    system.cost[sized], system.decision[sized] = problem.pipe_cost, problem.decision_of
    system.option_count[sized] = problem.option_count[problem.decision_of]
    system = _with_pump_options(system, problem)
    if problem.resilience.at_least:
        return replace(system, resilience=ResilienceLimit(problem.resilience.at_least, pipe_ends(problem)))
    return system


def _with_pump_options(system: System, problem: SizingProblem) -> System:
    """A pump that is to be chosen has a law for each row of its catalogue, and the greatest backflow of any."""
    network = problem.network
    for decision, choice in enumerate(problem.pumps, problem.pipe_decisions):
        link = network.link_index[choice.pump]
        pumps = [option.in_place_of(network.pumps[link]) for option in choice.options]
        own = [pump_law(pump) for pump in pumps]
        more_fields = max(max(map(len, own)) - system.laws.shape[2], 0)
        laws = np.pad(system.laws, ((0, 0), (0, 0), (0, more_fields)))
        for option, law in enumerate(own):
            laws[link, option:, : len(law)] = law
            laws[link, option:, len(law) :] = 0.0
        system = replace(system, laws=laws)
        system.cost[link], system.decision[link] = problem.option_cost[decision], decision
        system.option_count[link] = len(pumps)
        system.backflow_m3_s[link] = max(backflow_m3_s(replace(network, pumps={link: pump}))[link] for pump in pumps)
    return system


def _diameters_m(problem: SizingProblem) -> Floats:
    """By link and option; 0 where the pipe is not built, or never opens."""
    network, options = problem.network, problem.options
    diameter_m = np.repeat((network.diameter_m * network.may_open)[:, None], options.width, axis=1)
    diameter_m[problem.pipes] = options.diameter_m * (network.may_open[problem.pipes] | options.is_optional)[:, None]
    return diameter_m


def pipe_ends(problem: SizingProblem) -> PipeEnds:
    """Those that the problem's index of resilience weighs."""
    network = problem.network
    if not problem.resilience.weighs_uniformity:
        return PipeEnds.none(len(network.node_ids))
    diameter_m = _diameters_m(problem)
    pipes = np.flatnonzero(network.is_pipe & diameter_m.any(axis=1))
    decision = np.full(len(diameter_m), -1)
    decision[problem.pipes] = problem.decision_of
    last_option = np.where(decision >= 0, problem.option_count[decision] - 1, 0)
    diameter_m[np.arange(problem.options.width) > last_option[:, None]] = np.inf
    start, at_end, far_node = incidence(len(network.node_ids), network.start[pipes], network.end[pipes])
    return PipeEnds(start, far_node, decision[pipes[at_end]], diameter_m[pipes[at_end]])


def system_of(
    network: Network,
    scenarios: Sequence[Scenario],
    diameter_m: Floats,
    roughness: Floats,
    own_limits: Mapping[str, Floats] = {},
) -> System:
    """A system with no decisions yet. The tables are by link and option."""
    settings = limit_sets(scenarios)
    (demand, low, high, limit_set, speed), period_of = _loads(network, scenarios, settings)
    area = np.where(network.is_pipe[:, None] & (diameter_m > 0), np.pi / 4 * diameter_m**2, np.inf)
    length_m = np.where(network.is_pipe, network.length_m, np.inf)[:, None]
    pipes = Pipes(area, length_m, link_laws(network, diameter_m, roughness), own_limits)
    one_way = network.is_check_valve.copy()
    one_way[list(network.pumps)] = True
    may_block = _may_fill_or_empty(network, scenarios)
    may_draw_less = network.has_outflow & (low - 2 * TOLERANCE < network.elevation_m)
    return System(
        start=network.start.copy(),
        end=network.end.copy(),
        is_source=~network.is_junction,
        decision=np.full(len(one_way), -1),
        option_count=np.ones(len(one_way), dtype=np.int64),
        laws=pipes.laws,
        area_m2=area,
        max_flow_m3_s=greatest_flows(settings, pipes),
        tolerated_flow_m3_s=greatest_flows(settings, pipes, LIMIT_ALLOWANCE),
        cost=np.zeros(diameter_m.shape),
        one_way=one_way,
        throttled=np.zeros(diameter_m.shape, dtype=bool),
        is_switched=network.is_controlled | may_block[network.start] | may_block[network.end],
        backflow_m3_s=backflow_m3_s(network),
        may_lose_more=(pipes.laws[:, 0, KIND] == FREE)
        | (one_way & ~network.is_pipe & network.is_controlled & np.isnan(network.fixed_setting)),
        regulation=regulation(network),
        demand_m3_s=demand,
        may_inject=(demand < 0) | may_draw_less,
        may_draw_more=network.has_outflow | (network.is_junction & (network.full_demand_pressure_m > -np.inf)),
        may_draw_less=may_draw_less,
        min_head_m=low,
        max_head_m=high,
        limit_set=limit_set,
        speed=speed,
        period_of=period_of,
        unmodelled=_unmodelled(network, may_block),
        static_keys=tuple(scenario.key for scenario in scenarios if scenario.is_static),
        lowest_setting_m=float(network.elevation_m[network.has_outflow].min(initial=np.inf)),
    )


def limit_sets(scenarios: Sequence[Scenario]) -> list[LimitSet]:
    """The distinct settings of the limits on pipes."""
    return list(dict.fromkeys(LimitSet.of(scenario) for scenario in scenarios))


def greatest_flows(settings: list[LimitSet], pipes: Pipes, allowance: float = 0.0) -> Floats:
    return np.array([greatest_flow_m3_s(own, pipes, allowance) for own in settings])


def _loads(
    network: Network, scenarios: Sequence[Scenario], settings: list[LimitSet]
) -> tuple[list[Any], dict[ScenarioKey, int]]:
    """Demands, least and greatest heads, sets of limits and pump speeds of the distinct scenarios."""
    periods = network.loads_at([scenario.time_s for scenario in scenarios])
    loads = {
        scenario.key: _load(network, periods, step, scenario, settings.index(LimitSet.of(scenario)))
        for step, scenario in enumerate(scenarios)
    }
    distinct: dict[bytes, int] = {}
    period_of = {key: distinct.setdefault(np.hstack(load).tobytes(), len(distinct)) for key, load in loads.items()}
    kept = {period: loads[key] for key, period in period_of.items()}
    return [np.array(column) for column in zip(*kept.values(), strict=True)], period_of


def _load(network: Network, periods: Periods, step: int, scenario: Scenario, limit_set: int) -> tuple[Any, ...]:
    tanks = network.is_tank
    limits = scenario.limits_in_force
    low, high = (
        np.where(network.is_junction, network.elevation_m + limit, periods.source_head_m[step])
        for limit in (limits.min_pressure_m, limits.max_pressure_m)
    )
    if periods.time_s[step] > 0:
        low[tanks], high[tanks] = network.elevation_m[tanks] + network.tank_level_range_m[tanks].T
    for tank, level_m in scenario.tank_levels_m:
        low[tank] = high[tank] = network.elevation_m[tank] + level_m
    demand = scenario.demand_factor * periods.demand_m3_s[step]
    draws = scenario.draws_m3_s
    demand[list(draws)] += list(draws.values())
    demand = _least_delivered(network, demand, limits.min_pressure_m - 2 * TOLERANCE)
    speed = periods.pump_speed[step].copy()
    switched = [link for link in network.pumps if network.is_controlled[link]]
    speed[switched] = np.where(np.isnan(network.fixed_setting), network.top_setting, network.fixed_setting)[switched]
    speed[[network.link_index[name] for name in scenario.closed]] = 0.0
    return demand, low, high, limit_set, speed


def _least_delivered(network: Network, demand: Floats, pressure_m: Floats) -> Floats:
    """What pressure-driven demands draw at least at these pressures. EPANET solves them to within a trickle."""
    if network.full_demand_pressure_m == -np.inf:
        return demand
    least, exponent = network.no_demand_pressure_m, network.demand_exponent
    share = ((pressure_m - least) / (network.full_demand_pressure_m - least)).clip(0, 1) ** exponent
    return np.where(demand > 0, (share * demand - TRICKLE_M3_S).clip(0), demand)


def _may_fill_or_empty(network: Network, scenarios: Sequence[Scenario]) -> Bools:
    level = network.periods.source_head_m[0] - network.elevation_m
    at_limit = (np.abs(level[:, None] - network.tank_level_range_m) < 1e-3).any(axis=1)
    for levels_m in {scenario.tank_levels_m for scenario in scenarios}:  # these may be full, but are never empty
        for tank, level_m in levels_m:
            at_limit[tank] |= level_m >= network.tank_level_range_m[tank, 1]
    return network.is_tank & (at_limit | (network.duration_s > 0))


def _unmodelled(network: Network, may_block: Bools) -> tuple[str, ...]:
    is_valve = ~network.is_pipe
    is_valve[list(network.pumps)] = False
    found = {
        "tanks": may_block.any(),
        "controls": network.is_controlled.any(),
        "valves": (is_valve & network.is_open).any(),
        "emitters or leaks": network.has_outflow.any(),
        "pressure-driven demands": network.full_demand_pressure_m > -np.inf,
    }
    return tuple(name for name, present in found.items() if present)
