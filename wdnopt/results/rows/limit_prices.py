"""About what a design's cost would gain if one limit were a little stricter."""

from collections.abc import Sequence
from dataclasses import dataclass

from wdnopt.results.rows.numbers import in_currency


@dataclass(frozen=True)
class LimitPrice:
    """It is an estimate. This is stored in result.json, so a new field needs a default."""

    limit: str  # "min_pressure", "case_pressure", "fire_flow", "max_velocity" or "max_head_loss"
    change: str  # in words, such as "1 m more of minimum pressure"
    estimated_cost: float | None  # None where no pipe that is on offer seems able to give it


def prices_in_words(prices: Sequence[LimitPrice], currency: str | None) -> str:
    parts = []
    for price in prices:
        cost = price.estimated_cost
        if cost is None:
            parts.append(f"{price.change} may be out of reach")
        else:
            amount = (
                f"about {in_currency(f'{cost:,.0f}' if cost >= 10 else f'{cost:g}', currency)}" if cost else "little"
            )
            parts.append(f"{price.change} would add {amount}")
    return f"by a rough estimate, {'; '.join(parts)}."
