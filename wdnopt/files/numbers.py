"""Numbers as people write them in tables: decimal commas, thousands separators, currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable

_DECORATION = re.compile(r"[$€£¥]|(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234: a fraction or thousands
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_FRACTION = re.compile(r"(?:(\d+)[ -])?([1-9]\d?)/(2|4|8|16|32)")  # of an inch, as in 1 1/2
_CELL = re.compile(
    r"([^\d+\-\u2212.,]*(?:(?<=[^\W\d])\.)?)\s*"  # words before the number
    r"([+\-\u2212]?[$€£¥]?[.,]?\d(?:[\d.,'\u2019 /-]*\d)?(?:[eE][+-]?\d+)?\.?)"
    r"(.*)"
)


def split_cell(cell: str) -> tuple[str, str]:
    """Separate a cell such as "DN100", '1½"' or "12 €/m" into its number and the words beside it."""
    cell = re.sub("[¼½¾⅛⅜⅝⅞]", lambda sign: " " + unicodedata.normalize("NFKD", sign[0]).replace("\u2044", "/"), cell)
    match = _CELL.fullmatch(" ".join(cell.translate(_FULL_WIDTH).split()))
    # Brackets mean a negative sum to an accountant, and "<" or "~" is no value: they stay with the number, and fail.
    if not match or re.search(r"[(<>≤≥~\u2013\u2014]", match[1]) or re.search(r"^\s*[-+]|^[.,]\d", match[3]):
        return cell, ""
    before = re.sub(r"(?i)^dn\s*$", "dn mm", match[1])  # DN is in millimetres by definition
    after = re.sub("^['\u2019\u2032](?!')", "ft", match[3])
    return match[2], f"{before} {after}".strip()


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
    if (fraction := _FRACTION.fullmatch(text)) and int(fraction[2]) < int(fraction[3]):
        return int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
    if mark is None and _EITHER.fullmatch(text):
        raise ValueError(f'"{cell}" could be a fraction or thousands. Drop the separator, or add a fourth decimal.')
    mark = mark or ("," if text.rfind(",") > text.rfind(".") else ".")
    thousands = "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{mark}\d*)?", text):
        text = text.replace(thousands, "")
    if thousands in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")) or not math.isfinite(float(text)):
        raise ValueError(f'"{cell}" is not a number. Write digits alone, with any unit in the header.')
    return float(text)
