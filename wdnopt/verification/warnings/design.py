"""The warnings of a result or a verification: those of the problem as stated, then those of its design."""

from collections.abc import Mapping

from wdnopt.errors import named
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import SizingProblem
from wdnopt.verification.inspection import Inspected, Inspection
from wdnopt.verification.warnings.cautions import Cautions, cautions, cautions_without_design


def stated_warnings(problem: Problem) -> tuple[str, ...]:
    """Those from reading the input. They need no run of EPANET, so checkpoints have them too."""
    return tuple(dict.fromkeys((*problem.network.warnings, *problem.warnings)))


def design_warnings(problem: Problem, inspected: Inspected | None) -> tuple[str, ...]:
    """All the warnings for one design, or for none, of a problem that has no more than limits on its periods."""
    if inspected is None:
        return (*stated_warnings(problem), *cautions_without_design(problem.network).values())
    network, inspection = inspected
    return (*stated_warnings(problem), *cautions(network.file, network, inspection, problem).values())


def sizing_warnings(problem: SizingProblem, inspection: Inspection, file: InpFile) -> tuple[str, ...]:
    return (*stated_warnings(problem), *sizing_cautions(problem, inspection, file).values())


def sizing_cautions(problem: SizingProblem, inspection: Inspection, file: InpFile) -> Cautions:
    """`file` holds the design, and is the one that was inspected."""
    return cautions(file, read_network(file), inspection, problem, problem.cases, tanks=problem.tanks)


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
            likewise = f" Likewise {named('point', list(map(str, others)))}." if others else ""
            sentences.append(f"Point {first}: {by_point[first]}{likewise}")
    return (*stated_warnings(problem), *sentences)
