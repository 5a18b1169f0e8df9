"""Each load case and fire is what a run of its own gives, whatever was solved before it."""

import pytest
from renewal_networks import RULES, Study, case_reading

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.recorder import Recorder
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

LOOP = """[JUNCTIONS]
A 0 4 p
B 2 5 p
C 4 3 p
[RESERVOIRS]
R 50
W 30
[PIPES]
1 R A 900 150 120
2 A B 600 100 120
3 B C 500 100 120
4 C A 900 100 120
[PATTERNS]
p 1 1.4 0.7
s 1 0.9 1.1
[CURVES]
c 10 25
g 0 0
g 10 4
[TIMES]
Duration 2
[OPTIONS]
Units LPS
"""
PIPE, PUMP = "[PIPES]\nX R C 500 100 120 0 Closed\n", "[PUMPS]\nX W C HEAD c\n"
TANK = "[TANKS]\nT 42 3 1 5 {} 0\n[PIPES]\nX T C 200 100 120\n"
LINKS = {
    "timed pipe": PIPE + "[CONTROLS]\nLINK X OPEN AT TIME 1",
    "switched pipe": PIPE + "[CONTROLS]\nLINK X OPEN IF NODE C BELOW 38",
    "ruled pipe": PIPE + "[RULES]\nRULE 1\nIF SYSTEM TIME >= 0.5\nTHEN LINK X STATUS IS OPEN",
    "pump with a pattern": "[PUMPS]\nX W C HEAD c PATTERN s",
    "switched pump": PUMP + "[STATUS]\nX Closed\n[CONTROLS]\nLINK X 1.1 IF NODE C BELOW 38",
    "switched valve": "[VALVES]\nX A C 100 PRV 20\n[CONTROLS]\nLINK X 39 IF NODE C BELOW 38",
    "valve with a curve": "[VALVES]\nX A C 100 GPV g\n[CONTROLS]\nLINK X OPEN IF NODE C BELOW 38",
    "tank": TANK.format(5),
    "tank with a control": TANK.format(5) + "[CONTROLS]\nLINK X OPEN IF NODE T ABOVE 1.5",
}


def assert_each_stands_alone(folder, text, time):
    (path := folder / "network.inp").write_text(text)
    loads = {"time": time, "demand_factor": 1.5}
    cases = [{"name": "out", "closed": ["X"], **loads}, {"name": "back", **loads}]
    fires = [{"name": own["name"], "hydrants": "junctions", "flow_l_s": 15} | own for own in cases]
    problem = wdnopt.sizing_problem(path, [(150, 1)], size=["1"], min_pressure_m=0, load_cases=cases, fire_flow=fires)
    cases += [
        fire | {"name": f"{fire['name']} at {node}", "extra_demand_l_s": {node: 15}} for fire in fires for node in "ABC"
    ]
    expected = {case["name"]: case_reading(path, {}, case, 3600 * time).pressure_m for case in cases}
    evaluator = EpanetEvaluator(problem, Run())
    runs = [
        [(state.load_case, state.pressure_m[:3].min()) for state in evaluator.states(problem.largest)] for _ in range(2)
    ]
    assert {name: least for name, least in runs[0] if name} == pytest.approx(expected, abs=1e-3)
    assert [least for _, least in runs[1]] == pytest.approx([least for _, least in runs[0]], abs=1e-3)
    assert expected["back at C"] > expected["out at C"] + 1


@pytest.mark.parametrize("link", LINKS)
def test_a_closure_holds_and_leaves_no_trace(tmp_path, link):
    assert_each_stands_alone(tmp_path, LOOP + LINKS[link], 1)


def test_one_fire_does_not_trip_a_tanks_control_for_the_next(tmp_path):
    """The tank is 8 litres above the level that shuts it: more than a second's usual flow, but not a fire's."""
    assert_each_stands_alone(tmp_path, LOOP + TANK.format(5) + "[CONTROLS]\nLINK X CLOSED IF NODE T BELOW 2.9996", 0)


def test_a_case_is_recorded_when_a_control_has_shifted_its_step(tmp_path):
    times = "\n[TIMES]\nPattern Timestep 2:00\nReport Timestep 2:00\nHydraulic Timestep 0:30"
    (path := tmp_path / "network.inp").write_text(LOOP + PIPE + "[CONTROLS]\nLINK X OPEN AT TIME 0:15" + times)
    cases = [{"name": "late", "time": 1}]
    problem = wdnopt.sizing_problem(path, [(150, 1)], size=["1"], min_pressure_m=0, load_cases=cases)
    assert Recorder(problem, Run()).record(problem.largest).cases.tolist() == [0]


def test_a_constant_power_pump_that_one_case_closes_runs_in_the_next(tmp_path):
    rules = [rule for rule in RULES if rule != "materials"]
    study = Study(tmp_path, 7, rules, extra="tank")
    _, design = study.random_design(), study.random_design()
    assert "POWER" in study.path.read_text() and study.keys["load_cases"][1]["closed"] == ["U0"]
    assert study.margin(design) > 0.01
    assert inspect_design(study.problem, study.to_options(design)).verification.passed
