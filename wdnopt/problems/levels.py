"""The ε-problems of design-for-control."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Level:
    """Order "azp" minimises AZP with at least this resilience. Order "resilience" maximises that with at most this AZP.

    There, `resilience` is the best known.
    """

    order: Literal["azp", "resilience"]
    resilience: float
    azp_m: float = float("inf")
