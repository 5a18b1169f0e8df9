"""Every accepted design is a test of the relaxations: its state in EPANET must be one that they allow.

`network/audit.py` tests the vertex LP, and `sizing/lagrangian/check/true_states.py` the Lagrangian.
"""

HEAD_MARGIN_M = 0.02  # the tests are for errors of modelling, so they leave an ample margin for EPANET's own


class ExcludedError(Exception):
    """A relaxation excludes a design that EPANET accepts, so its bounds are void. The message says where."""
