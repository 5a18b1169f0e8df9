"""A list with a price column for each pressure class, such as "OD, PN10 wall, PN10 price, PN16 wall, PN16 price".

Each class is read as a table of its own: the columns that name it, those that name no class, and the rows that have
its price. A class is named in its columns' headers, or once in the line above them.
"""

import re
from typing import NamedTuple

from wdnopt.errors import InputError
from wdnopt.files.tables import Table, is_blank
from wdnopt.problems.reading.ratings import PN, Rating, nominal_rating, pn_in, stated_rating

_PRESSURE = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d{1,2})?)[\s_]*(bar|psi|kpa|mpa)(?![a-z])", re.IGNORECASE)
_SDR = re.compile(r"(?<![a-z])s?dr[\s_-]*(\d+(?:[.,]\d{1,2})?)(?!\d)", re.IGNORECASE)
_OTHER_WORDS = re.compile(r"(?<![a-z])(class(\s+([a-e]|\d+)\b)?|pe ?\d+|[kc]\d+)(?![a-z])", re.IGNORECASE)


class PricedClass(NamedTuple):
    table: Table
    rating: Rating
    sdr: float | None  # where a header names it


class _Marks(NamedTuple):
    """What a header says of its class."""

    rating: Rating | None
    sdr: float | None

    def agrees_with(self, other: "_Marks") -> bool:
        shared = [(own, theirs) for own, theirs in zip(self, other, strict=True) if own and theirs]
        return bool(shared) and all(own == theirs for own, theirs in shared)


def priced_classes(table: Table) -> list[PricedClass]:
    """There are none in an ordinary list, which has one price for each row."""
    prices = table.places_of("cost_per_m")
    if any(table.headers[place].casefold() == "cost_per_m" for place in prices):
        return []
    has_classes_above = len(prices) > 1 and _take_classes_from_above(table)
    marks = [_marks(header) for header in table.headers]
    is_rated_by_row = any(not any(marks[place]) for place in table.places_of("rating_m"))
    if len(prices) == 1 and (is_rated_by_row or not marks[prices[0]].rating):
        return []
    if not any(any(marks[place]) or _OTHER_WORDS.search(table.headers[place]) for place in prices):
        return []
    if is_rated_by_row:
        raise InputError(
            f'{table.place}: "{table.each("rating_m")[0].header("rating_m")}" gives each row one class, but the row '
            "has several prices. Remove that column, or give each class a row of its own."
        )
    classes = [_priced_class(table, marks, place) for place in prices]
    if has_classes_above and len({own.table.names for own in classes}) > 1:
        raise InputError(
            f"{table.place}: the classes in the line above do not all have the same columns. "
            'Name the class in each header, as in "PN10 wall (mm)" and "PN10 price per m".'
        )
    priced = {place for own in classes for place in own.table.row_places}
    if unpriced := [place for place in table.row_places if place not in priced]:
        raise InputError(f"{unpriced[0]}: no class has a price. Fill one in or delete the row.")
    return [own for own in classes if own.table.row_places]


def _priced_class(table: Table, marks: list[_Marks], price: int) -> PricedClass:
    own = [place for place, other in enumerate(marks) if other.agrees_with(marks[price])]
    ratings = {marks[place].rating for place in own} - {None}
    ratios = {marks[place].sdr for place in own} - {None}
    rating = ratings.pop() if len(ratings) == 1 else None
    if rating is None:
        raise InputError(
            f'{table.place}: "{table.headers[price]}" is one of several prices, and does not name one pressure. '
            'Head each as in "PN10 price per m" or "Price per ft, 200 psi", or keep one of them.'
        )
    shared = {place: header for place, header in enumerate(table.headers) if not any(marks[place])}
    part = table.part(shared | {place: _without_class(table.headers[place]) for place in own})
    if "cost_per_m" not in part:
        raise InputError(f'{table.place}: "{table.headers[price]}" is not clear. Head it as in "PN10 price per m".')
    is_made = [not is_blank(cell) for cell in part.computed_cells("cost_per_m")]
    return PricedClass(part.with_rows(is_made), rating, ratios.pop() if len(ratios) == 1 else None)


def _take_classes_from_above(table: Table) -> bool:
    """A class in the line above heads its own column and those up to the next class, as a merged cell does."""
    above = table.line_above
    if any(any(_marks(header)) for header in table.headers) or sum(any(_marks(cell)) for cell in above) < 2:
        return False
    heading = ""
    for place, cell in enumerate(above):
        if cell:
            heading = cell if any(_marks(cell)) else ""
        if heading and table.headers[place]:
            table.headers[place] = f"{heading} {table.headers[place]}"
    return True


def _marks(header: str) -> _Marks:
    ratio = _SDR.search(header)
    return _Marks(_rating(header), float(ratio[1].replace(",", ".")) if ratio else None)


def _rating(header: str) -> Rating | None:
    pressures = _PRESSURE.findall(header)
    if (figure := pn_in(header)) is not None:
        try:
            return nominal_rating(figure)
        except ValueError:
            pass  # as in "PN 1.6 MPa"
    if len(pressures) != 1:
        return None
    ((number, unit),) = pressures
    return stated_rating(float(number.replace(",", ".")), unit.casefold())


def _without_class(header: str) -> str:
    header = re.sub(r"(?i)pn[\s_]*(?=[\d.,]+\s*(bar|mpa))", "", header)
    for pattern in (_PRESSURE, PN, _SDR, _OTHER_WORDS):
        header = pattern.sub(" ", header)
    return re.sub(r"\([\s/,]*\)|(?<!\S)/(?!\S)(?=\s\s)", " ", header).strip(" /,_-")
