"""The diameters that the network's file holds, as designs of a sizing problem."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.problems.sizing import SAME_DIAMETER_M, Design, SizingProblem

LEAST_REAL_DIAMETER_M = 1e-3  # files mark a pipe that is yet to be sized with 0, or with a figure such as 0.0001
_TIE_M = 1e-12  # far less than any two bores differ by


class OwnPipes(NamedTuple):
    """A pipe beyond its catalogue takes the largest size, and a group of one size takes that of its largest pipe.

    An existing pipe is left as it is or, if it must be treated, takes its cheapest treatment.
    A pump that is to be chosen takes the row that is most like it.
    """

    rounded_up: Design
    nearest: Design
    are_varied: bool  # one diameter in every pipe is more likely a placeholder than a design


def absent_pipes(problem: SizingProblem) -> Bools:
    """By place in `problem.pipes`: the file gives it no diameter, or it is optional and closed."""
    is_unbuilt = problem.options.is_optional & ~problem.network.is_open[problem.pipes]
    return is_unbuilt | (problem.network.diameter_m[problem.pipes] < LEAST_REAL_DIAMETER_M)


def own_pipes(problem: SizingProblem) -> OwnPipes | None:
    """None where a pipe that must be built has no diameter. An optional pipe without one, or closed, is not built."""
    network = problem.network
    sizes_m = problem.diameter_m
    is_optional = problem.options.is_optional
    own_m = network.diameter_m[problem.pipes]
    is_absent = absent_pipes(problem)
    if (is_absent & ~is_optional).any():
        return None
    own_m = np.where(is_absent, 0.0, np.minimum(own_m, sizes_m.max(axis=1)))
    excess_m = np.where((sizes_m == 0) & ~is_absent[:, None], np.inf, sizes_m - own_m[:, None])
    # Of the materials of one bore, a pipe takes the one nearest its own roughness.
    own_roughness = network.roughness[problem.pipes, None]
    tie_m = _TIE_M * (np.abs(problem.roughness - own_roughness) / (problem.roughness + own_roughness).clip(1e-12))
    return OwnPipes(
        rounded_up=_closest(problem, np.where(excess_m >= -SAME_DIAMETER_M, excess_m + tie_m, np.inf)),
        nearest=_closest(problem, np.abs(excess_m) + tie_m),
        are_varied=len(np.unique(network.diameter_m[network.pipes])) > 1,
    )


def _closest(problem: SizingProblem, distance_m: Floats) -> Design:
    design = np.zeros(len(problem.option_count), dtype=np.int64)
    np.maximum.at(design, problem.decision_of, np.where(problem.options.is_sized, distance_m.argmin(axis=1), 0))
    network = problem.network
    own_pumps = [choice.nearest_to_own(network) for choice in problem.pumps]
    design[problem.pipe_decisions :] = own_pumps
    return np.maximum(design, problem.smallest)
