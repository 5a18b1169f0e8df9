import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from wdnopt.drivers.sizing import search as sizing_search
from wdnopt.heuristics.sizing.registry import HEURISTICS, Heuristic
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run


def test_importing_the_registry_does_not_import_numba():
    code = "import sys, wdnopt.heuristics.sizing.registry; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("compiled", [True, False])
def test_the_task_runs_a_new_entry_with_its_own_parameters(two_loop, monkeypatch, compiled):
    @dataclass
    class Uniform:
        size: int

    def uniform(search, start, parameters):
        search.record(np.full(8, parameters.size))

    monkeypatch.setitem(HEURISTICS, "uniform", Heuristic(uniform, Uniform))
    run = Run(evaluations=10)
    sizing_search.search(run, two_loop, "uniform", None, Uniform(12), compiled)
    assert [message.solution.tolist() for message in run.sent if isinstance(message, Candidate)] == [[12] * 8]
