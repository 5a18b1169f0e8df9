"""What a report says of a problem besides its answer. The rows are stored in results, so new fields need defaults."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from wdnopt.files.display_units import SI, UNITS, DisplayUnits
from wdnopt.files.frames import Frame
from wdnopt.files.network import Network
from wdnopt.files.text import read_bytes
from wdnopt.problems.reading.spec import StudySpec

_LONGEST_TITLE = 110  # characters of a network's own [TITLE]; more is a description


@dataclass(frozen=True)
class Criterion:
    subject: str
    rule: str  # a sentence, in the study's units


@dataclass(frozen=True)
class InputRow:
    """A file, or a model or data frame that was given in its place. Their checksum is that of their text."""

    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class PriceRow:
    """A row of a price list. Its roughness is as in the schedule, and None where each pipe keeps its own."""

    price_list: str
    material: str | None
    diameter_mm: float
    cost_per_m: float
    roughness: float | None = None
    max_velocity_m_s: float | None = None
    max_head_loss_m_km: float | None = None


@dataclass(frozen=True)
class Study:
    title: str | None = None
    currency: str | None = None
    units: DisplayUnits = SI
    criteria: tuple[Criterion, ...] = ()
    inputs: tuple[InputRow, ...] = ()
    prices: tuple[PriceRow, ...] = ()


def study_of(
    spec: StudySpec,
    network: Network,
    path: Path | None,
    tables: Iterable[tuple[str, Any]],
    criteria: Iterable[Criterion],
    prices: Iterable[PriceRow] = (),
) -> Study:
    """`path` is the problem file, if any. `tables` has the role and value of each key that may name a table."""
    return Study(
        title=" ".join((spec.title or "").split()) or _own_title(network),
        currency=(spec.currency or "").strip() or None,
        units=UNITS[spec.units],
        criteria=tuple(criteria),
        inputs=_inputs(spec, network, path, tables),
        prices=tuple(prices),
    )


def _own_title(network: Network) -> str | None:
    first = next((" ".join(tokens) for _, tokens in network.file.records("TITLE")), "")
    is_file_name = first.casefold().endswith(".inp")
    return first if any(map(str.isalpha, first)) and len(first) <= _LONGEST_TITLE and not is_file_name else None


def _inputs(
    spec: StudySpec, network: Network, path: Path | None, tables: Iterable[tuple[str, Any]]
) -> tuple[InputRow, ...]:
    folder = path.parent if path else Path()
    rows = [_file_row("problem", path)] if path else []
    if isinstance(spec.network, str | Path):
        rows.append(_file_row("network", folder / spec.network))
    else:
        rows.append(InputRow("network", PurePath(network.name).name, hashlib.sha256(network.file.data).hexdigest()))
    for role, source in tables:
        if isinstance(source, Frame):
            rows.append(InputRow(role, source.name, source.sha256))
        elif isinstance(source, Path):
            rows.append(_file_row(role, folder / source))
    return tuple(dict.fromkeys(rows))


def _file_row(role: str, path: Path) -> InputRow:
    return InputRow(role, path.name, hashlib.sha256(read_bytes(path)).hexdigest())
