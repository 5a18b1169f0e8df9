"""Reads designs for control back, from .inp files and stored results, to start from them or to verify them."""

from importlib.metadata import version

import numpy as np
from pydantic_core import to_jsonable_python

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.reports.checking import DesignSource, opened, with_faults, with_warnings
from wdnopt.reports.control_points import PointRow, decisions_of, inspect_control
from wdnopt.reports.control_result import ControlResult
from wdnopt.reports.result import finite
from wdnopt.runtime.run import Run
from wdnopt.verification.comparison import differences
from wdnopt.verification.inspection import Verification, refusal


def _decisions_in(problem: ControlProblem, network: Network) -> tuple[Build, Floats]:
    index, file = network.link_index, network.file
    valves: dict[str, list[float]] = {valve.id: [] for valve in problem.valves if valve.id in index}
    with Project(file.data, file.name, file.encoding) as project:
        for time in project.periods():
            for name in valves if time in problem.times_s else ():
                valves[name].append(
                    en.getlinkvalue(project.handle, index[name] + 1, en.SETTING) * network.pressure_unit_m
                )
    pipes = {
        pipe.id: 1000 * float(network.diameter_m[index[pipe.id]]) for pipe in problem.new_pipes if pipe.id in index
    }
    open_links = tuple(name for name, link in index.items() if network.is_open[link])
    return decisions_of(problem, PointRow(0.0, 0.0, None, pipes, valves, open_links), file.name)


def control_starts(problem: ControlProblem, source: DesignSource) -> list[Point]:
    """The points have no readings yet. Only those of this very problem's result have objective values: others NaN."""
    held = opened(source, ControlResult, problem)
    if isinstance(held, InpFile):
        return [Point(*_decisions_in(problem, read_network(held)), np.zeros(0), np.nan, np.nan, 0.0)]
    assert isinstance(held, ControlResult)
    is_own = _is_result_of(problem, held)
    return [
        Point(
            *decisions_of(problem, row, "the start"),
            readings=np.zeros(0),
            azp_m=row.azp_m if is_own else np.nan,
            resilience=row.resilience if is_own else np.nan,
            violation=0.0,
        )
        for row in held.points
    ]


def _is_result_of(problem: ControlProblem, result: ControlResult) -> bool:
    """Whether the network, the keys and the limits are the same, and the same releases verified it."""
    limits = {key: finite(getattr(problem.limits, key), 12) for key in ("min_pressure_m", "max_pressure_m")}
    definition = {"keys": problem.keys, "periods": len(problem.times_s)} | limits
    base = result._files.get("designs/base.inp")
    return (
        base is not None
        and base.data == problem.network.file.data
        and all(
            to_jsonable_python(result.definition.get(key)) == to_jsonable_python(definition[key]) for key in definition
        )
        and all(result.versions.get(package) == version(package) for package in ("wdnopt", "owa-epanet"))
    )


def _verify_file(problem: ControlProblem, file: InpFile, row: PointRow | None) -> Verification:
    network = read_network(file)
    try:
        build, settings = _decisions_in(problem, network)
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
    return with_warnings(with_faults(verification, faults), problem, inspected)


def verify_control(problem: ControlProblem, source: DesignSource) -> Verification:
    """Check one file, or every file of a result. The verdict is that on the first to fail, or else on the first."""
    held = opened(source, ControlResult, problem)
    if isinstance(held, InpFile):
        return _verify_file(problem, held, None)
    assert isinstance(held, ControlResult)
    verdicts = [
        _verify_file(problem, held._files[row.file], row)
        if row.file in held._files
        else refusal(f"{row.file} is missing")
        for row in held.points
        if row.file
    ]
    return min(verdicts, key=lambda verdict: verdict.passed, default=refusal("the result names no file"))
