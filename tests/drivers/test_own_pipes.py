"""The file's own pipes are tried first, and every answer is compared with them."""

import pytest

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.problems.own_pipes import own_pipes

PRICES = [(100, 10), (150, 20), (200, 40)]
CHAIN = """[JUNCTIONS]
A 0 0
B 0 10
[RESERVOIRS]
R 50
[PIPES]
P1 R A 1000 {} 130
P2 A B 1000 {} 130
P3 A B 1000 {} 130 0 Closed
[OPTIONS]
Units LPS
"""


def chain(folder, diameters, min_pressure_m=20, **keys):
    (folder / "n.inp").write_text(CHAIN.format(*diameters))
    return wdnopt.sizing_problem(folder / "n.inp", PRICES, min_pressure_m=min_pressure_m, optional=["P3"], **keys)


@pytest.mark.parametrize(
    ("diameters", "keys", "up", "nearest"),
    [
        ((150.001, 110, 200), {}, [150, 150, 0], [150, 100, 0]),
        ((900, 20, 0.0001), {}, [200, 100, 0], [200, 100, 0]),
        ((160, 100, 0), {"groups": [{"pipes": ["P1", "P2"], "same_size": True}]}, [200, 200, 0], [150, 150, 0]),
    ],
)
def test_own_pipes_are_rounded_to_the_catalogue(tmp_path, diameters, keys, up, nearest):
    problem = chain(tmp_path, diameters, **keys)
    own = own_pipes(problem)
    assert [list(problem.diameters_mm(design).values()) for design in (own.rounded_up, own.nearest)] == [up, nearest]


@pytest.mark.parametrize("method", ["hybrid", "ils", "exact"])
def test_own_pipes_that_pass_are_the_answer_when_there_is_no_time(tmp_path, method):
    result = wdnopt.size(chain(tmp_path, (200, 140, 100)), method=method, time_limit=0.001, workers=1)
    assert (result.status, result.cost, result.existing_cost, result.existing_passes) == ("feasible", 60e3, 60e3, True)
    assert ("little more than the cost of the cheapest size" in result.summary()) == (method != "ils")


def test_saving_is_in_the_summary_the_report_and_the_stored_result(tmp_path):
    result = wdnopt.size(chain(tmp_path, (200, 140, 100), 40), max_evaluations=50, workers=1, out=tmp_path / "out")
    assert result.cost == 40e3 and wdnopt.load_result(tmp_path / "out").existing_cost == 60e3
    for text in (result.summary(), (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        assert "they meet the limits. This design saves 20,000 (33.3%)" in text.replace(".00 (", " (")
        assert "little more" not in text


def test_nearest_sizes_are_tried_where_larger_ones_break_a_limit(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,max_pressure_m\nB,35\n")
    result = wdnopt.size(chain(tmp_path, (150, 105, 100), nodes=tmp_path / "nodes.csv"), time_limit=0.001)
    assert (result.cost, result.existing_cost, result.existing_passes) == (30e3, 40e3, False)
    assert "they do not meet the limits" in result.summary() and "nearest size" in result.summary()


@pytest.mark.parametrize("placeholder", [0, 0.0001])
def test_placeholders_have_no_cost(tmp_path, placeholder):
    result = wdnopt.size(chain(tmp_path, (150, placeholder, 100)), time_limit=0.001)
    assert result.existing_cost is None and result.existing_passes is None and "Own pipes" not in result.summary()


@pytest.mark.parametrize(
    ("own", "given", "expected"),
    [
        ((200, 150, 100), None, [2, 1, 0]),
        ((200, 150, 100), [2, 2, 0], [2, 1, 0]),
        ((200, 150, 100), [0, 0, 0], [0, 0, 0]),
        ((100, 100, 100), None, None),  # these fail, so the search chooses its own start
    ],
)
def test_search_starts_from_own_pipes_unless_the_given_start_is_cheaper(tmp_path, own, given, expected):
    problem, tasks = chain(tmp_path, own, 40), []
    start = None if given is None else problem.largest * 0 + given
    driver = SizingDriver(problem, Settings(method="ils", workers=1), start)
    driver.launch = lambda role, task, share: tasks.append(task)
    driver.begin()
    driver.advance()
    found = tasks[0].arguments[2]
    assert (None if found is None else found.tolist()) == expected
