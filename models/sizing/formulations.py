"""The Pyomo formulations of sizing."""

from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.network.formulations import Formulation, formulate_system
from wdnopt.problems.sizing import SizingProblem


def formulate(problem: SizingProblem, name: str) -> Formulation:
    return formulate_system(merge_parallel(build_system(problem)), name, problem.network.name)
