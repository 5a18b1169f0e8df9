"""Ratings, sizes and descriptions in a supplier's list, with a row or a column for each class."""

import numpy as np
import openpyxl
import pytest

import wdnopt
from wdnopt.files.tables import Reading
from wdnopt.problems.reading.catalogue import read_catalogue

BAR_M = 1e5 / (1000 * 9.80665)
PLAIN = "diameter_mm,cost_per_m"


@pytest.fixture
def reading():
    return Reading()


@pytest.fixture
def read(two_loop, tmp_path, reading):
    def options(source):
        if isinstance(source, str):
            (tmp_path / "t.csv").write_text(source, "utf-8")
            source = tmp_path / "t.csv"
        return read_catalogue(source, two_loop.network, reading).options("build", 130.0)

    return options


def bars(options):
    return pytest.approx([option.rating_m / BAR_M for option in options], rel=1e-3)


@pytest.mark.parametrize(
    ("header", "cells", "classes"),
    [
        ("rating_m", ("101.97", "127.46"), ("101.97 m", "127.46 m")),
        ("PN", ("10", "12.5"), ("PN10", "PN12.5")),
        ("PN", ("PN10", '"pn 12,5"'), ("PN10", "PN12.5")),
        ("PN (MPa)", ("1.0", "1.25"), ("1 MPa", "1.25 MPa")),
        ("Pressure rating (bar)", ("10", "PN 12.5"), ("10 bar", "PN12.5")),
        ("Class (psi)", ("Class 145", "PC181.3"), ("145 psi", "181.3 psi")),
        ("Pressure class", ("SDR17 PN10", "12.5 bar"), ("PN10", "12.5 bar")),
        ("Class", ("PN 1.0 MPa", "1250 kPa"), ("1 MPa", "1250 kPa")),
        ("Max. working pressure at 20°C (kPa)", ('"1,000"', "1250"), ("1000 kPa", "1250 kPa")),
        ("Nenndruck [bar]", ("10", "12.5"), ("10 bar", "12.5 bar")),
        ("Presión nominal (kg/cm²)", ("10.2", "12.75"), ("10.2 kg/cm2", "12.75 kg/cm2")),
        ("Class,PFA (bar)", ("K7,10", "K9,12.5"), ("K7", "K9")),
        ("Description,Rating (m)", ("PE PN10,102", "PE PN16,127.5"), ("PN10", "127.5 m")),
    ],
)
def test_a_rating_is_read_as_suppliers_write_it(read, reading, header, cells, classes):
    options = read(f"{PLAIN},{header}\n100,9.5,{cells[0]}\n150,12,{cells[1]}\n")
    assert bars(options) == [10, 12.5]
    assert tuple(option.pressure_class for option in options) == classes
    assert not reading.warnings


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Class", ("B", "C")),
        ("Class", ("K9", "C40")),
        ("Class (bar)", ("C30", "C40")),
        ("Class", ("Class 150", "Class 200")),
        ("Pressure class", ("10", "16")),
        ("Pressure rating (Pa)", ("1000000", "1600000")),
        ("PN", ("40417", "40533")),
        ("PN", ("11", "12")),
        ("PN", ("1.0", "1.6")),
        ("PN", ("PN10/16", "PN10/16")),
        ("Test pressure (bar)", ("15", "24")),
    ],
)
def test_a_column_that_states_no_sure_pressure_is_skipped_with_a_warning(read, reading, header, cells):
    options = read(f"{PLAIN},{header}\n100,9,{cells[0]}\n150,12,{cells[1]}\n")
    assert bars(options) == [np.inf, np.inf]
    (warning,) = reading.warnings
    assert f'"{header}" was skipped' in warning


@pytest.mark.parametrize(
    ("columns", "expected", "warning"),
    [
        (("Class", "PN10", "K9"), [10, np.inf], "laid at any pressure: line 3."),
        (("PN", "", "16"), [np.inf, 16], "laid at any pressure: line 2."),
        (("PN,Working pressure at 40 C (bar)", "10,7.4", "16,11.8"), [7.4, 11.8], "each row has the lowest"),
        (("Name", "PE PN10", "PE PN16"), [np.inf, np.inf], '"PE PN10" names a pressure class, but no pipe is held'),
    ],
)
def test_doubtful_ratings_are_warned_of(read, reading, columns, expected, warning):
    assert bars(read("{},{}\n100,9,{}\n150,12,{}\n".format(PLAIN, *columns))) == expected
    assert [warning in own for own in reading.warnings] == [True]


@pytest.mark.parametrize(
    ("columns", "sizes_mm"),
    [
        (("OD (mm),DN", "110,100", ",150"), [110, 150]),
        (("Nominal size", "4", "6"), [101.6, 152.4]),
        (("OD (in),OD (mm)", "4.5,114", "6.625,168"), [114.3, 168.275]),
        (("Colour", "blue", "blue"), [0, 0]),
        (("OD (mm)", "110", "16"), [0, 0]),
        (("Size", "small", "large"), [0, 0]),
    ],
)
def test_the_size_is_the_outer_or_else_the_nominal_diameter(read, columns, sizes_mm):
    options = read("Bore (mm),cost_per_m,{}\n100,9,{}\n150,12,{}\n".format(*columns))
    assert [1000 * option.size_m for option in options] == pytest.approx(sizes_mm)


def test_rows_of_one_bore_are_told_apart_by_their_class(read):
    options = read(f"{PLAIN},PN,Description\n100,12,16,Heavy\n100,9,10,Light\n150,20,10,=Large\n")
    assert [(option.material, option.description) for option in options] == [
        ("PN10", "Light"),
        ("PN16", "Heavy"),
        ("", "=Large"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "OD (mm),PN10 wall (mm),PN10 price,PN16 wall (mm),PN16 price\n110,5,13,10,19\n220,-,,20,1200\n",
        "OD (mm),SDR PN 10,SDR PN 16,PN 10 (€/m),PN 16 (€ per 6 m)\n110,22,11,13,114\n220,22,11,n/a,7200\n",
        "OD (mm),Price per m PN10 / SDR22,Price per m PN16 / SDR11\n110,13,19\n220,,1200\n",
        "od_mm,id_mm_pn10,id_mm_pn16,cost_per_m_pn10,cost_per_m_pn16\n110,100,90,13,19\n220,,180,,1200\n",
        "OD (mm),10 bar bore (mm),16 bar bore (mm),10 bar price/m,16 bar price/m\n110,100,90,13,19\n220,,180,,1200\n",
        "OD (mm),SDR22 PN10 wall,SDR11 PN16 wall,SDR22 price,SDR11 price\n110,5 mm,10 mm,13,19\n220,,20 mm,,1200\n",
        ",PN10,,PN16,\nOD,Wall,Price,Wall,Price\nmm,mm,€/m,mm,€/m\n110,5,13,10,19\n220,,,20,1200\n",
        "OD (mm)\tPN10 SDR22 €/m\tPN16 SDR11 €/m\n110\t13,00\t19\n220\t\t1.200\n",
    ],
)
def test_a_price_column_for_each_class_gives_a_row_for_each_price(read, reading, text):
    options = read(text)
    figures = [(1000 * option.diameter_m, 1000 * option.size_m, option.cost_per_m) for option in options]
    assert np.array(figures) == pytest.approx(np.array([(90, 110, 19), (100, 110, 13), (180, 220, 1200)]))
    assert bars(options) == [16, 10, 16]
    assert reading.tables_read[0].endswith("skipped no column.")


def test_a_price_that_was_never_computed_is_not_taken_for_a_class_that_is_not_made(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Bore (mm)", "PN10 price/m", "PN16 price/m"], [100, 9, "=B2*1.4"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(wdnopt.InputError, match="cell C2: its formula has never been computed"):
        read(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "rating", [{"rating_m": 102}, {"rating_ft": 334.6}, {"rating_bar": 10}, {"rating_psi": 145}, {"rating_kpa": 1000}]
)
def test_inline_rows_take_a_rating_a_size_and_a_description(read, rating):
    (option,) = read([{"diameter_mm": 97, "cost_per_m": 9, "outer_diameter_in": 4.5, "description": "PE"} | rating])
    assert bars([option]) == [10]
    assert (option.size_m, option.description) == (pytest.approx(0.1143), "PE")


ROW = {"diameter_mm": 100, "cost_per_m": 9}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (f"{PLAIN},PN\n100,9,10\n150,12,1O\n", 'line 3, PN: "1O" is not a number'),
        (f"{PLAIN},PN\n100,9,10\n150,12,160\n", "line 3, PN: PN 160 is no usual class"),
        (f"{PLAIN},Class\n100,9,PN10\n150,12,16\n", 'line 3, Class: "16" names no unit'),
        (f"{PLAIN},Class (psi)\n100,9,150\n150,12,PN16\n", "line 3, .* not in the header's unit"),
        (f"{PLAIN},rating_m\n100,9,0\n", "line 2: rating_m must be above zero"),
        (f"{PLAIN},PN\n100,9,10\n100,10,16\n100,12,16\n", "line 4: this diameter is already listed at .*line 3"),
        ("OD (mm),PN10 price,PN16 price\n110,9,12\n", "line 1: nothing gives the bore of PN10"),
        ("Bore (mm),K7 price,K9 price\n100,9,12\n", '"K7 price" is one of several prices, and does not name one'),
        ("Bore (mm),PN10 price,Laying price\n100,9,12\n", 'both "PN10 price" and "Laying price" could be the price'),
        ("Bore (mm),PN10 list price,PN10 net price\n100,9,8\n", "could be the price"),
        ("Bore (mm),PN,PN10 price,PN16 price\n100,10,9,12\n", '"PN" gives each row one class'),
        ("Bore (mm),PN10 €/m,PN16 $/m\n100,9,12\n", "mixes currencies"),
        ("Bore (mm),PN10 €/m,PN16 €/m\n100,9,0\n", "line 2, PN16 €/m: a price of 0 may mean"),
        ("Bore (mm),PN10 €/m,PN16 €/m\n100,9,POA\n", 'line 2, PN16 €/m: "POA" is not a number'),
        ("Bore (mm),PN10 €/m,PN16 €/m\n100,9,12\n150,,\n", "line 3: no class has a price"),
        ("OD (mm),PN10 SDR,PN16 SDR,PN10 €/m,PN16 €/m\n110,17,,9,12\n", "line 2: PN16 SDR is empty"),
        (",,PN10,,PN16\nOD (mm),Wall (mm),€/m,Bore (mm),€/m\n110,5,13,90,19\n", "do not all have the same columns"),
        ("Description,Bore (mm),€/m\nPE,100,9\nPE,150,12\nTotal,250,21\n", "line 4: this row is a total"),
        ([ROW | {"rating_m": 100, "rating_bar": 10}], "row 1: rating_m and rating_bar state the same quantity"),
        ([ROW | {"rating_bar": "PN10"}], "row 1: rating_bar is 'PN10'"),
        ([ROW | {"pressure_class": "PN10"}], "row 1: pressure_class is only a name"),
        ([ROW | {"outer_diameter_mm": 90}], "row 1: the outer diameter is less than the bore"),
    ],
)
def test_ambiguous_lists_get_their_place_and_cause(read, source, message):
    with pytest.raises(wdnopt.InputError, match=message):
        read(source)
