"""What may be done with each sized pipe."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, freeze


class Option(NamedTuple):
    """One thing that may be done with a pipe: its name, its price, and the pipe that the file then holds.

    `build_system` turns that pipe into a head-loss law and a greatest flow, which is all that searches and bounds see.
    """

    name: str
    cost_per_m: float
    diameter_m: float  # 0 where the pipe is not built
    roughness: float


@dataclass(frozen=True, eq=False)
class Options:
    """A table for each field of Option, by sized pipe and option. Columns beyond a pipe's last option repeat it.

    A pipe's options go by rising capacity, so that a search can step up or down.
    """

    name: NDArray[np.object_]
    cost_per_m: Floats
    diameter_m: Floats
    roughness: Floats

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(cls, by_pipe: Sequence[Sequence[Option]]) -> "Options":
        width = max(map(len, by_pipe))
        table = np.array([[*own, *[own[-1]] * (width - len(own))] for own in by_pipe], dtype=np.object_)
        return cls(table[..., 0].copy(), *(table[..., field].astype(float) for field in (1, 2, 3)))

    @property
    def width(self) -> int:
        return self.cost_per_m.shape[1]

    @cached_property
    def is_optional(self) -> Bools:
        """By sized pipe: its first option is to leave it unbuilt, so its option decides whether it is open."""
        return self.diameter_m[:, 0] == 0
