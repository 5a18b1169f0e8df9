"""The report in a real browser, and results in Python."""

import hashlib
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from networks import STORED

import wdnopt
from wdnopt.files.inp import InpFile
from wdnopt.problems.held_designs import pipes_of
from wdnopt.reports.layout import link_ends, positions
from wdnopt.results.rows.network_tables import LinkRow, NodeRow
from wdnopt.results.sizing import sizing_start

NASTY = "</script><img/src=x>&amp"


def inked(page):
    script = (
        "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.filter((v, i) => i % 4 == 3 && v).length"
    )
    return page.locator("canvas").evaluate(script)


def test_sizing_report_opens_with_the_answer_and_its_map_zooms(show):
    page = show(wdnopt.load_result(STORED / "sizing"))
    answer = page.inner_text("#answer")
    assert "costs 419,000." in answer and "optimal" in answer and "EPANET" in answer
    assert "419,000.00" in page.inner_text("#materials .total") and "node 6" in page.inner_text("#limits")
    assert inked(page) > 3000 and page.locator("#chart svg").is_visible()
    page.click("#zoom-in")
    page.wait_for_selector("canvas[data-zoom='1.60']")
    page.fill("#find", "6")
    assert page.inner_text("#tip") == "6: worst pressure 30.44 m"


@pytest.mark.parametrize(
    ("kind", "tables"), [("expansion", ["#risks", "#added"]), ("control", ["#designs", "#bounds"])]
)
def test_other_reports_show_their_own_tables(show, kind, tables):
    page = show(wdnopt.load_result(STORED / kind))
    assert all(page.locator(f"{table} tr").count() > 1 for table in tables) and inked(page) > 1000


def test_choosing_a_point_of_a_front_shows_its_design_on_the_map(show, tmp_path):
    result = wdnopt.load_result(STORED / "front")
    nodes = tuple(replace(node, id=f"n{node.id}") for node in result.nodes)  # or the search would find nodes first
    links = tuple(replace(link, start=f"n{link.start}", end=f"n{link.end}") for link in result.links)
    page = show(replace(result, nodes=nodes, links=links))
    problem = wdnopt.load_problem(STORED / "front.toml")
    page.wait_for_selector(f"canvas[data-point='{result.knee}']")
    assert all(page.locator(f"{table} tr").count() > 1 for table in ("#designs", "#bounds")) and inked(page) > 1000
    unwritten = next(at for at, point in enumerate(result.points) if not point.file and at > result.knee)
    for index in (0, unwritten, len(result.points) - 1):
        x, y = page.evaluate(f"JSON.parse(document.getElementById('front-data').textContent).points[{index}]")[:2]
        box = page.locator("#chart svg").bounding_box()
        page.click("#chart", position={"x": x * box["width"], "y": (1 - y) * box["height"]})
        assert f"Point {index} costs {result.points[index].cost:,.2f}" in page.inner_text("#chosen")
        result.write_point(index, file := tmp_path / f"{index}.inp")
        design = sizing_start(problem, InpFile.read(file))
        for name, pipe in pipes_of(problem, design).items():
            page.fill("#find", name)
            shown = page.inner_text("#tip") if page.is_visible("#tip") else None
            assert shown.startswith(f"Pipe {name}: {1000 * pipe.diameter_m:g} mm") if pipe.diameter_m else not shown
        page.fill("#find", "")
        assert ("Worst pressure" in page.inner_text("#legend")) == (index != unwritten)


def test_a_study_states_its_criteria_and_evidence_in_order(show, us_study):
    page = show(wdnopt.load_result(us_study / "out"))
    assert page.title() == page.inner_text("h1") == "North zone" and "Costs are in USD" in page.inner_text("#about")
    order = page.eval_on_selector_all("main > section", "all => all.map(section => section.id)")
    assert order == ["answer", "changes", "criteria", "evidence", "costs", "pipe-schedule", "provenance"]
    criteria = page.inner_text("#criteria")
    for text in ("40 psi at every junction", "8 ft/s", "101 ft in tank 2", "500 gpm at each of 2", "1,100 gpm in all"):
        assert text in criteria
    assert hashlib.sha256((us_study / "n.inp").read_bytes()).hexdigest() in page.inner_text("#provenance")
    assert page.locator(".charts svg").count() == 3 and "100.00 to 150.00" in page.inner_text("#tanks")
    assert page.locator("#prices tr").last.inner_text().split() == ["36", "300.00"]
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("document.documentElement.scrollWidth <= 360", timeout=2000)


def test_the_schedule_is_searched_and_printed_whole(show):
    result = wdnopt.load_result(STORED / "sizing")
    links = tuple(replace(result.links[at % 8], id=f"P{at}") for at in reversed(range(240)))
    page = show(replace(result, links=links))
    rows = page.locator("#schedule tbody tr")
    assert rows.count() == 100
    page.fill("#search", "p23")
    assert rows.count() == 11 and rows.first.inner_text().startswith("P23\t")
    page.fill("#search", "")
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    assert rows.count() == 240 and page.locator("#printed-maps canvas").count() == 1


def test_map_marks_follow_the_limits_before_and_after(show):
    result = wdnopt.load_result(STORED / "sizing")
    roomy = {"min_pressure_m": 47.0, "margin_m": 17.0, "before_min_pressure_m": 25.0, "before_margin_m": -5.0}
    nodes = tuple(replace(node, **roomy) if node.kind == "junction" else node for node in result.nodes)
    links = tuple(replace(link, id=f"P{link.id}", before_diameter_mm=300.0) for link in result.links)
    page = show(replace(result, nodes=nodes, links=links))
    assert "with room" in page.inner_text("#legend") and "breaks" not in page.inner_text("#legend")
    page.select_option("#colouring", "change")
    assert "larger" in page.inner_text("#legend") and "Larger than before\t3" in page.inner_text("#plan")
    page.click("#before")
    assert "breaks a limit" in page.inner_text("#legend") and "with room" not in page.inner_text("#legend")
    page.fill("#find", "P1")
    assert page.inner_text("#tip").startswith("Pipe P1: 300 mm")


def test_a_high_velocity_under_no_limit_is_never_green(show):
    result = wdnopt.load_result(STORED / "sizing")
    page = show(replace(result, links=(replace(result.links[0], max_velocity_m_s=8.7), *result.links[1:])))
    assert "no maximum velocity" in page.inner_text(".verdict.cautioned")


def test_control_report_gives_each_valves_setting(show):
    result = wdnopt.load_result(STORED / "control")
    ((name, settings_m),) = result.points[0].pressure_valves.items()
    row = show(result).locator("#valves tbody tr").first.inner_text()
    assert row.startswith(name) and f"{settings_m[0]:.2f} m" in row


def test_users_text_stays_text(show):
    result = wdnopt.load_result(STORED / "sizing")
    names = {"6": NASTY, "2": "007"}
    nodes = tuple(replace(node, id=names.get(node.id, node.id)) for node in result.nodes)
    links = tuple(
        replace(link, start=names.get(link.start, link.start), end=names.get(link.end, link.end))
        for link in result.links
    )
    page = show(replace(result, nodes=nodes, links=links, notes=("<b>x</b>",), title=NASTY, currency=NASTY))
    page.fill("#find", NASTY)
    assert page.inner_text("#tip").startswith(NASTY) and not page.locator("img").count()
    assert all(text in page.inner_text("main") for text in (NASTY, "007", "<b>x</b>"))


def test_warnings_stand_in_the_answer_and_take_the_green_from_the_verdict(show):
    result, colour = wdnopt.load_result(STORED / "sizing"), "p => getComputedStyle(p).backgroundColor"
    page = show(result)
    green = page.locator(".verdict").evaluate(colour)
    assert not page.locator("#warnings").count() and "30.44 m at node 6" in page.inner_text("#extremes")
    page = show(replace(result, warnings=(f"Tank {NASTY} runs empty.",), tables_read=(f"{NASTY} was skipped.",)))
    assert page.locator(".verdict").evaluate(colour) != green and not page.locator("img").count()
    assert NASTY in page.inner_text("#answer #warnings") and NASTY in page.inner_text("#tables-read")


def test_ten_thousand_pipes_without_coordinates_are_laid_out_and_drawn(show):
    grid = nx.grid_2d_graph(72, 72)
    nodes = tuple(NodeRow(str(node), "junction", None, None, 0.0, 20.0 + node[0], 99.0, node[0]) for node in grid)
    links = tuple(
        LinkRow(str(i), str(u), str(v), "sized", 9.0, 50.0 + i % 9, 130.0, 1.0, 1.0)
        for i, (u, v) in enumerate(grid.edges)
    )
    result = replace(wdnopt.load_result(STORED / "sizing"), nodes=nodes, links=links)
    points = positions(result)
    lengths = np.hypot(*np.diff(points[link_ends(result)], axis=1)[:, 0].T)
    assert np.median(lengths) < 0.03 * np.ptp(points, axis=0).min()
    page = show(result)
    assert inked(page) > 50_000 and page.locator("*").count() < 2000


@pytest.mark.parametrize("kind", ["sizing", "expansion", "control", "front"])
def test_stored_results_open_whole_with_tables_and_a_plot(kind, tmp_path):
    result = wdnopt.load_result(STORED / kind)
    result.save(tmp_path)
    assert wdnopt.load_result(tmp_path) == result and wdnopt.verify(STORED / f"{kind}.toml", STORED / kind).passed
    assert list(result.tables()["links"]["id"]) == [link.id for link in result.links]
    assert len(result.plot().axes) == 3 and repr(result).startswith("Status")


def test_result_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 99}')
    with pytest.raises(wdnopt.InputError, match="Upgrade wdnopt"):
        wdnopt.load_result(tmp_path)


def test_graphml_holds_the_design(command, tmp_path):
    command("export", STORED / "sizing", "--out", "design.graphml")
    graph = nx.read_graphml(tmp_path / "design.graphml")
    assert graph.edges["1", "2"]["diameter_mm"] == 457.2 and graph.size("cost") == 419_000
