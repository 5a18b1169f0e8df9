"""The domain that holds every acceptable design, before any branching."""

import numpy as np

from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, equations_of, propagate
from wdnopt.models.network.first_ranges import UnboundedError, first_ranges, limit_total_flow


def root_domain(system: System, periods: list[int]) -> Domain | None:
    """Return None where interval arithmetic alone shows that no design meets the limits."""
    domain = Domain(*first_ranges(system, periods))
    equations = equations_of(system, periods)
    for _ in range(2):  # the first pass limits the flows into sources, and those limit all others for the second
        if (domain.head[..., 0] > domain.head[..., 1]).any() or propagate(equations, domain) >= 0:
            return None
        limit_total_flow(system, equations.demand, domain.flow)
    if not np.isfinite(domain.flow).all():
        raise UnboundedError("constant-power pumps")
    return domain
