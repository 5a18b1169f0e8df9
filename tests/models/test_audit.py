"""The audit passes a true state, and refuses one that differs in anything that the Lagrangian relies on."""

from dataclasses import replace

import pytest
from narrow_studies import audit_every_period

import wdnopt
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system

NETWORK = (
    "[JUNCTIONS] | A 0 5 | B 0 4 | C 0 3 | N 0 -2 | F 0 0 | [RESERVOIRS] | R 10 | [TANKS] | T 30 3 0 6 20 0 | "
    "[PIPES] | P A B 900 100 120 | Q N B 100 100 120 | S F T 100 100 120 | [PUMPS] | U R A HEAD c | "
    "[VALVES] | V B C 100 PRV 20 | W B F 100 FCV 2 | [CURVES] | c 15 40 | [TIMES] | Duration 1 | [OPTIONS] | Units LPS"
)
# Each is a table of the system, the link or node, the rest of the index, the factor, and the place that is blamed.
ERRORS = {
    "a pipe loses less": ("laws", "P", (..., SCALE), 1.2, "link P"),
    "a pipe loses more": ("laws", "P", (..., SCALE), 0.8, "link P"),
    "a pump lifts more": ("laws", "U", (..., OFFSET), 0.9, "link U"),
    "a pump lifts less": ("laws", "U", (..., OFFSET), 1.1, "link U"),
    "a valve's outlet is higher": ("outlet_head_m", "V", (), 0.9, "link V|node C"),
    "a valve passes more": ("flow_m3_s", "W", (), 0.9, "link W"),
    "a junction draws more": ("demand_m3_s", "B", (), 0.9, "node B"),
    "a junction draws less": ("demand_m3_s", "B", (), 1.1, "node B"),
    "an inflow is greater": ("demand_m3_s", "N", (), 0.9, "node N"),
    "a tank is lower": ("min_head_m", "T", (), 1.15, "node T"),
}


@pytest.mark.parametrize("error", ERRORS)
def test_the_audit_finds_each_error_of_the_equations(tmp_path, error):
    (path := tmp_path / "network.inp").write_text(NETWORK.replace(" | ", "\n"))
    problem = wdnopt.sizing_problem(path, [(100, 1)], min_pressure_m=10)
    network, system = problem.network, bounding_system(problem)
    audit_every_period(problem, problem.largest)
    name, item, rest, factor, place = ERRORS[error]
    table = getattr(system.regulation if name in system.regulation._fields else system, name).copy()
    table[(network.link_index[item], *rest) if "link" in place else (..., network.node_ids.index(item))] *= factor
    changed = {"regulation": system.regulation._replace(**{name: table})} if table.ndim == 1 else {name: table}
    with pytest.raises(ExcludedError, match=place):
        audit_every_period(problem, problem.largest, replace(system, **changed))
