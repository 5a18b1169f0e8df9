"""Checks a network file as a design of a control problem."""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.operation import ControlSimulator
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.comparison import differences
from wdnopt.verification.checks.control_points import PointRow, decisions_of, inspect_control
from wdnopt.verification.inspection import Verification, refusal, with_faults
from wdnopt.verification.warnings.control import control_warnings


def decisions_in(problem: ControlProblem, network: Network) -> tuple[Build, Floats]:
    index = network.link_index
    valves: dict[str, list[float]] = {valve.id: [] for valve in problem.valves if valve.id in index}
    with Project(network.file) as project:
        for time in project.periods():
            for name in valves if time in problem.times_s else ():
                setting = en.getlinkvalue(project.handle, index[name] + 1, en.SETTING)
                valves[name].append(setting * network.pressure_unit_m)
    pipes = {
        pipe.id: 1000 * float(network.diameter_m[index[pipe.id]]) for pipe in problem.new_pipes if pipe.id in index
    }
    open_links = tuple(name for name, link in index.items() if network.is_open[link])
    return decisions_of(problem, PointRow(0.0, 0.0, None, pipes, valves, open_links), network.name)


def verify_point_file(problem: ControlProblem, file: InpFile, row: PointRow | None) -> Verification:
    network = read_network(file)
    try:
        build, settings = decisions_in(problem, network)
    except InputError as error:
        return refusal(str(error))
    if faults := differences(network, read_network(problem.design_file(build, settings))):
        return refusal(*faults)
    if not problem.obeys_rules(build):
        faults.append("more boundary valves are open than at_most_one_open allows")
    if not ControlSimulator(problem, Run()).connects_all(build):
        faults.append("some consumers have no way to a source")
    inspected = inspect_control(problem, file)
    verification = inspected[1].verification
    found = [verification.objectives.get(key, np.nan) for key in ("azp_m", "resilience")]
    if row and not np.allclose(found, [row.azp_m, row.resilience], rtol=0, atol=1e-3):
        faults.append(f"result.json states other objective values than {row.file} has")
    return replace(with_faults(verification, faults), warnings=control_warnings(problem, inspected))
