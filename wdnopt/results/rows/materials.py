"""The bill of materials: the pipe that has to be bought, by the row of the price list that it is laid from."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from wdnopt.results.rows.network_tables import LinkRow


@dataclass(frozen=True, kw_only=True)
class MaterialRow:
    description: str | None = None
    material: str | None = None
    size_mm: float | None = None  # the outer or else the nominal diameter
    pressure_class: str | None = None
    diameter_mm: float
    rating_m: float | None = None
    max_pressure_m: float | None = None  # in any of its pipes, where it has a rating
    pipes: int
    length_m: float
    cost: float


def materials(links: Sequence[LinkRow]) -> list[MaterialRow]:
    """By rising size, and then by rising rating."""
    by_product = defaultdict(list)
    for link in links:
        if link.role in ("sized", "added"):
            figures = link.size_mm or link.diameter_mm, link.rating_m or 0.0, link.diameter_mm
            by_product[*figures, link.material or "", link.description or "", link.pressure_class or ""].append(link)
    return [_row(pipes) for _, pipes in sorted(by_product.items())]


def _row(pipes: Sequence[LinkRow]) -> MaterialRow:
    first = pipes[0]
    return MaterialRow(
        description=first.description,
        material=first.material,
        size_mm=first.size_mm,
        pressure_class=first.pressure_class,
        diameter_mm=first.diameter_mm,
        rating_m=first.rating_m,
        max_pressure_m=max((pipe.max_pressure_m for pipe in pipes if pipe.max_pressure_m is not None), default=None),
        pipes=len(pipes),
        length_m=round(sum(pipe.length_m for pipe in pipes), 6),
        cost=round(sum(pipe.cost for pipe in pipes), 6),
    )
