"""Turns what an expansion driver holds into a result."""

import numpy as np

from wdnopt.drivers.expansion.driver import ExpansionDriver
from wdnopt.drivers.outcome import least_cost_fields, with_evidence
from wdnopt.results.expansion import ExpansionResult, RiskRow
from wdnopt.results.rows.network_tables import link_rows, node_rows
from wdnopt.verification.warnings.design import design_warnings


def _risk_rows(driver: ExpansionDriver) -> tuple[RiskRow, ...]:
    problem, risk, plan = driver.problem, driver.risk, driver.plan
    names = [*(problem.network.link_ids[link] for link in risk.links), *problem.candidate_ids]
    before = risk.brackets(np.zeros(len(problem.candidate_ids), dtype=bool))
    after = [(None, None)] * len(before) if plan is None else risk.brackets(plan)
    rows = []
    for node, (old, (low, high)) in enumerate(zip(before, after, strict=True)):
        falls = {} if plan is None or not driver.is_final else risk.contributors(plan, node)
        name = problem.network.node_ids[problem.critical[node]]
        limit = float(problem.max_probability[node])
        rows.append(RiskRow(name, limit, old.high, old.low, high, low, {names[edge]: falls[edge] for edge in falls}))
    return tuple(rows)


def expansion_result(driver: ExpansionDriver) -> ExpansionResult:
    problem = driver.problem
    rows = _risk_rows(driver)
    network, inspection = driver.inspected or (problem.network, None)
    plan = np.zeros(len(problem.candidate_ids), dtype=bool) if driver.plan is None else driver.plan
    added = [network.link_index[name] for name in problem.added(plan)]
    cost = np.zeros(len(network.link_ids))
    cost[added] = problem.candidate_cost[plan]
    fields = least_cost_fields(driver)
    if driver.lower_bound is not None:
        fields["uncertified_because"] = "the exact methods of expansion leave none"
    if driver.is_final:
        fields["warnings"] = design_warnings(problem, driver.inspected)
    result = ExpansionResult(
        **fields,
        verification=inspection.verification if inspection else None,
        nodes=node_rows(network, inspection),
        links=link_rows(
            network, inspection, dict.fromkeys(added, "added"), network.diameter_m, network.roughness, cost
        ),
        added=problem.added(plan) if inspection else None,
        critical={row.node: row.after for row in rows if row.after is not None} or None,
        max_failures=problem.max_failures,
        probability_left_out=driver.risk.left_out(plan),
        risks=rows,
        _files={"design.inp": network.file} if inspection else {},
    )
    if not (driver.inspected and driver.is_final):
        return result
    return with_evidence(result, driver.problem, driver.inspected, driver.before)
