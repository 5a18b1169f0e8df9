"""The certificate of a Lagrangian bound: the splits that part the designs, and the multipliers of each part.

Its bound is the least of its leaves'. Nothing here needs a solver or a compiler.
"""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from tokenize import TokenError
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import NONE, Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD, VOLUME_PERIOD

MOST_BYTES = 45e6
_FORMAT = 1
_HEAD_ROUNDING_M = 1e-7  # for another machine's rounding; far less than the limits were widened by
# What numpy, zipfile and json raise for bytes that are not what they should be.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, MemoryError)
_BROKEN_ARCHIVE = (OSError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error)


class Split(NamedTuple):
    """One side of a split: the flow of a core link, or the head of a core node, is above or below a point."""

    on_head: bool
    period: int  # its place among the certificate's periods
    place: int
    point: float  # in m3/s from the link's first node to its second, or in m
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
        return self.periods[-1:] == (FIRES_PERIOD,)

    def updated(self, news: "Certificate") -> "Certificate":
        """With the leaves of `news` in the place of those that they repeat or came from."""
        replaced = {leaf.path[:depth] for leaf in news.leaves for depth in range(len(leaf.path) + 1)}
        return replace(news, leaves=(*(leaf for leaf in self.leaves if leaf.path not in replaced), *news.leaves))

    def to_bytes(self) -> bytes:
        """A numpy archive: a JSON header, and each kind of multiplier of each period, stacked by leaf."""
        leaves = [{"path": leaf.path, "bound": leaf.bound, "steps": leaf.steps} for leaf in self.leaves]
        header = {"format": _FORMAT, "problem": self.problem, "periods": self.periods, "leaves": leaves}
        arrays: dict[str, np.ndarray] = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
        for place, commodity_of in enumerate(self.commodity_of):
            arrays[f"commodity_of_{place}"] = commodity_of
            for name in Multipliers._fields:
                arrays[f"{name}_{place}"] = np.array([getattr(leaf.multipliers[place], name) for leaf in self.leaves])
        np.savez(data := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        if data.tell() > MOST_BYTES:  # the leaves' paths come on top of their multipliers
            np.savez_compressed(data := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        return data.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Certificate":
        """Raises ValueError, with the cause, for anything but a certificate in this format."""
        try:
            archive = dict(np.load(io.BytesIO(data), allow_pickle=False))
            header = json.loads(archive["header"].tobytes())
            if header["format"] == _FORMAT:
                return cls._from_archive(header, archive)
        except _DAMAGE + _BROKEN_ARCHIVE:
            raise ValueError("it is damaged") from None
        raise ValueError("it is from a later release")

    @classmethod
    def _from_archive(cls, header: dict, archive: dict[str, np.ndarray]) -> "Certificate":
        places = range(len(header["periods"]))
        leaves = []
        for at, leaf in enumerate(header["leaves"]):
            path = tuple(Split(bool(a), int(b), int(c), float(d), bool(e)) for a, b, c, d, e in leaf["path"])
            multipliers = tuple(_multipliers_in(archive, place, at) for place in places)
            leaves.append(Leaf(path, float(leaf["bound"]), multipliers, max(int(leaf["steps"]), 0)))
        commodity_of = tuple(archive[f"commodity_of_{place}"].astype(np.int64) for place in places)
        return cls(str(header["problem"]), tuple(map(int, header["periods"])), commodity_of, tuple(leaves))


def _multipliers_in(archive: dict[str, np.ndarray], place: int, leaf: int) -> Multipliers:
    """A multiplier that has a default may be absent: the first certificates had no prices of resilience."""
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
    known = set(range(len(system.demand_m3_s)))
    if system.volumes is not None:
        known.add(VOLUME_PERIOD)
    periods = certificate.periods[:-1] if certificate.has_fires and system.fires is not None else certificate.periods
    if not periods or not known.issuperset(periods):
        return "its periods are not this problem's"
    return None


def restricted(cores: list[Core], path: Path) -> list[Core]:
    """The cores of the part of the designs that a path of splits leads to."""
    narrowed = ("least_flow", "most_flow", "shut_flow", "head")
    cores = [core._replace(**{name: getattr(core, name).copy() for name in narrowed}) for core in cores]
    for on_head, period, place, point, is_above in path:
        core = cores[period]
        if on_head:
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
            if not 0 <= split.place < len(cores[split.period].head if split.on_head else cores[split.period].ends):
                return "it has a split at no node or link"
        periods = zip(restricted(cores, leaf.path), certificate.commodity_of, leaf.multipliers, strict=True)
        for period, (core, commodity_of, multipliers) in zip(certificate.periods, periods, strict=True):
            if found := _flaw_in_multipliers(multipliers, core, commodity_of, period != FIRES_PERIOD):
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


def _flaw_in_multipliers(multipliers: Multipliers, core: Core, commodity_of: Ints, uses_knots: bool) -> str | None:
    """The fires' period prices no heads, so its knots need not cover them."""
    toll, weight, reference_head, knots, head_price, water_price, resilience_price, size_price = multipliers
    links, nodes, commodities = len(core.ends), len(core.head), int(commodity_of.max(initial=-1)) + 1
    width = knots.shape[-1] if knots.ndim else 0
    shapes = [(links, 2, commodities), (commodities,), (nodes,), (nodes, width), (links, 2, width), (nodes, width)]
    shapes += [(1,), core.resilience.end_diameter.shape]
    if width < 2 or [array.shape for array in multipliers] != shapes or toll.dtype != np.float32:
        return "its multipliers have the wrong shapes"
    if not all(array.dtype.kind == "f" and (np.abs(array) < 1e25).all() for array in multipliers):
        return "it has a multiplier that is not a finite number"
    is_outside = (water_price < core.water_price_range[:, :1]) | (water_price > core.water_price_range[:, 1:])
    is_narrow = ~multipliers.is_priced()
    must_be_zero = water_price[is_narrow], head_price[is_narrow[core.ends]], size_price[core.resilience.end_link < 0]
    if any(wrong.any() for wrong in (toll < 0, weight < 0, resilience_price < 0, is_outside, *must_be_zero)):
        return "it has a multiplier of the wrong sign"
    least, greatest = core.head[:, 0] + _HEAD_ROUNDING_M, core.head[:, 1] - _HEAD_ROUNDING_M
    is_short = uses_knots and ((knots[:, 0] > least) | (knots[:, -1] < greatest)).any()
    if is_short or (np.diff(knots) <= 0).any() or (reference_head < greatest)[core.is_origin].any():
        return "its knots do not cover the heads that are possible"
    return None
