"""The sensitivity update is exact for a bridge, and close for a pipe in a loop."""

import numpy as np
import pytest

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.neighbourhood import Neighbourhood, _Steps
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("pipe", range(8))
def test_a_step_down_lowers_the_heads_as_much_as_in_epanet(two_loop, pipe):
    """Pipe 0 is a bridge, and the others lie in loops."""
    design, evaluator, system = np.full(8, 5), EpanetEvaluator(two_loop, Run()), build_system(two_loop)
    before, after = (next(iter(evaluator.states(sizes))) for sizes in (design, design - np.eye(8, dtype=int)[pipe]))
    steps = _Steps(np.array([pipe]), np.array([4]))
    _, effect = Neighbourhood(two_loop, system, Run())._rows(before, design, steps)
    rise = (after.pressure_m - before.pressure_m)[~system.is_source]
    assert effect[:, 0] == pytest.approx(rise, abs=(0.15 if pipe else 1e-4) * np.abs(rise).max())
