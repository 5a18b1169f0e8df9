"""What a result says of hydrants and existing pipes, held against plain runs of EPANET."""

import csv
import os
import warnings
from dataclasses import replace

import numpy as np
import pytest
from oracles import en

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.outcome import sizing_result
from wdnopt.files.inp import InpFile
from wdnopt.results.sizing import sizing_start
from wdnopt.verification.explain import trials
from wdnopt.verification.inspection import inspect_design

NETWORK = """[JUNCTIONS]
A 10 4
B 24 2
C 12 3
D 8 0.1
[RESERVOIRS]
R 60
[PIPES]
1 R A 900 150 70
2 A B 500 100 70
3 A C 400 100 70
4 B C 300 100 70
5 C D 20 80 70
[PATTERNS]
1 0.6 1.5 1
[TIMES]
Duration 2
[OPTIONS]
Units LPS
"""
NASTY = "=<img/src=x>"
# The two materials of 100 mm look the same in a file, and only the dearer bears an everyday flow.
PRICES = [
    {"name": "thin", "diameter_mm": 100, "cost_per_m": 90, "roughness": 130, "max_velocity_m_s": 0.05},
    {"name": NASTY, "diameter_mm": 100, "cost_per_m": 100, "roughness": 130},
    {"name": "iron", "diameter_mm": 200, "cost_per_m": 200, "roughness": 130},
]
FLOWS_L_S = {"A": 20, "B": 15, "C": 12, "D": 12}
FIRE = {"hydrants": FLOWS_L_S, "time": "peak", "demand_factor": 1.2}
FIRE["limits"] = {"min_pressure_m": 20, "max_velocity_m_s": 3}
PLAN = {"1": ("replace", "iron"), "2": ("duplicate", NASTY), "3": ("clean", "")}


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "n.inp").write_text(NETWORK)
    existing = [
        {"pipes": ["1"], "replace": PRICES},
        {"pipes": "all", "duplicate": PRICES, "clean": [(90, 40, 120)]},
    ]
    return wdnopt.sizing_problem(tmp_path / "n.inp", min_pressure_m=25, existing=existing, fire_flow=[FIRE])


def design_of(problem, plan=PLAN):
    design, options = problem.smallest.copy(), problem.options
    rows = {problem.network.link_ids[pipe]: row for row, pipe in enumerate(problem.pipes)}
    for name, (action, material) in plan.items():
        row = rows[problem.twins[name] if action == "duplicate" else name]
        is_meant = (options.action[row] == action) & (options.material[row] == material)
        design[problem.decision_of[row]] = is_meant.argmax()
    return design


def result_of(problem, stop_reason="completed"):
    """The result of a run that ends with PLAN."""
    driver = SizingDriver(problem, Settings(method="ils", workers=1))
    driver.design, driver.own_pipes_pass, driver.stop_reason = design_of(problem), False, stop_reason
    driver.inspection = inspect_design(problem, driver.design)
    assert driver.inspection.verification.passed
    driver.set_cost(problem.cost(driver.design))
    return sizing_result(driver)


def fire_in_epanet(path, hydrant, flow_l_s):
    """The pressure at each junction and the greatest velocity, in one period with the fire's loads."""
    project = en.createproject()
    en.open(project, str(path), os.devnull, "")
    en.setoption(project, en.ACCURACY, 1e-7)
    en.settimeparam(project, en.DURATION, 0)
    en.setpatternvalue(project, 1, 1, 1.0)
    for node, name in enumerate("ABCD", 1):
        en.setbasedemand(
            project, node, 1, 1.5 * 1.2 * en.getbasedemand(project, node, 1) + flow_l_s * (name == hydrant)
        )
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        en.runH(project)
    pressure = {name: en.getnodevalue(project, node, en.PRESSURE) for node, name in enumerate("ABCD", 1)}
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    velocity = max(en.getlinkvalue(project, link, en.VELOCITY) for link in links)
    en.closeH(project)
    en.deleteproject(project)
    return pressure, velocity


def test_available_flow_is_the_most_that_epanet_allows(problem, tmp_path):
    (result := result_of(problem)).save(tmp_path / "out")
    for row in result.hydrants:
        required, most, more = (
            fire_in_epanet(tmp_path / "out" / "design.inp", row.hydrant, flow_l_s)
            for flow_l_s in (FLOWS_L_S[row.hydrant], row.available_flow_l_s, 1.01 * row.available_flow_l_s)
        )
        assert row.residual_pressure_m == pytest.approx(required[0][row.hydrant], abs=0.01) and not row.is_estimate
        assert row.margin_m == pytest.approx(min(required[0].values()) - 20, abs=0.01)
        assert row.margin_at == min(required[0], key=required[0].get)
        assert min(most[0].values()) > 19.99 and most[1] < 3.01
        if "velocity" in row.limited_by:
            assert more[1] > 3
        else:
            assert more[0][row.limited_by.removeprefix("minimum pressure at node ")] < 20
    assert {row.limited_by.split()[1] for row in result.hydrants} == {"pressure", "velocity"}


def test_beyond_the_budget_figures_are_marked_as_estimates_and_a_checkpoint_has_none(problem, monkeypatch):
    solved = result_of(problem).hydrants
    monkeypatch.setattr(trials, "LINK_SOLVES", 0)
    result = result_of(problem)
    for estimate, row in zip(result.hydrants, solved, strict=True):
        assert estimate.is_estimate and estimate.residual_pressure_m == row.residual_pressure_m
        assert estimate.available_flow_l_s == pytest.approx(row.available_flow_l_s, rel=0.2)
    assert {link.decider_found_by for link in result.links if link.decided_by} == {"estimate"}
    assert not result_of(problem, stop_reason="running").hydrants


@pytest.mark.parametrize("solves", [30, 10_000])
def test_the_decider_is_the_fire_that_breaks_most_with_the_cheaper_option(problem, tmp_path, monkeypatch, solves):
    monkeypatch.setattr(trials, "LINK_SOLVES", 130 * solves)
    main = result_of(problem).links[0]
    (tmp_path / "less.inp").write_bytes(
        problem.design_file(design_of(problem, {name: PLAN[name] for name in "23"})).data
    )
    least = {
        name: min(fire_in_epanet(tmp_path / "less.inp", name, flow)[0].values()) for name, flow in FLOWS_L_S.items()
    }
    worst = min(least, key=least.get)
    assert main.decided_by == f"fire at {worst}" and ("likely" in main.decider_found_by) == (solves == 30)
    shortfall_m = float(main.decided_because.removeprefix("Left as it is: minimum pressure broken by ").split()[0])
    assert shortfall_m == pytest.approx(20 - least[worst], abs=0.01)


def test_the_plan_is_told_in_plain_words_and_users_text_stays_text(problem, tmp_path):
    (result := result_of(problem)).save(tmp_path / "out")
    with (tmp_path / "out" / "schedule.csv").open() as file:
        rows = {row["id"]: row for row in csv.DictReader(file)}
    assert [row["work"] for row in rows.values()][:5] == [
        "Replace the 150 mm pipe with 200 mm iron",
        f"Keep the 100 mm pipe, and lay 100 mm {NASTY} beside it as 2_T",
        f"Lay 100 mm {NASTY} beside 2",
        "Clean the 100 mm pipe",
        "Leave as it is",
    ]
    assert rows["2_T"]["material"] == "'" + NASTY and sum(float(row["cost"]) for row in rows.values()) == result.cost
    assert (rows["1"]["self_cleansing"], rows["5"]["self_cleansing"]) == ("True", "False")
    for line in (
        "Own pipes    left as they are, they do not",
        "Duplicate    1 pipe, 500 m, for 50,000.00",
        "Slow pipes",
    ):
        assert line in result.summary()
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<img" not in page and all(f'id="{table}"' in page for table in ("plan", "works", "hydrants"))
    assert result.design == {} and wdnopt.load_result(tmp_path / "out") == result


def test_a_plan_is_found_again_in_its_file_and_in_its_result(problem, tmp_path):
    (result := result_of(problem)).save(tmp_path / "out")
    file = tmp_path / "out" / "design.inp"
    for source, held in ((tmp_path / "out", result), (file, InpFile.read(file))):
        assert wdnopt.verify(problem, source).passed
        assert np.array_equal(sizing_start(problem, held), design_of(problem))
    assert not wdnopt.verify(problem, replace(result, treatments={})).passed


def test_a_network_that_needs_nothing_has_a_design_that_costs_nothing(tmp_path):
    (tmp_path / "n.inp").write_text(NETWORK)
    existing = [{"pipes": "all", "duplicate": PRICES}]
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", min_pressure_m=5, existing=existing)
    result = wdnopt.bound(problem, out=tmp_path / "out", workers=1)
    assert (result.status, result.cost, result.design) == ("optimal", 0, {})
    assert (tmp_path / "out" / "schedule.csv").exists() and wdnopt.verify(problem, tmp_path / "out").passed


def test_a_users_own_table_of_hydrants_is_neither_replaced_nor_removed(problem, tmp_path):
    (tmp_path / "hydrants.csv").write_text("node\nA\n")
    (result := result_of(problem)).save(tmp_path)
    assert (tmp_path / "hydrants-result.csv").read_text().count("\n") == 5
    replace(result, hydrants=()).save(tmp_path)
    assert (tmp_path / "hydrants.csv").read_text() == "node\nA\n" and not (tmp_path / "hydrants-result.csv").exists()


def test_a_problem_without_these_keys_shows_none_of_this(two_loop, tmp_path):
    result = wdnopt.size(two_loop, time_limit=0.001, workers=1, out=tmp_path)
    header = (tmp_path / "schedule.csv").read_text().splitlines()[0]
    assert not {"twin", "site", "self_cleansing"} & set(header.split(",")) and "Slow" not in result.summary()
