"""What may be done with each pipe that a design decides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, freeze
from wdnopt.files.network import HeadLoss

# The action of a pipe that is sized, and those of an existing pipe and its twin.
BUILD, LEAVE, CLEAN, REPLACE, DUPLICATE = "build", "leave", "clean", "replace", "duplicate"
ROW_LIMITS = ("max_velocity_m_s", "max_head_loss_m_km")  # each is a field of Option and of Limits


class Option(NamedTuple):
    """One thing that may be done with a pipe: its price, the pipe that the file then holds, and that pipe's own limits.

    `build_system` turns that pipe into a head-loss law and a greatest flow, which is all that searches and bounds see.
    """

    action: str
    material: str  # the name of the catalogue's row, if it has one
    cost_per_m: float
    diameter_m: float  # 0 where the pipe is not built
    roughness: float
    max_velocity_m_s: float = math.inf
    max_head_loss_m_km: float = math.inf
    rating_m: float = math.inf  # the most pressure at either end, in every period and load case
    size_m: float = 0.0  # the outer or nominal diameter, by which it is ordered; 0 where the catalogue has neither
    description: str = ""  # as the supplier words it
    pressure_class: str = ""  # likewise, such as "PN10"


@dataclass(frozen=True, eq=False)
class Options:
    """A table for each field of Option, by pipe and option. Columns beyond a pipe's last option repeat it.

    A pipe's options go by rising capacity, so that a search can step up or down. An existing pipe's do so from
    "leave" on: those that give no more than a cheaper one come before it, out of a search's way.
    """

    action: NDArray[np.object_]
    material: NDArray[np.object_]
    cost_per_m: Floats
    diameter_m: Floats
    roughness: Floats
    max_velocity_m_s: Floats
    max_head_loss_m_km: Floats
    rating_m: Floats
    size_m: Floats
    description: NDArray[np.object_]
    pressure_class: NDArray[np.object_]
    is_twin: Bools  # by pipe

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(cls, by_pipe: Sequence[Sequence[Option]], is_twin: Sequence[bool], least_width: int = 1) -> "Options":
        width = max(least_width, *map(len, by_pipe))
        distinct = list({id(own): own for own in by_pipe}.values())  # many pipes may share one list
        place = {id(own): at for at, own in enumerate(distinct)}
        rows = [place[id(own)] for own in by_pipe]
        table = np.array([[*own, *[own[-1]] * (width - len(own))] for own in distinct], dtype=np.object_)
        tables: dict[str, Any] = {
            name: table[..., at].astype(float if kind is float else np.object_)[rows]
            for at, (name, kind) in enumerate(Option.__annotations__.items())
        }
        return cls(**tables, is_twin=np.array(is_twin, dtype=bool))

    @property
    def width(self) -> int:
        return self.cost_per_m.shape[1]

    @cached_property
    def is_optional(self) -> Bools:
        """By pipe: its option decides whether it is open, since it is a twin or may be left unbuilt."""
        return self.is_twin | (self.diameter_m == 0).any(axis=1)

    @cached_property
    def is_sized(self) -> Bools:
        """By pipe: it is neither an existing pipe nor a twin."""
        return self.action[:, 0] == BUILD

    @cached_property
    def has_ratings(self) -> bool:
        return bool(np.isfinite(self.rating_m).any())

    @cached_property
    def laid_size_m(self) -> Floats:
        """By pipe and option: a new pipe's outer or nominal diameter, or else its bore; 0 where none is laid."""
        is_laid = np.isin(self.action, (BUILD, REPLACE)) | self.is_twin[:, None]
        return np.where(self.size_m > 0, self.size_m, self.diameter_m).round(9) * is_laid


def capacity_of(diameter_m: Floats, roughness: Floats, head_loss: HeadLoss) -> Floats:
    """In proportion to the flow under a given gradient; for Darcy-Weisbach, roughly. It only puts options in order."""
    if head_loss == HeadLoss.HAZEN_WILLIAMS:
        return roughness * diameter_m**2.63
    if head_loss == HeadLoss.CHEZY_MANNING:
        return diameter_m ** (8 / 3) / roughness
    smooth = 5.74 / 1e5**0.9  # Swamee and Jain's term at a usual Reynolds number
    return -np.log10(np.minimum(roughness / 3.7 / diameter_m.clip(1e-9) + smooth, 0.5)) * diameter_m**2.5
