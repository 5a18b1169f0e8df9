"""Keys that name another unit than SI, such as min_pressure_psi for min_pressure_m."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any

from wdnopt.files.units import FLOWS_L_S, FOOT_M, MILE_M, PRESSURES_M

_FLOWS = {unit: FLOWS_L_S[unit] for unit in ("gpm", "cfs", "mgd", "l_min", "m3_h", "m3_s")}
# By the ending of a key in SI: its other endings, each with the factor that turns its values into SI.
_ENDINGS = {
    "_m_s": {"_ft_s": FOOT_M},
    "_l_s": {f"_{unit}": factor for unit, factor in _FLOWS.items()},
    "_m_km": {"_ft_kft": 1.0, "_ft_1000ft": 1.0},
    "_per_km": {"_per_mile": 1000 / MILE_M},
    "_per_m": {"_per_ft": 1 / FOOT_M},
    "_mm": {"_in": 25.4},
    "_m": {"_ft": FOOT_M},
}
_PRESSURES = {f"_{unit}": PRESSURES_M[unit] for unit in ("psi", "ft", "kpa", "bar")}
_DIGITS = 14  # so that 6 in is 152.4 mm, and not a hair less


class TwoKeysError(ValueError):
    """One quantity is given in two units."""


@cache
def other_keys(key: str) -> dict[str, float]:
    """The keys that may stand for this one, each with its factor. There are none unless it ends in a unit."""
    ending = next((ending for ending in _ENDINGS if key.endswith(ending)), None)
    if ending is None:
        return {}
    others = _PRESSURES if ending == "_m" and "pressure" in key else _ENDINGS[ending]
    return {key.removesuffix(ending) + other: factor for other, factor in others.items()}


def in_si(values: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """The values of a table that has these keys, with each one in another unit renamed and converted."""
    found = dict(values)
    for key in keys:
        given = {name: found.pop(name) for name in other_keys(key) if name in found}
        names = [name for name, value in ({key: found.get(key)} | given).items() if value is not None]
        if len(names) > 1:
            raise TwoKeysError(f"{names[0]} and {names[1]} state the same quantity. Keep one of them")
        if names and names != [key]:
            found[key] = scaled(given[names[0]], other_keys(key)[names[0]])
    return found


def scaled(value: Any, factor: float) -> Any:
    """The numbers of a value, times the factor. Anything else is left for validation to refuse."""
    value = value.tolist() if hasattr(value, "tolist") else value  # of numpy
    if isinstance(value, Mapping):
        return {key: scaled(item, factor) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [scaled(item, factor) for item in value]
    is_number = hasattr(value, "__float__") and not isinstance(value, bool) and not abs(value) > 1e300
    return float(f"{float(value) * factor:.{_DIGITS}g}") if is_number else value


def as_given(values: Any, keys: list[int | str]) -> tuple[list[int | str], Any]:
    """Follow the keys of an error into the user's own values. Return the keys as they were written, and the value."""
    written: list[int | str] = []
    for key in keys:
        if isinstance(values, Mapping) and isinstance(key, str):
            key = next((name for name in other_keys(key) if values.get(name) is not None), key)
        written.append(key)
        try:
            values = values[key]
        except (LookupError, TypeError):
            values = None
    return written, values
