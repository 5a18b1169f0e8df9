"""The ranges that hold in all of several periods, from which the pooled periods begin."""

from dataclasses import replace

import numpy as np

from wdnopt.models.sizing.lagrangian.statement.core import Core, CoreInputs, core_within, head_range


def envelope(inputs: CoreInputs, periods: list[int]) -> Core:
    """A core whose ranges of head and flow hold in every one of these periods. Nothing is known of its demands."""
    system = inputs.system
    may_inject = np.array([system.may_inject[periods].any(axis=0)])
    speeds = system.speed[periods]
    top_speed = speeds.max(axis=0, keepdims=True)
    widest = replace(
        system,
        demand_m3_s=np.zeros(may_inject.shape),
        may_inject=may_inject,
        may_draw_more=~system.is_source,
        may_draw_less=may_inject,
        min_head_m=system.without_cut_off_zones().min_head_m[periods].min(axis=0, keepdims=True),
        max_head_m=system.max_head_m[periods].max(axis=0, keepdims=True),
        max_flow_m3_s=system.max_flow_m3_s[np.unique(system.limit_set[periods])].max(axis=0, keepdims=True),
        limit_set=np.zeros(1, dtype=np.int64),
        speed=top_speed,
        is_switched=system.is_switched | (speeds == 0).any(axis=0),
        may_lose_more=system.may_lose_more | ((speeds > 0) & (speeds < top_speed)).any(axis=0),
    )
    # Steps between the certain times have the pumps of one period, and may have the tanks' levels of any.
    at_top_speed = replace(system, speed=np.maximum(system.speed, top_speed))
    heads = head_range(at_top_speed, periods, inputs.losses)
    return core_within(inputs._replace(system=widest), widest, heads, 0, False)
