"""The vertex LP with a row of resilience in each period."""

import numpy as np
from scipy.sparse import csc_array

from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, equations_of
from wdnopt.models.network.vertex_lp import LpLayout, Scales, VertexLp


def layout_of(system: System, periods: list[int], root: Domain, scales: Scales) -> LpLayout:
    """`system` is tolerant."""
    if system.resilience is None:
        return LpLayout(equations_of(system, periods), root, scales)
    return ResilienceLayout(system, periods, root, scales)


class ResilienceLayout(LpLayout):
    """Each junction's surplus counts at the greatest uniformity that the domain still allows it.

    Without pumps, the available power is linear in the sources' flows. With them, it is taken as the surplus under
    Todini's index plus the power that pipes lose, which the corners bound from below.
    """

    def __init__(self, system: System, periods: list[int], root: Domain, scales: Scales) -> None:
        super().__init__(equations_of(system, periods), root, scales)
        assert system.resilience is not None and system.resilience.slack_m4_s is not None
        self._limit = system.resilience
        self._slack = system.resilience.slack_m4_s[periods]
        self._served = system.served_m3_s()[periods]
        self._least = np.where(self._served > 0, system.min_head_m[periods] - scales.datum, 0.0)
        source_head = np.where(system.is_source, system.max_head_m[periods] - scales.datum, 0.0)
        self._supply = (source_head[:, system.start] - source_head[:, system.end]).ravel()  # by block, for each m3/s
        self._is_pump = np.tile(system.is_pump, len(periods))

    def vertex_lp(self, domain: Domain) -> VertexLp | None:
        if (lp := super().vertex_lp(domain)) is None:
            return None
        at_least = self._limit.at_least
        periods, nodes = self._served.shape
        earning = self._served * self._limit.pipes.greatest_uniformity(domain.allowed)
        if self._is_pump.any():
            by_corner = lp.power * ~self._is_pump[lp.block]
            by_head = self._served
        else:
            by_corner = lp.flow * self._supply[lp.block]
            by_head = self._served - self.equations.demand
        low = ((earning - at_least * self._served) * self._least).sum(axis=1) - self._slack
        values = np.append(-at_least * by_corner, earning - at_least * by_head)
        period = np.append(lp.block // len(self.equations.start), np.repeat(np.arange(periods), nodes))
        rows = csc_array((values / self.scales.flow, period, np.arange(len(values) + 1)), (periods, len(values)))
        low = np.where(self._served.any(axis=1), low / self.scales.flow, -np.inf)
        return lp.with_rows(rows, low, np.full(periods, np.inf), lp.programme.cost)
