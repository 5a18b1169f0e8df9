"""What a reader does with a report, in a real browser: pick, find, search, zoom and read the first screen."""

import re
from dataclasses import replace

import pytest
from networks import EXAMPLES, STORED
from old_towns import OldTown, planned
from oracles import wntr_networks

import wdnopt
from wdnopt.reports.kinds.front import FrontReport
from wdnopt.reports.plots import chart


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return OldTown(tmp_path_factory.mktemp("town"), 0)


@pytest.fixture(scope="module")
def plan(town):
    return planned(town)


@pytest.fixture(scope="module")
def net3():
    problem = wdnopt.sizing_problem(
        wntr_networks() / "Net3.inp", [(304.8, 5000), (900, 9000)], min_pressure_m=-20, size=["101", "111"]
    )
    return wdnopt.size(problem, method="ils", workers=1, max_evaluations=10)


def middle(page):
    page.locator("#map canvas").scroll_into_view_if_needed()
    box = page.locator("#map canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def zoom(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    return float(page.get_attribute("#map canvas", "data-zoom"))


def test_a_picked_pipe_shows_its_cost_and_its_reason_and_stays_picked(show, plan):
    page = show(plan)
    link = next(link for link in plan.links if link.action == "replace")
    page.fill("#find", link.id)  # which brings it to the middle
    page.fill("#find", "")
    x, y = middle(page)
    page.mouse.click(x, y)
    page.mouse.move(x + 200, y + 150)
    page.mouse.move(1, 1)
    tip = page.inner_text("#tip")
    assert tip.startswith(f"Pipe {link.id}:") and f"for {link.cost:,.0f}." in tip and link.decided_because in tip
    page.click("#tip button")
    assert page.locator("#schedule tbody tr").first.inner_text().startswith(link.id)


def test_a_twin_leads_to_its_work(show, tmp_path):
    result = planned(OldTown(tmp_path, 0, existing=[{"pipes": "all", "duplicate": [(150, 140, 130)]}]))
    pipe = next(link for link in result.links if link.twin)
    page = show(result)
    page.fill("#find", pipe.twin)
    assert all(text in page.inner_text("#tip") for text in (f"twin of {pipe.id}", pipe.work, pipe.decided_because))


def test_plain_sizing_says_why_and_no_reason_is_claimed_without_a_trial(show, two_loop):
    result = wdnopt.size(two_loop, start=STORED / "sizing", method="ils", workers=1, max_evaluations=1)
    page = show(result)
    assert "With 406.4 mm: minimum pressure broken" in page.inner_text("#works")
    untried = {"decided_by": "period 9:00", "decider_found_by": "estimate"}
    links = (replace(result.links[0], **untried), replace(result.links[1], decided_because=None, decided_by=None))
    page = show(replace(result, links=(*links, *result.links[2:])))
    works = page.inner_text("#works")
    assert "was not tried" in works and "9:00" not in works and works.count("No smaller option") == 1


def test_find_offers_every_match_in_any_case_and_says_when_there_is_none(show, net3):
    page = show(net3)
    page.fill("#find", "101")
    assert page.inner_text("#tip").startswith("101: worst pressure")
    page.click("#found >> text=pipe 101")
    assert page.inner_text("#tip").startswith("Pipe 101:")
    page.fill("#find", "lake")
    assert page.inner_text("#tip") == "Lake (reservoir)"
    page.fill("#find", "nowhere")
    assert "Nothing on this map" in page.inner_text("#found") and not page.is_visible("#tip")


def test_the_schedule_finds_works_and_sizes_as_people_type_them(show, plan):
    page = show(plan)
    for typed, is_wanted in (
        ("replaced", lambda link: link.action == "replace"),
        ("125 mm", lambda link: link.diameter_mm == 125),
        ("Replaced 100mm", lambda link: link.action == "replace" and link.diameter_mm == 100),
        ("11.8 in", lambda link: link.diameter_mm == 300),
    ):
        page.fill("#search", typed)
        shown = page.locator("#schedule tbody td:first-child").all_inner_texts()
        assert shown == [link.id for link in plan.links if is_wanted(link)] != []


def test_larger_and_replaced_pipes_look_different(show, plan):
    links = tuple(
        replace(link, action="build", before_diameter_mm=50.0) if link.id == "F" else link for link in plan.links
    )
    page = show(replace(plan, links=links))
    page.select_option("#colouring", "change")
    colours = [page.get_attribute(f"#legend span:text-is('{name}') path", "stroke") for name in ("larger", "replaced")]
    assert colours[0] != colours[1]


def test_hydrants_are_marked_and_quote_the_fires_own_limit(show, town):
    result = wdnopt.assess(town.problem)
    page = show(result)
    assert "hydrant whose fire fails" in page.inner_text("#legend") and "does not meet" in page.inner_text("#answer")
    assert page.locator("#failures tbody tr").count() == len(result.failures) and page.is_visible(".verdict.failed")
    page.locator("#failures button").first.click()
    tip = page.inner_text("#tip")
    assert tip.startswith(result.failures[0].hydrant) and "and needs 15.00 m" in tip
    assert re.search(r"ordinary periods it is at least [\d.]+ m, against a minimum of 25.00 m", tip)


def test_a_run_without_a_design_shows_the_map_of_failures(show, tmp_path):
    page = show(
        wdnopt.size(OldTown(tmp_path, 0, min_pressure_m=44).problem, method="search", workers=1, max_evaluations=50)
    )
    assert "breaks a limit" in page.inner_text("#legend") and page.locator("#failures tbody tr").count()


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(show, plan):
    page = show(plan)
    page.mouse.move(*middle(page))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -200)
    page.keyboard.up("Control")
    page.wait_for_function("document.querySelector('#map canvas').dataset.zoom > 1.5")
    zoomed, top = zoom(page), page.evaluate("scrollY")
    page.mouse.wheel(0, 200)
    page.wait_for_function(f"scrollY > {top}")
    assert zoom(page) == zoomed


def test_a_pinch_zooms_about_the_fingers(show, plan):
    page = show(plan)
    page.fill("#find", "M2")
    page.fill("#find", "")
    (x, y), before = middle(page), zoom(page)
    touch = page.context.new_cdp_session(page)
    for kind, apart in (("touchStart", 40), *(("touchMove", own) for own in range(50, 81, 10)), ("touchEnd", 0)):
        fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1) if apart]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert zoom(page) == pytest.approx(2 * before, rel=0.05)
    page.mouse.click(x, y)
    assert page.inner_text("#tip").startswith("M2:")


def test_pumps_tanks_and_the_waters_age_stand_beside_todays(show, net3):
    page = show(net3)
    today = net3.operation_before
    assert f"{min(today.tanks[0].level_m):.2f}" in page.locator("#tanks .as-before").first.inner_text()
    assert f"{max(today.pumps[1].flow_l_s):.1f}" in page.locator("#pumps .as-before").last.inner_text()
    assert f"before, {net3.water_age_before.mean_h:.1f} h on average" in page.inner_text("#extremes")
    assert "with no growth added" in page.inner_text("#criteria")


def test_the_first_screen_has_no_file_names_and_no_cents_on_millions(show, net3):
    page = show(replace(net3, lower_bound=net3.cost / 3, certified_bound=net3.cost / 3, gap=2 / 3))
    answer = page.inner_text("header") + page.inner_text("#answer")
    assert f"{net3.cost:,.0f}" in answer and not re.search(
        r"\d,\d{3}\.\d\d|\.(inp|npz|csv|toml)|file's", answer.partition("warning")[0]
    )
    assert "certificate.npz" in page.inner_text("#provenance") and "certificate.npz" not in answer
    assert page.locator("#changes > *").nth(1).get_attribute("id") == "map-block"


def test_a_front_shows_its_lowest_bound(show):
    result = wdnopt.load_result(STORED / "front")
    for lowest in (0.0, result.points[0].cost / 10):
        weak = replace(result, bounds=(replace(result.bounds[0], cost_lower_bound=lowest), *result.bounds[1:]))
        assert chart(FrontReport(weak).draw_chart).axes[0].get_ylim()[0] < lowest
        page = show(weak)
        (line, frame) = (
            page.locator(f"#chart {part}").first.bounding_box()
            for part in ("path[style*='stroke: #c2571a'][clip-path]", "clipPath + *, #axes_1 #patch_2")
        )
        assert line["y"] + line["height"] <= frame["y"] + frame["height"] + 1


def test_expansion_opens_with_its_risks(show):
    result = wdnopt.load_result(STORED / "expansion")
    worst = max(result.risks, key=lambda row: row.before - row.limit)
    assert f"At node {worst.node} the risk falls from {100 * worst.before:.3g}%" in show(result).inner_text("#answer")


def test_a_valves_tip_has_its_setting(show, tmp_path):
    result = wdnopt.load_result(STORED / "control")
    ((name, settings_m),) = result.points[0].pressure_valves.items()
    page = show(result)
    page.fill("#find", f"valve {name}")
    assert f"set to {min(settings_m):.2f}" in page.inner_text("#tip")
    text = (EXAMPLES / "two-loop" / "network.inp").read_text()
    (path := tmp_path / "n.inp").write_text(
        text.replace("[END]", "[JUNCTIONS]\nX 150 1\n[VALVES]\nV 2 X 100 PRV 33\n[END]")
    )
    page = show(
        wdnopt.assess(
            wdnopt.sizing_problem(path, [{"diameter_in": 24, "cost_per_ft": 1}], min_pressure_m=0, units="US")
        )
    )
    page.fill("#find", "v")
    assert page.inner_text("#tip") == "V (valve): PRV, set to 46.91 psi"


def test_phases_are_listed_and_drawn(show, town, plan):
    result = wdnopt.phases(town.problem, plan, [plan.cost / 2])
    page = show(result)
    assert page.locator("#phases tbody tr").count() == 2 and "phase 2" in page.inner_text("#legend")
    page.fill("#find", result.phases[0].pipes[0])
    assert "Phase 1." in page.inner_text("#tip")


def test_a_comparison_draws_what_differs_in_either_design(show, town, plan, tmp_path):
    nasty = tmp_path / "<img src=x>.inp"
    nasty.write_text(town.path.read_text().replace("R3 M3", "Gone M0 M2 700 100 130\nR3 M3"))
    found = wdnopt.compare(nasty, plan, tmp_path / "both.html")
    page = show(tmp_path / "both.html")
    assert page.locator("#differences tbody tr").count() == len(found.differences) and not page.locator("img").count()
    assert "only in A" in page.inner_text("#legend") and "larger in B" in page.inner_text("#legend")
    page.click("#before")
    page.fill("#find", "gone")
    assert page.inner_text("#tip").startswith("Pipe Gone: 100 mm")
