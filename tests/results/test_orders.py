"""What a result gives to order from and to plan by: products, ratings, sites and their costs."""

import csv
import json
import re
from dataclasses import replace

import openpyxl
import pytest

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.outcome import sizing_result
from wdnopt.problems.held_designs import HeldPipe, design_with, pipes_of
from wdnopt.results.rows.narrows import narrows
from wdnopt.results.rows.network_tables import LinkRow
from wdnopt.results.rows.products import product_name
from wdnopt.verification.explain import trials
from wdnopt.verification.inspection import inspect_design

# One main, whose static pressures are 100 m less each elevation.
NETWORK = """[JUNCTIONS]
A 50 0
B 10 0
C 20 0
D 45 0
E 48 0
F 50 12
[RESERVOIRS]
R 100
[PIPES]
1 R A 600 100 90
2 A B 400 100 90
3 B C 30 100 90
4 C D 500 100 90
5 D E 20 200 90
6 E F 2 100 90
[COORDINATES]
R 0 0
A 1 0
B 2 0
C 3 0
D 4 0
E 5 0
F 6 0
[OPTIONS]
Units LPS
"""
NASTY = "=<img/src=x>"
PRICES = f"""Description,OD (mm),Bore (mm),Price per m,Roughness,PN
Light,180,150,20,130,6
{NASTY},180,150,30,130,10
"""
STATIC = {"name": "static", "demand_factor": 0}
PLAN = {"1": "PN6", "2": "PN10", "4": "PN10", "6": "PN6"}
COST_OF_PIPES = 602 * 20 + 900 * 30


@pytest.fixture
def problem_with(tmp_path):
    (tmp_path / "n.inp").write_text(NETWORK)
    (tmp_path / "p.csv").write_text(PRICES)
    existing = [{"pipes": "all", "replace": tmp_path / "p.csv"}]
    return lambda **keys: wdnopt.sizing_problem(
        tmp_path / "n.inp", min_pressure_m=30, existing=existing, load_cases=[STATIC], **keys
    )


def result_of(problem):
    """The result of a run that ends with PLAN."""
    held = pipes_of(problem, problem.smallest)
    held |= {name: HeldPipe(0.15, 130, "replace", material) for name, material in PLAN.items()}
    driver = SizingDriver(problem, Settings(method="ils", workers=1))
    driver.design = design_with(problem, held, "")
    driver.stop_reason = "completed"
    driver.inspection = inspect_design(problem, driver.design)
    assert driver.inspection.verification.passed
    driver.set_cost(problem.cost(driver.design))
    return sizing_result(driver)


def records(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def sheet(book, name):
    header, *rows = book[name].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_every_export_names_the_product_and_sets_its_rating_beside_its_pressure(problem_with, tmp_path):
    result = result_of(problem_with())
    result.save(out := tmp_path / "out")
    result.to_excel(tmp_path / "d.xlsx")
    result.to_geojson(tmp_path / "d.geojson", 27700)
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    features = [own["properties"] for own in json.loads((tmp_path / "d.geojson").read_text())["features"]]
    for links in (records(out / "schedule.csv"), sheet(book, "Links"), features):
        assert (links[1]["description"].lstrip("'"), links[1]["pressure_class"]) == (NASTY, "PN10")
        figures = [float(links[1][key]) for key in ("size_mm", "rating_m", "max_pressure_m")]
        assert figures == pytest.approx([180, 102, 90], abs=0.05)
        assert not links[2]["rating_m"] and not links[2]["max_pressure_m"]
    for bill in (records(out / "bill-of-materials.csv"), sheet(book, "Materials")):
        lines = [[float(row[key]) for key in ("pipes", "length_m", "cost", "max_pressure_m")] for row in bill]
        assert lines[0] == pytest.approx([2, 602, 12_040, 52], abs=0.01)
        assert lines[1:] == [pytest.approx([2, 900, 27_000, 90], abs=0.01)]
    assert records(out / "bill-of-materials.csv")[1]["description"] == "'" + NASTY
    assert [row["pressure_class"] for row in sheet(book, "Prices")] == ["PN6", "PN10"]
    assert result.links[0].work == "Replace the 100 mm pipe with 180 mm Light PN6 (bore 150 mm)"
    page = (out / "report.html").read_text("utf-8")
    assert "<img" not in page and 'id="ratings"' in page
    assert wdnopt.load_result(out) == result and wdnopt.verify(problem_with(), out).passed


def test_a_study_in_us_units_has_its_ratings_in_psi(problem_with):
    links = result_of(problem_with(units="US")).tables()["links"]
    assert [links["rating_psi"][1], links["size_in"][1]] == pytest.approx([145.04, 7.087], abs=0.01)


@pytest.mark.parametrize("per_site", [0, 1000])
def test_a_renewal_is_listed_by_site_and_every_total_is_its_cost(problem_with, tmp_path, per_site):
    problem = problem_with(buildable={"cost_per_site": per_site})
    result = result_of(problem)
    result.save(tmp_path / "out")
    result.to_excel(tmp_path / "d.xlsx")
    assert result.cost_parts == pytest.approx({"pipes": COST_OF_PIPES, "sites": 3 * per_site, "pumps": 0, "energy": 0})
    sites = sheet(openpyxl.load_workbook(tmp_path / "d.xlsx"), "Sites")
    assert [(row["pipes"], row["length_m"], row["cost"] - per_site) for row in sites] == [
        ("1, 2", 1000, 24_000),
        ("4", 500, 15_000),
        ("6", 2, 40),
    ]
    assert sites[0]["cures"].startswith("Needed for period 0:00")
    assert "Before, nodes F, E missed a pressure limit" in sites[2]["cures"]
    assert sites[0]["remarks"] == "Leaves pipe 3 (100 mm, 30 m) between the larger 2 and 4."
    assert sites[2]["remarks"] == "Very short: 2.0 m."
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for table in ("plan", "sites"):
        total = re.search(rf'(?s)id="{table}".*?class="total">(.*?)</tr>', page)[1]
        assert f"{COST_OF_PIPES + 3 * per_site:,.2f}" in total
    assert ("3 sites of work, for 3,000.00" in result.summary()) == bool(per_site)
    assert "site 3 (6, 2.0 m)" in result.summary()
    assert not wdnopt.verify(
        problem, replace(result, cost_parts=result.cost_parts | {"pipes": result.cost - 1, "sites": 1})
    ).passed


@pytest.mark.parametrize("solves", [20, 10_000])
def test_a_class_that_the_pressure_calls_for_is_explained(problem_with, monkeypatch, solves):
    monkeypatch.setattr(trials, "LINK_SOLVES", 126 * solves)
    assert "pressure rating broken by" in result_of(problem_with()).links[1].decided_because


def test_each_written_point_of_a_front_has_its_schedule_and_its_bill(problem_with, tmp_path):
    out = tmp_path / "out"
    front = wdnopt.front(problem_with(buildable={"cost_per_site": 1000}), max_evaluations=300, workers=1, out=out)
    bill = records(out / "bill-of-materials.csv")
    written = {index: point for index, point in enumerate(front.points) if point.file}
    assert len(written) > 1
    for index, point in written.items():
        links = records((out / point.file).with_suffix(".csv"))
        sites = {link["site"] for link in links} - {""}
        own = [row for row in bill if row["point"] == str(index)]
        assert sum(float(row["cost"]) for row in own) + 1000 * len(sites) == pytest.approx(point.cost)
        assert {row["pressure_class"] for row in own} == {link["pressure_class"] for link in links} - {""}
    assert f"{front.points[front.knee].cost:,.2f}" in (out / "report.html").read_text("utf-8").split('id="sites"')[1]


def pipe(ends, diameter_mm, action="leave", twin=None):
    role = {"replace": "sized", "twin": "added"}.get(action, "kept")
    return LinkRow(ends, *ends[:2], role, 10.0, diameter_mm, 130.0, 0.0, None, action=action, twin=twin)


NEW = pipe("AB", 200, "replace")


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([pipe("BC", 100), pipe("CD", 100, "clean"), pipe("DE", 200, "replace")], [("BC", "CD")]),
        ([pipe("BC", 100), pipe("CD", 200)], [("BC",)]),
        ([pipe("BC", 100), pipe("CD", 100, "duplicate", "CDT"), pipe("CDT", 100, "twin")], [("BC",)]),
        ([pipe("BC", 100), pipe("CD", 200), pipe("CE", 100)], []),  # a branch of the old network
        ([pipe("BC", 190), pipe("CD", 200, "replace")], []),  # the same size
        ([pipe("BC", 100), pipe("CD", 100)], []),  # a dead end
        ([pipe("BC", 100), pipe("CA", 100)], []),  # beside the new pipe
    ],
)
def test_a_narrow_lies_between_two_larger_pipes(others, expected):
    assert [narrow.pipes for narrow in narrows([NEW, *others])] == expected


def test_a_products_name_says_nothing_twice():
    assert product_name("PE100 PN 10", "pe100", "PN10") == "PE100 PN 10"
    assert product_name("PN12.5 coil", None, "PN12") == "PN12.5 coil PN12"
