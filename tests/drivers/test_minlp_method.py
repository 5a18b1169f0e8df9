"""The `minlp` method. A search and our own bound run beside it, so these tests look for the solver's own work."""

import pytest
from networks import Oracle, random_case

import wdnopt
from wdnopt.drivers.sizing.minlp import solve_minlp
from wdnopt.runtime.messages import Candidate, Statistics
from wdnopt.runtime.run import Run

pytest.importorskip("pyscipopt")


@pytest.fixture
def case(tmp_path):
    case = random_case(tmp_path, 4, sized=4)
    case.keys |= {"min_pressure_m": 25.0, "max_velocity_m_s": 9.0, "max_pressure_m": 200.0}
    return case


@pytest.mark.parametrize("model", ["minlp", "minlp-quadratic"])
def test_solver_alone_finds_and_proves_the_enumerated_optimum(case, model):
    problem, optimum = case.problem(), Oracle(case).optimum(0)
    assert problem.least_cost < optimum < problem.cost(problem.largest)
    solve_minlp(run := Run(120), problem, None, model, "scip")
    sent = {type(message): message for message in run.sent}
    assert problem.cost(sent[Candidate].solution) == pytest.approx(optimum)
    assert sent[Statistics].values["uncertified_solver_bound"] == pytest.approx(optimum, rel=1e-4)


def test_result_keeps_the_solvers_own_bound(case):
    result, optimum = (
        wdnopt.size(case.problem(), method="minlp", workers=1, max_evaluations=200),
        Oracle(case).optimum(0),
    )
    assert result.cost == pytest.approx(optimum)
    assert result.statistics["uncertified_solver_bound"] == pytest.approx(optimum, rel=1e-4)
