"""The pressure ratings in a supplier's list, and the classes that name them.

A figure counts as a rating only where its unit is sure: in its cell, in its header, or as a PN, which is in bar.
A class such as K9, C40, "B" or a bare 150 is kept as text, and rates nothing. Its meaning depends on the standard.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from wdnopt.errors import InputError, listing
from wdnopt.files.headers import Quantity, Unit, words
from wdnopt.files.tables import Column, Row, Table, is_blank
from wdnopt.files.units import PRESSURES_M
from wdnopt.problems.reading.columns import PRESSURE, is_count

PN = re.compile(r"(?<![a-z])pn[\s_-]*(\d+(?:[.,_]\d{1,2}(?![a-z]))?)(?![.,]?\d|\s*[/-]\s*\d)", re.IGNORECASE)
_LEAST_PN, _GREATEST_PN = 2.5, 100.0  # below lies a PN in MPa, as Chinese lists have it, and above a part number
_SAME_RATING = 0.05  # relative: PN10 is also sold as 100 m and as 150 psi
_SYMBOLS = {"kpa": "kPa", "mpa": "MPa"}
_CLASS = r"class|classe|clase|klasse|rating"
_CLASS_BEFORE_FIGURE = re.compile(rf"^({_CLASS}|cl|pc)\b[\s.]*(?=\d)|^(cl|pc)(?=\d)", re.IGNORECASE)
_HARMLESS = rf"\w*({PRESSURE}|{_CLASS})\w*|pn|nom\w*|rated|working|operating|max\w*|at|\d\dc?|c"
_RATING = Quantity(PRESSURES_M, _HARMLESS)
COLUMN = Column(
    "rating_m",
    "pressure rating",
    rf"{PRESSURE}|\b(pn|pfa|mop|maop|mwp)\b(?! \d)|^(pipe )?({_CLASS})\b|\b(working|rated) head\b",
    _RATING,
    r"\b(test\w*|proof|burst\w*|surge|transient|collapse|vacuum|drop|loss|min(im\w+)?|pma|pea|code|no|number)\b"
    r"|pruf|berst|verlust|prueba|essai|epreuve|descri",
)


class Rating(NamedTuple):
    rating_m: float  # infinite where the class names no pressure
    pressure_class: str


def stated_rating(figure: float, unit: str) -> Rating:
    """`unit` is a key of PRESSURES_M."""
    return Rating(figure * PRESSURES_M[unit], f"{figure:g} {_SYMBOLS.get(unit, unit)}")


def nominal_rating(figure: float) -> Rating:
    """Raises ValueError if this cannot be a PN in bar."""
    if not _LEAST_PN <= figure <= _GREATEST_PN:
        raise ValueError(f'PN {figure:g} is no usual class in bar. Write the pressure with its unit, as in "1.6 MPa".')
    return Rating(figure * PRESSURES_M["bar"], f"PN{figure:g}")


def pn_in(text: str) -> float | None:
    """The figure of the one PN that a text names."""
    figures = {float(re.sub("[,_]", ".", figure)) for figure in PN.findall(text)}
    return figures.pop() if len(figures) == 1 else None


def set_rating(row: Row, rating: Rating) -> None:
    if rating.rating_m < math.inf:
        row.numbers["rating_m"] = rating.rating_m
    row.texts["pressure_class"] = rating.pressure_class


def read_ratings(table: Table, rows: Sequence[Row]) -> None:
    """Give each row its rating and its class. Of several columns, such as "Class" and "PFA (bar)", all are read."""
    by_column = [_ratings_in(column, rows) for column in table.each("rating_m")]
    for row, *found in zip(rows, *by_column, strict=True):
        if not (ratings := [rating for rating in found if rating]):
            continue
        figures_m = [rating.rating_m for rating in ratings if rating.rating_m < math.inf]
        least_m = min(figures_m, default=math.inf)
        if figures_m and not math.isclose(least_m, max(figures_m), rel_tol=_SAME_RATING):
            table.warn("its columns of pressure ratings disagree, so each row has the lowest. Keep the one that holds.")
        named = next((rating for rating in ratings if rating.pressure_class[0].isalpha()), ratings[0])
        set_rating(row, Rating(least_m, named.pressure_class))
    if not any("rating_m" in row.numbers for row in rows):
        for column in table.each("rating_m"):
            _warn_of_unrated_column(column)


def _ratings_in(column: Table, rows: Sequence[Row]) -> list[Rating | None]:
    """By row. Where some cells are ratings, one that starts as a figure and is none is refused as a slip."""
    header = column.header("rating_m")
    cells = column.cells("rating_m")
    try:
        unit = _RATING.unit(words(header))
        is_pn = unit is None and "pn" in words(header).split() and not is_count(cells)
    except ValueError:
        unit = None
        is_pn = False
    ratings: list[Rating | None] = []
    slips = []
    for row, cell in zip(rows, cells, strict=True):
        if is_blank(cell) or not row.numbers["diameter_mm"]:
            ratings.append(None)
            continue
        try:
            ratings.append(_rating_in(cell, column, unit, is_pn))
        except ValueError as error:
            ratings.append(Rating(math.inf, " ".join(cell.split())))
            if re.match(r"(?i)[\W_]*(pn|\d)", cell):
                slips.append(f"{row.place}, {header}: {error}")
    is_rated = any(rating and rating.rating_m < math.inf for rating in ratings)
    if is_rated and slips:
        raise InputError(slips[0])
    column.count_as_read("rating_m", unit.name if unit and is_rated else "", "" if is_rated else "the name of a class")
    return ratings


def _rating_in(cell: str, column: Table, unit: Unit | None, is_pn: bool) -> Rating:
    """`unit` and `is_pn` are what the header says. Raises ValueError unless the cell surely states a pressure."""
    if (figure := pn_in(cell)) is not None:
        after = words(PN.split(cell)[-1]).partition(" ")[0]
        own = after if after in PRESSURES_M else "bar"
        if unit and unit.name != own:
            raise ValueError(f'"{cell}" is not in the header\'s unit ({unit.name}). Correct one of them.')
        return nominal_rating(figure) if own == "bar" else stated_rating(figure, own)
    text = _CLASS_BEFORE_FIGURE.sub("", cell)
    if text[0].isalpha():
        raise ValueError(f'"{cell}" is not one pressure. Write it as in "PN10" or "150 psi".')
    figure, unit = column.value("rating_m", text, unit)
    if unit:
        return stated_rating(figure, unit.name)
    if is_pn:
        return nominal_rating(figure)
    raise ValueError(f'"{cell}" names no unit. Write it as in "PN10" or "150 psi", or name the unit in the header.')


def _warn_of_unrated_column(column: Table) -> None:
    cells = [f'"{cell}"' for cell in dict.fromkeys(column.cells("rating_m")) if not is_blank(cell)]
    cause = f"{listing(cells, most=3)} cannot be read as a pressure in a known unit" if cells else "it is empty"
    column.warn(
        f'the column "{column.header("rating_m")}" was skipped as a pressure rating, since {cause}. '
        'No pipe is held to its class. Give the ratings in a column such as "Pressure rating (bar)".'
    )


def name_classes(rows: Sequence[Row]) -> None:
    """A rating that is a bare figure takes the PN in its row's name or description as its class, if the two agree."""
    for row in rows:
        figure = pn_in(_wording(row))
        if figure and row.texts.get("pressure_class", "")[:1].isdigit():
            rating_m = row.numbers.get("rating_m", 0.0)
            if math.isclose(rating_m, figure * PRESSURES_M["bar"], rel_tol=_SAME_RATING):
                row.texts["pressure_class"] = f"PN{figure:g}"


def doubt_about_ratings(rows: Sequence[Row]) -> str | None:
    """A row without a rating may take any pressure. That needs a warning where the list speaks of classes."""
    unrated = [row for row in rows if "rating_m" not in row.numbers]
    if 0 < len(unrated) < len(rows):
        places = listing([row.place.rpartition(", ")[2] for row in unrated])
        return f"these rows have no pressure rating, so they may be laid at any pressure: {places}. Give them one."
    named = next((_wording(row) for row in unrated if PN.search(_wording(row))), None)
    if named and not any("pressure_class" in row.texts for row in rows):
        return f'"{named}" names a pressure class, but no pipe is held to it. Add a column "PN" or "rating_m".'
    return None


def _wording(row: Row) -> str:
    return f"{row.texts.get('name', '')} {row.texts.get('description', '')}".strip()
