"""Price lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.errors import InputError
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Column, Row, read_table
from wdnopt.files.units import FOOT_M

MAX_SIZES = 200
DIAMETER_UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 1000 * FOOT_M}
_COLUMNS = (
    Column("cost_per_m", r"cost|price", units={"m": 1.0, "km": 1e-3, "ft": 1 / FOOT_M}),
    Column("roughness", r"roughness|hazen|^(hw )?c( factor| value)?$", False, units={"": 1, "mm": 1, "mft": FOOT_M}),
    Column("diameter_mm", r"diam|^(d|dn|dia|size)\b", units=DIAMETER_UNITS, doubtful_below=75),
)
_PLAUSIBLE_ROUGHNESS = {
    HeadLoss.HAZEN_WILLIAMS: (10.0, 200.0, "a Hazen-Williams C"),
    HeadLoss.DARCY_WEISBACH: (1e-9, 50.0, "a Darcy-Weisbach roughness in mm"),
    HeadLoss.CHEZY_MANNING: (1e-4, 1.0, "a Manning's n"),
}

CatalogueSource = str | Path | Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sizes by rising diameter. A NaN roughness leaves each pipe its own."""

    diameter_m: Floats
    cost_per_m: Floats
    roughness: Floats
    allows_unbuilt: bool  # the list had a row of diameter 0

    def __post_init__(self) -> None:
        freeze(self)


def read_catalogue(source: CatalogueSource, network: Network) -> Catalogue:
    """Read a table, or rows of (diameter_mm, cost_per_m) or (diameter_mm, cost_per_m, roughness)."""
    if isinstance(source, str | Path):
        name, rows = str(source), read_table(Path(source), _COLUMNS, network.units.metric)
    else:
        name, rows = "catalogue", [_given_row(f"catalogue, row {i + 1}", row) for i, row in enumerate(source)]
    sizes: dict[float, Row] = {}
    for row in rows:
        _check_row(row, network.head_loss)
        first = sizes.setdefault(round(row.numbers["diameter_mm"], 6), row)
        if first.numbers != row.numbers:
            raise InputError(f"{row.place}: this diameter is already listed at {first.place}. Keep one of the two.")
    allows_unbuilt = sizes.pop(0.0, None) is not None
    if not 0 < len(sizes) <= MAX_SIZES:
        raise InputError(f"{name}: {len(sizes)} sizes. List between 1 and {MAX_SIZES} diameters above zero.")
    ordered = [sizes[diameter].numbers for diameter in sorted(sizes)]
    roughness = np.array([numbers.get("roughness", np.nan) for numbers in ordered])
    return Catalogue(
        diameter_m=np.array(sorted(sizes)) / 1000,
        cost_per_m=np.array([numbers["cost_per_m"] for numbers in ordered]),
        roughness=roughness / 1000 if network.head_loss == HeadLoss.DARCY_WEISBACH else roughness,
        allows_unbuilt=allows_unbuilt,
    )


def _given_row(place: str, values: Sequence[float]) -> Row:
    try:
        numbers = [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (2, 3) or not np.isfinite(numbers).all():
        raise InputError(f"{place}: got {values!r}. Give (diameter_mm, cost_per_m), and optionally the roughness.")
    return Row(place, {}, dict(zip(("diameter_mm", "cost_per_m", "roughness"), numbers, strict=False)))


def _check_row(row: Row, head_loss: HeadLoss) -> None:
    diameter, cost = row.numbers["diameter_mm"], row.numbers["cost_per_m"]
    if not 0 <= diameter <= 20_000:
        raise InputError(f"{row.place}: a diameter of {diameter:g} mm is not possible. Check the value and its unit.")
    if cost < 0:
        raise InputError(f"{row.place}: the price {cost:g} is negative. Give a price of zero or more.")
    if diameter == 0 and cost > 0:
        raise InputError(f'{row.place}: diameter 0 means "do not build", which has no price. Set the price to 0.')
    low, high, meaning = _PLAUSIBLE_ROUGHNESS[head_loss]
    if diameter and not low <= row.numbers.get("roughness", low) <= high:
        raise InputError(
            f"{row.place}: roughness {row.numbers['roughness']:g} is not {meaning}, which the network's "
            "head-loss option calls for. Correct it, or drop the column to keep each pipe's own."
        )
