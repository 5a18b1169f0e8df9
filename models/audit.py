"""Every accepted design is a test of the relaxations: its state in EPANET must be one that they allow.

`network/audit.py` tests the vertex LP, `sizing/tree/check/true_heads.py` the ranges of the tree's checker, and
`sizing/lagrangian/check/true_states.py` the Lagrangian.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints

HEAD_MARGIN_M = 0.02  # the tests are for errors of modelling, so they leave an ample margin for EPANET's own


class ExcludedError(Exception):
    """A relaxation excludes a design that EPANET accepts, so its bounds are void. The message says where."""


def pin(allowed: Bools, head_range: Floats, design: Ints, head_m: Floats, is_noisy: Bools) -> None:
    """Narrow options and ranges, in place, to this design and about these heads, which are by period and node.

    A head that is NaN, or that `is_noisy` because its zone may be cut off, keeps its whole range.
    """
    allowed[:-1] &= np.arange(allowed.shape[1]) == design[:, None]
    margin = np.where(is_noisy, np.inf, HEAD_MARGIN_M)
    head_range[..., 0] = np.fmax(head_range[..., 0], head_m - margin)
    head_range[..., 1] = np.fmin(head_range[..., 1], head_m + margin)
