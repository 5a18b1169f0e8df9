"""EPANET's verdict on a file: the last word on every design."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.display_units import SI, UNITS, DisplayUnits, UnitsName
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project, UnsolvableError, engine_version
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import LIMITS, MAX_VELOCITY, MIN_RESILIENCE, PipeLimit, TankLimit
from wdnopt.hydraulics.resilience import NO_DENOMINATOR
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.problems.limits import ACCEPTED_SHORTFALL, Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.problems.tanks import TankLimits
from wdnopt.verification.operation_log import OperationLog
from wdnopt.verification.traces import Traces


@dataclass(frozen=True)
class Margin:
    """The least room that one kind of limit has, in that limit's unit, and where. Negative means broken."""

    limit: str
    margin: float
    id: str
    time_s: int
    load_case: str | None = None

    def __str__(self) -> str:
        return self._described(SI)

    def _described(self, units: DisplayUnits) -> str:
        kind = LIMITS[self.limit]
        name = kind.words
        room = kind.unit_in(units)(abs(self.margin), ".3f")
        element = "pipe" if isinstance(kind, PipeLimit) else "tank" if isinstance(kind, TankLimit) else "node"
        case = f' in load case "{self.load_case}"' if self.load_case else ""
        verdict = "broken" if self.margin < -ACCEPTED_SHORTFALL else "met"
        place = "" if kind is MIN_RESILIENCE else f"{element} {self.id}, "
        return f"{name} {verdict} by {room} at {place}{clock_time(self.time_s)}{case}"


@dataclass(frozen=True)
class Verification:
    """`faults` lists what is wrong besides the margins."""

    engine: str
    version: str
    passed: bool
    periods: int
    margins: tuple[Margin, ...]
    faults: tuple[str, ...] = ()
    objectives: dict[str, float] = field(default_factory=dict)  # of design-for-control, or a sizing design's resilience
    warnings: tuple[str, ...] = ()  # what an engineer should know, although no limit forbids it
    recomputed_bound: float | None = None  # what a result's certificate shows, where `verify` was given one
    _text: str | None = field(default=None, repr=False)  # the verdicts on the design and on that certificate
    _units: UnitsName = field(default="SI", repr=False, compare=False)  # of its text

    @property
    def resilience(self) -> float | None:
        """Of a sizing design whose problem states an index: the least in any period or load case, if it has a value."""
        return self.objectives.get("resilience")

    def __str__(self) -> str:
        if self._text:
            return self._text
        verdict = "accepts" if self.passed else "rejects"
        periods = f" ({self.periods} period{'s' * (self.periods != 1)})" if self.periods else ""
        lines = [f"{self.engine} {self.version} {verdict} the design{periods}."]
        units = UNITS[self._units]
        values = (
            f"azp_{units.pressure.suffix} = {units.pressure.of(value):.4f}"
            if name == "azp_m"
            else f"{name} = {value:.4f}"
            for name, value in self.objectives.items()
        )
        verdict = "\n  ".join([*lines, *self.faults, *(margin._described(units) for margin in self.margins), *values])
        return "\n".join([verdict, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """IPython and notebooks show the verdict, and not the fields."""
        printer.text(str(self))


@dataclass(frozen=True, eq=False)
class Inspection:
    """A verification, with the extremes over all periods at each node and link."""

    verification: Verification
    limits: Limits  # of the ordinary periods
    link_ids: tuple[str, ...]
    least_pressure_m: Floats
    greatest_pressure_m: Floats
    least_margin_m: Floats
    greatest_velocity_m_s: Floats
    usual_velocity_m_s: Floats  # the greatest in the ordinary periods
    usual_pressure_m: Floats  # the least in the ordinary periods
    velocity_margin_m_s: Floats  # the least; infinite where there is no limit
    operation: OperationLog
    traces: Traces | None = None  # of a design that is to be explained


Inspected = tuple[Network, Inspection]


def keep_worst(worst: dict[str, Margin], state: State, network: Network) -> None:
    """Bring the least margin of each kind of limit up to date with one more state."""
    for kind, breach in state.violations.items():
        at = int(breach.argmax())
        ids = network.link_ids if isinstance(kind, PipeLimit) else network.node_ids
        if -breach[at] < (worst[kind.key].margin if kind.key in worst else np.inf):
            name = "" if kind is MIN_RESILIENCE else ids[at]
            worst[kind.key] = Margin(kind.key, -float(breach[at]), name, state.time_s, state.load_case)


def refusal(*faults: str) -> Verification:
    return Verification("EPANET", engine_version(), False, 0, (), faults)


def with_faults(verification: Verification, faults: list[str]) -> Verification:
    return replace(verification, passed=verification.passed and not faults, faults=(*faults, *verification.faults))


def with_findings(verification: Verification, faults: Sequence[str] = (), remarks: Sequence[str] = ()) -> Verification:
    """Add what is found of a result's claims. It follows EPANET's verdict on the design, whose words stay."""
    if not (faults or remarks):
        return verification
    return replace(
        verification,
        passed=verification.passed and not faults,
        faults=(*verification.faults, *faults),
        _text="\n".join([str(verification), *remarks, *(f"Rejected: {fault}." for fault in faults)]),
    )


def inspect(
    file: InpFile,
    network: Network,
    limits: Limits,
    cases: Sequence[Scenario] = (),
    before_s: float = np.inf,
    tanks: TankLimits | None = None,
    stops_at_breach: bool = False,
    traces: Traces | None = None,
    units: DisplayUnits = SI,
) -> Inspection:
    """Open the file's very bytes afresh and check every limit in every period, or only up to the first breach."""
    least, usual_least, margin = np.full((3, len(network.node_ids)), np.inf)
    spare_m_s = np.full(len(network.link_ids), np.inf)
    operation = OperationLog(network)
    greatest = -least
    fastest, usual = np.zeros((2, len(network.link_ids)))
    worst: dict[str, Margin] = {}
    faults: tuple[str, ...] = ()
    periods = 0
    indices = list[float]()
    with Project(file.data, file.name, file.encoding) as project:
        try:
            for state in Simulation(project, network, limits, cases, tanks).states():
                if state.time_s >= before_s:
                    break
                periods += 1
                least = np.minimum(least, state.pressure_m)
                greatest = np.maximum(greatest, state.pressure_m)
                margin = np.minimum(margin, -state.node_violation_m)
                fastest = np.maximum(fastest, state.in_pipes[MAX_VELOCITY])
                spare_m_s = np.minimum(spare_m_s, -state.violations[MAX_VELOCITY])
                if state.load_case is None:
                    usual = np.maximum(usual, state.in_pipes[MAX_VELOCITY])
                    usual_least = np.minimum(usual_least, state.pressure_m)
                operation.record(state)
                keep_worst(worst, state, network)
                indices += [] if state.resilience is None else [state.resilience]
                if traces:
                    traces.record(state)
                if stops_at_breach and any(found.margin < -ACCEPTED_SHORTFALL for found in worst.values()):
                    break
        except UnsolvableError as error:
            faults = (str(error),)
    objectives = {"resilience": min(indices)} if indices and not np.isnan(indices).any() else {}
    if np.isnan(indices).any() and MIN_RESILIENCE.key in worst:
        faults += (f"Resilience has no value, since {NO_DENOMINATOR}.",)
    passed = not faults and all(found.margin >= -ACCEPTED_SHORTFALL for found in worst.values())
    margins = tuple(worst.values())
    return Inspection(
        Verification("EPANET", engine_version(), passed, periods, margins, faults, objectives, _units=units.name),
        limits=limits,
        link_ids=network.link_ids,
        least_pressure_m=least,
        greatest_pressure_m=greatest,
        least_margin_m=margin,
        greatest_velocity_m_s=fastest,
        usual_velocity_m_s=usual,
        usual_pressure_m=usual_least,
        velocity_margin_m_s=spare_m_s,
        operation=operation,
        traces=traces,
    )


def inspect_design(problem: SizingProblem, design: Design, stops_at_breach: bool = False) -> Inspection:
    """Its arrays are by node and link of the problem's network, in which a twin that is not built has no flow."""
    file = problem.design_file(design)
    network = problem.network_of(file)
    limits = problem.limits_under(design, network)
    traces = Traces(network, problem.fires) if problem.is_explained else None
    units = problem.study.units
    found = inspect(file, network, limits, problem.cases, np.inf, problem.tanks, stops_at_breach, traces, units)
    if network is problem.network:
        return found
    ids = problem.network.link_ids
    links = [problem.network.link_index[name] for name in network.link_ids]
    fastest, usual = np.zeros((2, len(ids)))
    spare = np.full(len(ids), np.inf)
    fastest[links], usual[links] = found.greatest_velocity_m_s, found.usual_velocity_m_s
    spare[links] = found.velocity_margin_m_s
    return replace(
        found, link_ids=ids, greatest_velocity_m_s=fastest, usual_velocity_m_s=usual, velocity_margin_m_s=spare
    )


def inspect_plan(problem: ExpansionProblem, plan: Plan) -> Inspected:
    """Return the expanded network, and EPANET's verdict on it."""
    network = read_network(problem.design_file(plan))
    limits = problem.limits or Limits.none(len(network.node_ids))
    return network, inspect(network.file, network, limits, units=problem.study.units)
