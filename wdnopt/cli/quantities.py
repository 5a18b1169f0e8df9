"""Limits on the command line: a number with its unit, such as 40psi, becomes the key of a problem file."""

import re
from collections.abc import Mapping
from typing import Any

from wdnopt.errors import InputError
from wdnopt.problems.reading.unit_keys import other_keys

_QUANTITY = re.compile(r"(?P<number>[-+]?[\d._]+(e[-+]?\d+)?|[-+]?inf|nan)\s*(?P<unit>[a-z/_]*)")
_SUM = re.compile(r"([1-9]\d*(_\d+)*(\.\d*)?|0?\.\d+)(e\+?\d+)?")
_GROUPED = re.compile(r"(^|[, ])\d{1,3},\d{3}($|[,.])")
_SI_SUFFIXES = {"min_pressure": "m", "max_pressure": "m", "max_velocity": "m_s"}
_SPELLINGS = {"fps": "ft_s", "mps": "m_s"}


def limit_keys(flags: Mapping[str, str | None], units: str | None) -> dict[str, Any]:
    """The keywords of `sizing_problem` for these flags. Unless `units` is given, it follows theirs."""
    given = {name: text.strip().casefold() for name, text in flags.items() if text is not None}
    is_us = (units or "").upper() == "US" or any(re.search("psi|ft|fps", text) for text in given.values())
    keys = dict(_key(name, text, is_us) for name, text in given.items())
    return keys | {"units": units or ("US" if is_us else "SI")}


def _key(name: str, text: str, needs_unit: bool) -> tuple[str, float]:
    """Beside US units, a bare number could be in either system."""
    flag = "--" + name.replace("_", "-")
    in_si = f"{name}_{_SI_SUFFIXES[name]}"
    known = [in_si, *other_keys(in_si)]
    units = [key.removeprefix(f"{name}_").replace("_", "/") for key in known]
    try:
        match = _QUANTITY.fullmatch(text)
        number, unit = (float(match["number"]), match["unit"].replace("/", "_")) if match else (float(text), "")
    except ValueError:
        raise InputError(f'{flag}: "{text}" is not a number. Write one, as in 30{units[0]} or 40{units[1]}.') from None
    if not unit and needs_unit:
        raise InputError(
            f"{flag}: {text} names no unit, and US units are in use. Write {text}{units[1]} or {text}{units[0]}."
        )
    key = f"{name}_{_SPELLINGS.get(unit, unit)}" if unit else in_si
    if key not in known:
        raise InputError(f'{flag}: the unit of "{text}" is not known. Use one of {", ".join(units)}.')
    return key, number


def sums(budgets: str) -> list[float]:
    """Commas that look as if they group digits are refused, since 1,500 might be one sum or two."""
    parts = [part.strip() for part in budgets.lower().split(",")]
    if _GROUPED.search(budgets) or not all(map(_SUM.fullmatch, parts)):
        raise InputError(
            f'--budgets: got "{budgets}". Give a sum above zero for each phase, with commas only between sums, as in '
            "1e6,500000."
        )
    return [float(part.replace("_", "")) for part in parts]
