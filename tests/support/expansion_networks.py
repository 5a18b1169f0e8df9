"""Small expansion problems, and their risks and optima by brute force over all failure states and all plans."""

import itertools
import math
import tempfile
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
from networks import TWO_LOOP

import wdnopt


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


def two_loop_problem(critical, **keys):
    candidates = [
        {"id": "thin", "from": "1", "to": "3", "length_m": 1000, "cost": 1, "diameter_mm": 25},
        {"id": "wide", "from": "1", "to": "6", "length_m": 1000, "cost": 5, "diameter_mm": 400},
    ]
    keys = {"critical": critical, "failures": {"probability": 0.1}} | keys
    return wdnopt.expansion_problem(TWO_LOOP / "network.inp", candidates, **keys)


@cache
def small_case(seed, max_failures=None):
    """Brute force takes longer than the methods do, so the tests share its results."""
    with tempfile.TemporaryDirectory() as folder:
        return Small(Path(folder), seed, max_failures)


def parallel_problem(prices, failures, limit):
    """Candidates beside the two-loop network's only supply pipe, which fails half the time.

    Node 2 is cut off only if that pipe and all that are built fail, so its risk is a product.
    """
    candidates = [
        {"id": f"C{i}", "from": "1", "to": "2", "length_m": 100, "cost": price, "failure_probability": failure}
        for i, (price, failure) in enumerate(zip(prices, failures, strict=True))
    ]
    return wdnopt.expansion_problem(
        TWO_LOOP / "network.inp", candidates, critical={"2": limit}, failures={"probability": 0.5}
    )


def knapsack_case(seed, count):
    """A parallel problem in which dearer pipes are the more reliable, and its optimum over all plans."""
    rng = np.random.default_rng(seed)
    failures = rng.uniform(0.3, 0.9, count)
    prices = (-100 * np.log(failures) * rng.uniform(0.7, 1.3, count)).round(1)
    limit = 0.5 * float(failures.prod()) ** 0.4
    plans = np.array(list(itertools.product([0, 1], repeat=count)))
    optimum = (plans @ prices)[0.5 * (failures**plans).prod(axis=1) <= limit].min()
    return parallel_problem(prices.tolist(), failures.tolist(), limit), optimum
