"""A result in US units, and the files that it writes for other tools."""

import csv
import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from networks import STORED
from oracles import en

import wdnopt
from wdnopt.results.rows.operation import duties

ODD_IDS = {"2": "007", "3": "=1+1", "4": "#N/A", "5": "1e3", "6": "a\x01b"}


def in_epanet(path):
    """By time, EPANET's own figures for Net1, which are in feet, gpm and psi."""
    project, found = en.createproject(), {}
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    en.setoption(project, en.ACCURACY, 1e-6)
    tank, inlet, outlet, far = (en.getnodeindex(project, name) for name in ("2", "9", "10", "32"))
    en.openH(project)
    en.initH(project, 0)
    while True:
        time_s, head = en.runH(project), lambda node: en.getnodevalue(project, node, en.HEAD)
        flow = en.getlinkvalue(project, en.getlinkindex(project, "9"), en.FLOW)
        found[time_s] = (head(tank) - 850, flow, head(outlet) - head(inlet), en.getnodevalue(project, far, en.PRESSURE))
        if en.nextH(project) <= 0:
            en.close(project)
            return np.array(list(found.values())).T


def test_tables_in_us_units_agree_with_epanet(us_study, tmp_path):
    result = wdnopt.load_result(us_study / "out")
    (tmp_path / "d.inp").write_bytes((us_study / "out" / "design.inp").read_bytes())
    (level, flow, head, pressure), tables = in_epanet(tmp_path / "d.inp"), result.tables()
    assert list(tables["tanks"]["level_ft 2"]) == pytest.approx(level, abs=0.01)
    assert list(tables["pumps"]["flow_gpm 9"]) == pytest.approx(flow, abs=0.1)
    assert list(tables["pumps"]["head_ft 9"].dropna()) == pytest.approx(head[flow > 0], abs=0.01)
    node = tables["nodes"].set_index("id").loc["32"]
    assert node["usual_pressure_psi"] == pytest.approx(pressure.min(), abs=0.01)
    assert (node["required_pressure_psi"], node["elevation_ft"]) == pytest.approx((40, 710), abs=1e-3)
    (tmp_path / "n.inp").write_bytes((us_study / "n.inp").read_bytes())
    before, (level, flow, *_) = result.operation_before, in_epanet(tmp_path / "n.inp")
    assert np.array(before.tanks[0].level_m) / 0.3048 == pytest.approx(level, abs=0.01)
    assert [head is None for head in before.pumps[0].head_m] == list(flow == 0) and duties(before)[0].starts == 1
    assert np.interp(0.3048 * 250, *np.array(result.operation.pumps[0].curve)[::-1, ::-1].T) == pytest.approx(
        94.6, 0.01
    )


def test_a_study_in_us_units_shows_no_metric_figure_and_stores_only_those(us_study):
    out = us_study / "out"
    result, stored = wdnopt.load_result(out), json.loads((out / "result.json").read_text())
    page = re.sub(r"<(script|style|svg).*?</\1>", "", (out / "report.html").read_text(), flags=re.DOTALL)
    texts = [result.summary(), str(wdnopt.verify(us_study / "p.toml", out)), page]
    for text in (*texts, *(path.read_text() for path in out.glob("*.csv"))):
        assert not re.search(r"\d (m|mm|m/s|L/s)\b|\((m|mm|m/s|L/s)\)|_(m|mm|m_s|l_s)\b", text)
    first = next(csv.DictReader((out / "schedule.csv").read_text().splitlines()))
    assert (first["length_ft"], first["before_diameter_in"]) == ("10530.0", "18.0")
    assert stored["design"]["10"] == pytest.approx(25.4 * float(first["diameter_in"])) and "USD" in result.summary()
    assert stored["hydrants"][0]["flow_l_s"] == pytest.approx(31.545, abs=1e-3)
    sums = {name: hashlib.sha256((us_study / name).read_bytes()).hexdigest() for name in ("p.toml", "n.inp", "p.csv")}
    assert {row.name: row.sha256 for row in result.inputs} == sums


def test_saving_again_replaces_its_own_table_of_hydrants(us_study, tmp_path):
    result = wdnopt.load_result(us_study / "out")
    for _ in range(2):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.glob("hydrants*")] == ["hydrants.csv"] and wdnopt.load_result(
        tmp_path
    ) == result


def test_geojson_has_vertices_and_the_named_coordinate_system(us_study, command, tmp_path):
    done = command("export", us_study / "out", "--out", "d.geojson", "--crs", "epsg:2263")
    found = json.loads((tmp_path / "d.geojson").read_text())
    assert not done.stderr and found["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::2263"
    features = {(own["properties"]["element"], own["properties"]["id"]): own for own in found["features"]}
    assert len(features) == 11 + 13 and features["tank", "2"]["geometry"]["coordinates"] == [50, 90]
    assert features["pipe", "10"]["geometry"]["coordinates"] == [[20, 70], [24, 75], [27, 76], [30, 70]]
    assert features["pipe", "10"]["properties"]["length_ft"] == 10530
    assert features["junction", "22"]["properties"]["fire_flow_gpm"] == pytest.approx(500, abs=0.01)


def test_geojson_says_what_it_lacks(tmp_path, caplog):
    result, path = wdnopt.load_result(STORED / "sizing"), tmp_path / "d.geojson"
    replace(result, nodes=(replace(result.nodes[0], x=None), *result.nodes[1:])).to_geojson(path)
    assert sum(own["geometry"] is None for own in json.loads(path.read_text())["features"]) == 4  # node 2 and its pipes
    assert "No coordinate system" in caplog.text and "no geometry: 2." in caplog.text
    replace(result, verification=None, status="infeasible").to_geojson(path, 27700)
    assert all("no design" in text for text in (json.loads(path.read_text())["description"], caplog.text))
    for crs, message in (("state plane", "not understood"), (4326, "not transformed")):
        with pytest.raises(wdnopt.InputError, match=message):
            result.to_geojson(path, crs)
    with pytest.raises(wdnopt.InputError, match="COORDINATES"):
        replace(result, nodes=tuple(replace(node, x=None) for node in result.nodes)).to_geojson(path)


def test_users_text_stays_text_in_both(tmp_path):
    result = wdnopt.load_result(STORED / "sizing")
    nodes = tuple(replace(node, id=ODD_IDS.get(node.id, node.id)) for node in result.nodes)
    result = replace(result, nodes=nodes, title="=cmd|x", notes=("=" + "long " * 60,))
    result.to_excel(tmp_path / "d.xlsx")
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    assert [cell.value for cell in book["Nodes"]["A"][1:6]] == ["007", "=1+1", "#N/A", "1e3", "a_x0001_b"]
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == {"s", "n"}
    assert dict(book["Summary"].values)["cost"] == 419_000
    result.to_geojson(tmp_path / "d.geojson", 27700)
    ids = {own["properties"]["id"] for own in json.loads((tmp_path / "d.geojson").read_text())["features"]}
    assert ids >= set(ODD_IDS.values())


@pytest.mark.parametrize(("kind", "sheet"), [("expansion", "Risks"), ("control", "Front"), ("front", "Front")])
def test_every_kind_of_result_exports(kind, sheet, tmp_path):
    result = replace(wdnopt.load_result(STORED / kind), units="US")
    result.to_excel(tmp_path / "d.xlsx")
    result.to_geojson(tmp_path / "d.geojson", 27700)
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    assert book[sheet].max_row > 1 and "diameter_in" in next(book["Links"].values)
    assert not any(re.search(r"_mm?\b", name) for own in book for name in next(own.values))


def test_an_export_replaces_only_an_untouched_export(us_study, command, tmp_path):
    result, path = wdnopt.load_result(us_study / "out"), tmp_path / "d.xlsx"
    for _ in range(2):
        result.to_excel(path)
        result.to_geojson(tmp_path / "d.geojson", 2263)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == [
        "Summary",
        "Materials",
        "Links",
        "Nodes",
        "Hydrants",
        "Criteria",
        "Inputs",
        "Prices",
        "Tanks",
        "Pumps",
    ]
    assert list(book["Prices"].values)[-1][2:] == (36, 300)
    book.create_sheet("My notes")
    book.save(path)
    saved, done = path.read_bytes(), command("export", us_study / "out", "--out", path)
    assert done.returncode == 2 and "overwritten" in done.stderr and path.read_bytes() == saved
    (tmp_path / "d.geojson").write_text((tmp_path / "d.geojson").read_text().replace('"sized"', '"checked"', 1))
    for users in (tmp_path / "d.geojson", us_study / "p.csv"):
        with pytest.raises(wdnopt.InputError, match="overwritten"):
            result.to_geojson(users)
