"""Sets two results or network files side by side."""

from collections.abc import Sequence
from dataclasses import replace

from wdnopt.drivers.outcome import study_fields, with_evidence
from wdnopt.drivers.questions.assessment import WITHOUT_A_SEARCH
from wdnopt.errors import InputError
from wdnopt.files.display_units import UNITS, DisplayUnits, like_file
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.problems.limits import Limits
from wdnopt.problems.problem import Problem
from wdnopt.problems.study import Study
from wdnopt.results.assessment import ASSESSED_FILE, AssessmentResult
from wdnopt.results.comparison import Comparison, Side
from wdnopt.results.result import Result
from wdnopt.results.rows.network_tables import link_rows, node_rows
from wdnopt.verification.inspection import inspect


def comparison(given: Sequence[tuple[str, Result | InpFile]]) -> Comparison:
    """`given` has A and then B, each with its name. The units are those of the last result, or else of B's file."""
    last = max(reversed([source for _, source in given]), key=lambda source: isinstance(source, Result))
    units = UNITS[last.units] if isinstance(last, Result) else like_file(read_network(last).units)
    a, b = (
        Side(name, replace(source, units=units.name), True) if isinstance(source, Result) else _run(name, source, units)
        for name, source in given
    )
    if not {link.id for link in a.result.links} & {link.id for link in b.result.links}:
        raise InputError(f"{a.name} and {b.name} have no link's id in common. Give two designs of one network.")
    return Comparison.of(a, b)


def _run(name: str, file: InpFile, units: DisplayUnits) -> Side:
    """EPANET's run of a file as it is. It has no limits, load cases or prices."""
    network = read_network(file)
    inspection = inspect(network.file, network, Limits.none(len(network.node_ids)), units=units)
    if faults := inspection.verification.faults:
        raise InputError(f"{name}: EPANET cannot run it. {faults[0]} To see where it fails, use wdnopt assess.")
    problem = Problem(network, study=Study(units=units))
    result = AssessmentResult(
        **WITHOUT_A_SEARCH | study_fields(problem),
        status="passes",
        verification=inspection.verification,
        cost=None,
        design={},
        nodes=node_rows(network, inspection),
        links=link_rows(network, inspection, {}, network.diameter_m, network.roughness, 0 * network.length_m),
        _files={ASSESSED_FILE: network.file},
    )
    return Side(name, with_evidence(result, problem, (network, inspection), None), False)
