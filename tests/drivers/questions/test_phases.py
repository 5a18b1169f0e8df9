"""`phases`, against an enumeration of the sites under the EPANET toolkit alone."""

import itertools
import shutil

import pytest
from networks import EXAMPLES, TWO_LOOP
from old_towns import OldTown, design_of, planned
from pumping_schemes import Station

import wdnopt
from wdnopt.heuristics.phasing import Harm, Phasing


def sites_of(plan):
    """Each site's pipes and cost."""
    return [(set(row.pipes.split(", ")), row.cost) for row in plan._sites()]


@pytest.mark.parametrize("seed", range(6))
def test_the_first_phase_leaves_as_few_failures_as_any_choice_of_sites(tmp_path, seed):
    town = OldTown(tmp_path, seed, buildable={"cost_per_site": 3000 * (seed % 2)})
    plan = planned(town)
    sites = sites_of(plan)
    budgets = [0.45 * plan.cost, 0.3 * plan.cost]
    result = wdnopt.phases(town.problem, plan, budgets, out=tmp_path / "out")

    choices = (own for count in range(len(sites) + 1) for own in itertools.combinations(sites, count))
    within = [set().union(*(pipes for pipes, _ in own)) for own in choices if sum(c for _, c in own) <= budgets[0]]
    assert len(within) > 3
    assert result.phases[0].failures == min(len(town.failures(design=design_of(plan, pipes))) for pipes in within)

    done = set()
    assert result.failures_at_start == len(town.failures())
    for phase, budget in zip(result.phases, [*budgets, plan.cost], strict=False):
        own = [(pipes, cost) for pipes, cost in sites if pipes <= set(phase.pipes)]
        assert set(phase.pipes) == set().union(*(pipes for pipes, _ in own)) and not done & set(phase.pipes)
        assert phase.cost == pytest.approx(sum(cost for _, cost in own)) and phase.cost <= budget
        done |= set(phase.pipes)
        expected = town.failures(design=design_of(plan, done))
        assert town.failures(tmp_path / "out" / phase.file) == pytest.approx(expected) and phase.failures == len(
            expected
        )
    assert done == set(plan.treatments) and result.phases[-1].failures == 0
    assert wdnopt.load_result(tmp_path / "out") == result and wdnopt.verify(town.problem, tmp_path / "out").passed


def test_works_that_help_only_together_are_found():
    """Three cheap works cure five failures together, and none alone. Each of the others cures one."""

    def harm_after(choice):
        return Harm(20 - 5 * (choice >= {0, 1, 2}) - len(choice - {0, 1, 2}), 0.0)

    assert Phasing([1, 1, 1, 1.5, 1.5, 1.5], 3, harm_after, lambda: False).best() == {0, 1, 2}
    assert len(Phasing([1, 1, 1, 1.5, 1.5, 1.5], 3, harm_after, lambda: True).best()) == 2


def test_a_phase_that_makes_a_failure_worse_says_so(tmp_path):
    """The larger main to the low tank draws down the high street, until the feeder is enlarged too."""
    (path := tmp_path / "n.inp").write_text(
        "[JUNCTIONS]\nA 0 0\nB 0 0\nHigh 30 1\nLow1 0 1\nLow2 0 1\nC 0 0\n[RESERVOIRS]\nR 60\nT 10\n[PIPES]\n"
        "Feeder R A 2000 150 100\nAB A B 5 300 100\nUp B High 50 100 100\nMain B C 1000 80 100\n"
        "L1 C Low1 10 200 100\nL2 C Low2 10 200 100\nOut C T 1000 100 100\n[OPTIONS]\nUnits LPS\n"
    )
    existing = [{"pipes": ["Feeder", "Main"], "replace": [(150, 10, 130), (300, 20, 130)]}]
    problem = wdnopt.sizing_problem(path, min_pressure_m=25, existing=existing, size=[])
    (plan := tmp_path / "plan.inp").write_text(
        path.read_text().replace("2000 150 100", "2000 300 130").replace("1000 80 100", "1000 150 130")
    )
    result = wdnopt.phases(problem, plan, [15_000])
    assert [(phase.pipes, phase.failures) for phase in result.phases] == [(("Main",), 1), (("Feeder",), 0)]
    assert [own.failure.at for own in result.phases[0].worse] == [
        "High"
    ] and "Phase 1 adds or worsens" in result.summary()


def test_pipes_of_one_decision_go_together_and_those_that_must_be_treated_can_wait(tmp_path):
    rows = [(150, 100, 130)]
    existing = [{"pipes": ["R0", "R2"], "replace": rows, "must_treat": True, "same_size": True}]
    existing += [{"pipes": ["P0-1"], "replace": [(150, 1, 130)], "must_treat": True}]
    town = OldTown(tmp_path, 0, existing=existing, fire_flow=[], size=[])
    result = wdnopt.phases(town.problem, planned(town), [60_000, 10])
    assert [phase.pipes for phase in result.phases] == [("P0-1",), (), ("R0", "R2")]
    assert "dearest site costs 100,000" in result.warnings[0] and "Phase 2 is empty" in result.warnings[1]


def test_a_new_pump_is_a_work_and_sized_pipes_come_first(tmp_path):
    station = Station(tmp_path, "tank", 0)
    plan = wdnopt.size(station.problem, method="search", workers=1, max_evaluations=300)
    result = wdnopt.phases(station.problem, plan, [plan.cost_parts["pipes"] + 1])
    assert [(len(phase.pipes), phase.pumps) for phase in result.phases] == [(4, ()), (0, ("U",))]
    assert [phase.cost for phase in result.phases] == pytest.approx(
        [plan.cost_parts[key] for key in ("pipes", "pumps")]
    )
    with pytest.raises(wdnopt.InputError, match="raise that budget"):
        wdnopt.phases(station.problem, plan, [1000])


def test_the_command_phases_a_master_plan_with_a_tank(command, tmp_path):
    shutil.copytree(EXAMPLES / "renewal", tmp_path, dirs_exist_ok=True)
    command("size", "master-plan.toml", "--method", "search", "--max-evaluations", 300, "--workers", 1, "--out", "plan")
    cost = wdnopt.load_result(tmp_path / "plan").cost
    done = command("phases", "master-plan.toml", "plan", "--budgets", f"{0.7 * cost:.0f}", "--out", "phased")
    result = wdnopt.load_result(tmp_path / "phased")
    assert done.returncode == 0 and sum(phase.cost for phase in result.phases) == pytest.approx(cost)
    for phase in result.phases:
        assert (
            len(wdnopt.assess(tmp_path / "master-plan.toml", tmp_path / "phased" / phase.file).failures)
            == phase.failures
        )
    for budgets in ("1,000,000", "250,500", "0", "half", "1e6,", "-5"):
        done = command("phases", "master-plan.toml", "plan", "--budgets", budgets, "--out", "phased")
        assert done.returncode == 2 and "--budgets" in done.stderr


def test_a_network_that_is_all_new_has_nothing_to_phase(two_loop):
    design = wdnopt.size(two_loop, method="ils", workers=1, max_evaluations=20)
    with pytest.raises(wdnopt.InputError, match="nothing to put into phases"):
        wdnopt.phases(TWO_LOOP / "problem.toml", design, [1e6])
    with pytest.raises(wdnopt.InputError, match="budgets: got"):
        wdnopt.phases(two_loop, design, [])
