"""The ranges that hold in all of several periods, from which the pooled periods begin."""

from dataclasses import replace

import numpy as np

from wdnopt.models.sizing.lagrangian.statement.core import (
    Core,
    CoreInputs,
    core_within,
    head_range,
)


def envelope(inputs: CoreInputs, periods: list[int]) -> Core:
    """A core whose ranges of head and flow hold in every one of these periods. Nothing is known of its demands."""
    system = inputs.system
    may_inject = np.array([system.may_inject[periods].any(axis=0)])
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
        speed=system.speed[periods].max(axis=0, keepdims=True),
        may_lose_more=system.may_lose_more | (np.ptp(system.speed[periods], axis=0) > 0),
    )
    return core_within(inputs._replace(system=widest), head_range(system, periods, inputs.losses), 0, False)
