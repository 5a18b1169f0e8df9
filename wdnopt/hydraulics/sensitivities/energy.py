"""What each option of each pipe would add to the cost of the pumps' energy, by one run's sensitivities.

A pump's power follows its flow, which follows the pipes and the tanks' levels. A tank that ends higher holds water that
the next run need not pump. Crediting that water keeps the estimate from hanging on where in its cycle the run ends.
"""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.epanet.recorder import Recorder, Recording
from wdnopt.hydraulics.pump_power import costs_of_a_kw, efficiencies, gains_m, kw_per_m4_s, step_shares
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.run_sensitivities import Sensitivities
from wdnopt.hydraulics.sensitivities.tangent_kernel import Meter
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_NUDGE = 1e-3  # of a pump's flow, for the slope of its power
_GREATEST_RESPONSE = 2.0  # times the energy's cost, to pushes of one in every pipe. Chaotic switching can give more


def energy_by_option(problem: SizingProblem, design: Design, run: Run) -> Floats | None:
    """By decision and option, with 0 at the design's own. None if EPANET's run of the design is unsound.

    The problem has no pumps to choose.
    """
    problem = replace(problem, load_cases=(), fires=())
    recorder = Recorder(problem, run)
    if (recording := recorder.record(design)) is None:
        return None
    model = ModelData(problem, build_system(problem), recorder)
    meter, cost, cost_per_m4 = _meter(problem, recording)
    found = Sensitivities(model, recording, *model.tightest(recording), meter)

    network = problem.network
    lowest_source_m = recording.head_m[-1, ~network.is_junction].min()
    value_per_m = cost_per_m4 * (recording.head_m[-1, model.tanks] - lowest_source_m) * model.tank_area_m2
    by_link = found.metered - value_per_m @ found.level[-1]
    by_link /= max(np.abs(by_link[problem.pipes]).sum() / (_GREATEST_RESPONSE * cost + 1e-9), 1.0)
    return np.asarray(model.members @ (by_link[:, None] * found.options(np.ones(len(by_link))).push))


def _meter(problem: SizingProblem, recording: Recording) -> tuple[Meter, float, float]:
    """Also the cost of the run's energy, and its mean for each m3 that is lifted by a metre within the run.

    Each pump is taken to have its full speed's slope.
    """
    network, times_s = problem.network, recording.time_s
    assert problem.energy is not None
    pumps = np.array(sorted(network.pumps), dtype=np.int64)
    flow_m3_s = recording.flow_m3_s[:, pumps].clip(0)
    gain_m = recording.head_m[:, network.end[pumps]] - recording.head_m[:, network.start[pumps]]
    cost, slope = np.zeros((2, *flow_m3_s.shape))
    for place, link in enumerate(pumps.tolist()):
        pump = network.pumps[link]
        price = kw_per_m4_s(network) * costs_of_a_kw(problem.energy, network, pump, times_s)
        flows = flow_m3_s[:, place].clip(1e-9) * np.array([[1.0], [1 + _NUDGE]])
        on_curve = gains_m(pump, flows, 1.0)
        costs = price * flows * np.abs(gain_m[:, place] + on_curve - on_curve[0]) / efficiencies(pump, flows, 1.0)
        is_running = flow_m3_s[:, place] > 0
        cost[:, place] = costs[0] * is_running
        slope[:, place] = (costs[1] - costs[0]) / (flows[1] - flows[0]) * is_running
    steps_s = step_shares(times_s) * times_s[-1]
    lifted_m4 = float(steps_s @ (flow_m3_s * np.abs(gain_m)).sum(axis=1))
    meter = Meter(pumps, slope, cost.sum(axis=1) / steps_s.clip(1))
    return meter, float(cost.sum()), float(cost.sum()) / lifted_m4 if lifted_m4 else 0.0
