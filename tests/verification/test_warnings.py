"""Warnings, against hand calculations and plain runs of EPANET."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wdnopt
from wdnopt.engine import en
from wdnopt.files.inp import InpFile
from wdnopt.files.toolkit import Project
from wdnopt.publishing import html_page
from wdnopt.verification.checks.control_points import inspect_control
from wdnopt.verification.warnings import cautions
from wdnopt.verification.warnings.control import control_warnings
from wdnopt.verification.warnings.epanet import grouped_warnings

STORED = Path(__file__).parent.parent / "stored" / "format-1"
MAIN = "[RESERVOIRS]\nR 50\n[PIPES]\nP R A 1000 200 130\n"
SHORT_MAIN = MAIN.replace("1000", "0.1")  # loses no head to speak of
# The tank has 20 m2, and alone supplies 10 L/s: its level falls by 1.8 m an hour.
ON_A_TANK = f"[JUNCTIONS]\nA 0 10\n[TANKS]\nT 40 4.6 1 6 {math.sqrt(80 / math.pi)} 0\n[PIPES]\nP T A 1000 200 130\n"


def problem_of(tmp_path, text, sizes=(200,), **keys):
    (tmp_path / "network.inp").write_text(text + "\n[OPTIONS]\nUnits LPS\n")
    keys = {"min_pressure_m": 5, "pressure_at": "consumers"} | keys
    return wdnopt.sizing_problem(tmp_path / "network.inp", [(size, size) for size in sizes], **keys)


def warnings_of(tmp_path, text, **keys):
    return wdnopt.verify(problem_of(tmp_path, text, **keys), tmp_path / "network.inp").warnings


def test_a_sound_design_has_no_warnings(tmp_path):
    assert warnings_of(tmp_path, "[JUNCTIONS]\nA 0 10\n" + MAIN) == ()


def test_suction_is_reported_where_no_limit_applies(tmp_path):
    text = "[JUNCTIONS]\nA 0 5\nHill 62 0\nKnoll 53 0\n" + SHORT_MAIN + "Q A Hill 9 200 130\nS A Knoll 9 200 130"
    assert warnings_of(tmp_path, text) == (
        "Pressure is negative: -12.00 m at node Hill, 0:00. It is also negative at Knoll.",
    )


def test_undelivered_demand_follows_the_square_root_law(tmp_path):
    # A quarter of the required pressure delivers half of the demand.
    text = "[JUNCTIONS]\nA 40 2\n" + SHORT_MAIN + "[OPTIONS]\nDemand Model PDA\nRequired Pressure 40"
    ordinary, fire = warnings_of(tmp_path, text, load_cases=[{"name": "fire", "extra_demand_l_s": {"A": 6}}])
    assert ordinary.startswith("50% of the demand (1 L/s) is not delivered at 0:00")
    assert fire.startswith('50% of the demand (4 L/s) is not delivered in load case "fire"')


def test_a_tank_that_runs_empty_is_named_with_the_time(tmp_path):
    backup = "[RESERVOIRS]\nR 30\n[PIPES]\nQ R A 1000 200 130 0 CV\n[TIMES]\nDuration 4"
    assert warnings_of(tmp_path, ON_A_TANK + backup) == ("Tank T runs empty at 2:00.",)


def test_a_single_period_on_a_tank_is_reported(tmp_path):
    (warning,) = warnings_of(tmp_path, ON_A_TANK)
    assert warning.startswith("Tanks (T) give 100% of the supply")


def test_a_tank_is_compared_with_the_files_own_pipes(tmp_path):
    text = ON_A_TANK + "[RESERVOIRS]\nR 46\n[PIPES]\nQ R A 1000 200 130\n[TIMES]\nDuration 1"
    problem = problem_of(tmp_path, text, sizes=(50, 200), size=["Q"])
    ends = []
    for option in (0, 1):
        (tmp_path / f"{option}.inp").write_bytes(problem.design_file(option * problem.largest).data)
        with Project(InpFile.read(tmp_path / f"{option}.inp")) as project:
            tank = project.node_ids.index("T") + 1
            ends.append([en.getnodevalue(project.handle, tank, en.HEAD) - 40 for _ in project.periods()][-1])
    assert wdnopt.verify(problem, tmp_path / "1.inp").warnings == ()
    (warning,) = wdnopt.verify(problem, tmp_path / "0.inp").warnings
    assert f"ends at {ends[0]:.2f} m, against {ends[1]:.2f} m under the file's own pipes" in warning
    blank = replace(problem, network=replace(problem.network, diameter_m=0 * problem.network.diameter_m))
    (warning,) = wdnopt.verify(blank, tmp_path / "0.inp").warnings
    assert f"ends at {ends[0]:.2f} m." in warning and "own pipes" not in warning


def test_epanets_warning_comes_once_with_its_count(tmp_path):
    pump = "[JUNCTIONS]\nA 0 30\nB 0 0\n[RESERVOIRS]\nR 90\n[PIPES]\nP B A 9 200 130\n[PUMPS]\nU R B HEAD C\n"
    assert warnings_of(tmp_path, pump + "[CURVES]\nC 10 10\n[TIMES]\nDuration 30") == (
        'EPANET warns "Pump U open but exceeds maximum flow" in 31 periods, first at 0:00.',
    )


def test_hundreds_of_epanets_lines_become_a_few_sentences():
    lines = []
    for hour in range(100, 200):
        lines += [f"  WARNING: Node N{node} disconnected at {hour}:30:00 hrs" for node in range(10)]
        lines += [f"  WARNING: {hour} additional nodes disconnected at {hour}:30:00 hrs"]
        lines += ["  WARNING: System disconnected because of Link {7}", " "]
    sentences = list(grouped_warnings(lines).values())
    assert len(sentences) == 8 and sentences[5].endswith("N5, N6, N7, N8, N9.")
    assert sentences[7] == 'EPANET warns "System disconnected because of Link {7}" in 100 periods, first at 100:30.'


LOOP = (
    "[JUNCTIONS]\nA 30 0\nB 0 90\n" + MAIN + "Q A B 3000 200 130\nS R B 200 200 130\n[TIMES]\nDuration 2\n[OPTIONS]\n"
)


def test_a_halt_under_the_files_own_options_is_reported(tmp_path):
    assert "EPANET halts at 0:00" in warnings_of(tmp_path, LOOP + "Trials 1")[0]
    with Project(InpFile.read(tmp_path / "network.inp"), own_options=True) as project:
        assert list(project.periods()) == [0]
    assert not any("halts" in warning for warning in warnings_of(tmp_path, LOOP + "Trials 1\nUnbalanced Continue"))


def test_a_limit_broken_only_at_the_files_own_accuracy_is_reported(tmp_path):
    text = LOOP + "Trials 1\nUnbalanced Continue"
    data, heads = problem_of(tmp_path, text).network.file.data, []
    for own_options in (False, True):
        with Project(InpFile("network", data.decode()), own_options=own_options) as project:
            heads.append(next(project.node_values(en.HEAD)[1] for _ in project.periods()))
    tight, loose = heads
    limit = {"max_pressure_m" if loose > tight else "min_pressure_m": (tight + loose) / 2}
    verification = wdnopt.verify(problem_of(tmp_path, text, **limit), tmp_path / "network.inp")
    broken = re.search(r"own options, EPANET shows the \w+ pressure broken by (\S+) m at node B", str(verification))
    assert verification.passed and float(broken[1]) == pytest.approx(abs(loose - tight) / 2, abs=1e-3)


def test_a_result_says_it_all_once_and_checkpoints_cost_no_run(tmp_path, monkeypatch):
    text = "[JUNCTIONS]\nA 0 10\nB 0 0\n[RESERVOIRS]\nR 0\n[PIPES]\nP B A 1 200 130\n[PUMPS]\nU R B POWER 2"
    problem = replace(problem_of(tmp_path, text), warnings=("Doubtful.",), tables_read=("DN is the diameter.",))
    runs, run_plainly = [], cautions.run_plainly
    monkeypatch.setattr(cautions, "run_plainly", lambda *given: runs.append(given) or run_plainly(*given))
    result = wdnopt.size(problem, method="ils", workers=1, max_evaluations=2, out=tmp_path / "out")
    assert len(runs) == 1 and result.warnings[0] == "Doubtful." and "pump U was corrected" in result.warnings[1]
    stored, summary = (tmp_path / "out" / "result.json").read_text(), result.summary()
    assert json.loads(stored)["warnings"] == list(result.warnings) and wdnopt.load_result(tmp_path / "out") == result
    assert all(text.count(part) == 1 for text in (stored, summary) for part in ("34% too strong", "DN is the diameter"))
    # 2 kW lift 10 L/s by 20.4 m, and 10 L/s in 200 mm make 0.32 m/s.
    assert re.search(r"from 20\.4\d m at node A to 20\.4\d m at node B", summary) and "0.32 m/s in pipe P" in summary


def test_expansion_and_control_pass_on_warnings(monkeypatch):
    monkeypatch.setattr(cautions, "grouped_warnings", lambda _: {"subject": "Beware."})
    expansion = replace(wdnopt.load_problem(STORED / "expansion.toml"), warnings=("Doubtful.",))
    assert wdnopt.verify(expansion, STORED / "expansion").warnings == ("Doubtful.", "Beware.")
    assert wdnopt.expand(expansion, workers=1, max_evaluations=20).warnings == ("Doubtful.", "Beware.")
    front = wdnopt.control(STORED / "control.toml", method="mosa", workers=1, max_evaluations=100)
    assert front.points and front.warnings == ("Beware.",)


def test_bound_works_out_warnings_only_for_the_design_that_it_returns(two_loop, monkeypatch):
    runs, run_plainly = [], cautions.run_plainly
    monkeypatch.setattr(cautions, "run_plainly", lambda *given: runs.append(given) or run_plainly(*given))
    result = wdnopt.bound(two_loop, gap=0.5, start=wdnopt.size(two_loop, method="tsol", max_evaluations=2000))
    assert any("A verified design costing" in note for note in result.notes)
    assert len(runs) == 2  # one for size, and one for bound


@pytest.mark.parametrize(("setting_m", "is_shut_off"), [(10, True), (55, False)])
def test_a_valve_that_shuts_a_source_off_is_named(tmp_path, setting_m, is_shut_off):
    text = (
        "[JUNCTIONS]\nA 0 5\nB 0 0\n[RESERVOIRS]\nR 50\nS 60\n[PIPES]\n1 R A 99 99 99\n2 S B 99 99 99\n3 B A 99 99 99"
    )
    (tmp_path / "n.inp").write_text(text + "\n[OPTIONS]\nUnits LPS\n")
    valves = [{"id": "V", "pipe": "3", "outlet": "A"}]
    problem = wdnopt.control_problem(tmp_path / "n.inp", limits={"min_pressure_m": 5}, pressure_valves=valves)
    inspected = inspect_control(problem, problem.design_file((1,), np.array([[setting_m]], dtype=float)))
    assert any("valve V shut reservoir S off" in text for text in control_warnings(problem, inspected)) == is_shut_off


def test_a_tank_that_overflows_is_named_with_the_time_and_the_volume(tmp_path):
    # The tank has 20 m2 and gains 10 L/s, so it is full after an hour, and spills 36 m3 in each of the other three.
    tank = f"[TANKS]\nT 40 4.2 1 6 {math.sqrt(80 / math.pi)} 0 * YES\n"
    text = f"[JUNCTIONS]\nA 0 -15\nB 0 5\n{tank}[PIPES]\nP A B 10 200 130\nQ B T 10 200 130\n[TIMES]\nDuration 4"
    (warning,) = warnings_of(tmp_path, text)
    assert warning.startswith("Tank T overflows, first at 1:00, and spills 108") and "150% of what" in warning


def test_a_fast_pipe_in_service_does_not_hide_a_faster_one_in_a_fire(tmp_path):
    text = "[JUNCTIONS]\nA 0 110\nB 0 0\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 10 200 130\nQ R B 10 200 130"
    first, second = warnings_of(tmp_path, text, fire_flow=[{"hydrants": ["B"], "flow_l_s": 220}])
    assert first.startswith("Pipe P runs at 3.50 m/s, and") and second.startswith("Pipe Q runs at 7.00 m/s in a load")


def test_a_pump_that_reaches_its_curve_in_a_fire_is_not_called_throttled(tmp_path):
    text = "[JUNCTIONS]\nA 0 0\nB 0 2\n[RESERVOIRS]\nR 0\n[PIPES]\nP A B 10 200 130\n"
    text += "[PUMPS]\nU R A HEAD c\n[CURVES]\nc 50 50"
    assert "nearly shut off" in warnings_of(tmp_path, text)[0]
    assert warnings_of(tmp_path, text, fire_flow=[{"hydrants": ["B"], "flow_l_s": 50}]) == ()


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ("[TANKS]\nT 40 4 1 6 0 0 v\n[CURVES]\nv 0 0\nv 6 90", "tank T has diameter 0, so EPANET takes it for a res"),
        ("[TANKS]\nT 40", "tank T has no levels and no diameter"),
        ("[RESERVOIRS]\nT 40 4 1 6 30 0", "reservoir T has the figures of a tank"),
    ],
)
def test_tank_data_that_epanet_reads_as_something_else_is_named(tmp_path, sections, cause):
    text = f"[JUNCTIONS]\nA 0 1\n{sections}\n[PIPES]\nP T A 10 200 130\n[TIMES]\nDuration 2"
    assert f"line 4: {cause}" in warnings_of(tmp_path, text)[0]
    if cause.startswith("tank"):
        with pytest.raises(wdnopt.InputError, match=cause):
            problem_of(tmp_path, text, tanks={"recover": True})


def test_a_bound_that_says_nothing_is_not_given_as_a_gap(tmp_path):
    result = wdnopt.size(problem_of(tmp_path, "[JUNCTIONS]\nA 0 10\n" + MAIN), workers=1)
    result = replace(result, status="feasible", lower_bound=0.0, gap=1.0)
    for text in (result.summary(), html_page(result)):
        assert "no useful bound" in text and "100.00%" not in text
