"""The fields that problems of all kinds have: what was read, what was doubtful, and what a report says of it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

from wdnopt.files.frames import Frame, located
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.files.text import read_bytes
from wdnopt.problems.reading.spec import StudySpec
from wdnopt.problems.study import Criterion, InputRow, PriceRow, Study

_LONGEST_TITLE = 110  # characters of a network's own [TITLE]; more is a description


def provenance(
    spec: StudySpec,
    network: Network,
    reading: Reading,
    tables: Iterable[tuple[str, Any]],
    criteria: Iterable[Criterion],
    prices: Iterable[PriceRow] = (),
) -> dict[str, Any]:
    """`tables` has the role and the value of each key that may name a table."""
    own: Any = Path(spec.network) if isinstance(spec.network, str | Path) else network
    named = [(role, located(source, reading.folder)) for role, source in (("network", own), *tables)]
    problem_file = [("problem", reading.path)]
    inputs = [_input_row(role, source) for role, source in problem_file + named]
    study = Study(
        title=" ".join((spec.title or "").split()) or _own_title(network),
        currency=(spec.currency or "").strip() or None,
        units=reading.units,
        criteria=tuple(criteria),
        inputs=tuple(dict.fromkeys(filter(None, inputs))),
        prices=tuple(prices),
    )
    return {
        "input_files": tuple(source.resolve() for _, source in named + problem_file if isinstance(source, Path)),
        "tables_read": tuple(reading.tables_read),
        "warnings": tuple(reading.warnings),
        "study": study,
    }


def _own_title(network: Network) -> str | None:
    first = next((" ".join(tokens) for _, tokens in network.file.records("TITLE")), "")
    is_file_name = first.casefold().endswith(".inp")
    return first if any(map(str.isalpha, first)) and len(first) <= _LONGEST_TITLE and not is_file_name else None


def _input_row(role: str, source: object) -> InputRow | None:
    """None for a value that stands in the problem file itself."""
    match source:
        case Path():
            return InputRow(role, source.name, hashlib.sha256(read_bytes(source)).hexdigest())
        case Network():
            return InputRow(role, PurePath(source.name).name, hashlib.sha256(source.file.data).hexdigest())
        case Frame():
            return InputRow(role, source.name, source.sha256)
    return None
