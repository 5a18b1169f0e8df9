"""The subproblems of each kind of period, under given multipliers.

Each kind says what every option of every link pays whatever its state, its `charges`, and gives its `other_terms`.
The links of an ordinary period also have states, which `band_kernel` bounds.
"""

from functools import cached_property

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.models.sizing.lagrangian.statement.balances import Balances
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import PricedLinks
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import empty_bands
from wdnopt.models.sizing.lagrangian.subproblems.fire_kernel import FireLinks, earn_from_fires
from wdnopt.models.sizing.lagrangian.subproblems.flow_kernel import (
    BalanceMinima,
    JointMinima,
    by_outflow,
    solve_balances,
)
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import NodeMinima, empty_ends, solve_nodes
from wdnopt.models.sizing.lagrangian.subproblems.increment_kernel import Earnings, IncrementLinks, fill_earnings
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import empty_load
from wdnopt.models.sizing.lagrangian.subproblems.mean_kernel import NET, MeanLinks, solve_means
from wdnopt.models.sizing.lagrangian.subproblems.route_kernel import path_costs
from wdnopt.models.sizing.lagrangian.subproblems.surplus_kernel import largest_diameters, paid_for_resilience
from wdnopt.models.sizing.lagrangian.subproblems.threads import MOST_THREADS, Part, in_parts


class Priced:
    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers) -> None:
        self.core, self.commodities, self.multipliers = core, commodities, multipliers

    def charges(self, threads: int) -> Floats:
        """By link and option."""
        raise NotImplementedError

    def other_terms(self) -> Floats:
        """All its terms but the links'. Every kind has those of the commodities."""
        return path_costs(self.core, self.commodities, self.multipliers.toll)

    def _priced_links(self, multipliers: Multipliers) -> list[PricedLinks]:
        """One for each thread."""
        demand = self.commodities.demand
        core = self.core._replace(energy=None)
        knots = multipliers.knots.shape[1]
        return [
            PricedLinks(
                core, demand, multipliers, empty_load(len(demand)), empty_ends(knots), empty_bands(), Earnings.none()
            )
            for _ in range(MOST_THREADS)
        ]


class PricedPeriod(Priced):
    """An ordinary period. The pooled fires may pay for part of its trees, and may be its increments."""

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers) -> None:
        super().__init__(core, commodities, multipliers)
        self.largest_diameters = largest_diameters(core.resilience)
        self.links = self._priced_links(multipliers)
        self.paid_core = core  # with the share of the trees' cost that is left to this period
        self.fire_weight = np.zeros(len(core.head))  # by node, what it is paid for each metre of its head

    def charges(self, threads: int) -> Floats:
        return self.core.resilience.charges(self.multipliers.size_price, self.core.cost.shape)

    def node_minima(self) -> NodeMinima:
        nodes = len(self.core.head)
        multipliers = self.multipliers
        at_knots = paid_for_resilience(self.core, multipliers, self.largest_diameters)
        at_knots -= self.fire_weight[:, None] * multipliers.knots
        minima = NodeMinima(np.empty(nodes), np.empty(nodes), at_knots)
        solve_nodes(self.paid_core, multipliers, self.commodities.by_node(multipliers.weight, nodes), minima)
        return minima

    @cached_property
    def balances(self) -> Balances:
        return Balances.of(self.core)

    def balance_minima(self) -> BalanceMinima:
        minima = BalanceMinima(np.empty(len(self.balances.ends)), np.zeros(self.balances.node.size))
        solve_balances(self.balances, *by_outflow(self.multipliers), minima)
        return minima

    def joint_minima(self) -> JointMinima:
        joints = slice(len(self.core.ends), None)
        paid = self.multipliers.flow_price[joints].sum(axis=1)
        cheapest = np.arange(len(paid)), paid.argmin(axis=1)
        return JointMinima(paid[cheapest], self.multipliers.flow_knots[joints][cheapest])

    def other_terms(self) -> Floats:
        constant = self.multipliers.resilience_price * self.core.resilience.constant
        terms = [self.node_minima().value, super().other_terms(), constant]
        if self.multipliers.flow_price.size:
            terms += [self.balance_minima().value, self.joint_minima().value]
        return np.concatenate(terms)


class PricedMeans(Priced):
    """The mean flows of a run. Their commodities pay for no head, so any weights are passed over."""

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers) -> None:
        super().__init__(core, commodities, multipliers)
        assert core.energy is not None
        self.row = row = core.energy
        self.links = self._priced_links(multipliers._replace(weight=np.zeros_like(multipliers.weight)))
        flow_price, energy_price = np.zeros((2, len(core.ends)))
        minima = np.empty((*core.cost.shape, 3))
        self.means = MeanLinks(row.resistance, row.exponent, row.slack, flow_price, energy_price, minima)

    def charges(self, threads: int) -> Floats:
        ends, multipliers, means = self.core.ends, self.multipliers, self.means
        energy_price, paid_back = multipliers.energy_price, self.paid_back()
        means.flow_price[:] = self.row.flow_prices(ends, energy_price, multipliers.mean_water_price, paid_back)
        means.energy_price[:] = self.row.loss_prices(ends, energy_price, paid_back)
        in_parts(threads, lambda part: solve_means(self.links[part.number], means, *part.of(len(ends))))
        return means.minima[..., NET]

    def other_terms(self) -> Floats:
        multipliers = self.multipliers
        prices = multipliers.energy_price, multipliers.mean_water_price, self.paid_back()
        return np.append(self.row.other_terms(self.core.ends, *prices), super().other_terms())

    def paid_back(self) -> Floats:
        return self.row.paid_back(self.core.ends, self.multipliers.energy_price, self.core.power_price)


class PricedFires(Priced):
    """Either form of the pooled fires. Each commodity is one fire's water. `first` is the period that has the trees."""

    reference_head: Floats | float  # by node: from which the head that a fire loses is counted

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers, first: PricedPeriod) -> None:
        super().__init__(core, commodities, multipliers)
        self._first = first
        self._node_of_step = np.repeat(np.arange(len(core.head)), np.diff(core.step_start))

    def charge_others(self) -> None:
        """Bring the terms that the fires have in other periods up to date with the multipliers."""
        self._first.paid_core = self._first.core.with_tree_shares(1 - self.multipliers.tree_share)

    def node_minima(self) -> tuple[Floats, np.ndarray]:
        """By node, its term and the step at which that is least. A node pays for its head, and for its trees."""
        core, node = self.core, self._node_of_step
        weight = self.commodities.by_node(self.multipliers.weight, len(core.head))
        paid = weight[node] * core.step_head + self.multipliers.tree_share[node] * core.step_cost
        least = np.minimum.reduceat(paid, core.step_start[:-1])
        step = np.minimum.reduceat(np.where(paid == least[node], np.arange(len(paid)), len(paid)), core.step_start[:-1])
        return least - weight * self.reference_head, step

    def other_terms(self) -> Floats:
        return np.append(self.node_minima()[0], super().other_terms())


class PricedLoneFires(PricedFires):
    """The fires as if nothing else flowed."""

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers, first: PricedPeriod) -> None:
        super().__init__(core, commodities, multipliers, first)
        self.reference_head = multipliers.reference_head
        draw = commodities.demand
        most_flow = core.most_flow.clip(0, draw.max(initial=0)) * ~core.is_origin[core.ends[:, ::-1], None]
        reference = multipliers.reference_head[core.ends]
        fall = reference - reference[:, ::-1] + core.laws[:, :1, OFFSET]
        resistance = core.laws[..., SCALE].copy()
        self.links = FireLinks(resistance, most_flow, fall, draw, multipliers.toll, multipliers.weight)

    def charges(self, threads: int) -> Floats:
        self.charge_others()
        earned = np.empty(self.core.cost.shape)
        in_parts(threads, lambda part: earn_from_fires(self.links, earned, *part.of(len(earned))))
        return -earned


class PricedIncrements(PricedFires):
    """The fires on top of a base period, whose links they pay by their state, and whose nodes by their heads."""

    def __init__(
        self, core: Core, commodities: Commodities, multipliers: Multipliers, first: PricedPeriod, base: PricedPeriod
    ) -> None:
        super().__init__(core, commodities, multipliers, first)
        increments = core.increments
        assert increments is not None
        self.reference_head = 0.0
        self._base = base
        self.earnings = Earnings(increments.knots, np.zeros((*core.most_flow.shape, len(increments.knots))))
        base.links = [links._replace(earnings=self.earnings) for links in base.links]

        widths = np.diff(increments.steps)[:, None]
        lengths = (commodities.demand - increments.steps[:-1, None]).clip(0, widths)
        shortest = np.where(lengths > 0, lengths, widths).min(axis=1, initial=np.inf)
        most_base = np.maximum(base.core.most_flow, base.core.shut_flow[..., None] * base.core.may_shut[:, None])
        tables = (increments, core.most_flow, most_base, lengths / commodities.demand, shortest)
        self.links = [
            IncrementLinks(*tables, multipliers.toll, multipliers.weight, np.empty((2, *lengths.shape)))
            for _ in range(MOST_THREADS)
        ]

    def charges(self, threads: int, turn: int = 0, turns: int = 1) -> Floats:
        """A proof needs every link's earnings anew. A step can do with those of one turn in several."""

        def fill(part: Part) -> None:
            first, stop = part.of(len(self.core.ends))
            fill_earnings(self.links[part.number], self.earnings.values, first + turn % turns, stop, turns)

        self.charge_others()
        self._base.fire_weight = self.commodities.by_node(self.multipliers.weight, len(self.core.head))
        in_parts(threads, fill)
        return np.zeros(self.core.cost.shape)


def priced_fires(
    core: Core, commodities: Commodities, multipliers: Multipliers, others: list[Priced]
) -> PricedLoneFires | PricedIncrements:
    """`others` are the relaxation's other periods, in their order."""
    first = others[0]
    assert isinstance(first, PricedPeriod)
    if core.increments is None:
        return PricedLoneFires(core, commodities, multipliers, first)
    base = others[core.increments.base]
    assert isinstance(base, PricedPeriod)
    return PricedIncrements(core, commodities, multipliers, first, base)
