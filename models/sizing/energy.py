"""What is sure of the cost of the pumps' energy, for the bounds. Nothing here compiles.

A pump that alone feeds a zone has a known flow, so its energy is simply part of each option's cost. Any other pump pays
at least a price for the power that it gives the water. docs/research/mathematics.md says where that price enters.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.network import Pump
from wdnopt.hydraulics.pump_power import (
    LEAST_EFFICIENCY,
    best_efficiency,
    costs_of_a_kw,
    gains_m,
    kw_per_m4_s,
    least_power_m4_s,
)
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.problems.pumps import HOURS_A_YEAR
from wdnopt.problems.sizing import SizingProblem
from wdnopt.topology import bridge_flows

SOLVED_SHARE = 1 - 1e-5  # of a pump's exact power: EPANET's accuracy leaves it at least this


class PricedPump(NamedTuple):
    """One pump of the network."""

    name: str
    link: int  # of the system
    decision: int  # -1 where it is not chosen
    share: float  # of that link's flow, since like pumps in parallel may be merged
    options: list[Pump]


def priced_pumps(problem: SizingProblem, system: System) -> list[PricedPump]:
    """There are none unless energy has a price."""
    network, link_of = problem.network, system.link_of()
    rows = {choice.pump: choice.options for choice in problem.pumps}
    found = []
    for link, pump in sorted(network.pumps.items()) if problem.energy else ():
        name = network.link_ids[link]
        options = [option.in_place_of(pump) for option in rows.get(name, ())] or [pump]
        own = int(link_of[link])
        found.append(PricedPump(name, own, int(system.decision[own]), 1 / np.count_nonzero(link_of == own), options))
    return found


def has_certain_steps(problem: SizingProblem) -> bool:
    """Whether each period's state lasts until the next period, in every design's run."""
    return not (problem.network.clock.has_events and problem.network.duration_s)


class PumpEnergy:
    """`system` is tolerant, and has all the problem's periods. Costs are present worths."""

    def __init__(self, problem: SizingProblem, system: System) -> None:
        self._problem, self._system = problem, system
        pumps = priced_pumps(problem, system)
        self._price = {pump.name: self._prices_by_period(pump) for pump in pumps}
        is_known = np.zeros(len(system.start), dtype=bool)
        if pumps and has_certain_steps(problem) and not system.may_draw_more.any():
            self._flow_m3_s = bridge_flows(system.start, system.end, system.is_source, system.demand_m3_s)
            is_known = ~np.isnan(self._flow_m3_s[0]) & ~system.may_lose_more
        self._known = [pump for pump in pumps if is_known[pump.link]]
        self.unknown = [pump for pump in pumps if not is_known[pump.link]]  # those whose flow depends on the design

    @property
    def paid_periods(self) -> list[int]:
        """Those in which a pump of unknown flow pays for energy."""
        return sorted({period for pump in self.unknown for period in np.flatnonzero(self._price[pump.name]).tolist()})

    def known_costs(self) -> Floats:
        """By link and option, the energy of the pumps whose flows are known."""
        cost = np.zeros(self._system.cost.shape)
        width = self._system.cost.shape[1]
        periods = list(range(len(self._system.demand_m3_s)))
        stray_m3_s = self._system.stray_flow_m3_s() if self._known else 0.0
        for pump in self._known:
            ranges = self._flow_m3_s[:, pump.link, None] + np.array([-stray_m3_s, stray_m3_s])
            own = [self.least_cost_of(pump, option, ranges, periods) for option in range(len(pump.options))]
            cost[pump.link] += _padded(own, width)
        return cost

    def power_prices(self) -> Floats:
        """By link and option, the least that a pump of unknown flow pays for each m4/s, as a mean over the run."""
        network, energy = self._problem.network, self._problem.energy
        price = np.full(self._system.cost.shape, np.inf)
        width = self._system.cost.shape[1]
        for pump in self.unknown:
            assert energy is not None
            top_speed = max(network.top_setting[network.link_index[pump.name]], 1.0)
            of_a_kw = energy.worth * HOURS_A_YEAR * energy.tariff(pump.options[0]).min()
            own = [of_a_kw * kw_per_m4_s(network) / best_efficiency(option, top_speed) for option in pump.options]
            price[pump.link] = np.minimum(price[pump.link], SOLVED_SHARE * _padded(own, width))
        return np.where(np.isfinite(price), price, 0.0)

    def least_cost(self, allowed: Bools, flow: Floats, periods: list[int]) -> float:
        """Of the pumps of unknown flow, within a box that has these periods. `flow` is by period, link, low or high."""
        return sum(min(self.least_costs(pump, allowed, flow, periods).values(), default=0.0) for pump in self.unknown)

    def least_costs(self, pump: PricedPump, allowed: Bools, flow: Floats, periods: list[int]) -> dict[int, float]:
        """By each option that the box leaves to this pump."""
        options = np.flatnonzero(allowed[pump.decision]).tolist() if pump.decision >= 0 else [0]
        return {option: self.least_cost_of(pump, option, flow[:, pump.link], periods) for option in options}

    def least_cost_of(self, pump: PricedPump, option: int, ranges: Floats, periods: list[int]) -> float:
        """`ranges` has the least and the greatest flow of its link in each of these periods."""
        prices, speeds = self._price[pump.name][periods], self._system.speed[periods, pump.link]
        return SOLVED_SHARE * sum(
            price * least_power_m4_s(pump.options[option], low, high, speed)
            for price, speed, (low, high) in zip(prices, speeds, pump.share * ranges, strict=True)
            if price and speed
        )

    def greatest_cost(self, flow: Floats) -> float:
        """Of all the pumps, and far too high. `flow` is by each period of the system, link, and low or high."""
        total = 0.0
        for pump in (*self._known, *self.unknown):
            ends = np.array([max(flow[:, pump.link, 0].min(), 0.0), np.abs(flow[:, pump.link]).max()])
            speeds = np.setdiff1d(self._system.speed[:, pump.link], 0.0)
            gains = [np.abs(gains_m(own, pump.share * ends, speed)).max() for own in pump.options for speed in speeds]
            total += self._price[pump.name].sum() * ends[1] * max(gains, default=0.0) / LEAST_EFFICIENCY
        return total

    def _prices_by_period(self, pump: PricedPump) -> Floats:
        """What each m4/s that it takes in a period costs. That is 0 in load cases, and where steps are not certain."""
        network, system = self._problem.network, self._system
        if self._problem.energy is None or not has_certain_steps(self._problem):
            return np.zeros(len(system.demand_m3_s))
        times_s = network.periods.time_s
        by_step = kw_per_m4_s(network) * costs_of_a_kw(self._problem.energy, network, pump.options[0], times_s)
        periods = [system.period_of[time_s, None] for time_s in times_s.tolist()]
        return np.bincount(periods, by_step, len(system.demand_m3_s)).astype(float)


def with_energy(problem: SizingProblem, system: RuledSystem) -> RuledSystem:
    """The system with the energy that is known in its options' costs, and with a price on all other pumps' power."""
    if problem.energy is None:
        return system
    energy = PumpEnergy(problem, system)
    return replace(
        system,
        cost=system.cost + energy.known_costs(),
        power_price=energy.power_prices() if energy.unknown else None,
        only_period=None if problem.network.duration_s else system.period_of[0, None],
    )


def _padded(by_option: list[float], width: int) -> Floats:
    return np.pad(by_option, (0, width - len(by_option)), "edge")
