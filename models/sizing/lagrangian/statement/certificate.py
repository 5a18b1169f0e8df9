"""The certificate of a Lagrangian bound: the splits that part the designs, and the multipliers of each part.

Its bound is the least of its leaves'. Nothing here needs a solver or a compiler.
"""

import hashlib
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.models.sizing.lagrangian.statement.balances import Balances
from wdnopt.models.sizing.lagrangian.statement.core import NONE, Core, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRE_PERIODS, POOLED_PERIODS, are_periods_of

MOST_BYTES = 45e6
ON_FLOW, ON_HEAD, ON_SIZE = range(3)
_HEAD_ROUNDING_M = 1e-7  # for another machine's rounding; far less than the limits were widened by


class Split(NamedTuple):
    """One side of a split: a core link's flow or option, or a core node's head, is above or below a point.

    A split on a link's option holds for all the links of its decision.
    """

    quantity: int  # ON_FLOW, ON_HEAD or ON_SIZE
    period: int  # its place among the certificate's periods; an option is the same in all
    place: int
    point: float  # in m3/s from the link's first node to its second, in m, or between the numbers of two options
    is_above: bool


Path = tuple[Split, ...]


@dataclass(frozen=True, eq=False)
class Leaf:
    path: Path
    bound: float
    multipliers: tuple[Multipliers, ...]  # by period
    steps: int  # that the multipliers have taken, from which the ascent knows its next step size

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for multipliers in self.multipliers for array in multipliers)


@dataclass(frozen=True, eq=False)
class Certificate:
    problem: str  # the fingerprint of the equations
    periods: tuple[int, ...]
    commodity_of: tuple[Ints, ...]  # by period and core node, or -1
    leaves: tuple[Leaf, ...]

    @property
    def bound(self) -> float:
        return min(leaf.bound for leaf in self.leaves)

    @property
    def has_fires(self) -> bool:
        return bool(self.periods) and self.periods[-1] in FIRE_PERIODS

    def updated(self, news: "Certificate") -> "Certificate":
        """With the leaves of `news` in the place of those that they repeat or came from."""
        replaced = {leaf.path[:depth] for leaf in news.leaves for depth in range(len(leaf.path) + 1)}
        return replace(news, leaves=(*(leaf for leaf in self.leaves if leaf.path not in replaced), *news.leaves))

    def contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its part of a file: keys of the header, and each kind of multiplier of each period, stacked by leaf."""
        leaves = [{"path": leaf.path, "bound": leaf.bound, "steps": leaf.steps} for leaf in self.leaves]
        arrays: dict[str, np.ndarray] = {}
        for place, commodity_of in enumerate(self.commodity_of):
            arrays[f"commodity_of_{place}"] = commodity_of
            for name in Multipliers._fields:
                arrays[f"{name}_{place}"] = np.array([getattr(leaf.multipliers[place], name) for leaf in self.leaves])
        return {"problem": self.problem, "periods": self.periods, "leaves": leaves}, arrays

    @classmethod
    def from_contents(cls, header: dict[str, Any], archive: dict[str, np.ndarray]) -> "Certificate":
        places = range(len(header["periods"]))
        leaves = []
        for at, leaf in enumerate(header["leaves"]):
            path = tuple(Split(int(a), int(b), int(c), float(d), bool(e)) for a, b, c, d, e in leaf["path"])
            multipliers = tuple(_multipliers_in(archive, place, at) for place in places)
            leaves.append(Leaf(path, float(leaf["bound"]), multipliers, max(int(leaf["steps"]), 0)))
        commodity_of = tuple(archive[f"commodity_of_{place}"].astype(np.int64) for place in places)
        return cls(str(header["problem"]), tuple(map(int, header["periods"])), commodity_of, tuple(leaves))


def _multipliers_in(archive: dict[str, np.ndarray], place: int, leaf: int) -> Multipliers:
    """A multiplier that has a default may be absent, as in the certificates that came before it."""
    required = Multipliers._fields[: -len(Multipliers._field_defaults)]
    names = (name for name in Multipliers._fields if name in required or f"{name}_{place}" in archive)
    return Multipliers(**{name: archive[f"{name}_{place}"][leaf] for name in names})


def fingerprint(system: System) -> str:
    """Of the equations, to six digits, so that another machine's rounding does not change it."""
    digest = hashlib.sha256()
    tables = (system.start, system.end, system.decision, system.laws, system.cost, system.max_flow_m3_s)
    limit = () if system.resilience is None else (system.resilience.at_least, *system.resilience.pipes)
    for table in (*tables, system.demand_m3_s, system.min_head_m, system.max_head_m, system.speed, *limit):
        digest.update(np.ascontiguousarray(table, dtype=np.float32).tobytes())
    return digest.hexdigest()


def mismatch(certificate: Certificate, system: System) -> str | None:
    """What keeps the certificate's cores from being built for a system, if anything."""
    if certificate.problem != fingerprint(system):
        return "it is of another problem"
    return None if are_periods_of(system, certificate.periods) else "its periods are not this problem's"


def as_folded_in(certificate: Certificate | None, system: RuledSystem) -> RuledSystem:
    """The first certificates fold every tree. Where that parts a decision, their core has fewer nodes."""
    if certificate is None or not certificate.commodity_of:
        return system
    return replace(system, folds_every_tree=certificate.commodity_of[0].size < len(skeleton_of(system).nodes))


def restricted(cores: list[Core], path: Path) -> list[Core]:
    """The cores of the part of the designs that a path of splits leads to."""
    narrowed = ("cost", "least_flow", "most_flow", "shut_flow", "head")
    cores = [core._replace(**{name: getattr(core, name).copy() for name in narrowed}) for core in cores]
    for quantity, period, place, point, is_above in path:
        core = cores[period]
        if quantity == ON_SIZE:
            is_dropped = (np.arange(core.cost.shape[1]) > point) != is_above
            for own, link in product(cores, np.flatnonzero(core.leader == core.leader[place])):
                own.cost[link, is_dropped] = np.inf
                own.most_flow[link, :, is_dropped] = NONE
            cores = [own.with_power_prices(own.option_power_price) for own in cores]
            continue
        if quantity == ON_HEAD:
            core.head[place, int(not is_above)] = np.clip(point, *core.head[place])
            continue
        # In the side that the split points along, the flow is at least `limit`. In the other, it is at most `-limit`.
        side, limit = (0, point) if is_above else (1, -point)
        core.least_flow[place, side] = max(core.least_flow[place, side], limit)
        for most in (core.most_flow, core.shut_flow):
            most[place, 1 - side] = np.minimum(most[place, 1 - side], -limit if limit <= 0 else NONE)
        if core.shut_flow[place, side] < limit:
            core.shut_flow[place, side] = NONE
    return cores


def flaw(certificate: Certificate, cores: list[Core]) -> str | None:
    """What keeps the certificate's multipliers from giving any bound, if anything: a gap, a shape or a sign."""
    if not _covers_all([leaf.path for leaf in certificate.leaves]):
        return "its leaves do not cover every design"
    if np.isnan([leaf.bound for leaf in certificate.leaves]).any():
        return "it states a bound that is not a number"
    for core, commodity_of in zip(cores, certificate.commodity_of, strict=True):
        in_range = (commodity_of >= -1) & (commodity_of < len(core.head))
        if commodity_of.shape != core.demand.shape or not in_range.all() or (commodity_of[core.is_origin] >= 0).any():
            return "its commodities are not this network's"
        sizes = np.bincount(commodity_of[commodity_of >= 0])
        is_idle = (commodity_of >= 0) & (core.routed_demand == 0)
        if (sizes == 0).any() or (sizes[commodity_of[is_idle]] > 1).any() or not core.needs_head[is_idle].all():
            return "it has a commodity that no water need reach"
    fires = certificate.commodity_of[-1]
    if certificate.has_fires and len(np.unique(fires[fires >= 0])) < np.count_nonzero(fires >= 0):
        return "it takes two fires for one"
    for leaf in certificate.leaves:
        for split in leaf.path:
            if not (0 <= split.period < len(cores) - certificate.has_fires and np.isfinite(split.point)):
                return "it has a split in no period"
            is_pooled = certificate.periods[split.period] in POOLED_PERIODS
            if split.quantity not in (ON_FLOW, ON_HEAD, ON_SIZE) or (split.quantity == ON_HEAD and is_pooled):
                return "it has a split on nothing that its period has"
            if not 0 <= split.place < len(cores[0].head if split.quantity == ON_HEAD else cores[0].ends):
                return "it has a split at no node or link"
        periods = zip(restricted(cores, leaf.path), certificate.commodity_of, leaf.multipliers, strict=True)
        for period, (core, commodity_of, multipliers) in zip(certificate.periods, periods, strict=True):
            if found := _flaw_in_multipliers(
                multipliers.completed(core, period in FIRE_PERIODS), core, commodity_of, period
            ):
                return found
    return None


def _covers_all(paths: list[Path]) -> bool:
    """Whether these are the leaves of a tree in which every split has both its sides."""
    waiting = [paths]
    while waiting:
        if not (group := waiting.pop()):
            return False
        if () not in group:
            first = group[0][0]
            for side in (False, True):
                waiting.append([path[1:] for path in group if path[0] == first._replace(is_above=side)])
    return True


def _flaw_in_multipliers(multipliers: Multipliers, core: Core, commodity_of: Ints, period: int) -> str | None:
    if [array.shape for array in multipliers] != _shapes(multipliers, core, commodity_of, period):
        return "its multipliers have the wrong shapes"
    if multipliers.toll.dtype != np.float32:
        return "its multipliers have the wrong shapes"
    if not all(array.dtype.kind == "f" and (np.abs(array) < 1e25).all() for array in multipliers):
        return "it has a multiplier that is not a finite number"
    if (np.diff(multipliers.flow_knots) <= 0).any():
        return "its knots of flow do not rise"
    if _has_wrong_sign(multipliers, core):
        return "it has a multiplier of the wrong sign"
    # A pooled period prices no heads, so its knots need not cover them. Only fires without a base use references.
    knots = multipliers.knots
    least, greatest = core.head[:, 0] + _HEAD_ROUNDING_M, core.head[:, 1] - _HEAD_ROUNDING_M
    is_short = period not in POOLED_PERIODS and ((knots[:, 0] > least) | (knots[:, -1] < greatest)).any()
    uses_references = core.energy is None and core.increments is None
    is_too_low = uses_references and (multipliers.reference_head < greatest)[core.is_origin].any()
    if is_short or is_too_low or (np.diff(knots) <= 0).any():
        return "its knots do not cover the heads that are possible"
    return None


def _shapes(multipliers: Multipliers, core: Core, commodity_of: Ints, period: int) -> list[tuple[int, ...]]:
    """Those that the multipliers must have, in their order."""
    links, nodes, commodities = len(core.ends), len(core.head), int(commodity_of.max(initial=-1)) + 1
    width = max(multipliers.knots.shape[-1] if multipliers.knots.ndim else 0, 2)
    shapes = [(links, 2, commodities), (commodities,), (nodes,), (nodes, width), (links, 2, width), (nodes, width)]
    shapes += [(1,), core.resilience.end_diameter.shape]
    shapes += [(0,), (0,)] if core.energy is None else [core.energy.is_priced.shape, (nodes,)]
    shapes.append((nodes * (period in FIRE_PERIODS),))
    if period in POOLED_PERIODS or not multipliers.flow_knots.size:
        return [*shapes, (0, 0), (0, 0, 0)]
    with_joints, width = len(Balances.of(core).node), max((1, *multipliers.flow_knots.shape)[-1], 2)
    return [*shapes, (with_joints, width), (with_joints, 2, width)]


def _has_wrong_sign(multipliers: Multipliers, core: Core) -> bool:
    own = multipliers
    least_price, greatest_price = core.water_price_range.T
    is_narrow = ~own.is_priced()
    wrong = [price < 0 for price in (own.toll, own.weight, own.resilience_price, own.energy_price, own.tree_share)]
    wrong += [own.tree_share > 1, least_price > own.water_price.T, greatest_price < own.water_price.T]
    must_be_zero = [own.water_price[is_narrow], own.head_price[is_narrow[core.ends]]]
    must_be_zero.append(own.size_price[core.resilience.end_link < 0])
    if own.flow_price.size:
        must_be_zero.append(own.flow_price[~Balances.of(core).is_priced()])
    if core.energy is not None:
        wrong += [own.mean_water_price < least_price, own.mean_water_price > greatest_price]
        must_be_zero.append(own.energy_price[~core.energy.is_priced])
    return any(values.any() for values in (*wrong, *must_be_zero))
