"""Tables as people save them give the clean table's result, or a message that names the cause."""

import csv
import io

import numpy as np
import openpyxl
import pytest

import wdnopt
from wdnopt.problems.catalogue import read_catalogue
from wdnopt.reports.csv_files import as_csv

CLEAN = "diameter_mm,cost_per_m\n101.6,11.5\n254,1200\n"


def catalogue(two_loop, folder, data):
    (folder / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_catalogue(folder / "t.csv", two_loop.network)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "Diamètre (mm);Price (€/m)\r\n101,6;11,50\r\n254;1.200,00\r\n".encode("cp1252"),
        'COST PER M,Note,DIAMETER MM\n"$1,200.00",big,254\n11.5,,101.6\n',
        "Prices 2026,\n,\n\nDiameter (inches),Unit-Cost ($/ft)\n4,3.5052\n,\n10,365.76\n",
        "sep=;\nDiameter\u200b [m];Cost [EUR/km]\n0.1016;11 500\n0.254;1 200 000\n",
        CLEAN + "254,1200\n",
    ],
)
def test_catalogue_is_read_alike(two_loop, folder, data):
    read = catalogue(two_loop, folder, data)
    assert read.diameter_m == pytest.approx([0.1016, 0.254]) and read.cost_per_m == pytest.approx([11.5, 1200])
    assert np.isnan(read.roughness).all()


def test_workbook_is_read_from_the_sheet_that_has_the_table(two_loop, folder):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (["Prices"], [], ["Diameter (in)", "Cost ($/m)", "Roughness"], [4, 11.5, 120], [10, 1.125, 140]):
        sheet.append(row)
    book.save(data)
    read = catalogue(two_loop, folder, data.getvalue())
    assert read.cost_per_m.tolist() == [11.5, 1.125] and read.roughness.tolist() == [120, 140]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("diameter_mm,cost_per_m\n100,-3\n", "line 2: the price -3 is negative"),
        ("diameter_mm,cost_per_m\n100,nan\n", 'line 2, cost_per_m: "nan" is not a number'),
        ("diameter_mm,cost_per_m\n100,\n", "line 2: cost_per_m is empty"),
        ("diameter_mm,cost_per_m\n100,3,5\n", "more cells than the header"),
        ("diameter_mm;cost_per_m\n100;1.200\n", "fraction or thousands"),
        ("diameter_mm,cost_per_m\n100,3\n100,4\n", "already listed"),
        ("diameter_mm,cost_per_m,roughnes\n100,3,130\n", 'Did you mean "roughness"'),
        ("diameter_mm,cost_per_m,roughness\n100,3,0.1\n", "not a Hazen-Williams C"),
        ("diameter (psi),cost_per_m\n100,3\n", "unit"),
        ("diameter,cost\n1,2\n24,550\n", "unit"),
        ("inner diameter,outer diameter,cost\n100,110,3\n", "could be diameter_mm"),
        ("100,3\n200,5\n", "no header row"),
        ("diameter_mm,cost_per_m\n", "no rows"),
        (b"PK\3\4 broken", "not a readable workbook"),
    ],
)
def test_bad_catalogues_get_their_place_and_cause(two_loop, folder, data, message):
    with pytest.raises(wdnopt.InputError, match=message):
        catalogue(two_loop, folder, data)


def test_node_table_converts_pressures_and_keeps_ids_as_text(folder):
    text = (
        (folder / "network.inp")
        .read_text()
        .replace("\n7    160", "\n007  160")
        .replace("     7   1000", "   007   1000")
    )
    (folder / "network.inp").write_text(text.replace("\n7  0", "\n007 0"))
    (folder / "n.csv").write_text("Maximum Pressure (psi),Node ID,P min (ft)\n100,007,\n,2,100\n")
    problem = wdnopt.sizing_problem(folder / "network.inp", [(100, 1)], min_pressure_m=20, nodes=folder / "n.csv")
    assert problem.limits.min_pressure_m[[0, 5]] == pytest.approx([30.48, 20])
    assert problem.limits.max_pressure_m[[0, 5]] == pytest.approx([np.inf, 70.34], abs=0.01)


def test_zero_row_makes_pipes_optional(folder):
    problem = wdnopt.sizing_problem(folder / "network.inp", [(0, 0), (100, 1)], min_pressure_m=20)
    assert problem.diameter_m.tolist() == [[0, 0.1]] * 8


@pytest.mark.parametrize("name", ["007", "1e3", "=1+1", "-5", "@x", "1-2", "3/4", "1.10", "MAR1", "123456789012345678"])
def test_ids_that_a_spreadsheet_would_change_are_marked_as_text(name):
    rows = list(
        csv.reader(as_csv(["id", "other", "n"], [[name, "P-1", -2.5], ["12", "J007", 1]]).decode().splitlines())
    )
    assert rows[1:] == [["'" + name, "P-1", "-2.5"], ["12", "J007", "1"]]
