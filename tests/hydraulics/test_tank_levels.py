"""Load cases and fires that state their tanks' levels, against the EPANET toolkit."""

import numpy as np
import pytest
from narrow_studies import audit_every_period
from pumped_villages import CONTROLS, GREATEST_LEVEL_M, LEAST_LEVEL_M, Village

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.results.storage.stored_problem import StoredProblem
from wdnopt.runtime.run import Run

LOWEST = {"T": LEAST_LEVEL_M + 0.001, "S": 0.001}
VALVE = "\n[JUNCTIONS]\nV 0 0.5\n[VALVES]\nW B V 100 PRV 20"
DESIGN = np.array([1, 1, 1])


def states(problem, design=DESIGN):
    return list(EpanetEvaluator(problem, Run(), always_afresh=True).states(design))


def case_state(village, **case):
    """Its pressures and its flows, by id."""
    problem = village.problem(load_cases=[{"name": "case", **case}])
    state, network = states(problem)[-1], problem.network
    pressure_m = dict(zip(network.node_ids, state.pressure_m, strict=True))
    return pressure_m, dict(zip(network.link_ids, state.flow_m3_s, strict=True))


def fire(**keys):
    return {"hydrants": ["A", "B", "C"], "flow_l_s": 40} | keys


def test_a_tank_at_its_lowest_still_gives_water(tmp_path):
    pressure, flow = case_state(Village(tmp_path), tank_levels="lowest", closed=["U", "SP"])
    assert pressure["T"] == pytest.approx(LEAST_LEVEL_M, abs=0.002)
    assert flow["TP"] > 0.003


def test_the_lowest_level_is_the_reserve_where_there_is_one(tmp_path):
    problem = Village(tmp_path).problem(tanks={"min_level_m": {"T": 1.5}}, fire_flow=[fire(tank_levels="lowest")])
    assert states(problem)[-1].pressure_m[problem.network.is_tank] == pytest.approx([1.5, 0.001])


def test_a_tank_at_its_highest_takes_no_water(tmp_path):
    pressure, flow = case_state(Village(tmp_path, more=""), tank_levels="highest")
    assert pressure["T"] == pytest.approx(GREATEST_LEVEL_M)
    assert flow["TP"] == flow["SP"] == 0
    assert pressure["A"] > 40


@pytest.mark.parametrize(("level_m", "runs"), [(1.9, True), (4.1, False)])
def test_controls_act_on_a_stated_level(tmp_path, level_m, runs):
    for hours in (0, 6, 12):
        assert (case_state(Village(tmp_path), time=hours, tank_levels={"T": level_m})[1]["U"] > 0) == runs


@pytest.mark.parametrize("more", [CONTROLS, CONTROLS + VALVE])
def test_no_case_affects_a_later_one(tmp_path, more):
    village = Village(tmp_path, more=more)
    levels = [LOWEST, {}, {"T": 4.5}, {"S": 1}]
    rules = [fire(time=6, tank_levels=own) for own in levels]
    found = [state.pressure_m[:-3].min() for state in states(village.problem(fire_flow=rules)) if state.load_case]
    expected = [
        village.pressure_in_case_m(DESIGN, 6, own, extra_demand_l_s={node: 40}) for own in levels for node in "ABC"
    ]
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("level", [LEAST_LEVEL_M, 3.1, GREATEST_LEVEL_M])
def test_the_next_run_starts_from_the_very_levels_of_the_file(tmp_path, level):
    problem = Village(tmp_path, level=level, more="").problem(load_cases=[{"name": "low", "tank_levels": "lowest"}])
    evaluator = EpanetEvaluator(problem, Run(), always_afresh=True)
    first, second = (np.array([state.pressure_m for state in evaluator.states(DESIGN)]) for _ in range(2))
    assert np.array_equal(first[0], second[0])
    assert first == pytest.approx(second, abs=1e-9)


def test_the_equations_know_a_stated_head_and_keep_the_rules_apart(tmp_path):
    problem = Village(tmp_path).problem(fire_flow=[fire(time=6, tank_levels={"T": 1}), fire(time=6)])
    system = bounding_system(problem)
    period = system.period_of[problem.fires[0].key]
    assert system.min_head_m[period, -2:] == pytest.approx([41.1, 40.1])
    assert system.max_head_m[period, -2:] == pytest.approx([41.1, 46.1])
    assert not system.fires.share_a_base


def test_the_compiled_fire_evaluator_takes_each_rules_levels(tmp_path):
    village = Village(tmp_path, hours=0, more="")
    rules = [fire(tank_levels=own, limits={"min_pressure_m": 26}) for own in ("lowest", {"T": 5}, {})]
    problem = village.problem(fire_flow=rules)
    assert not build_system(problem).unmodelled
    for design in map(np.array, village.designs()[::5]):
        compiled, epanet = (kind(problem, Run()).violation(design).amount for kind in (FireEvaluator, EpanetEvaluator))
        assert compiled == pytest.approx(epanet, abs=0.01)


@pytest.mark.parametrize(("seed", "hours", "more"), [(0, 12, CONTROLS), (1, 0, ""), (2, 0, CONTROLS), (4, 12, "")])
def test_the_optimum_is_that_of_enumeration_and_true_states_lie_in_the_relaxation(tmp_path, seed, hours, more):
    village = Village(tmp_path, seed, hours, more=more)
    time = hours // 2

    def in_fires_m(design, levels_m):
        return min(village.pressure_in_case_m(design, time, levels_m, extra_demand_l_s={at: 40}) for at in "ABC")

    designs = village.designs()
    least_m = in_fires_m(designs[len(designs) // 2], LOWEST) - 0.01
    best = next(design for design in designs if in_fires_m(design, LOWEST) >= least_m)
    assert any(in_fires_m(design, {}) >= least_m for design in designs[: designs.index(best)])
    problem = village.problem(
        -100,
        fire_flow=[fire(time=time, tank_levels="lowest", limits={"min_pressure_m": least_m})],
        load_cases=[{"name": "static", "demand_factor": 0, "tank_levels": "highest"}] * (seed > 1),
    )
    audit_every_period(problem, np.array(best))
    result = wdnopt.size(problem, method="exact", workers=1, gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(village.cost(best))
    assert all(row.available_flow_l_s >= 40 for row in result.hydrants)


def test_a_stored_problem_keeps_the_levels(tmp_path):
    problem = Village(tmp_path).problem(fire_flow=[fire(tank_levels="lowest"), fire(), fire(tank_levels={"S": 2})])
    again = StoredProblem.of(problem).problem(problem.own_file, "network")
    assert [case.base for case in again.fires] == [case.base for case in problem.fires]


def test_levels_may_be_in_feet_and_the_criteria_state_them(tmp_path):
    rules = [fire(tank_levels_ft={"T": 10, "S": "lowest"}), fire(name="dry", tank_levels="lowest")]
    problem = Village(tmp_path).problem(fire_flow=rules, units="US")
    assert [level_m for _, level_m in problem.fires[0].tank_levels_m] == pytest.approx([3.048, 0.001])
    stated = {criterion.subject: criterion.rule for criterion in problem.study.criteria}
    assert "10 ft in tank T" in stated["Fire flow"]
    assert "Each tank is at its lowest" in stated['Fire flow "dry"']


@pytest.mark.parametrize(
    ("case", "units", "words"),
    [
        ({"tank_levels": "empty"}, "SI", 'Give "lowest", "highest", or levels by tank'),
        ({"tank_levels": {"T": "low"}}, "SI", 'Give "lowest", "highest", or levels by tank'),
        ({"tank_levels": {"R": 1}}, "SI", r'fire_flow\[1\].tank_levels: "R" is not a tank.*Use one of T'),
        ({"tank_levels": {"T": 0.5}}, "SI", "runs from 0.700 to 5.300 m, so it cannot be 0.5 m"),
        ({"tank_levels": {"T": 43}}, "SI", "Give the height above the tank's own elevation"),
        ({"tank_levels": {"T": 3}}, "US", "name no unit.*tank_levels_ft"),
        ({"tank_levels": "lowest", "tank_levels_m": {"T": 3}}, "SI", "two keys"),
        ({"tank_level": "lowest"}, "SI", 'Did you mean "tank_levels"'),
    ],
)
def test_wrong_levels_are_refused(tmp_path, case, units, words):
    with pytest.raises(wdnopt.InputError, match=words):
        Village(tmp_path).problem(fire_flow=[fire(**case)], units=units)


def test_levels_are_refused_without_tanks(two_loop):
    with pytest.raises(wdnopt.InputError, match=r"has no tanks\. Remove this key"):
        case = {"name": "low", "tank_levels": "lowest"}
        wdnopt.sizing_problem(two_loop.network.name, [(100, 1)], min_pressure_m=0, load_cases=[case])


def test_rules_on_a_stated_level_get_a_warning(tmp_path):
    village = Village(tmp_path, more="[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 4\nTHEN PUMP U STATUS IS CLOSED")
    assert "on tank T do not act" in village.problem(fire_flow=[fire(tank_levels="lowest")]).warnings[0]
    assert not village.problem(fire_flow=[fire(tank_levels={"S": 1})]).warnings
