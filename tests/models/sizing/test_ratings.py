"""The heads that are taken as certain are reached in EPANET, and only they rule out a pressure class."""

from dataclasses import replace

import numpy as np
import pytest
from narrow_studies import OPERATED_PLANTS, PLANTS, network_text
from state_prices import checked_bound

import wdnopt
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.ratings import certain_heads_m
from wdnopt.runtime.run import Run

STATIC = [{"name": "static", "demand_factor": 0}]
HILLSIDE = "[JUNCTIONS]\nA 70 1\nB 30 1\n[RESERVOIRS]\nR 100\n[PIPES]\n1 R A 900 100 140\n2 A B 900 100 140\n"
BOOSTER = (
    "[JUNCTIONS]\nC 30 0\n[RESERVOIRS]\nQ 120\n[PUMPS]\nU B C HEAD c\n[CURVES]\nc 9 70\n[PIPES]\n3 C Q 9 200 140\n"
)
CLASSES = [
    {"name": name, "diameter_mm": bore_mm, "cost_per_m": price * bore_mm, "roughness": 140, "rating_m": rating_m}
    for name, price, rating_m, bores_mm in (("light", 1, 60, (50, 80)), ("heavy", 2, 100, (48, 77)))
    for bore_mm in bores_mm
]


def hillside(folder, more="", catalogue=CLASSES, **keys):
    (path := folder / "network.inp").write_text(f"{HILLSIDE}{more}[OPTIONS]\nUnits LPS")
    return wdnopt.sizing_problem(path, catalogue, size=["1", "2"], **{"min_pressure_m": 5, "load_cases": STATIC} | keys)


@pytest.mark.parametrize("plant", PLANTS + OPERATED_PLANTS)
def test_epanet_reaches_every_floor(tmp_path, plant):
    rng = np.random.default_rng(len(plant))
    (path := tmp_path / "network.inp").write_text(network_text(rng, plant)[0])
    problem = wdnopt.sizing_problem(path, [(25, 1, 130), (150, 9, 130)], min_pressure_m=-9000, load_cases=STATIC)
    system = bounding_system(problem)
    floor_m = certain_heads_m(problem, system)
    least_slack_m = np.inf
    for design in (problem.smallest, problem.largest, rng.integers(problem.option_count)):
        try:
            states = list(EpanetEvaluator(problem, Run(), always_afresh=True).states(design))
        except UnsolvableError:
            continue
        for state in (state for state in states if state.key in system.period_of):
            slack_m = state.pressure_m + problem.network.elevation_m - floor_m[system.period_of[state.key]]
            has_floor = problem.network.is_junction & (floor_m[system.period_of[state.key]] > -8000)
            least_slack_m = min(least_slack_m, slack_m.min(where=has_floor, initial=np.inf))
    assert least_slack_m >= 0
    assert (least_slack_m < 20) == (plant != "booster")


def test_a_class_is_ruled_out_only_where_the_static_pressure_is_certain(tmp_path):
    def ruled_out(problem):
        is_ruled_out = bounding_system(problem).is_ruled_out
        return [set(problem.options.material[pipe, is_ruled_out[pipe]]) for pipe in range(2)]

    assert ruled_out(hillside(tmp_path)) == [set(), {"light"}]
    assert ruled_out(hillside(tmp_path, load_cases=[])) == [set(), set()]  # narrow pipes may lose the excess
    assert ruled_out(hillside(tmp_path, "[EMITTERS]\nB 1\n")) == [set(), set()]
    assert ruled_out(hillside(tmp_path, "[RESERVOIRS]\nQ 80\n[PIPES]\n3 B Q 9 200 140\n")) == [set(), set()]
    assert ruled_out(hillside(tmp_path, BOOSTER)) == [set(), set()]


def test_a_pipe_that_no_class_can_hold_is_named(tmp_path):
    problem = hillside(tmp_path, catalogue=CLASSES[:2])
    proof = quick_proof(problem, build_system(problem).tolerant())
    assert all(words in proof for words in ("pipe 2:", "node B", "at least 70.0 m", '"static"', "is 60.0 m")), proof
    problem = hillside(tmp_path)
    assert quick_proof(problem, build_system(problem).tolerant()) is None


def test_ratings_raise_the_bound_and_a_certificate_without_them_still_holds(tmp_path):
    system = bounding_system(hillside(tmp_path))
    certificates = []
    for own in (replace(system, is_ruled_out=system.is_ruled_out & False), system):
        prover = Prover(own, Run(evaluations=10), certificates.append)
        prover.start([0], 1e5, 1e6)
        prover.ascend(1.0, 0.0)
    assert [certificates[at].bound for at in (0, -1)] == pytest.approx([900 * 100, 900 * 146])
    assert checked_bound(system, certificates[0]) == pytest.approx(900 * 146)
