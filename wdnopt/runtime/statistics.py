"""Puts together what several jobs have counted."""

from collections.abc import Iterable, Mapping
from typing import Any


def combined(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Whole numbers are counts, and are added up, in nested tables too. Of any other value, the last one stands."""
    total: dict[str, Any] = {}
    for report in reports:
        for key, value in report.items():
            if isinstance(value, Mapping):
                total[key] = combined([total.get(key, {}), value])
            elif type(value) is int:
                total[key] = total.get(key, 0) + value
            else:
                total[key] = value
    return total
