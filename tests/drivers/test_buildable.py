"""Each rule of building, and all of them together, against an enumeration that uses only the EPANET toolkit."""

import pytest
from buildable_networks import RULES, Scheme

import wdnopt
from wdnopt.drivers.sizing.search import search
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

# With these seeds, the rule changes the optimum.
BINDING = [
    (("ratings",), 1),
    (("taper",), 2),
    (("max_sizes",), 6),
    (("one_size_between_branches",), 0),
    (("cost_per_site",), 0),
    (("must_treat",), 1),
    (("same_size",), 2),
    (RULES, 3),
]


@pytest.mark.parametrize(("rules", "seed"), BINDING, ids=lambda value: str(value)[:30])
def test_the_optimum_of_enumeration_is_found_and_proven(tmp_path, rules, seed):
    scheme = Scheme(tmp_path, seed, rules)
    result = wdnopt.size(scheme.problem, time_limit=120, out=tmp_path / "out")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(scheme.optimum)
    assert result.lower_bound <= scheme.optimum * (1 + 1e-9)
    assert wdnopt.verify(scheme.problem, wdnopt.load_result(tmp_path / "out")).passed


@pytest.fixture(scope="module")
def under_all_rules(tmp_path_factory):
    return Scheme(tmp_path_factory.mktemp("scheme"), 3, RULES)


@pytest.mark.parametrize("method", HEURISTICS)
def test_every_heuristic_offers_only_designs_that_keep_the_rules(under_all_rules, method):
    problem, kind = under_all_rules.problem, HEURISTICS[method].parameters
    run = Run(evaluations=200_000 if method == "search" else 5000, seed=1)
    search(run, problem, method, None, kind and kind(), True)
    designs = [message.solution for message in run.sent if isinstance(message, Candidate)]
    assert all(inspect_design(problem, design).verification.passed for design in designs)
    assert problem.cost(designs[-1]) == pytest.approx(under_all_rules.optimum, rel=0.05)


def test_a_front_keeps_the_rules_and_begins_at_the_optimum(under_all_rules):
    front = wdnopt.front(under_all_rules.problem, method="search", workers=1, max_evaluations=100_000, time_limit=120)
    assert front.points[0].cost == pytest.approx(under_all_rules.optimum, rel=0.05)
    assert len(front.points) > 3
    assert wdnopt.verify(under_all_rules.problem, front).passed
