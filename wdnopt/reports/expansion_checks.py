"""Reads plans back, from .inp files and stored results, to start from them or to verify them."""

import numpy as np

from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.reports.checking import DesignSource, cost_faults, design_file, opened, with_faults, with_warnings
from wdnopt.reports.expansion_result import ExpansionResult
from wdnopt.verification.comparison import differences
from wdnopt.verification.inspection import Verification, inspect, inspect_plan


def _plan_in(problem: ExpansionProblem, network: Network) -> Plan:
    return np.isin(problem.candidate_ids, network.link_ids)


def expansion_start(problem: ExpansionProblem, source: DesignSource) -> Plan:
    held = opened(source, ExpansionResult, problem)
    if isinstance(held, InpFile):
        return _plan_in(problem, read_network(held))
    assert isinstance(held, ExpansionResult)
    return np.isin(problem.candidate_ids, held.added or [])


def verify_expansion(problem: ExpansionProblem, source: DesignSource) -> Verification:
    """The file must be the problem's network with some candidates, meet the risk limits, and pass in EPANET."""
    from wdnopt.reliability.risk import Risk

    held = opened(source, ExpansionResult, problem)
    network = read_network(design_file(held))
    plan, risk = _plan_in(problem, network), Risk(problem)
    expected, inspection = inspect_plan(problem, plan)
    faults = differences(network, expected) + cost_faults(held, problem.cost(plan))
    if isinstance(held, ExpansionResult) and held.added != problem.added(plan):
        faults.append("result.json and design.inp add different pipes")
    for node, bracket in enumerate(risk.brackets(plan)):
        if not risk.meets(plan, node):
            name, limit = problem.network.node_ids[problem.critical[node]], problem.max_probability[node]
            faults.append(
                f"node {name} is cut off with probability up to {bracket.high:.6g}, above its limit of {limit:g}"
            )
    if inspection.verification.passed and problem.limits and network.node_ids == expected.node_ids:
        inspection = inspect(network.file, network, problem.limits)
    else:
        network = expected
    return with_warnings(with_faults(inspection.verification, faults), problem, (network, inspection))
