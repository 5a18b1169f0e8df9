"""Limits on the levels of tanks."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.files.network import Network

_EMPTY_M = 0.01  # above a tank's least level


@dataclass(frozen=True, eq=False)
class TankLimits:
    """Least levels by node, above the tank's elevation, and minus infinity where there is none.

    They hold in the ordinary periods, not in load cases.
    """

    end_level_m: Floats  # in the last period
    min_level_m: Floats  # in every period

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def none(cls, nodes: int) -> "TankLimits":
        return cls(np.full(nodes, -np.inf), np.full(nodes, -np.inf))

    @property
    def has_end_levels(self) -> bool:
        return bool(np.isfinite(self.end_level_m).any())


def start_levels_m(network: Network) -> Floats:
    """By node, each tank's level when the run starts, and minus infinity at other nodes."""
    return np.where(network.is_tank, network.periods.source_head_m[0] - network.elevation_m, -np.inf)


def empty_levels_m(network: Network) -> Floats:
    """By node, the level at or below which a tank counts as empty, and minus infinity at other nodes."""
    return np.where(network.is_tank, network.tank_level_range_m[:, 0] + _EMPTY_M, -np.inf)
