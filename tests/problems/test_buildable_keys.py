"""How the rules of building are read, and what is said when they contradict each other."""

import pytest

import wdnopt

# A dead end of four pipes. The last has a check valve.
NETWORK = """[JUNCTIONS]
A 10 1
B 10 1
C 10 1
D 10 1
[RESERVOIRS]
R 100
[PIPES]
1 R A 100 100 100
2 A B 100 100 100
3 B C 100 100 100
4 C D 100 100 100 0 CV
[TAGS]
LINK 1 CI
LINK 2 CI
LINK 3 CI
[OPTIONS]
Units LPS
"""
SMALL = [{"diameter_mm": 80, "cost_per_m": 10, "roughness": 130}]
LARGE = [{"diameter_mm": 150, "cost_per_m": 30, "roughness": 130}]


@pytest.fixture
def problem_with(tmp_path):
    (tmp_path / "n.inp").write_text(NETWORK)
    return lambda catalogue=None, **keys: wdnopt.sizing_problem(
        tmp_path / "n.inp", catalogue, min_pressure_m=20, **keys
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"catalogue": SMALL, "groups": [{"pipes": ["3"], "catalogue": LARGE}], "buildable": {"taper": True}},
            'taper: pipe "2" is at most 80 mm, yet "3" beyond it is at least 150 mm',
        ),
        (
            {"catalogue": SMALL, "groups": [{"pipes": ["1"], "catalogue": LARGE}], "buildable": {"max_sizes": 1}},
            "max_sizes: is 1, but the catalogues of 1, 2 have too few sizes in common",
        ),
        ({"existing": [{"pipes": "all", "must_treat": True}]}, "must_treat is set, but no treatment is offered"),
        (
            {"existing": [{"pipes": "all", "duplicate": SMALL, "must_treat": True}]},
            'pipe "4" must be treated, but a twin would bypass',
        ),
        (
            {"existing": [{"pipes": ["1"], "replace": LARGE}, {"pipes": ["1", "2"], "replace": SMALL}]},
            'pipe "1" is also under existing',
        ),
    ],
)
def test_rules_that_contradict_each_other_are_refused(problem_with, keys, words):
    with pytest.raises(wdnopt.InputError, match=words):
        problem_with(**keys)


def test_a_pipe_named_by_id_leaves_the_rule_of_its_tag(problem_with):
    by_tag = {"pipes": {"tag": "CI"}, "replace": LARGE, "must_treat": True}
    problem = problem_with(existing=[by_tag, {"pipes": ["2"], "replace": SMALL, "must_treat": True}], keep=["3", "4"])
    assert problem.cost(problem.smallest) == problem.cost(problem.largest) == 100 * 30 + 100 * 10


def test_the_network_as_it_stands_is_no_design_where_a_pipe_must_be_treated(problem_with, tmp_path):
    problem = problem_with(existing=[{"pipes": "all", "replace": LARGE, "must_treat": True}])
    verification = wdnopt.verify(problem, tmp_path / "n.inp")
    assert not verification.passed and 'pipe "1" must be treated' in str(verification)
    result = wdnopt.size(problem, time_limit=60, workers=1)
    assert (result.status, result.cost) == ("optimal", 400 * 30)
    assert "Own pipes" not in result.summary()


def test_rules_that_can_have_no_effect_get_a_warning(problem_with):
    rated = [SMALL[0] | {"rating_bar": 10}]
    warnings = " ".join(problem_with(rated, size=["1"], buildable={"taper": True, "cost_per_site": 5}).warnings)
    assert all(words in warnings for words in ("taper has no effect", "cost_per_site has no effect", "static case"))


def test_a_bare_file_is_taken_to_have_the_cheapest_class_that_holds(problem_with, tmp_path):
    """Both classes have the file's bore. The pressure is about 90 m, which is too much for the cheaper."""
    rows = [{"diameter_mm": 100, "cost_per_m": price, "rating_bar": bar} for price, bar in ((10, 6), (15, 10))]
    assert wdnopt.verify(problem_with(rows), tmp_path / "n.inp").passed
    assert not wdnopt.verify(problem_with(rows[:1]), tmp_path / "n.inp").passed
