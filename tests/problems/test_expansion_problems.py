"""Reading expansion problems."""

import pytest
from expansion_networks import two_loop_problem

import wdnopt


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
