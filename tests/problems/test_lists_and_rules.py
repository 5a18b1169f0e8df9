"""Lists of pipes and hydrants, and the messages for rules that are wrong."""

import re
import shutil

import pytest
from networks import EXAMPLES

import wdnopt
from wdnopt.problems.reading import load_cases

HEAD = 'network = "network.inp"\ncatalogue = "new-pipes.csv"\n[limits]\nmin_pressure_m = 25\n'
FIRE, OLD = "[[fire_flow]]\nflow_l_s = 12\n", '[[existing]]\nreplace = "replacing.csv"\n'


@pytest.fixture
def load(tmp_path):
    folder = shutil.copytree(EXAMPLES / "renewal", tmp_path / "town")

    def problem(text, table=""):
        (folder / "p.toml").write_text(HEAD + text, "utf-8")
        (folder / "t.csv").write_text(table, "utf-8")
        return wdnopt.load_problem(folder / "p.toml")

    return problem


@pytest.mark.parametrize(
    "table",
    [
        "node,flow_l_s\nJ3,25\nJ1,\nJ3,25\n",
        "Hydrant ID;Nearest junction;Fire flow (m³/h)\nH7;J3;90,0\nH8;J1;-\n",
        "Junction,Available flow (gpm),Needed fire flow (gpm)\nJ3,900,396.258\nJ1,900,\n",
        "Hydrant,Flow\n,l/min\nJ3,1500\nJ1,\n",
        "ID,Q\nJ3,25 L/s\nJ1,12 lps\n",
    ],
)
def test_hydrants_come_from_a_table_and_the_rule_fills_its_blanks(load, table):
    problem = load(FIRE + 'hydrants = "t.csv"', table)
    flows = {fire.name: fire.hydrant.flow_m3_s for fire in problem.fires}
    assert flows == pytest.approx({"fire at J3": 0.025, "fire at J1": 0.012}, rel=1e-5)
    assert "t.csv" in [path.name for path in problem.input_files]


@pytest.mark.parametrize(
    ("listed", "table"),
    [
        ('{ tag = "new" }', ""),
        ('{ tag = ["NEW"] }', ""),
        ('"t.csv"', "pipe,\nP28,\nP27,\n"),
        ('"t.csv"', "Mains to renew\nID;Link ID;Year\n1;P27;1931\n2;'P28;1928\n"),
    ],
)
def test_every_list_of_pipes_takes_a_table_or_a_tag(load, listed, table):
    def ids(problem, is_meant):
        return [problem.network.link_ids[pipe] for pipe in problem.pipes[is_meant]]

    problem = load(
        f"[pipes]\nsize = {listed}\noptional = {listed}\n[[groups]]\npipes = {listed}\nsame_size = true", table
    )
    assert ids(problem, problem.options.is_optional) == ["P27", "P28"] and len(problem.largest) == 1
    assert len(load(f"[pipes]\nkeep = {listed}", table).pipes) == 26
    problem = load(OLD + f"pipes = {listed}", table)
    assert ids(problem, ~problem.options.is_sized) == ["P27", "P28"]
    assert ("t.csv" in [path.name for path in problem.input_files]) == bool(table)


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (FIRE + 'hydrants = ["J33"]', "", 'fire_flow[1].hydrants: "J33" is not a junction'),
        (FIRE + 'hydrants = ["R"]', "", '"R" is a reservoir, and a hydrant must be at a junction'),
        (FIRE + 'hydrants = "junction"', "", 'Did you mean "junctions"?'),
        (FIRE + 'hydrants = "J3"', "", 'Write ["J3"]'),
        (FIRE + 'hydrants = "gone.csv"', "", "gone.csv: no such file"),
        (FIRE + "hydrants = 3", "", 'hydrants is 3. Give "junctions", "consumers"'),
        (FIRE + 'hydrants = ["J1", 2.5]', "", "hydrants[2] is 2.5"),
        (FIRE + 'hydrants = ["J1"]\ntime = 07:30:00', "", 'Give hours from the start (7.5 or "7:30"), or "peak"'),
        (FIRE + 'hydrants = "t.csv"', "node,flow_l_s\nJ3,25\nJ3,\n", 'line 3: "J3" is listed twice, with 25 and 12'),
        (FIRE + 'hydrants = "t.csv"', "node,flow_l_s\nJ3,0\n", "is not above zero"),
        (FIRE + 'hydrants = "t.csv"', "node,Flow (imp gal/min)\nJ3,5\n", "is not clear"),
        (FIRE + 'hydrants = "t.csv"', "J1\nJ2\n", "no header row"),
        ('[[fire_flow]]\nhydrants = "t.csv"', "node\nJ3\n", 'line 2: "J3" has no flow'),
        ('[[fire_flow]]\nhydrants = ["J1"]\nflow_lpm = 500', "", 'mean "flow_l_min"'),
        ('[fire_flow]\nhydrants = ["J1"]', "", "Write [[fire_flow]]"),
        (FIRE + 'hydrants = ["J1"]\nclosed = ["P27"]', "", "closing P27 cuts J21, J22 off"),
        ("max_head_loss_percent = 0.5", "", "write max_head_loss_m_km = 5"),
        ("min_velocity_m_s = 0.3", "", "set self_cleansing_velocity_m_s"),
        (OLD + 'pipes = "All"', "", 'Did you mean "all"?'),
        (OLD + 'pipes = { tag = "AC" }', "", 'has the tag "AC". Use one of CI, NEW, PVC'),
        (OLD + 'pipes = { tags = "CI" }', "", 'Give "all", a list of ids, the path of a table, or { tag'),
        (OLD + 'pipes = "t.csv"', "pipe\nm\nP1\n", 't.csv, line 2: "m" is not a pipe'),
        (2 * (OLD + 'pipes = "all"\n'), "", 'existing[2]: existing[1] has pipes = "all" too'),
        (2 * (OLD + 'pipes = ["P1"]\n'), "", 'existing[2]: pipe "P1" is also under existing[1]'),
        ('[[existing]]\npipes = ["P1"]\nclean = [[100, 9, 120]]', "", "within 25% of the diameter of P1 (250 mm)"),
        ('[[existing]]\npipes = ["P1"]\nclean = [[100]]', "", "existing[1].clean, row 1"),
        ('[[existing]]\npipes = ["P1"]\nclean = true', "", "Give the path of a table, or a list of rows"),
    ],
)
def test_bad_rules_get_one_clear_message(load, text, table, message):
    with pytest.raises(wdnopt.InputError, match=re.escape(message)):
        load(text, table)


def test_too_many_scenarios_are_refused(load, monkeypatch):
    monkeypatch.setattr(load_cases, "MAX_LOAD_CASES", 21)
    with pytest.raises(wdnopt.InputError, match="more than 21 load cases and hydrants"):
        load(FIRE + 'hydrants = "junctions"')


def test_the_worked_study_reads_cleanly_and_its_town_fails_as_it_stands():
    problem = wdnopt.load_problem(EXAMPLES / "renewal" / "problem.toml")
    assert (problem.existing_count, len(problem.fires), problem.warnings) == (26, 11, ())
    assert not wdnopt.verify(problem, EXAMPLES / "renewal" / "network.inp").passed
