"""Figures as they are printed and stored."""

import unicodedata
from typing import Any

import numpy as np

from wdnopt.arrays import Floats


def money(amount: float, down: bool = False) -> str:
    """A bound is rounded down, so that the printed figure is a bound too."""
    return f"{np.floor(100 * amount + 1e-6) / 100 if down else amount:,.2f}"


def whole(amount: float, down: bool = False) -> str:
    """A large sum without its cents."""
    if amount < 1e4:
        return money(amount, down)
    return f"{np.floor(amount + 1e-8) if down else amount:,.0f}"


def in_currency(figure: str, currency: str | None) -> str:
    """A sign such as $ goes before the figure, and a code such as EUR after it."""
    if currency is None:
        return figure
    return currency + figure if unicodedata.category(currency[-1]) == "Sc" else f"{figure} {currency}"


def is_useful(gap: float) -> bool:
    """Whether the bound behind a gap says anything, which it does not at a gap that would be printed as 100%."""
    return gap <= 0.9999


def percent(gap: float) -> str:
    return f"{np.ceil(1e4 * gap - 1e-6) / 100 + 0:.2f}%" if is_useful(gap) else "no useful bound"


def finite(values: Floats, digits: int = 4) -> list[Any]:
    """Rounded values, with None for those that JSON cannot hold."""
    return [round(value, digits) if abs(value) < np.inf else None for value in values.tolist()]
