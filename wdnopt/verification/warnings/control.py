"""The warnings of design-for-control, whose valves may also shut a source off."""

from collections.abc import Mapping

import numpy as np

from wdnopt.files.network_reader import unreachable
from wdnopt.problems.control import ControlProblem
from wdnopt.verification.inspection import Inspected
from wdnopt.verification.warnings.cautions import Cautions, cautions
from wdnopt.verification.warnings.design import stated_warnings, warnings_by_point

_IDLE_VELOCITY_M_S = 1e-3


def control_warnings(problem: ControlProblem, inspected: Inspected) -> tuple[str, ...]:
    return (*stated_warnings(problem), *_cautions(problem, inspected).values())


def front_warnings(problem: ControlProblem, designs: Mapping[int, Inspected]) -> tuple[str, ...]:
    return warnings_by_point(problem, {point: _cautions(problem, inspected) for point, inspected in designs.items()})


def _cautions(problem: ControlProblem, inspected: Inspected) -> Cautions:
    network, inspection = inspected
    found = cautions(network.file, network, inspection, problem, before_s=problem._end_s)
    return found | _sources_shut_off(problem, inspected)


def _sources_shut_off(problem: ControlProblem, inspected: Inspected) -> Cautions:
    """Reservoirs whose pipes never flow, and lead by idle pipes to one of the design's pressure valves."""
    network, inspection = inspected
    is_idle = network.is_pipe & (inspection.greatest_velocity_m_s < _IDLE_VELOCITY_M_S)
    is_unused = ~network.is_junction & ~network.is_tank
    is_unused[network.start[~is_idle]] = is_unused[network.end[~is_idle]] = False
    still = is_idle & network.is_open
    found = {}
    for valve in (valve for valve in problem.valves if valve.id in network.link_index):
        is_inlet = np.arange(len(is_unused)) == network.node_index[valve.inlet_id]
        is_behind = is_unused.copy()
        is_behind[unreachable(~is_inlet, network.start[still], network.end[still])] = False
        for name in (network.node_ids[node] for node in np.flatnonzero(is_behind)):
            found[f"{name} shut off"] = (
                f"The settings of valve {valve.id} shut reservoir {name} off: it supplies nothing in any period. "
                "Check that the other sources can yield all the water, and that its main may stand still."
            )
    return found
