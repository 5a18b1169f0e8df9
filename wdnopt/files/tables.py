"""Finds the columns of a table, reads them in their units, and says what it read."""

import contextlib
import copy
import difflib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path

from wdnopt.errors import InputError, listing
from wdnopt.files.cells import DELIMITERS, HEADER_SEARCH_ROWS, Grid, csv_grids
from wdnopt.files.display_units import SI, DisplayUnits
from wdnopt.files.frames import Frame, TableSource
from wdnopt.files.headers import UNITS, Quantity, Ratio, Unit, words
from wdnopt.files.numbers import decimal_mark, parse_number, split_cell
from wdnopt.files.text import GUESSED_ENCODINGS, read_bytes
from wdnopt.files.workbooks import workbook_grids

_NOTHING = re.compile(r"[-\u2013\u2014]+|n/?a|n\.a\.|none|no limit|unlimited", re.IGNORECASE)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds a dash or "n/a"."""
    return not cell or bool(_NOTHING.fullmatch(cell))


@dataclass(frozen=True)
class Column:
    """A column, known by patterns on its header's `words`. One without a quantity holds text."""

    name: str
    meaning: str
    pattern: str
    quantity: Quantity | None = None
    unless: str = ""  # words that give the header another meaning
    takes_dashes: bool = False  # a dash or "n/a" counts as an empty cell

    def matches(self, header: str) -> bool:
        text = words(header)
        return bool(re.search(self.pattern, text)) and not (self.unless and re.search(self.unless, text))


@dataclass(frozen=True)
class Layout:
    """A kind of table. A header belongs to the first column that matches it."""

    columns: Sequence[Column]
    required: Mapping[str, Sequence[str]]  # how a message asks for it, and the columns of which one will do
    telling: str  # a skipped header with these words looks as if it matters
    most_rows: int = 500_000


@dataclass(frozen=True)
class Row:
    """One row by column name. An empty cell of an optional column is absent."""

    place: str
    texts: dict[str, str]
    numbers: dict[str, float]


@dataclass
class Reading:
    """What the readers of one problem share: its file, its code page and units, and the account of what was read."""

    path: Path | None = None
    encoding: str | None = None
    units: DisplayUnits = SI
    tables_read: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guessed: dict[str, str] = field(default_factory=dict)  # the encoding of each file for which it was guessed

    @property
    def name(self) -> str:
        """What messages call the problem."""
        return str(self.path or "problem")

    @property
    def folder(self) -> Path:
        """What the problem's paths are relative to."""
        return self.path.parent if self.path else Path()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Table:
    """A table whose header has been found. Its user sees which columns there are, and then reads those it wants.

    A *part* of a table has only some of its columns or rows. What is read from a part counts in the whole's account.
    """

    def __init__(self, path: TableSource, layout: Layout, reading: Reading) -> None:
        self.path = path
        self._layout = layout
        self._reading = reading
        self._columns = {column.name: column for column in layout.columns}
        self._grid, position = _find_header(path, layout, reading)
        if len(self._grid.lines) > layout.most_rows:
            raise InputError(f"{path}: more than the limit of {layout.most_rows:,} rows. Is it the right file?")
        line, header = self._grid.lines[position]
        _refuse_uncomputed(path, self._grid, {line}, range(len(header)))
        self.name = path.name + (f', sheet "{self._grid.sheet}"' if self._grid.sheet else "")
        self.place = _place(path, line)
        self.headers = [" ".join(cell.split()) for cell in header]
        self._lines = [(n, row + [""] * (len(header) - len(row))) for n, row in self._grid.lines[position + 1 :]]
        if self._lines and _is_row_of_units(units := self._lines[0][1], self.headers, layout):
            below = zip(self.headers, units, strict=False)
            self.headers = [f"{name} ({unit.strip('()[]')})" if words(unit) else name for name, unit in below]
            del self._lines[0]
        if not self._lines:
            raise InputError(f"{path}: no rows under the header. Add at least one.")
        above = self._grid.lines[position - 1][1] if position else []
        self.line_above = (above + [""] * len(header))[: len(header)]
        self._plain = list(self.headers)  # the headers as they are understood, where `headers` has them as written
        self._found = _owners(self.headers, layout)
        self._account: dict[int, str] = {}  # by the place of each column that has been read, how it was understood
        self._rivals: set[int] = set()  # the places of all that could have been such a column
        self._figures: list[str] = []  # those that show the decimal mark
        self._mark: str | None = None
        self._check_spelling()

    def __contains__(self, name: str) -> bool:
        return name in self._found

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self._found)

    @property
    def row_places(self) -> list[str]:
        return [_place(self.path, line) for line, _ in self._lines]

    def places_of(self, name: str) -> list[int]:
        """The places in `headers` of all that could be this column."""
        return self._found.get(name, [])

    def header(self, name: str) -> str:
        return self.headers[self._index(name)]

    def cells(self, name: str) -> list[str]:
        index = self._index(name)
        return [row[index] for _, row in self._lines]

    def computed_cells(self, name: str) -> list[str]:
        """The cells, none of which is empty only because its formula has never been computed."""
        _refuse_uncomputed(self.path, self._grid, {line for line, _ in self._lines}, [self._index(name)])
        return self.cells(name)

    def each(self, name: str) -> list["Table"]:
        """A part for each header that could be this column."""
        parts = []
        for index in self.places_of(name):
            parts.append(part := copy.copy(self))
            part._found = {name: [index]}
        return parts

    def part(self, headers: Mapping[int, str]) -> "Table":
        """The columns at these places, understood as if they had these headers."""
        part = copy.copy(self)
        part.headers = list(self.headers)
        part._plain = [headers.get(index, "") for index in range(len(self.headers))]
        part._lines = [(line, list(cells)) for line, cells in self._lines]
        part._found = _owners(part._plain, self._layout)
        numeric = [at for name, places in part._found.items() if self._columns[name].quantity for at in places]
        self._figures += [split_cell(row[at])[0] for at in numeric for _, row in self._lines]  # for all parts alike
        return part

    def with_rows(self, is_kept: Sequence[bool]) -> "Table":
        part = copy.copy(self)
        part._lines = list(compress(self._lines, is_kept))
        return part

    def reassign(self, name: str, other: str) -> None:
        """Take the column found as `name` for the column `other`."""
        self._found[other] = self._found.pop(name)

    def join(self, name: str) -> None:
        """Read all the columns of text that were found as `name`, such as "Material" and "Type", as one."""
        first, *others = indices = self._found[name]
        for cells, joint in ((self.headers, '" and "'), *((row, " ") for _, row in self._lines)):
            cells[first] = joint.join(dict.fromkeys(cells[index] for index in indices if cells[index]))
            for index in others:
                cells[index] = ""
        self._found[name] = [first]
        self._account |= dict.fromkeys(others, "")

    def add_unit(self, name: str, unit: str) -> None:
        """Read a column as if its header ended with this unit."""
        index = self._index(name)
        self.headers[index] += f" {unit}"
        self._plain[index] += f" {unit}"

    def refuse_column_of_units(self) -> None:
        for header in self.headers:
            if re.fullmatch("units?|uom", words(header)):
                raise InputError(f'{self.place}: the column "{header}" is not read. Put units in the headers or cells.')

    def warn(self, message: str) -> None:
        self._reading.warn(f"{self.name}: {message}")

    def read(self, required: Sequence[str], optional: Sequence[str] = (), metric: bool = True) -> list[Row]:
        """Read these columns and skip the rest."""
        rows = self.rows(required, optional, metric)
        self.give_account()
        return rows

    def rows(self, required: Sequence[str], optional: Sequence[str] = (), metric: bool = True) -> list[Row]:
        """Read these columns. Only in a metric network and study may a header name no unit."""
        metric = metric and self._reading.units is SI
        columns = [self._columns[name] for name in (*required, *optional) if name in self]
        columns.sort(key=lambda column: self._index(column.name))
        places = [self._index(column.name) for column in columns]
        _refuse_uncomputed(self.path, self._grid, {line for line, _ in self._lines}, places)
        rows = [Row(place, {}, {}) for place in self.row_places]
        for row, (_, cells) in zip(rows, self._lines, strict=True):
            if any(cells[len(self.headers) :]):
                raise InputError(
                    f"{row.place}: more cells than the header has. Look for a decimal comma or a stray cell."
                )
        numbers = (split_cell(cell)[0] for column in columns if column.quantity for cell in self.cells(column.name))
        self._mark = decimal_mark([*numbers, *self._figures], self._grid.delimiter)
        for column in columns:
            filled = []
            for row, cell in zip(rows, self.cells(column.name), strict=True):
                if cell and not (column.takes_dashes and _NOTHING.fullmatch(cell)):
                    filled.append((row, cell))
                elif column.name in required:
                    raise InputError(f"{row.place}: {self.header(column.name)} is empty. Fill it in or delete the row.")
            if column.quantity:
                unit = self._read_numbers(column, column.quantity, filled, metric)
            else:
                unit = ""
                for row, cell in filled:
                    row.texts[column.name] = cell
            self.count_as_read(column.name, unit)
            self._rivals.update(self._found[column.name])
        return rows

    def unit(self, name: str) -> Unit | None:
        """The unit that a column's header names. Raises ValueError if that is not clear."""
        return self._quantity(name).unit(words(self._plain[self._index(name)]))

    def value(self, name: str, cell: str, named: Unit | None) -> tuple[float, Unit | None]:
        """One cell of a column that `rows` has left out, under the decimal mark that it found. Raises ValueError."""
        try:
            return _value(cell, self._mark, self._quantity(name), named)
        except ValueError:  # a size or a class is often typed as text, and so keeps a decimal mark of its own
            return _value(cell, None, self._quantity(name), named)

    def count_as_read(self, name: str, unit: str = "", meaning: str = "") -> None:
        understood = f'"{self.header(name)}" as {meaning or self._columns[name].meaning}'
        self._account.setdefault(self._index(name), understood + (f" ({unit})" if unit else ""))

    def _quantity(self, name: str) -> Quantity:
        quantity = self._columns[name].quantity
        assert quantity, "a column of text has no figures"
        return quantity

    def _index(self, name: str) -> int:
        """Of several headers that could be one column, only its own name settles which is meant."""
        indices = self._found[name]
        exact = [index for index in indices if self.headers[index].casefold() == name]
        if len(indices) > 1 and len(exact) != 1:
            first, second = (self.headers[index] for index in indices[:2])
            raise InputError(
                f'{self.place}: both "{first}" and "{second}" could be the {self._columns[name].meaning}. '
                "Keep one of them."
            )
        return (exact or indices)[0]

    def _check_spelling(self) -> None:
        taken = {index for indices in self._found.values() for index in indices}
        others = {words(cell).replace(" ", "_"): cell for i, cell in enumerate(self.headers) if i not in taken}
        for name in self._columns.keys() - self._found.keys():
            if near := difflib.get_close_matches(name, others, n=1, cutoff=0.9):
                raise InputError(f'{self.place}: unknown column "{others[near[0]]}". Did you mean "{name}"?')

    def _read_numbers(self, column: Column, quantity: Quantity, filled: list[tuple[Row, str]], metric: bool) -> str:
        """Put a column's numbers into the rows, and return the names of the units that they were in."""
        header = self.header(column.name)
        unclear = InputError(f'{self.place}: the unit of "{header}" is not clear. {quantity.advice}')
        try:
            named = self.unit(column.name)
        except ValueError:
            raise unclear from None
        units: list[Unit | None] = []
        for row, cell in filled:
            try:
                value, unit = _value(cell, self._mark, quantity, named)
            except ValueError as error:
                raise InputError(f"{row.place}, {header}: {error}") from None
            row.numbers[column.name] = value * (unit or quantity.assumed).factor
            units.append(unit)
        if None in units and quantity.assumed.name:
            is_small = max(row.numbers[column.name] for row, _ in filled) < quantity.doubtful_below
            if is_small or any(units) or not (metric or column.name == "roughness"):
                raise unclear
            self.warn(f'"{header}" names no unit, so "{quantity.assumed.name}" is assumed. {quantity.advice}')
        return ", ".join(filter(None, dict.fromkeys((unit or quantity.assumed).name for unit in units)))

    def give_account(self) -> None:
        """Say which columns have been read as what, and which have not."""
        account = [understood for _, understood in sorted(self._account.items()) if understood]
        known = {index for indices in self._found.values() for index in indices}
        skipped = []
        for index, header in enumerate(self.headers):
            if index in self._account or not (header or any(row[index] for _, row in self._lines)):
                continue
            skipped.append(f'"{header}"' if header else f"column {index + 1}, which has no header")
            if index in self._rivals or (index not in known and re.search(self._layout.telling, words(header))):
                self.warn(f'the column "{header}" was skipped, and has no effect on the result.')
        line = f"{self.name}: read {', '.join(account)}; skipped {', '.join(skipped) or 'no column'}."
        if line not in self._reading.tables_read:
            self._reading.tables_read.append(line)
        if self._grid.encoding in GUESSED_ENCODINGS and not self._reading.encoding:
            self._reading.guessed[self.path.name] = self._grid.encoding
            self.warn(f"is not UTF-8, and was read as {self._grid.encoding}. If that is wrong, set the key encoding.")


def _value(cell: str, mark: str | None, quantity: Quantity, named: Unit | None) -> tuple[float, Unit | None]:
    """A cell's number, and the unit that the cell or else its header names."""
    number, beside = split_cell(cell)
    try:
        own = quantity.unit_in_cell(words(beside)) if beside else None
    except ValueError:
        raise ValueError(f'"{cell}" is not a number in a known unit. Write digits alone. {quantity.advice}') from None
    if own and named and not math.isclose(own.factor, named.factor):
        raise ValueError(f'"{cell}" is not in the header\'s unit ({named.name}). Correct one of them.')
    return parse_number(number, mark), own or named


def _is_row_of_units(cells: list[str], headers: list[str], layout: Layout) -> bool:
    """Whether this is a second line of the header, such as "mm, €/m, m/s". An id may look like a unit, but is none."""
    owners = _owners(headers, layout)
    required = {name for names in layout.required.values() for name in names}
    ids = (column.name for column in layout.columns if column.name in required and not column.quantity)
    if any(words(cells[index]) for name in ids for index in owners.get(name, ())):
        return False
    ratios = [column.quantity for column in layout.columns if isinstance(column.quantity, Ratio)]

    def is_unit(text: str) -> bool:
        for ratio in ratios:
            with contextlib.suppress(ValueError):
                if not text[0].isdigit() and ratio.unit_in_cell(text):
                    return True
        return set(text.split()) <= UNITS | {"¤", "per"}

    texts = [text for text in map(words, cells) if text]
    return bool(texts) and all(map(is_unit, texts))


def _owners(headers: Sequence[str], layout: Layout) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for index, header in enumerate(headers):
        if header and (owner := next((column for column in layout.columns if column.matches(header)), None)):
            found.setdefault(owner.name, []).append(index)
    return found


def _missing(headers: Sequence[str], layout: Layout) -> list[str]:
    found = _owners(headers, layout)
    return [wanted for wanted, names in layout.required.items() if not found.keys() & set(names)]


def _place(source: TableSource, line: int) -> str:
    if isinstance(source, Frame):
        return f"{source}, row {line}" if line else str(source)
    return f"{source}, line {line}"


def _grids(source: TableSource, encoding: str | None, most_rows: int) -> Iterator[Grid]:
    """Each way to read the source as rows. A file is known by its first bytes, whatever its name."""
    if isinstance(source, Frame):
        return source.grids(most_rows)
    data = read_bytes(source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: an old or protected Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return workbook_grids(source, data, most_rows)
    return csv_grids(source, data, encoding, most_rows)


def _find_header(path: TableSource, layout: Layout, reading: Reading) -> tuple[Grid, int]:
    """Return the first row that has every required column, or else say what the nearest row lacks."""
    grids = _grids(path, reading.encoding, layout.most_rows)
    near_misses = []
    for grid in grids:
        for position, (line, cells) in enumerate(grid.lines[:HEADER_SEARCH_ROWS]):
            if line in grid.missplit:
                continue
            missing = _missing(cells, layout)
            if not missing and not _only_looks_like_header(grid, position, layout):
                if grid.sheet:
                    _warn_of_sheets(path, grid, [other for other in grids if _has_header(other, layout)], reading)
                return grid, position
            if 0 < len(missing) < len(layout.required):
                near_misses.append((missing, [f'"{cell}"' for cell in cells if cell], line))
    if not near_misses:
        raise InputError(f"{path}: no header row found. Start the table with columns for {'; '.join(layout.required)}.")
    # The nearest row lacks the fewest columns and, among such rows, has the most cells.
    missing, seen, line = min(near_misses, key=lambda miss: (len(miss[0]), -len(miss[1])))
    raise InputError(
        f"{_place(path, line)}: no column for {', nor for '.join(missing)}. "
        f"Add it, or rename one of {listing(seen, most=12)}."
    )


def _only_looks_like_header(grid: Grid, position: int, layout: Layout) -> bool:
    """Whether this is a line split at the wrong delimiter, or a title such as "Prices, by diameter" over the header."""
    _, cells = grid.lines[position]
    if grid.delimiter and len(cells) == 1 and set(cells[0]) & set(DELIMITERS):
        return True
    if position + 1 >= min(len(grid.lines), HEADER_SEARCH_ROWS):
        return False
    _, below = grid.lines[position + 1]
    return not _missing(below, layout) and not any(cell[:1].isdigit() for cell in below)


def _warn_of_sheets(path: TableSource, grid: Grid, others: list[Grid], reading: Reading) -> None:
    if grid.is_hidden:
        reading.warn(f'{path.name}: the sheet "{grid.sheet}" was read, although it is hidden. No visible one would do.')
    if names := [f"{other.sheet} (hidden)" if other.is_hidden else other.sheet for other in others]:
        reading.warn(f'{path.name}: only the sheet "{grid.sheet}" was read, and not {listing(names)}.')


def _refuse_uncomputed(path: TableSource, grid: Grid, lines: set[int], places: Sequence[int]) -> None:
    if cells := [cell for (line, place), cell in grid.uncomputed.items() if line in lines and place in places]:
        raise InputError(
            f'{path}, sheet "{grid.sheet}", cell {cells[0]}: its formula has never been computed, so it has no value. '
            "Open the workbook in a spreadsheet, and save it."
        )


def _has_header(grid: Grid, layout: Layout) -> bool:
    return any(not _missing(cells, layout) for _, cells in grid.lines[:HEADER_SEARCH_ROWS])
