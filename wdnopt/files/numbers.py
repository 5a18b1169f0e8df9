"""Numbers as people write them in tables: decimal commas, thousands separators, currency signs."""

import math
import re
from collections.abc import Iterable

_DECORATION = re.compile(r"[$€£¥]|(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234: a fraction or thousands
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?")


def _bare(cell: str) -> str:
    return _DECORATION.sub("", cell).replace("\u2212", "-").strip()


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Return the decimal mark that a table's numbers show, or None where they leave it open."""
    marks = set()
    bare = [cell for cell in map(_bare, cells) if _NUMERIC.fullmatch(cell)]
    for cell in bare:
        found = re.findall("[.,]", cell)
        if found and not _EITHER.fullmatch(cell):
            repeated = found.count(found[-1]) > 1
            marks.add({".": ",", ",": "."}[found[-1]] if repeated else found[-1])
    if len(marks) == 1:
        return marks.pop()
    # Semicolons come from countries with decimal commas, where 1.234 may well be thousands.
    return "." if not marks and delimiter != ";" and not any("," in cell for cell in bare) else None


def parse_number(cell: str, mark: str | None) -> float:
    """Raise ValueError, with the cause and the remedy, for anything but one unambiguous finite number."""
    text = _bare(cell)
    if mark is None and _EITHER.fullmatch(text):
        raise ValueError(f'"{cell}" could be a fraction or thousands. Drop the separator, or add a fourth decimal.')
    mark = mark or ("," if text.rfind(",") > text.rfind(".") else ".")
    thousands = "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{mark}\d*)?", text):
        text = text.replace(thousands, "")
    if thousands in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")) or not math.isfinite(float(text)):
        raise ValueError(f'"{cell}" is not a number. Write digits alone, with any unit in the header.')
    return float(text)
