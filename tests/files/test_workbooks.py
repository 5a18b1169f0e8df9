"""Workbooks as other programs write them. No hydrant may be lost without a word."""

import re
import zipfile

import openpyxl
import pytest
from networks import TWO_LOOP
from openpyxl.styles import PatternFill

import wdnopt

FLOWS_L_S = {"2": 11, "3": 12, "4": 13, "5": 14}


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.title = "Now"
    for row in (["node", "flow_l_s", "remark"], *FLOWS_L_S.items()):
        book.active.append(row)
    return book


def read(book, folder, old=None, new=None):
    """`old` is a pattern in the first sheet's XML."""
    book.save(draft := folder / "draft.xlsx")
    with zipfile.ZipFile(draft) as saved, zipfile.ZipFile(path := folder / "hydrants.xlsx", "w") as edited:
        for name in saved.namelist():
            data = saved.read(name)
            if old and name.endswith("sheet1.xml"):
                data, count = re.subn(old, new, data)
                assert count == 1
            edited.writestr(name, data)
    fires = [{"hydrants": path, "flow_l_s": 1}]
    problem = wdnopt.sizing_problem(TWO_LOOP / "network.inp", [(300, 1)], min_pressure_m=30, fire_flow=fires)
    flows = {problem.network.node_ids[fire.hydrant.node]: 1000 * fire.hydrant.flow_m3_s for fire in problem.fires}
    return pytest.approx(flows), " ".join(problem.warnings)


@pytest.mark.parametrize("extent", [b"A1", b"A1:C3", b"A1:A5", b"B2:B2"])
def test_a_wrong_stored_extent_loses_nothing(book, tmp_path, extent):
    assert read(book, tmp_path, rb'<dimension ref="[^"]*"', b'<dimension ref="%s"' % extent)[0] == FLOWS_L_S


def test_only_rows_that_hold_something_are_counted(book, tmp_path):
    book.active["A600000"].fill = PatternFill("solid", fgColor="FFFF00")
    assert read(book, tmp_path)[0] == FLOWS_L_S


@pytest.mark.parametrize(("cell", "stored"), [("B3", b""), ("B3", b"0"), ("A6", b""), ("B1", b"")])
def test_a_formula_that_was_never_computed_is_refused_by_its_cell(book, tmp_path, cell, stored):
    book.active[cell] = "=B2*3"
    with pytest.raises(wdnopt.InputError, match=f'sheet "Now", cell {cell}: its formula has never been computed'):
        read(book, tmp_path, rb"</f><v\s*(/>|></v>)", b"</f><v>%s</v>" % stored)


def test_a_formula_is_read_by_its_value_and_does_no_harm_in_a_column_that_is_skipped(book, tmp_path):
    book.active["B3"], book.active["C2"] = "=B2+1", "=TODAY()"
    assert read(book, tmp_path, rb"B2\+1</f><v\s*(/>|></v>)", b"B2+1</f><v>12</v>")[0] == FLOWS_L_S


def test_a_visible_sheet_goes_before_a_hidden_one(book, tmp_path):
    old = book.create_sheet("Then", 0)
    old.append(["node", "flow_l_s"])
    old.append(["2", 5])
    old.sheet_state, book.active = "hidden", 1
    flows, warnings = read(book, tmp_path)
    assert flows == FLOWS_L_S and 'only the sheet "Now" was read, and not Then (hidden)' in warnings
