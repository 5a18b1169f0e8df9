"""Tables as people save them give the clean table's result, or a message that names the cause."""

import csv
import io

import numpy as np
import openpyxl
import pytest

import wdnopt
from wdnopt.problems.reading.catalogue import read_catalogue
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
        "DN,ID (mm),Rate (£/m)\n110,101.6,11.5\n280,254,1200\n",
        "OD (mm),ID,Price per m in EUR\n110,101.6,11.5\n280,254,1200\n",
        "ID,Diameter in mm,$/LF\n1,101.6,3.5052\n2,254,365.76\n",
        "Outside diameter (mm),Wall thickness (mm),Price per 6 m length\n110,4.2,69\n280,13,7200\n",
        "OD (in),SDR,Price per 20 ft stick\n5,10,70.104\n12,12,7315.2\n",
        'Size,Cost per 100 m\n4",1150\n10 in,120000\n',
        "Diameter,Price\n101.6 mm,11.5 €/m\n25.4cm,EUR 1200/m\n",
        "Diameter,Price\nmm,€/m\n101.6,11.5\n254,1200\n",
        "Bore (mm),Rate,Unit\n101.6,3.5052,LF\n254,365.76,LF\n",
        "Nennweite;Innendurchmesser [mm];Preis je Meter\n100;101,6;11,5\n250;254;1200\n",
        "Diámetro exterior (mm),Diámetro interior (mm),Precio por metro\n110,101.6,11.5\n280,254,1200\n",
        "内径(mm),单价(元/m)\n101.6,11.5\n254,1200\n",
        "DN,ID min (mm),cost_per_m\n110,\uff11\uff10\uff11\uff0e\uff16,11.5\n280,254,1200\n",
        "Prices, by diameter\n" + CLEAN,
        "diameter_mm,List price,cost_per_m\n101.6,1,11.5\n254,2,1200\n",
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
        ("diameter_in,Price per ft\n4,nan\n", 'line 2, Price per ft: "nan" is not a number'),
        ("diameter_in,cost_per_ft\n4,\n", "line 2: cost_per_ft is empty"),
        ("diameter_mm,cost_per_m\n100,nan\n", 'line 2, cost_per_m: "nan" is not a number'),
        ("diameter_mm,cost_per_m\n100,\n", "line 2: cost_per_m is empty"),
        ("diameter_mm,cost_per_m\n100,3,5\n", "more cells than the header"),
        ("diameter_mm;cost_per_m\n100;1.200\n", "fraction or thousands"),
        ("diameter_mm,cost_per_m\n100,3\n100,4\n", "already listed"),
        ("diameter_mm,cost_per_m,roughnes\n100,3,130\n", 'Did you mean "roughness"'),
        ("diameter_mm,cost_per_m,roughness\n100,3,0.1\n", "not a Hazen-Williams C"),
        ("diameter (psi),cost_per_m\n100,3\n", "unit"),
        ("diameter,cost\n1,2\n24,550\n", "unit"),
        ("Diameter (mm),Material cost,Laying cost\n100,110,3\n", "could be the price"),
        ("OD (mm),Price per m\n110,3\n", "is an outer diameter"),
        ("D_out (mm),Price per m\n110,3\n", "is an outer diameter"),
        ("Size,Price per m\nOD110,3\n", "is an outer diameter"),
        ("OD (mm),Wall (mm),Price per m\n110,60,3\n", "leave a bore"),
        ("OD (mm),ID (mm)\n110,90\n", "line 1: no column for the price"),
        ("Item,Price per m\n110,90\n", "line 1: no column for the inner diameter"),
        ('diameter_mm,cost_per_m\n4",3\n', "not in the header's unit"),
        ("diameter_mm,cost_per_m\n100,3 each\n", "not a number in a known unit"),
        ("diameter_mm,cost_per_m\n100,3k\n", "not a number in a known unit"),
        ("diameter_mm,cost_per_m\n100,(3)\n", "not a number"),
        ("diameter_mm,cost_per_m\n100-150,3\n", "not a number"),
        ("diameter_mm,cost_per_m\n100,$3\n200,€5\n", "mixes currencies"),
        ("diameter_mm,Price,Length (m)\n100,30,6\n", "for a metre or for a piece"),
        ("diameter_mm,Price,Unit\n100,30,each\n", "is not clear"),
        *(
            (f"diameter_mm,{header}\n100,3\n", "what length the price is for")
            for header in ("Price each", "Price per length", "€/kg", "Cost per m2", "Cost (k€/km)", "Price per rod")
        ),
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


def problem_with(folder, prices=CLEAN, nodes=None, head_loss="H-W"):
    network = folder / "network.inp"
    network.write_text(network.read_text().replace("H-W", head_loss))
    (folder / "t.csv").write_text(prices, "utf-8")
    (folder / "n.csv").write_text(nodes or "node,min_pressure_m\n2,20\n", "utf-8")
    return wdnopt.sizing_problem(network, folder / "t.csv", min_pressure_m=20, nodes=folder / "n.csv")


@pytest.mark.parametrize(
    ("head_loss", "header", "value", "expected"),
    [
        *(("H-W", header, 100, 100) for header in ("H-W C", "HWC", "C (H-W)", "C-factor", "Rugosidad")),
        ("D-W", "ks (mm)", 0.1, 1e-4),
        ("D-W", "Roughness (µm)", 7, 7e-6),
        ("C-M", "Manning's n", 0.012, 0.012),
    ],
)
def test_roughness_is_read_under_its_usual_names(folder, head_loss, header, value, expected):
    problem = problem_with(folder, f"diameter_mm,cost_per_m,{header}\n100,3,{value}\n", head_loss=head_loss)
    assert problem.roughness == pytest.approx(expected) and not problem.warnings


def test_account_names_every_column_and_warns_of_doubts(folder):
    problem = problem_with(folder, 'Size,Price,Manning n,Colour\nDN100,3,0.01,blue\n"1 1/2""",2,0.01,blue\n')
    assert problem.diameter_m[0] == pytest.approx([0.0381, 0.1])
    assert problem.tables_read[0] == (
        't.csv: read "Size" as nominal diameter (mm, inch), "Price" as price (per m); skipped "Manning n", "Colour".'
    )
    doubts = ('"Size" is a nominal size', '"Price" names no unit', '"Manning n" was skipped')
    assert all(doubt in warning for doubt, warning in zip(doubts, problem.warnings, strict=True))


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Required pressure (m),Max demand (L/s)", "35,92"),
        ("Min pressure (kg/cm²),Node elevation", "3.5,165"),
        ("Min pressure (kN/m2),Max velocity (m/s)", "343.2,2"),
        ("Min pressure (lb/in2),Max building height (m)", "49.76,12"),
        ("Min pressure at max day demand (MPa)", "0.3432"),
        ("Min HGL (m)", "200"),  # the node lies at 165 m
        ("Presión mínima (m.c.a.)", "35"),
        ("Mindestdruck", "3.432 bar"),
    ],
)
def test_node_tables_give_the_same_minimum(folder, headers, cells):
    limits = problem_with(folder, nodes=f"Node,{headers}\n6,{cells}\n").limits
    assert limits.min_pressure_m[4] == pytest.approx(35, abs=0.03) and np.isinf(limits.max_pressure_m).all()


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Min head (m)", "pressure head or a level"),
        ("Min pressure (mmHg)", "is not clear"),
        ("min_pressure_pa", "is not clear"),
        ("Min pressure (t/m2)", "is not clear"),
        ("Min pressure (kPa(a))", "no column for a pressure limit"),
        ("Pressure (m)", "no column for a pressure limit"),
        ("Max pressure drop (m)", "no column for a pressure limit"),
    ],
)
def test_node_tables_of_unknown_meaning_are_refused(folder, header, message):
    with pytest.raises(wdnopt.InputError, match=message):
        problem_with(folder, nodes=f"Node,{header}\n6,35\n")


def test_candidates_priced_by_length_and_percentages_in_a_workbook(folder):
    (folder / "c.csv").write_text(
        "Pipe ID,Pipe material,From node,To node,Length (km),Unit cost ($/m),OD (mm),Wall (mm),Break rate\n"
        "A,PE,2,7,0.5,40,110,10,0.1\n"
    )
    book = openpyxl.Workbook()
    for row in (["Pipe", "Probability (%)"], [1, 0.02], [2, 3]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save(folder / "f.xlsx")
    keys = 'network = "network.inp"\ncandidates = "c.csv"\ncritical = { 7 = 0.5 }\n'
    (folder / "p.toml").write_text(keys + 'failures = { probability = 0.1, pipes = "f.xlsx" }\n')
    problem = wdnopt.load_problem(folder / "p.toml")
    assert (problem.candidate_cost[0], problem.diameter_m[0]) == pytest.approx((20_000, 0.09))
    assert problem.link_failure[:3] == pytest.approx([0.02, 0.03, 0.1])
    assert len(problem.tables_read) == 2 and '"Break rate" was skipped' in problem.warnings[0]


def test_zero_row_makes_pipes_optional(folder):
    problem = wdnopt.sizing_problem(folder / "network.inp", [(0, 0), (100, 1)], min_pressure_m=20)
    assert problem.diameter_m.tolist() == [[0, 0.1]] * 8


@pytest.mark.parametrize("name", ["007", "1e3", "=1+1", "-5", "@x", "1-2", "3/4", "1.10", "MAR1", "123456789012345678"])
def test_ids_that_a_spreadsheet_would_change_are_marked_as_text(name):
    rows = list(
        csv.reader(as_csv(["id", "other", "n"], [[name, "P-1", -2.5], ["12", "J007", 1]]).decode().splitlines())
    )
    assert rows[1:] == [["'" + name, "P-1", "-2.5"], ["12", "J007", "1"]]


@pytest.mark.parametrize("quote", ['"', ""])
def test_commas_in_the_text_of_a_list_with_semicolons_make_no_header(folder, quote):
    rows = ["Item;Words;Price", "1;pipe;20", f"2;{quote}gate valve DN, net price, boxed{quote};150", "3;bend;9"]
    (path := folder / "list.csv").write_text("\n".join(rows))
    with pytest.raises(wdnopt.InputError, match="line 1: no column for the inner diameter"):
        wdnopt.sizing_problem(folder / "network.inp", path, min_pressure_m=30)


def test_an_endless_catalogue_is_refused_by_its_count_of_rows(folder):
    (path := folder / "list.csv").write_text("diameter_mm,cost_per_m\n" + "100,not a price\n" * 30_000)
    with pytest.raises(wdnopt.InputError, match="more than the limit of 20,000 rows"):
        wdnopt.sizing_problem(folder / "network.inp", path, min_pressure_m=30)


def test_a_sizing_file_with_resilience_and_no_catalogue_is_told_of_the_catalogue(folder):
    (path := folder / "p.toml").write_text('network = "network.inp"\n[limits]\nmin_pressure_m = 30\n[resilience]\n')
    for reader in (wdnopt.load_problem, wdnopt.size):
        with pytest.raises(wdnopt.InputError, match='"catalogue" is missing'):
            reader(path)
