"""Whole runs of reliability expansion."""

import pytest
from expansion_networks import two_loop_problem
from networks import EXAMPLES

import wdnopt

EXAMPLE = EXAMPLES / "expansion" / "problem.toml"


def test_expand_writes_a_proven_plan_that_verifies(command, tmp_path):
    done = command("expand", EXAMPLE, "--out", "out")
    result = wdnopt.load_result(tmp_path / "out")
    assert done.returncode == 0 and result.status == "optimal" and result.added
    assert all(row.after <= row.limit < row.before and row.contributors for row in result.risks)
    old, new = (
        (folder / name).read_text().splitlines()
        for folder, name in ((EXAMPLE.parent, "network.inp"), (tmp_path, "out/design.inp"))
    )
    assert [line for line in new if line.split()[:1] not in [[name] for name in result.added]] == old
    assert command("verify", EXAMPLE, "out").returncode == 0
    rejected = command("verify", EXAMPLE, EXAMPLE.with_name("network.inp"))
    assert rejected.returncode == 1 and "above its limit" in rejected.stdout
    for method in ("enumerate", "alns"):
        other = wdnopt.expand(EXAMPLE, method=method, parameters={"patience": 2})
        assert other.cost == pytest.approx(result.cost) and len(other.statistics["operators"]) == 30


@pytest.mark.parametrize("method", ["hybrid", "enumerate"])
def test_plan_that_breaks_the_limits_is_not_returned(method):
    assert wdnopt.expand(two_loop_problem({"2": 0.05}), method=method).added == ("thin",)
    result = wdnopt.expand(two_loop_problem({"2": 0.05}, limits={"min_pressure_m": 36}), method=method)
    assert (result.added, result.status) == (("wide",), "optimal")


def test_unreachable_limit_is_infeasible_with_the_best_that_the_node_can_reach():
    result = wdnopt.expand(two_loop_problem({"2": 1e-5}))
    assert result.status == "infeasible" and "node 2 is cut off with probability 0.00" in result.summary()


def test_truncated_model_states_what_it_leaves_out():
    result = wdnopt.expand(two_loop_problem({"2": 0.5}, failures={"probability": 0.1, "max_failures": 1}))
    assert result.critical == pytest.approx({"2": 0.1 * 0.9**7})
    assert result.probability_left_out == pytest.approx(1 - 0.9**8 - 8 * 0.1 * 0.9**7)
