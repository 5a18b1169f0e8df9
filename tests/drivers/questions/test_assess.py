"""`assess` and `demand_factor`, against runs of the EPANET toolkit alone."""

import re
import shutil

import pytest
from networks import EXAMPLES
from old_towns import FIRE_L_S, OldTown, planned
from oracles import wntr_networks
from pumping_schemes import SIZES, Station
from renewal_networks import RULES, Study

import wdnopt
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.simulation import Simulation


def by_key(result):
    return {own.hydrant or ("usual", own.at): own.by for own in result.failures}


def edited(path, *changes, name="edited.inp"):
    text = path.read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, new, text, count=1, flags=re.MULTILINE)
        assert count
    (path := path.with_name(name)).write_text(text)
    return path


@pytest.mark.parametrize(("seed", "growth"), [(0, 1), (1, 1), (2, 2.2), (3, 2.6)])
def test_every_failure_of_the_network_as_it_stands_is_listed(tmp_path, seed, growth):
    town = OldTown(tmp_path, seed, demand_factor=growth)
    result = wdnopt.assess(town.problem)
    assert (expected := town.failures(growth=growth))
    assert by_key(result) == pytest.approx(expected, abs=5e-3)
    assert (result.status, result.cost, result.verification.passed) == ("fails", 0, False)
    assert any(isinstance(key, tuple) for key in expected) == (growth > 1)


def test_a_failing_hydrant_has_the_flow_that_it_can_give(tmp_path):
    town = OldTown(tmp_path, 0)
    rows = [row for row in wdnopt.assess(town.problem).hydrants if row.available_flow_l_s < FIRE_L_S]
    assert {row.hydrant for row in rows} == set(town.failures())
    for row in rows:
        assert row.hydrant not in town.failures(fire_l_s=row.available_flow_l_s)
        assert row.hydrant in town.failures(fire_l_s=1.02 * row.available_flow_l_s)


@pytest.mark.parametrize("seed", range(8))
def test_any_design_of_a_study_has_the_oracles_cost_and_verdict(tmp_path, seed):
    rules = [rule for rule in RULES if rule != "materials"]  # a file cannot show which of two alike rows it has
    study = Study(tmp_path, seed, rules, extra=[None, "level control", "valve", "tank"][seed % 4])
    for _ in range(3):
        design = study.random_design()
        (path := tmp_path / "drawn.inp").write_bytes(study.problem.design_file(study.to_options(design)).data)
        result, margin = wdnopt.assess(study.problem, path), study.margin(design)
        assert result.cost == pytest.approx(study.cost(design)) and not result.unpriced
        assert result.cost == pytest.approx(wdnopt.verify(study.problem, path).cost)
        if abs(margin) > 0.01:
            assert (result.status == "passes") == (margin > 0) == (not result.failures)


def test_pipes_that_were_changed_by_hand_are_checked_and_priced(tmp_path):
    town = OldTown(tmp_path, 0, keep=["R2"])
    path = edited(
        town.path,
        (r"^(R0 M0 M1 500) 125 100", r"\1 200 130"),  # a listed replacement
        (r"^(R1 M1 M2 500) 125", r"\1 150"),  # a listed bore, with the old roughness
        (r"^(R2 M2 M3 500) 125", r"\1 200"),  # a pipe that is kept
        (r"^(R3 M3 M0 500 125 100)", r"\1\nMine M0 M3 500 100 130\nAcross M0 M2 700 100 130"),  # a twin, and a new way
        (r"^(P0-1 \S+ \S+ \d+) 80", r"\1 123"),  # an unlisted size
    )
    result = wdnopt.assess(town.problem, path, out=tmp_path / "out")
    assert by_key(result) == pytest.approx(town.failures(path), abs=5e-3)
    assert result.cost == pytest.approx(500 * (200 + 140 + 100))
    assert set(result.unpriced) == {"R2", "Across", "P0-1"}
    assert result.treatments["R3"] == {"action": "duplicate", "diameter_mm": 100, "twin": "Mine"}
    assert any("roughness of pipe R1" in warning for warning in result.warnings)
    assert wdnopt.load_result(tmp_path / "out") == result and not (tmp_path / "out" / "design.inp").exists()
    assert town.failures(tmp_path / "out" / "assessed.inp") == pytest.approx(town.failures(path))


def test_a_pipe_that_is_replaced_and_duplicated_or_closed_is_run_so(tmp_path):
    town = OldTown(tmp_path, 1)
    path = edited(
        town.path, (r"^(R0 M0 M1 500) 125 100", r"\1 150 130\nB M1 M0 500 200 130"), (r"^(R3 .*)", r"\1 0 Closed")
    )
    result = wdnopt.assess(town.problem, path)
    assert by_key(result) == pytest.approx(town.failures(path), abs=5e-3)
    assert result.cost == pytest.approx(500 * (140 + 200)) and "opens or closes pipe R3" in " ".join(result.warnings)


def test_a_design_for_other_demands_is_assessed_under_the_problems(tmp_path):
    town = OldTown(tmp_path, 0)
    path = edited(town.path, (r"^M1 0 2", "M1 0 30"))
    result = wdnopt.assess(town.problem, path)
    assert by_key(result) == pytest.approx(town.failures(), abs=5e-3)
    assert "the demand of M1 is not what the problem gives" in result.warnings[0]


def test_growth_holds_in_sizing_and_stays_out_of_the_design(tmp_path):
    today, future = (OldTown(tmp_path, 2, demand_factor=factor) for factor in (1, 2.2))
    for town, name in ((today, "today"), (future, "future")):
        planned(town).save(tmp_path / name)
    assert not future.failures(tmp_path / "future" / "design.inp", growth=2.2)
    assert wdnopt.verify(future.problem, tmp_path / "future").passed
    assert wdnopt.verify(today.problem, tmp_path / "future" / "design.inp").passed
    assert not wdnopt.verify(future.problem, tmp_path / "today" / "design.inp").passed
    expected = future.failures(tmp_path / "today" / "design.inp", growth=2.2)
    assert by_key(wdnopt.assess(future.problem, tmp_path / "today")) == pytest.approx(expected, abs=5e-3)
    assert "a growth of 120.0%" in str(future.problem.study.criteria)


def test_growth_is_the_same_as_larger_demands_for_the_bound_and_a_front(folder):
    text = (folder / "problem.toml").read_text()
    (folder / "grown.toml").write_text(f"demand_factor = 0.5\n{text}")
    front = wdnopt.front(folder / "grown.toml", method="search", workers=1, max_evaluations=3000, out=folder / "front")
    assert wdnopt.load_result(folder / "front").write_point(0, folder / "point.inp").passed
    grown = wdnopt.size(folder / "grown.toml", method="exact", workers=1, max_evaluations=5000)
    edited(folder / "network.inp", (r"^\[OPTIONS\]", "[OPTIONS]\nDemand Multiplier 0.5"), name="network.inp")
    same = wdnopt.size(folder / "problem.toml", method="exact", workers=1, max_evaluations=5000)
    assert grown.status == "optimal" and grown.cost == same.cost < 419_000 and front.points[0].cost < 419_000


def test_rules_of_building_that_a_drawing_breaks_are_named(tmp_path):
    rows = [(150, 140, 130)]
    existing = [
        {"pipes": ["R0", "R1"], "replace": rows, "same_size": True},
        {"pipes": ["R2"], "replace": rows, "must_treat": True},
    ]
    town = OldTown(tmp_path, 0, existing=existing, fire_flow=[], size=[])
    result = wdnopt.assess(town.problem, edited(town.path, (r"^(R0 M0 M1 500) 125 100", r"\1 150 130")))
    assert result.status == "fails" and not result.failures and result.cost == 500 * 140
    assert "leaves pipe R2 untreated" in result.summary() and "R0 + R1" in result.summary()


def test_a_pipe_that_is_yet_to_be_sized_is_not_there_today(tmp_path):
    town = OldTown(tmp_path, 0)
    path = edited(town.path, (r"^(R0 M0 M1 500) 125", r"\1 0"))
    result = wdnopt.assess(wdnopt.sizing_problem(path, [(100, 1)], size=["R0"], **town.keys))
    assert by_key(result) == pytest.approx(town.failures(design={"R0": ("omit", None)}), abs=5e-3)
    assert "no diameter for pipe R0, which must be built" in result.summary()


def test_a_pump_is_priced_if_it_is_listed(tmp_path):
    station = Station(tmp_path, "tank", 0)
    row = station.rows[2]
    listed = station._file_with(row)
    result = wdnopt.assess(station.problem, listed)
    assert result.pump_choices == {"U": row.name}
    assert result.cost == pytest.approx(station.life_cost([SIZES[2]] * 4, row))
    other = wdnopt.assess(station.problem, edited(listed, (r"^h \S+", "h 25")))
    assert other.unpriced == ("U",) and other.cost_parts["pumps"] == 0
    assert max(other.operation.pumps[0].flow_l_s) > max(result.operation.pumps[0].flow_l_s)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((r"^R2 .*\n", ""), "lacks pipe R2. Close"),
        ((r"^\[RESERVOIRS\]", "N 0 0\n[PIPES]\nX N M0 9 99 99\n[RESERVOIRS]"), "does not share the node N"),
        ((r"^(R0 M0 M1 500) 125", r"\1 0"), "no diameter for pipe R0"),
    ],
)
def test_a_design_of_another_network_is_refused(tmp_path, change, words):
    town = OldTown(tmp_path, 0)
    with pytest.raises(wdnopt.InputError, match=words):
        wdnopt.assess(town.problem, edited(town.path, change))


def test_the_command_exits_by_its_verdict_and_spares_a_design(command, tmp_path):
    shutil.copytree(EXAMPLES / "renewal", tmp_path, dirs_exist_ok=True)
    done = command("assess", "master-plan.toml", "--out", "today")
    assert done.returncode == 1 and "does not meet the limits" in done.stdout
    assert (tmp_path / "today" / "failures.csv").read_text().startswith("limit,at,scenario,by,unit")
    assert command("export", "today", "--out", "today.xlsx").returncode == 0
    command("size", "master-plan.toml", "--method", "search", "--max-evaluations", 300, "--workers", 1, "--out", "plan")
    cost = f"{wdnopt.load_result(tmp_path / 'plan').cost:,.2f}"
    assert f"cost = {cost}" in command("verify", "master-plan.toml", "plan/design.inp").stdout
    done = command("assess", "master-plan.toml", "plan", "--out", "today")
    assert done.returncode == 0 and cost in done.stdout and not (tmp_path / "today" / "failures.csv").exists()
    assert command("verify", "master-plan.toml", "today").returncode == 0
    done = command("assess", "master-plan.toml", "--out", "plan")
    assert done.returncode == 2 and "holds a result of sizing" in done.stderr


def test_a_run_without_a_design_lists_the_failures_of_the_nearest(tmp_path):
    town = OldTown(tmp_path, 0, min_pressure_m=44)
    result = wdnopt.size(town.problem, method="search", workers=1, max_evaluations=50, out=tmp_path / "out")
    assert result.design is None and (tmp_path / "out" / "failures.csv").exists()
    assert (
        {own.at for own in result.failures}
        == {node.id for node in result.nodes if (node.margin_m or 0) < -1e-3}
        != set()
    )


def test_water_age_is_the_time_that_the_pipes_take_to_empty(tmp_path):
    """1 km of 200 mm holds 31.4 m3, which is 4.36 h of 2 L/s. In 400 mm it is four times that."""

    def result_for(hours):
        (path := tmp_path / "n.inp").write_text(
            "[JUNCTIONS]\nJ 0 2\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 1000 400 130\n[QUALITY]\nR 9\n"
            f"[TIMES]\nDuration {hours}\n[OPTIONS]\nUnits LPS\nQuality Chlorine mg/L"
        )
        problem = wdnopt.sizing_problem(path, [(200, 1)], min_pressure_m=20)
        return wdnopt.size(problem, method="ils", workers=1, max_evaluations=2)

    result = result_for(96)
    assert (result.water_age.mean_h, result.water_age_before.mean_h) == pytest.approx((4.36, 17.45), abs=0.1)
    assert "4.4 h on average" in result.summary()
    assert result_for(24).water_age_before is None and result_for(6).water_age is None


def test_an_unsound_fire_hides_no_other(tmp_path, monkeypatch):
    solve = Simulation.state_in

    def state_in(self, case):
        if case.name.endswith(" 11"):
            raise UnsolvableError("It does not converge.")
        return solve(self, case)

    fires = [{"hydrants": ["11", "32"], "flow_l_s": 150}]
    problem = wdnopt.sizing_problem(
        wntr_networks() / "Net1.inp", [(100, 1)], min_pressure_m=20, size=["10"], fire_flow=fires
    )
    monkeypatch.setattr(Simulation, "state_in", state_in)
    result = wdnopt.assess(problem, out=tmp_path / "out")
    assert [(own.limit, own.hydrant) for own in result.failures] == [("unsound", "11"), ("min_pressure", "32")]
