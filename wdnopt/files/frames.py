"""pandas data frames as tables. They are read as a workbook's sheet is, so their headers may name any unit."""

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdnopt.files.cells import Grid, filled_lines


@dataclass(frozen=True)
class Frame:
    """A data frame's cells as text. `labels` is its index, where that holds text and has no name."""

    name: str
    rows: tuple[tuple[str, ...], ...]  # the header first
    labels: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name

    @property
    def sha256(self) -> str:
        return hashlib.sha256(repr((self.rows, self.labels)).encode()).hexdigest()

    def grids(self, most_rows: int) -> Iterator[Grid]:
        """The columns alone and then, should they hold no ids, with the labels as ids. Row 1 is the first of data."""
        yield Grid(filled_lines(enumerate(self.rows), most_rows))
        if self.labels:
            labelled = ((label, *row) for label, row in zip(("id", *self.labels), self.rows, strict=True))
            yield Grid(filled_lines(enumerate(labelled), most_rows))


TableSource = Path | Frame


def located(source: Any, folder: Path) -> Any:
    """A path in a problem is relative to that problem's folder. Any other value is returned as it is."""
    return folder / source if isinstance(source, Path) else source


def is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # it is slow to import, and whoever has a frame has imported it
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def frame_of(data: Any, key: str) -> Frame:
    """An index with a name is a column like any other. Numbers without a name only count the rows."""
    data = data.to_frame() if data.ndim == 1 else data
    has_labels = data.index.names == [None] and all(isinstance(label, str) for label in data.index)
    labels = tuple(data.index) if has_labels else ()
    if any(name is not None for name in data.index.names):
        data = data.reset_index(allow_duplicates=True, drop=set(data.index.names) <= set(data.columns))
    header = (" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in data.columns)
    cells = data.astype(object).where(data.notna(), None).itertuples(index=False, name=None)
    return Frame(f"the data frame for {key}", (tuple(header), *(tuple(map(_text, row)) for row in cells)), labels)


def _text(value: Any) -> str:
    """One empty cell makes floats of a column of whole numbers, ids included. A program writes no limit as infinity."""
    if value is None or value in (float("inf"), float("-inf")):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
