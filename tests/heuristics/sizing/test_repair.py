"""The repair of designs that no single step improves."""

import numpy as np

import wdnopt
from wdnopt.heuristics.sizing import repair
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

# A short cut of four pipes runs beside a long main.
SHORT_CUT = """[JUNCTIONS]
A 0 0
B 0 0
C 0 0
Town 0 100
[RESERVOIRS]
R 60
[PIPES]
Main R Town 3000 300 130
P1 R A 50 100 130
P2 A B 50 100 130
P3 B C 50 100 130
P4 C Town 50 100 130
[OPTIONS]
Units LPS
"""


def test_a_stretch_that_runs_too_fast_grows_as_a_whole(tmp_path, monkeypatch):
    """Each of the first sizes up draws so much more water that the short cut runs faster than before."""
    monkeypatch.setattr(repair, "_RANDOM_MOVES", 0)
    (tmp_path / "n.inp").write_text(SHORT_CUT)
    prices = [(size, size) for size in (50, 80, 100, 150, 200, 250, 300)]
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", prices, min_pressure_m=20, max_velocity_m_s=1.8, keep=["Main"])
    run = Run(evaluations=200)
    mended = repair.repair(Search(problem, EpanetEvaluator(problem, run), run), np.zeros(4, dtype=np.int64), patience=0)
    assert mended is not None and inspect_design(problem, mended).verification.passed
