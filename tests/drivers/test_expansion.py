"""Risks and plans against brute force over all failure states and all subsets."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from networks import EXAMPLES, TWO_LOOP

import wdnopt
from wdnopt.heuristics.expansion.alns import alns
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.models.expansion.cutting import CuttingPlanes
from wdnopt.models.expansion.enumeration import enumerate_plans
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.reliability.risk import Risk
from wdnopt.runtime.messages import Bound
from wdnopt.runtime.run import Run

EXAMPLE = EXAMPLES / "expansion" / "problem.toml"


class Small:
    """A random network with loops, parallel pipes, two sources, closed pipes and check valves."""

    def __init__(self, folder, seed, max_failures):
        rng = np.random.default_rng(seed)
        nodes = [f"J{i}" for i in range(6)]
        ends = [("R0", "J0"), *((nodes[rng.integers(i)], nodes[i]) for i in range(1, 6)), (rng.choice(nodes), "R1")]
        ends += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(2)]
        status = ["Open"] * 4 + rng.choice(["Open", "Open", "CV", "Closed"], 5).tolist()
        lines = ["[JUNCTIONS]", *(f"{node} 0 1" for node in nodes), "[RESERVOIRS]", "R0 50", "R1 50", "[PIPES]"]
        lines += [f"P{i} {u} {v} 100 200 130 0 {status[i]}" for i, (u, v) in enumerate(ends)]
        (folder / "n.inp").write_text("\n".join(lines))
        pipes = {f"P{i}": float(rng.choice([0, 1, *rng.uniform(0, 0.3, 18)])) for i in range(len(ends))}
        self.edges = [(*ends[i], pipes[f"P{i}"], status[i] == "CV") for i in range(len(ends)) if status[i] != "Closed"]
        self.new = [(*rng.choice([*nodes, "R0"], 2, replace=False), rng.uniform(0, 0.3), False) for _ in range(5)]
        self.cost, self.critical, self.max_failures = rng.uniform(1, 9, 5).round(1), ["J3", "J5"], max_failures
        self.risks = {plan: self._brute_force(plan) for plan in itertools.product([False, True], repeat=5)}
        self.limits = [min(self.risks[tuple(rng.random(5) < 0.6)][i] * rng.uniform(0.9, 1.2), 1.0) for i in range(2)]
        candidates = [
            {"id": f"C{i}", "from": u, "to": v, "length_m": 100, "cost": self.cost[i], "failure_probability": p}
            for i, (u, v, p, _) in enumerate(self.new)
        ]
        failures = {"probability": 0.1, "pipes": pipes, "max_failures": max_failures}
        critical = dict(zip(self.critical, self.limits, strict=True))
        self.problem = wdnopt.expansion_problem(folder / "n.inp", candidates, critical=critical, failures=failures)

    def _brute_force(self, plan):
        edges = self.edges + list(itertools.compress(self.new, plan))
        up = (np.arange(2 ** len(edges))[:, None] >> np.arange(len(edges)) & 1).astype(bool)
        failure = np.array([edge[2] for edge in edges])
        chance = np.where(up, 1 - failure, failure).prod(axis=1) * ((~up).sum(axis=1) <= (self.max_failures or 99))
        fed = {node: np.full(len(up), node[0] == "R") for node in ["R0", "R1", *(f"J{i}" for i in range(6))]}
        for _ in range(6):
            for i, (u, v, _, one_way) in enumerate(edges):
                fed[v] |= fed[u] & up[:, i]
                fed[u] |= fed[v] & up[:, i] & (not one_way)
        return [float(chance[~fed[node]].sum()) for node in self.critical]

    def optimum(self):
        allowed = np.array(self.limits) * (1 + 1e-12)
        return min((self.cost @ plan for plan, risk in self.risks.items() if (risk <= allowed).all()), default=math.inf)


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(16))
def test_risks_and_optima_match_brute_force(tmp_path, seed, max_failures):
    small = Small(tmp_path, seed, max_failures)
    risk = Risk(small.problem)
    for plan, expected in small.risks.items():
        assert np.array(risk.brackets(np.array(plan))) == pytest.approx(np.c_[expected, expected], rel=1e-9, abs=1e-14)
    for exact in (enumerate_plans, lambda checker: CuttingPlanes(checker).solve()):
        exact(checker := PlanChecker(small.problem, Run()))
        bounds = [message.value for message in checker.run.sent if isinstance(message, Bound)]
        assert checker.best_cost == pytest.approx(small.optimum()) == max(bounds)
    alns(checker := PlanChecker(small.problem, Run()), AlnsParameters(iterations=30))
    assert checker.best_cost == pytest.approx(small.optimum())


def grid_problem(folder, side, probability, limit):
    grid = nx.grid_2d_graph(side, side)
    lines = [
        "[JUNCTIONS]",
        *(f"{x}_{y} 0 0.01" for x, y in grid),
        "[RESERVOIRS]",
        "R 50",
        "[PIPES]",
        "P R 0_0 9 300 130",
    ]
    lines += [f"P{i} {u[0]}_{u[1]} {v[0]}_{v[1]} 100 200 130" for i, (u, v) in enumerate(grid.edges)]
    (folder / "n.inp").write_text("\n".join(lines))
    candidates = [{"id": "C", "from": "R", "to": "0_0", "length_m": 9, "cost": 1}]
    critical = {f"{side - 1}_{side - 1}": limit}
    return wdnopt.expansion_problem(
        folder / "n.inp", candidates, critical=critical, failures={"probability": probability}
    )


def test_brackets_hold_the_exact_risk_however_little_work_is_done(tmp_path):
    risk, plan = Risk(grid_problem(tmp_path, 6, 0.2, 0.1)), np.zeros(1, dtype=bool)
    low, exact = risk.brackets(plan)[0]
    assert low == pytest.approx(exact, rel=1e-8)
    for negligible, work in ((1e-3, 10**9), (0.0, 500)):
        low, high = risk._run(plan, 0, risk._everywhere, negligible, 0.0, work)
        assert low < exact < high
    joined, deleted = (risk._run(plan, 0, risk._corridor(0, 15, join), 0.0, 0.0, 10**9) for join in (True, False))
    assert joined.high < exact < deleted.low


def test_dense_network_gets_useful_brackets(tmp_path):
    # The supply pipe, and the two pipes at each corner, are nearly all of the risk.
    low, high = Risk(grid_problem(tmp_path, 30, 0.01, 0.02)).brackets(np.zeros(1, dtype=bool))[0]
    assert 0.0101 < low <= 0.01021 and low <= high < 0.013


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


def two_loop_problem(critical, **keys):
    candidates = [
        {"id": "thin", "from": "1", "to": "3", "length_m": 1000, "cost": 1, "diameter_mm": 25},
        {"id": "wide", "from": "1", "to": "6", "length_m": 1000, "cost": 5, "diameter_mm": 400},
    ]
    keys = {"critical": critical, "failures": {"probability": 0.1}} | keys
    return wdnopt.expansion_problem(TWO_LOOP / "network.inp", candidates, **keys)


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


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"critical": {"22": 0.1}}, '"22" is not a junction'),
        ({"critical": {"2": 1.5}}, "critical.2 is 1.5"),
        ({"failures": {"probability": -0.1}}, "failures.probability"),
        ({"failures": {}}, "either breaks_per_km or probability"),
        ({"failures": {"probability": 0.1, "pipes": {"99": 0.1}}}, '"99" is not a link'),
    ],
)
def test_bad_expansion_problems_get_a_clear_error(keys, message):
    with pytest.raises(wdnopt.InputError, match=message):
        two_loop_problem(**({"critical": {"2": 0.1}} | keys))


def test_candidates_for_a_users_network_cross_nothing(tmp_path):
    path = wdnopt.generate(tmp_path, problem="expansion", network=TWO_LOOP / "network.inp", critical=1)
    problem = wdnopt.load_problem(path)
    assert problem.length_m == pytest.approx([1414.2, 1414.2])  # one diagonal in each square
    assert wdnopt.expand(problem, method="enumerate").status == "optimal"
