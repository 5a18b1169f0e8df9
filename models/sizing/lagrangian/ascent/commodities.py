"""The steps of the tolls and the weights, which every period has.

The multipliers differ by orders of magnitude, so each has a scale of its own. They never come to rest, but circle
the best values. The Lagrangian is concave, so their running mean tends to be better, and that is what is proven.
"""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.knots import zone_heads
from wdnopt.models.sizing.lagrangian.ascent.schedule import Adam, Step
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import Subgradient, add_paths, step_tolls
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Multipliers, Singles
from wdnopt.models.sizing.lagrangian.subproblems.periods import Priced
from wdnopt.models.sizing.lagrangian.subproblems.route_kernel import route, routes_of
from wdnopt.models.sizing.lagrangian.subproblems.threads import MOST_THREADS, Part

_FIXED = ("reference_head", "knots", "flow_knots")
_AVERAGED = [name for name in Multipliers._fields if name not in ("toll", *_FIXED)]  # `step_tolls` does the tolls


class CommodityAscent:
    """`scale` is a guess at the cost above that of the cheapest options. A subclass says what the links carry."""

    priced: Priced  # under the multipliers of the present step

    def __init__(self, core: Core, commodity_of: Ints, scale: float, scaling: float) -> None:
        self.core = core
        self.commodities = Commodities.of(commodity_of, core.routed_demand)
        self.scaling = scaling  # of this period's steps, by its share of all that is paid
        demand = self.commodities.demand
        self._zone_head = zone_heads(core)
        self._reference_head = np.where(core.is_origin, core.head[:, 1], self._zone_head)

        # What each commodity may be expected to pay in all: mostly by its demand, and a little for being there.
        expected = scale * (0.2 / max(len(demand), 1) + 0.8 * demand / (demand.sum() or 1.0))
        toll_share = tuning.TOLL_UNIT / (len(core.head) / core.is_origin.sum()) ** 0.25
        toll_share = min(toll_share, tuning.MOST_TOLL_UNITS / max(len(core.ends), 1))
        self._toll_unit = (toll_share * expected).astype(np.float32)
        head_span = max(float(np.max(self._zone_head - core.head[:, 0], where=core.needs_head, initial=0)), 1.0)
        self._weight_unit = tuning.WEIGHT_UNIT * expected / head_span
        if (self._reference_head - self._zone_head).max() >= 10 * head_span:
            self._weight_unit[:] = 0.0  # water that may come in at any head makes the weights useless

        self._routes = [routes_of(core, len(demand), np.float32) for _ in range(MOST_THREADS)]
        self.paid = np.zeros(len(demand))  # by commodity, the tolls of its cheapest paths
        self._toll_growth = np.ones(len(demand), dtype=np.float32)  # by commodity, a factor on all its tolls
        self._adam = Adam(1e-9)

    def _unpriced(self, tolls: Singles, weights: Floats) -> Multipliers:
        """The multipliers of a pooled period, which has no prices of head."""
        zeros = np.zeros(self.core.head.shape)
        return Multipliers(tolls, weights, self._reference_head, self.core.head, zeros[self.core.ends], zeros)

    def charges(self, threads: int) -> Floats:
        return self.priced.charges(threads)

    def _begin(self, start: Multipliers) -> None:
        self.multipliers = start
        self.mean = start.copy()
        self.subgradient = Subgradient(
            toll=np.zeros_like(start.toll),
            weight=np.zeros((MOST_THREADS, len(self.paid))),
            head_price=np.zeros_like(start.head_price),
            water_price=np.zeros_like(start.water_price),
            collected=np.zeros((MOST_THREADS, len(self.paid))),
            flow=np.zeros(len(self.core.ends)),
            end_head=start.knots[self.core.ends, 0],
        )

    def route(self, part: Part) -> None:
        """Find the commodities' cheapest paths, and add them to the subgradient."""
        routes = self._routes[part.number]
        route(routes, self.commodities, self.multipliers.toll, self.paid, *part.of(len(self.paid)))
        add_paths(routes, self.commodities, self.subgradient.toll, *part.of(len(self.paid)))

    def step_tolls(self, step: Step, part: Part) -> None:
        links = slice(*part.of(len(self.core.ends)))
        tolls = self.multipliers.toll[links], self.subgradient.toll[links], self.mean.toll[links]
        step_tolls(*tolls, self.scaling * self._toll_unit, self._toll_growth, step.size, step.mean_share)

    def _update_mean(self, step: Step) -> None:
        for name in _AVERAGED:
            mean = getattr(self.mean, name)
            if mean.size:
                mean += step.mean_share * (getattr(self.multipliers, name) - mean)

    def _step_weights(self, step_size: float, lost_m: Floats) -> None:
        """Move each weight along Adam's direction, in proportion to itself. `lost_m` is by node, its fall in head."""
        weight = self.multipliers.weight
        sinks, sink_start, share, _ = self.commodities
        head_lost = np.add.reduceat(lost_m[sinks] * share, sink_start[:-1])
        subgradient = sum(self.subgradient.weight, -head_lost)  # what the links lose, less what the sinks have lost
        scale = weight + self.scaling * self._weight_unit
        change = np.maximum(tuning.WEIGHT_STEP * step_size * self._adam.direction(subgradient) * scale, -weight)
        weight += change

        # Part of a commodity's tolls pays for the head that it loses, and that part follows its weight at once.
        self._grow_tolls(step_size, change * head_lost / (np.maximum(self.paid, scale * np.abs(head_lost)) + 1e-300))

    def _grow_tolls(self, step_size: float, following: Floats | float) -> None:
        """Set the factor on all of each commodity's tolls. `following` is the share by which they follow a price."""
        collected = self.subgradient.collected.sum(axis=0)
        self.subgradient.weight[:] = self.subgradient.collected[:] = 0.0
        self._toll_growth[:] = 1 - tuning.TOLL_DECAY * step_size + following
        # Tolls that are too high draw a commodity onto many links, whose losses raise its weight, and so its tolls.
        # To break that circle, they all fall while the links collect more than its own path pays.
        overpaid = (collected - self.paid) / (collected + self.paid + 1e-300)
        self._toll_growth -= tuning.BALANCING * step_size**2 * overpaid
