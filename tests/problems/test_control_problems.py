"""Reading control problems."""

import pytest
from control_networks import TOML, tiny

import wdnopt


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('pipe = "1"', 'pipe = "11"', '"11" is not a pipe'),
        ('outlet = "A"', 'outlet = "B"', 'outlet "B" is not an end of pipe "1"'),
        ('outlet = "A"', 'outlet = "R"', '"R" is not a junction'),
        ('pipe = "1"', 'pipe = "4"', "is a boundary valve too"),
        ('[["3", "4"]]', '[["3", "2"]]', "not among its pipes"),
        ('[["3", "4"]]', '[["3", "3"]]', "contradicts itself"),
        ('id = "N"', 'id = "2"', "is taken"),
        ('id = "N"', 'id = "new pipe"', "cannot take the id"),
    ],
)
def test_bad_control_problems_get_a_clear_error(tmp_path, old, new, message):
    with pytest.raises(wdnopt.InputError, match=message):
        tiny(tmp_path, toml=TOML.replace(old, new))
