"""Checks a network file as a plan of an expansion problem."""

from dataclasses import replace

import numpy as np

from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.verification.checks.comparison import differences
from wdnopt.verification.inspection import Verification, inspect, inspect_plan, with_faults
from wdnopt.verification.warnings.design import design_warnings


def plan_in(problem: ExpansionProblem, network: Network) -> Plan:
    return np.isin(problem.candidate_ids, network.link_ids)


def verify_plan_file(problem: ExpansionProblem, file: InpFile) -> Verification:
    """The file must be the problem's network with some candidates, meet the risk limits, and pass in EPANET."""
    from wdnopt.reliability.risk import Risk

    network = read_network(file)
    plan = plan_in(problem, network)
    risk = Risk(problem)
    expected, inspection = inspect_plan(problem, plan)
    faults = differences(network, expected)
    for node, bracket in enumerate(risk.brackets(plan)):
        if not risk.meets(plan, node):
            name = problem.network.node_ids[problem.critical[node]]
            limit = problem.max_probability[node]
            faults.append(
                f"node {name} is cut off with probability up to {bracket.high:.6g}, above its limit of {limit:g}"
            )
    if inspection.verification.passed and problem.limits and network.node_ids == expected.node_ids:
        inspection = inspect(network.file, network, problem.limits, units=problem.study.units)
    else:
        network = expected
    warnings = design_warnings(problem, (network, inspection))
    return replace(with_faults(inspection.verification, faults), warnings=warnings, cost=problem.cost(plan))
