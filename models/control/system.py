"""A design-for-control problem as equations. A pipe and its valve are one link, which points at the outlet."""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import TRICKLE_M3_S, Regulation
from wdnopt.hydraulics.laws import pipe_laws
from wdnopt.hydraulics.limits import Pipes
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System
from wdnopt.hydraulics.system_builder import greatest_flows, limit_sets, system_of
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.scenarios import period_scenarios


def distinct_periods(problem: ControlProblem, system: System) -> tuple[list[int], Floats]:
    """By period of the problem, that of its system. And by period of the system, its share of the time."""
    period_of = [system.period_of[time, None] for time in problem.times_s.tolist()]
    return period_of, np.bincount(period_of) / len(period_of)


def control_system(problem: ControlProblem) -> System:
    """Its decisions are the problem's, and its periods are the problem's distinct ones."""
    network, new = problem.network, problem.new_pipes
    links = len(network.link_ids)
    width = max(2, *map(len, problem.options))
    diameter = np.repeat((network.diameter_m * (network.is_open | network.is_controlled))[:, None], width, axis=1)
    diameter[problem.boundaries] = network.diameter_m[problem.boundaries, None] * (np.arange(width) > 0)
    roughness = np.repeat(network.roughness[:, None], width, axis=1)
    scenarios = period_scenarios(problem.times_s, problem.hard_limits)
    base = system_of(network, scenarios, diameter, roughness)
    settings = limit_sets(scenarios)

    sizes = np.array([[0.0, *(p.diameters_m + p.diameters_m[-1:] * width)][:width] for p in new]).reshape(-1, width)
    lengths = np.array([pipe.length_m for pipe in new]).reshape(-1, 1)
    smoothness = np.array([pipe.roughness for pipe in new]).reshape(-1, 1)
    laws = np.zeros((len(new), *base.laws.shape[1:]))
    own = pipe_laws(network, lengths, sizes, smoothness, np.zeros_like(lengths))
    laws[..., : own.shape[-1]] = own
    added = Pipes(np.where(sizes > 0, np.pi / 4 * sizes**2, np.inf), lengths, laws)
    start = np.array([*base.start, *(pipe.start for pipe in new)], dtype=np.int64)
    end = np.array([*base.end, *(pipe.end for pipe in new)], dtype=np.int64)
    throttled = np.zeros((links + len(new), width), dtype=bool)
    for valve in problem.valves:
        start[valve.pipe] = start[valve.pipe] + end[valve.pipe] - valve.outlet
        end[valve.pipe] = valve.outlet
        throttled[valve.pipe, int(valve.optional) :] = True
    decided = [*range(links, links + len(new)), *(valve.pipe for valve in problem.valves), *problem.boundaries]
    decision = np.full(len(start), -1)
    option_count = np.ones(len(start), dtype=np.int64)
    decision[decided] = np.arange(len(decided))
    option_count[decided] = [len(options) for options in problem.options]

    def with_new(by_link: np.ndarray, value: float) -> np.ndarray:
        return np.append(by_link, np.full(len(new), value))

    return replace(
        base,
        start=start,
        end=end,
        decision=decision,
        option_count=option_count,
        laws=np.concatenate([base.laws, laws]),
        area_m2=np.concatenate([base.area_m2, added.area_m2]),
        max_flow_m3_s=np.hstack([base.max_flow_m3_s, greatest_flows(settings, added)]),
        tolerated_flow_m3_s=np.hstack([base.tolerated_flow_m3_s, greatest_flows(settings, added, LIMIT_ALLOWANCE)]),
        cost=np.zeros(throttled.shape),
        one_way=with_new(base.one_way, False),
        throttled=throttled,
        is_switched=with_new(base.is_switched, False),
        backflow_m3_s=with_new(base.backflow_m3_s, TRICKLE_M3_S),
        may_lose_more=with_new(base.may_lose_more, False),
        regulation=Regulation(*map(with_new, base.regulation, (False, np.inf, np.inf))),
        lowest_setting_m=float(network.elevation_m[[valve.outlet for valve in problem.valves]].min(initial=np.inf)),
        speed=np.hstack([base.speed, np.ones((len(base.speed), len(new)))]),
        unmodelled=base.unmodelled + (() if problem.full_demand_pressure_m is None else ("pressure-driven demands",)),
    )
