"""A table as rows of text cells, and how a CSV file is split into them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.text import decode

HEADER_SEARCH_ROWS = 30
DELIMITERS = ";\t|,"

Lines = list[tuple[int, list[str]]]  # the number and the cells of each row that is not empty


@dataclass(frozen=True)
class Grid:
    """One way to read a file as rows: a sheet of a workbook, or a text split at one delimiter."""

    lines: Lines
    sheet: str = ""
    delimiter: str = ""
    encoding: str = ""
    is_hidden: bool = False
    uncomputed: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by line and place: a name, such as B3
    missplit: frozenset[int] = frozenset()  # the numbers of early lines that another delimiter clearly splits better


def csv_grids(path: Path, data: bytes, encoding: str | None, most_rows: int) -> Iterator[Grid]:
    """Yield the text split at each usual delimiter in turn."""
    text, encoding = decode(data, str(path), encoding)
    widths = {delimiter: _early_widths(text, delimiter) for delimiter in DELIMITERS}
    for delimiter in DELIMITERS:
        reader = _reader(text, delimiter)
        try:
            lines = filled_lines(((reader.line_num, row) for row in reader), most_rows)
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Check its quotes.") from None
        yield Grid(lines, "", delimiter, encoding, missplit=_missplit(widths, delimiter))


def filled_lines(rows: Iterable[tuple[int, Sequence[str]]], most_rows: int) -> Lines:
    """It stops at one line more than `most_rows`, which is enough to refuse the table."""
    cleaned = ((line, [_clean(cell) for cell in row]) for line, row in rows)
    return list(islice(((line, cells) for line, cells in cleaned if any(cells)), most_rows + 1))


def _clean(cell: str) -> str:
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell).replace("\xa0", " ").replace("\u202f", " ").strip()


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _early_widths(text: str, delimiter: str) -> dict[int, int]:
    """By the number of each line in which a header may stand, its count of cells."""
    reader = _reader(text, delimiter)
    try:
        return dict(islice(((reader.line_num, len(row)) for row in reader if any(row)), HEADER_SEARCH_ROWS))
    except csv.Error:
        return {}


def _missplit(widths: Mapping[str, Mapping[int, int]], delimiter: str) -> frozenset[int]:
    """Under another delimiter, such a line has as many cells as the line before it. Under this one, it has not."""
    own = widths[delimiter]
    lines = set()
    for other in widths.values():
        for before, line in pairwise(other):
            fits_other = other[line] == other[before] and other[line] > 1
            fits_own = own.get(line, 0) == own.get(before, 0)
            if fits_other and not fits_own and other[line] >= own.get(line, 0):
                lines.add(line)
    return frozenset(lines)
