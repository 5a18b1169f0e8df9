"""The warnings of a result or a verification: those of the problem as stated, then those of its design."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network, unreachable
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.inspection import Inspected, Inspection, Verification
from wdnopt.verification.warnings.cautions import Cautions, cautions, cautions_without_design

_IDLE_VELOCITY_M_S = 1e-3


def stated_warnings(problem: Problem) -> tuple[str, ...]:
    """Those from reading the input. They need no run of EPANET, so checkpoints have them too."""
    return tuple(dict.fromkeys((*problem.network.warnings, *problem.warnings)))


def design_warnings(problem: Problem, inspected: Inspected | None) -> tuple[str, ...]:
    """All the warnings for one design, or for none."""
    found = _cautions(problem, inspected) if inspected else cautions_without_design(problem.network)
    return (*stated_warnings(problem), *found.values())


def sizing_warnings(problem: SizingProblem, design: Design, inspection: Inspection, file: InpFile) -> tuple[str, ...]:
    return (*stated_warnings(problem), *sizing_cautions(problem, design, inspection, file).values())


def sizing_cautions(problem: SizingProblem, design: Design, inspection: Inspection, file: InpFile) -> Cautions:
    """`file` holds the design, and has the problem's nodes in their order."""
    network = read_network(file)
    limits = problem.limits_under(design, network)
    return cautions(file, network, inspection, problem, limits, problem.cases, tanks=problem.tanks)


def front_warnings(problem: ControlProblem, designs: Mapping[int, Inspected]) -> tuple[str, ...]:
    return warnings_by_point(problem, {point: _cautions(problem, inspected) for point, inspected in designs.items()})


def warnings_by_point(problem: Problem, designs: Mapping[int, Cautions]) -> tuple[str, ...]:
    """One sentence for each subject, with the figures of the first point that it concerns. `designs` is by point."""
    if not designs:
        return design_warnings(problem, None)
    by_subject: dict[str, dict[int, str]] = {}
    for point, found in designs.items():
        for subject, sentence in found.items():
            by_subject.setdefault(subject, {})[point] = sentence
    sentences = []
    for by_point in by_subject.values():
        first, *others = by_point
        if len(by_point) == len(designs) and len(set(by_point.values())) == 1:
            sentences.append(by_point[first])
        else:
            likewise = f" Likewise point{'s' * (len(others) > 1)} {listing(list(map(str, others)))}." if others else ""
            sentences.append(f"Point {first}: {by_point[first]}{likewise}")
    return (*stated_warnings(problem), *sentences)


def _cautions(problem: Problem, inspected: Inspected) -> Cautions:
    network, inspection = inspected
    design = (network.file, network, inspection, problem)
    if isinstance(problem, ControlProblem):
        found = cautions(*design, inspection.limits, before_s=max(network.duration_s, 1))
        return found | _sources_shut_off(problem, inspected)
    return cautions(*design, problem.limits)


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


def with_warnings(verification: Verification, problem: Problem, inspected: Inspected) -> Verification:
    return replace(verification, warnings=design_warnings(problem, inspected))
