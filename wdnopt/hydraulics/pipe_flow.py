"""The flow of a pipe at a given head loss, in plain numpy: the driver states its equations without compiling."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import DARCY, KIND, POWER_LAW, SCALE
from wdnopt.hydraulics.plain_losses import losses

_MOST_ROUNDS, _TOLERANCE = 200, 1e-12


def pipe_flow_m3_s(laws: Floats, loss_m: Floats) -> Floats:
    """`laws` has one more axis than `loss_m`. The flow is infinite where the loss is, or the law is no pipe's.

    A pipe's loss grows as its flow to a power between 1 and 3. So a step that takes it as 2 halves the error at least.
    Only a very rough pipe on its way to turbulence is steeper, and a step that overshoots there is shortened.
    """
    flow = np.full(loss_m.shape, np.inf)
    is_known = np.isin(laws[..., KIND], (POWER_LAW, DARCY)) & np.isfinite(loss_m)
    own, wanted_m = laws[is_known], loss_m[is_known]
    found = np.sqrt(wanted_m / own[:, SCALE])
    left = np.arange(len(own))
    power = np.full(len(own), 2.0)
    last_error = np.full(len(own), np.inf)
    for _ in range(_MOST_ROUNDS):
        error = np.log(wanted_m[left] / losses(own[left], found[left], np.ones(len(left))))
        power[left[error / last_error[left] < -0.5]] *= 1.5
        found[left] = found[left] * np.exp(error / power[left])
        last_error[left] = error
        if not len(left := left[np.abs(error) > _TOLERANCE]):
            break
    flow[is_known] = found
    return flow
