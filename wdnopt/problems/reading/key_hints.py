"""What to say about an unknown key. Following a hint must never change what the user meant."""

import difflib
import math
import re
from collections.abc import Sequence
from typing import Any

from wdnopt.files.units import FLOWS_L_S, FOOT_M, INCH_M, MILE_M, PRESSURES_M
from wdnopt.problems.reading.unit_keys import other_keys

_LENGTHS_M = {"m": 1.0, "mm": 1e-3, "cm": 0.01, "km": 1e3, "in": INCH_M, "inch": INCH_M, "ft": FOOT_M, "mi": MILE_M}
_BY_KEY_M = {unit.replace("/", "_"): factor for unit, factor in PRESSURES_M.items()}
_GRADIENTS_M_KM = dict.fromkeys(("m_km", "m_per_km", "ft_kft", "ft_per_kft", "ft_1000ft", "ft_1000_ft"), 1.0)
_GRADIENTS_M_KM |= {"ft_per_1000_ft": 1.0, "m_m": 1e3}
_GRADIENTS_M_KM |= dict.fromkeys(("m_100m", "m_100_m", "ft_100ft", "percent"), 10.0)
# For each ending of a key: its unit's name, and the factors from the units that users write instead.
_ENDINGS = {
    "pressure_m": ("m", "metres of water", _BY_KEY_M | {"feet": FOOT_M, "metres": 1.0, "meters": 1.0}),
    "_m_s": ("m_s", "m/s", {"m_s": 1.0, "ms": 1.0, "mps": 1.0, "ft_s": FOOT_M, "fps": FOOT_M}),
    "_l_s": ("l_s", "L/s", FLOWS_L_S),
    "_m_km": ("m_km", "m/km", _GRADIENTS_M_KM),
    "_per_km": ("per_km", "breaks per km", {"per_km": 1.0, "per_mile": 1000 / MILE_M, "per_100_km": 0.01}),
    "_mm": ("mm", "mm", {unit: 1e3 * factor for unit, factor in _LENGTHS_M.items()}),
    "_m": ("m", "metres", _LENGTHS_M),
}


def key_hint(key: str, value: Any, known: Sequence[str]) -> str:
    """Return a sentence or two, each after a space, on what to write in place of `key`."""
    key = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", key).casefold())
    key = re.sub(r"(min|max)imum", r"\1", key).replace("headloss", "head_loss")
    if re.match("min_?(vel|speed)", key):
        return (
            " A minimum velocity is not supported as a limit. Remove the key. To have slower pipes reported in sizing, "
            "set self_cleansing_velocity_m_s under [limits]."
        )
    for name in known:
        stem = name.rpartition("_")[0]
        if stem in known and key.count("_") <= stem.count("_"):
            continue  # it names no unit, and there is a key that needs none
        if hint := _unit_hint(key, value, name):
            return hint
    # A key with more words than a known one says something more, such as a unit, and is not a slip of the pen.
    plain = [name for name in known if key.count("_") <= name.count("_") and _is_near(key, name, 0.75)]
    if nearest := difflib.get_close_matches(key, plain, 1):
        return f' Did you mean "{nearest[0]}"?'
    return f" The keys here are {', '.join(known)}."


def _is_near(typed: str, name: str, cutoff: float) -> bool:
    is_reversed = name.startswith(("min_", "max_")) and sorted(typed[:3]) != sorted(name[:3])
    return not is_reversed and difflib.SequenceMatcher(None, typed, name).ratio() >= cutoff


def _unit_hint(key: str, value: Any, name: str) -> str:
    """The hint if `key` is the quantity of the key `name`, in whatever unit."""
    ending = next((ending for ending in _ENDINGS if name.endswith(ending)), None)
    if ending is None:
        return ""
    suffix, unit, factors = _ENDINGS[ending]
    stem = name.removesuffix(f"_{suffix}")
    parts = key.split("_")
    count = stem.count("_") + 1
    if not _is_near("_".join(parts[:count]), stem, 0.85):
        return ""
    typed_unit = "_".join(parts[count:])
    if factors.get(typed_unit) == 1 and "ft" not in typed_unit:
        return f' Did you mean "{name}"?'
    if typed_unit in factors:
        for other, factor in other_keys(name).items():
            if math.isclose(factor, factors[typed_unit]):
                return f' Did you mean "{other}"?'
    if typed_unit in factors and (converted := _converted(value, factors[typed_unit])):
        return f" Values are in {unit}, so write {name} = {converted}."
    return f' The key "{name}" takes {unit}. For other units, write {" or ".join(other_keys(name))}.'


def _converted(value: Any, factor: float) -> str:
    """The value times the factor as TOML, or nothing if it is not made of numbers."""
    if isinstance(value, list):
        items = [_converted(item, factor) for item in value]
        return f"[{', '.join(items)}]" if all(items) else ""
    if isinstance(value, dict):
        pairs = {key: _converted(item, factor) for key, item in value.items()}
        listed = ", ".join(f'"{key}" = {item}' for key, item in pairs.items())
        return f"{{ {listed} }}" if all(pairs.values()) else ""
    return f"{value * factor:.5g}" if type(value) in (int, float) and abs(value) < 1e300 else ""
