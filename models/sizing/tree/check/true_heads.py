"""Tests the tree's statement on an accepted design: the first box must hold its options and EPANET's heads.

The tree and its checker share the equations and their first ranges, so neither can see a fault in those.
Nothing here needs a compiler or a solver.
"""

import contextlib

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system import System
from wdnopt.models.audit import ExcludedError, pin
from wdnopt.models.sizing.tree.check.plain_boxes import Equations, holds_nothing, root_box
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_ROUNDS = 10  # of interval arithmetic


def true_heads(problem: SizingProblem, system: System, design: Design) -> tuple[Floats, Bools]:
    """By period and node, the design's head, and whether that is unknown or may be rounding noise."""
    head = np.zeros_like(system.min_head_m)
    is_noisy = np.ones(head.shape, dtype=bool)
    cut_off = system.may_be_cut_off()
    with contextlib.suppress(UnsolvableError):  # then its heads are unknown, but its options can still be tested
        for state in EpanetEvaluator(problem, Run(), always_afresh=True).states(design):
            if (period := system.period_of.get(state.key)) is None:  # a fire that the equations leave out
                continue
            head[period] = state.pressure_m + problem.network.elevation_m
            is_noisy[period] = cut_off[period] | (not state.is_stable)
    return head, is_noisy


def audit_root_box(problem: SizingProblem, system: System, design: Design) -> None:
    """Raise ExcludedError unless some flows meet the laws and the balances at about the design's heads."""
    if (box := root_box(system)) is not None:
        pin(box.allowed[0], box.head[0], design, *true_heads(problem, system, design))
    equations = Equations(system, list(range(len(system.demand_m3_s))))
    if box is None or holds_nothing(box)[0] or any(equations.tighten(box)[0] for _ in range(_ROUNDS)):
        raise ExcludedError("by the tree's ranges of flows and heads")
