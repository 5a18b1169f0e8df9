"""Verified means verified, and no bound is false, whatever EPANET does on the way."""

import math
import random
from dataclasses import replace

import pytest
from utility_networks import CATALOGUE, SIZED, solved_designs, utility_network

import wdnopt
from wdnopt.drivers.control import tasks as control_tasks
from wdnopt.hydraulics.epanet.operation import ControlSimulator
from wdnopt.hydraulics.laws import SCALE
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.statement import system as statement
from wdnopt.models.sizing.proving import bounds as sizing_bounds
from wdnopt.models.sizing.tree.enumeration import designs_by_cost
from wdnopt.problems.levels import Level
from wdnopt.runtime.messages import Bound, Excluded, Impossible, LevelBound
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

PRICES = [(80, 30.0), (100, 40.0), (150, 70.0)]


def network(tmp_path, text):
    (tmp_path / "network.inp").write_text(text.replace(" | ", "\n") + "\n[OPTIONS]\nUnits LPS\n")
    return tmp_path / "network.inp"


def sent(run, kind):
    return [message for message in run.sent if isinstance(message, kind)]


def best_bound(run, kind=Bound):
    return max(message.value for message in sent(run, kind))


def proven(problem, incumbent=None):
    """Run the quick proofs and the bound task, and return the run."""
    assert quick_proof(problem, build_system(problem).tolerant()) is None
    sizing_bounds.bound(run := Run(evaluations=1000), problem, incumbent, False)
    return run


@pytest.mark.parametrize("seed", range(60))
def test_bounds_meet_enumeration_on_utility_networks(tmp_path, seed):
    """The limits are those that a random design only just meets, so that an error of a millimetre shows."""
    path = tmp_path / "network.inp"
    path.write_text(utility_network(seed, ["station"] * (seed % 3 == 0)))
    designs = [design for design in solved_designs(path) if design[1] > -20 and design[2] < 200]
    _, least, greatest, _ = random.Random(seed).choice(designs)
    low, high = least + 7e-4, greatest - 7e-4 if seed % 2 else 200.0
    within = [(cost, settled) for cost, least, most, settled in designs if low - 9e-4 < least and most < high + 9e-4]
    # Where EPANET's trials ran out, the state may be unsound. Every other design within the limits is accepted.
    optimum = min((cost for cost, settled in within if settled), default=math.inf)
    run = proven(wdnopt.sizing_problem(path, CATALOGUE, min_pressure_m=low, max_pressure_m=high, size=SIZED))
    assert within[0][0] * (1 - 1e-9) <= best_bound(run) <= optimum * (1 + 1e-9)
    assert not sent(run, Excluded)


def test_a_period_that_misses_the_accuracy_does_not_end_the_check(tmp_path):
    """The idle dead end stalls EPANET in the first hour. In the second, 80 mm lose 112 m, and 100 mm lose 38 m."""
    path = network(
        tmp_path,
        "[JUNCTIONS] | A 0 1 p | Z 0 0 | [RESERVOIRS] | R 75 | [PIPES] | P R A 950 80 120 | E A Z 20 300 120 | "
        "[PATTERNS] | p 0.9 14 | [TIMES] | Duration 1",
    )
    problem = wdnopt.sizing_problem(path, PRICES, min_pressure_m=20, size=["P"])
    verification = wdnopt.verify(problem, path)
    assert not verification.passed and verification.periods == 2
    assert best_bound(proven(problem)) == 950 * 40


@pytest.mark.parametrize("status", ["", "U Closed"])
def test_an_idle_pump_behind_a_check_valve_leaves_two_loop_as_it_is(folder, status):
    text = (folder / "network.inp").read_text()
    station = (
        "[JUNCTIONS] | D 150 0 | [RESERVOIRS] | W 150 | [PIPES] | S D 2 10 300 130 0 CV | [PUMPS] | U W D HEAD c | "
        f"[CURVES] | c 100 30 | [STATUS] | {status} | [END]"
    )
    (folder / "network.inp").write_text(text.replace("[END]", station.replace(" | ", "\n")))
    keys = {"min_pressure_m": 30, "pressure_at": "consumers", "keep": ["S"]}
    run = proven(wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", **keys))
    assert best_bound(run) == 419_000


def test_a_pump_in_kilowatts_lifts_what_its_power_gives(tmp_path):
    path = network(
        tmp_path,
        "[JUNCTIONS] | A 0 20 | B 0 0 | [RESERVOIRS] | R 0 | [PIPES] | P A B 10 100 120 | [PUMPS] | U R A POWER 6",
    )
    verification = wdnopt.verify(wdnopt.sizing_problem(path, PRICES, min_pressure_m=0), path)
    assert verification.margins[0].margin == pytest.approx(6000 / (9810 * 0.020), rel=2e-3)


def test_an_inflow_forced_through_a_closed_pipe_is_refused(tmp_path):
    path = network(
        tmp_path,
        "[JUNCTIONS] | A 0 5 | N 0 -4 | [RESERVOIRS] | R 40 | [PIPES] | P R A 100 100 120 | Q N A 100 100 120 0 Closed",
    )
    problem = wdnopt.sizing_problem(path, PRICES, min_pressure_m=10, size=["Q"], optional=["Q"])
    assert "the demand at N is cut off" in wdnopt.verify(problem, path).faults[0]
    assert best_bound(proven(problem)) == 100 * 30


def test_water_that_epanet_invents_between_two_valves_is_refused(tmp_path):
    """EPANET settles with 4 L/s leaving Y through one valve that never reached it through the other."""
    text = (
        "[JUNCTIONS] | B 1 4 | X 13 0 | Y 9 0 | [RESERVOIRS] | R 50 | [PIPES] | P R X 300 50 120 | "
        "[VALVES] | F Y B 125 FCV 21 | V X Y 125 PRV 21.7"
    )
    path = network(tmp_path, text)
    problem = wdnopt.sizing_problem(path, PRICES, min_pressure_m=-50, size=["P"])
    assert "do not balance" in " ".join(inspect_design(problem, problem.largest).verification.faults)


def test_a_valve_curve_that_gains_head_is_no_proof_of_infeasibility(tmp_path):
    """Extended to 2 L/s, the curve loses -3 m, so B stands above the reservoir."""
    path = network(
        tmp_path,
        "[JUNCTIONS] | A 0 0 | B 0 2 | [RESERVOIRS] | R 30 | [PIPES] | P R A 100 100 120 | "
        "[VALVES] | V A B 100 GPV g | [CURVES] | g 10 1 | g 20 6",
    )
    problem = wdnopt.sizing_problem(path, PRICES, min_pressure_m=32, pressure_at="consumers")
    assert best_bound(proven(problem)) == 100 * 30


def test_enumeration_gives_every_design_once_by_rising_cost(two_loop):
    problem = replace(two_loop, option_count=two_loop.option_count * 0 + [3, 1, 2, 4, 1, 1, 2, 3])
    designs = list(designs_by_cost(problem))
    assert len({tuple(design) for design in designs}) == len(designs) == 144
    assert [problem.cost(design) for design in designs] == sorted(map(problem.cost, designs))


def with_wrong_laws(monkeypatch):
    """Make every pipe of the relaxations lose five times its true head."""

    def wrong_system(problem):
        system = build_system(problem)
        system.laws[..., SCALE] *= 5
        return system

    monkeypatch.setattr(statement, "build_system", wrong_system)


def test_a_wrongly_empty_tree_certifies_nothing(two_loop, monkeypatch):
    with_wrong_laws(monkeypatch)
    incumbent = two_loop.largest - 1
    assert inspect_design(two_loop, incumbent).verification.passed
    run = proven(two_loop, incumbent)
    assert sent(run, Excluded)[0].weaker_bound == two_loop.least_cost and not sent(run, Bound)


def test_a_wrong_path_relaxation_sends_no_bound(two_loop, monkeypatch):
    with_wrong_laws(monkeypatch)
    monkeypatch.setattr(sizing_bounds, "is_tiny", lambda _: False)
    run = proven(two_loop, two_loop.largest - 1)
    assert sent(run, Excluded)[0].place.startswith("by the ") and not sent(run, Bound)


@pytest.mark.parametrize(
    "extra", ["[PIPES] | C A D 50 100 120 0 Closed", "[RESERVOIRS] | W 40 | [PUMPS] | U W A HEAD c | [CURVES] | c 5 15"]
)
def test_control_bounds_let_a_valve_hold_an_idle_dead_end(tmp_path, extra):
    path = network(
        tmp_path,
        "[JUNCTIONS] | A 25 4 | D 0 0 | [RESERVOIRS] | R 50 | [PIPES] | P R A 200 150 120 | E A D 900 100 120 | "
        + extra,
    )
    limits = {"min_pressure_m": 15, "max_pressure_m": 30, "pressure_at": "consumers"}
    valve = {"id": "V", "pipe": "E", "outlet": "D", "optional": False}
    problem = wdnopt.control_problem(path, limits=limits, pressure_valves=[valve])
    point = ControlSimulator(problem, Run()).point((1,), problem.weights[None, :1] * 0 + 3.0)
    assert point.violation == 0
    control_tasks.bound(run := Run(evaluations=100), problem, [Level("azp", 0.0)], [point], 0.01)
    assert not sent(run, Impossible) and not sent(run, Excluded)
    assert -math.inf < best_bound(run, LevelBound) <= point.azp_m
