"""EPANET's verdict on a file: the last word on every design."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project, UnsolvableError, engine_version
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.simulation import Simulation
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.problems.limits import ACCEPTED_SHORTFALL, Limits
from wdnopt.problems.sizing import Design, LoadCase, SizingProblem

_LIMITS = {
    "min_pressure": ("minimum pressure", "m", "node"),
    "max_pressure": ("maximum pressure", "m", "node"),
    "max_velocity": ("maximum velocity", "m/s", "pipe"),
}


@dataclass(frozen=True)
class Margin:
    """The least room that one kind of limit has, in m or m/s, and where. Negative means broken."""

    limit: str
    margin: float
    id: str
    time_s: int
    load_case: str | None = None

    def __str__(self) -> str:
        name, unit, element = _LIMITS[self.limit]
        case = f' in load case "{self.load_case}"' if self.load_case else ""
        verdict = "broken" if self.margin < -ACCEPTED_SHORTFALL else "met"
        return (
            f"{name} {verdict} by {abs(self.margin):.3f} {unit} at {element} {self.id}, {clock_time(self.time_s)}{case}"
        )


@dataclass(frozen=True)
class Verification:
    """`faults` lists what is wrong besides the margins."""

    engine: str
    version: str
    passed: bool
    periods: int
    margins: tuple[Margin, ...]
    faults: tuple[str, ...] = ()
    objectives: dict[str, float] = field(default_factory=dict)  # of design-for-control
    warnings: tuple[str, ...] = ()  # what an engineer should know, although no limit forbids it

    def __str__(self) -> str:
        verdict = "accepts" if self.passed else "rejects"
        periods = f" ({self.periods} period{'s' * (self.periods != 1)})" if self.periods else ""
        lines = [f"{self.engine} {self.version} {verdict} the design{periods}."]
        values = (f"{name} = {value:.4f}" for name, value in self.objectives.items())
        verdict = "\n  ".join([*lines, *self.faults, *map(str, self.margins), *values])
        return "\n".join([verdict, *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False)
class Inspection:
    """A verification, with the extremes over all periods at each node and link."""

    verification: Verification
    least_pressure_m: Floats
    greatest_pressure_m: Floats
    least_margin_m: Floats
    greatest_velocity_m_s: Floats


def refusal(*faults: str) -> Verification:
    return Verification("EPANET", engine_version(), False, 0, (), faults)


def inspect(
    file: InpFile, network: Network, limits: Limits, cases: Sequence[LoadCase] = (), before_s: float = np.inf
) -> Inspection:
    """Open the file's very bytes afresh and check every limit in every period."""
    least, margin = np.full((2, len(network.node_ids)), np.inf)
    greatest, fastest = -least, np.zeros(len(network.link_ids))
    worst: dict[str, Margin] = {}
    faults: tuple[str, ...] = ()
    periods = 0
    with Project(file.data, file.name, file.encoding) as project:
        try:
            for state in Simulation(project, network, limits, cases).states():
                if state.time_s >= before_s:
                    break
                periods += 1
                least, greatest = np.minimum(least, state.pressure_m), np.maximum(greatest, state.pressure_m)
                margin = np.minimum(margin, -np.maximum(state.shortfall_m, state.excess_m))
                fastest = np.maximum(fastest, state.velocity_m_s)
                for limit, over, ids in (
                    ("min_pressure", state.shortfall_m, network.node_ids),
                    ("max_pressure", state.excess_m, network.node_ids),
                    ("max_velocity", np.where(network.is_pipe, state.overspeed_m_s, -np.inf), network.link_ids),
                ):
                    at = int(over.argmax())
                    if -over[at] < (worst[limit].margin if limit in worst else np.inf):
                        worst[limit] = Margin(limit, -float(over[at]), ids[at], state.time_s, state.load_case)
        except UnsolvableError as error:
            faults = (str(error),)
    passed = not faults and all(found.margin >= -ACCEPTED_SHORTFALL for found in worst.values())
    verification = Verification("EPANET", engine_version(), passed, periods, tuple(worst.values()), faults)
    return Inspection(verification, least, greatest, margin, fastest)


def inspect_design(problem: SizingProblem, design: Design) -> Inspection:
    return inspect(problem.design_file(design), problem.network, problem.limits, problem.load_cases)


def inspect_plan(problem: ExpansionProblem, plan: Plan) -> tuple[Network, Inspection]:
    """Return the expanded network, and EPANET's verdict on it."""
    network = read_network(problem.design_file(plan))
    unlimited = np.full(len(network.node_ids), np.inf)
    return network, inspect(network.file, network, problem.limits or Limits(-unlimited, unlimited, np.inf))
