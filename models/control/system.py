"""A design-for-control problem as equations. A pipe and its valve are one link, which points at the outlet."""

from dataclasses import replace

import numpy as np

from wdnopt.hydraulics.allowances import TRICKLE_M3_S, Regulation
from wdnopt.hydraulics.laws import pipe_laws
from wdnopt.hydraulics.limits import Pipes
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System
from wdnopt.hydraulics.system_builder import greatest_flows, limit_sets, system_of
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.scenarios import period_scenarios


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
    lengths, smoothness = (
        np.array([getattr(pipe, key) for pipe in new]).reshape(-1, 1) for key in ("length_m", "roughness")
    )
    laws = np.zeros((len(new), *base.laws.shape[1:]))
    own = pipe_laws(network, lengths, sizes, smoothness, np.zeros_like(lengths))
    laws[..., : own.shape[-1]] = own
    added = Pipes(np.where(sizes > 0, np.pi / 4 * sizes**2, np.inf), lengths, laws)
    start, end = (
        np.append(old, [getattr(pipe, key) for pipe in new]).astype(np.int64)
        for old, key in ((base.start, "start"), (base.end, "end"))
    )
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
        one_way=np.append(base.one_way, np.zeros(len(new), dtype=bool)),
        throttled=throttled,
        is_switched=np.append(base.is_switched, np.zeros(len(new), dtype=bool)),
        backflow_m3_s=np.append(base.backflow_m3_s, np.full(len(new), TRICKLE_M3_S)),
        may_lose_more=np.append(base.may_lose_more, np.zeros(len(new), dtype=bool)),
        regulation=Regulation(
            *(
                np.append(old, np.full(len(new), none))
                for old, none in zip(base.regulation, (False, np.inf, np.inf), strict=True)
            )
        ),
        lowest_setting_m=float(network.elevation_m[[valve.outlet for valve in problem.valves]].min(initial=np.inf)),
        speed=np.hstack([base.speed, np.ones((len(base.speed), len(new)))]),
        unmodelled=(*base.unmodelled, *["pressure-driven demands"] * (problem.full_demand_pressure_m is not None)),
    )
