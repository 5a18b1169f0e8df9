"""Pumps that are chosen from a catalogue, and the price of the energy that all pumps use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile, PumpCurves, Row
from wdnopt.files.network import Network, Pump

HOURS_A_YEAR = 8760
_SAME_CURVE = 1e-4  # relative

Points = tuple[tuple[float, float], ...]  # of a curve: each flow in m3/s, with its head in m or its efficiency in %


@dataclass(frozen=True)
class Energy:
    """The keys of [energy]. Without a price, each pump has the network's own tariff."""

    years: int
    discount_rate: float
    price_per_kwh: float | None = None

    def worth_of(self, years: int) -> float:
        """The present worth of 1, paid at the end of each of so many years."""
        return sum((1 + self.discount_rate) ** -year for year in range(1, years + 1))

    @property
    def worth(self) -> float:
        return self.worth_of(self.years)

    def tariff(self, pump: Pump) -> Floats:
        """The price of a kWh in each step of a pattern."""
        return pump.tariff if self.price_per_kwh is None else np.array([self.price_per_kwh])


@dataclass(frozen=True)
class PumpOption:
    """A row of a catalogue of pumps. Results store it, so a new field needs a default."""

    name: str
    cost: float
    head: Points  # none, where the network's own pump stays as it is
    efficiency: Points  # none, where the pump keeps the efficiency that the network gives it
    head_curve: str = ""  # its id, where the network already has this curve
    efficiency_curve: str = ""

    def in_place_of(self, pump: Pump) -> Pump:
        """EPANET fits a power function to one point, and to three that begin at no flow."""
        if not self.head:
            return pump
        flow_m3_s, head_m = np.array(self.head).T
        is_power_curve = len(flow_m3_s) == 1 or (len(flow_m3_s) == 3 and flow_m3_s[0] == 0)
        pump = replace(pump, power_m4_s=0.0, flow_m3_s=flow_m3_s, head_m=head_m, is_power_curve=bool(is_power_curve))
        if not self.efficiency:
            return pump
        at_m3_s, percent = np.array(self.efficiency).T
        return replace(pump, efficiency_at_m3_s=at_m3_s, efficiency_percent=percent)

    def is_fitted_as(self, pump: Pump, original: Pump) -> bool:
        """Whether `pump` is what this row makes of the problem's `original` one."""
        fitted = self.in_place_of(original)
        if not np.isclose(fitted.power_m4_s, pump.power_m4_s, _SAME_CURVE, 0):
            return False
        pairs = [(fitted.flow_m3_s, pump.flow_m3_s), (fitted.head_m, pump.head_m)]
        pairs += [(fitted.efficiency_percent, pump.efficiency_percent)]
        if len(fitted.efficiency_percent) > 1:
            pairs += [(fitted.efficiency_at_m3_s, pump.efficiency_at_m3_s)]
        return all(one.shape == other.shape and np.allclose(one, other, _SAME_CURVE, 0) for one, other in pairs)


@dataclass(frozen=True)
class PumpChoice:
    """A pump of the network, by its id, and what may stand in its place. The options go by rising duty."""

    pump: str
    options: tuple[PumpOption, ...]

    def nearest_to(self, pump: Pump, original: Pump) -> int:
        """The cheapest option with this pump's very curves, or else the one whose duty is most like its own."""
        if same := [at for at, option in enumerate(self.options) if option.is_fitted_as(pump, original)]:
            return min(same, key=lambda at: self.options[at].cost)
        duties = np.array([duty(option.in_place_of(pump)) for option in self.options if option.head])
        if pump.power_m4_s:
            return int(np.abs(np.log(duties.prod(axis=1) / pump.power_m4_s)).argmin())
        return int(np.abs(np.log(duties / duty(pump))).sum(axis=1).argmin())

    def nearest_to_own(self, network: Network) -> int:
        own = network.pump_called(self.pump)
        return self.nearest_to(own, own)


def duty(pump: Pump) -> tuple[float, float]:
    """The flow and the head at that point of its curve at which it gives the water most power."""
    best = int((pump.flow_m3_s * pump.head_m).argmax())
    return max(float(pump.flow_m3_s[best]), 1e-9), max(float(pump.head_m[best]), 1e-9)


def file_with_pumps(file: InpFile, network: Network, fitted: Mapping[str, PumpOption]) -> InpFile:
    """`fitted` is by pump. A curve that the network lacks is added to it, and none is taken away."""
    if not (fitted := {name: option for name, option in fitted.items() if option.head}):
        return file
    units = network.units
    free_ids = _free_curve_ids(file)
    rows: list[Row] = []

    def curve_of(own_id: str, points: Points, unit: float) -> str:
        if own_id or not points:
            return own_id
        rows.extend((name, flow / units.flow, value / unit) for name in [next(free_ids)] for flow, value in points)
        return str(rows[-1][0])

    curves = {
        name: PumpCurves(
            curve_of(option.head_curve, option.head, units.length),
            curve_of(option.efficiency_curve, option.efficiency, 1.0),
        )
        for name, option in fitted.items()
    }
    return file.with_rows("CURVES", rows).with_pumps(curves)


def network_with_pumps(network: Network, fitted: Mapping[str, PumpOption]) -> Network:
    if not fitted:
        return network
    links = {network.link_index[name]: option for name, option in fitted.items()}
    pumps = network.pumps | {link: option.in_place_of(network.pumps[link]) for link, option in links.items()}
    return replace(network, file=file_with_pumps(network.file, network, fitted), pumps=pumps)


def fitted_pumps(choices: Sequence[PumpChoice], options: Sequence[int]) -> dict[str, PumpOption]:
    return {choice.pump: choice.options[option] for choice, option in zip(choices, options, strict=True)}


def _free_curve_ids(file: InpFile) -> Iterator[str]:
    taken = {tokens[0].strip('"').casefold() for _, tokens in file.records("CURVES")}
    return (name for number in count(1) if (name := f"wdnopt-{number}") not in taken)
