"""CSV that a spreadsheet opens without turning ids into numbers, dates or formulas."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

_PLAIN_INTEGER = re.compile(r"0|[1-9]\d{0,10}")
_MISREAD = re.compile(
    r"[=+\-@\t\r'#$€£(].*|[.,]?\d[\d.,:/%e+\- ]*([ap]m?)?|true|false"
    r"|(\d+[-/ ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?(2)[-/ ]?\d*|[-/ ]?\d+)",
    re.IGNORECASE | re.DOTALL,
)


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would change. A plain whole number looks the same anyway."""
    return "'" + text if _MISREAD.fullmatch(text) and not _PLAIN_INTEGER.fullmatch(text) else text


def as_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows)
    )
    # Excel needs the byte-order mark to read accents; plain ASCII is left without one, for simpler readers.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
