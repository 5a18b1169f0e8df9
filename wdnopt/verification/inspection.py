"""EPANET's verdict on a file: the last word on every design."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wdnopt.engine import library_version
from wdnopt.files.display_units import SI, UNITS, DisplayUnits, UnitsName
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import LIMITS, MAX_VELOCITY, MIN_RESILIENCE
from wdnopt.hydraulics.resilience import NO_DENOMINATOR
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.problems.limits import ACCEPTED_SHORTFALL, Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.problems.tanks import TankLimits
from wdnopt.verification.failures import Failure, FailureLog
from wdnopt.verification.operation_log import OperationLog
from wdnopt.verification.traces import Traces

_MOST_UNSOUND = 3  # load cases whose reasons a verdict gives


@dataclass(frozen=True)
class Margin:
    """The least margin that one kind of limit has, in that limit's unit, and where. Negative means broken."""

    limit: str
    margin: float
    id: str
    time_s: int
    load_case: str | None = None

    @property
    def _is_broken(self) -> bool:
        return self.margin < -ACCEPTED_SHORTFALL

    def __str__(self) -> str:
        return self._described(SI)

    def _described(self, units: DisplayUnits) -> str:
        kind = LIMITS[self.limit]
        verdict = "broken" if self._is_broken else "met"
        amount = kind.amount(abs(self.margin), units)
        place = "" if kind is MIN_RESILIENCE else f"{kind.element} {self.id}, "
        case = f' in load case "{self.load_case}"' if self.load_case else ""
        return f"{kind.words} {verdict} by {amount} at {place}{clock_time(self.time_s)}{case}"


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
    cost: float | None = None  # of the design, where `verify` has priced it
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
        periods = {0: "", 1: " (1 period)"}.get(self.periods, f" ({self.periods} periods)")
        units = UNITS[self._units]
        details = [*self.faults, *(margin._described(units) for margin in self.margins)]
        for name, value in self.objectives.items():
            if name == "azp_m":
                name, value = f"azp_{units.pressure.suffix}", units.pressure.of(value)
            details.append(f"{name} = {value:.4f}")
        if self.cost is not None:
            details.append(f"cost = {self.cost:,.2f}")
        verdict = "\n  ".join([f"{self.engine} {self.version} {verdict} the design{periods}.", *details])
        return "\n".join([verdict, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """IPython and notebooks show the verdict, and not the fields."""
        printer.text(str(self))


class Inspection:
    """A verification, with the extremes over all periods and load cases at each node and link."""

    verification: Verification  # once the run has ended, as is the next
    failures: tuple[Failure, ...]

    def __init__(self, network: Network, limits: Limits, traces: Traces | None) -> None:
        self.limits = limits  # of the ordinary periods
        self.traces = traces  # of a design that is to be explained
        self.operation = OperationLog(network)
        self.link_ids = network.link_ids
        self.least_pressure_m = np.full(len(network.node_ids), np.inf)
        self.usual_pressure_m = np.full(len(network.node_ids), np.inf)  # the least in the ordinary periods
        self.greatest_pressure_m = np.full(len(network.node_ids), -np.inf)
        self.least_margin_m = np.full(len(network.node_ids), np.inf)
        self.greatest_velocity_m_s = np.zeros(len(network.link_ids))
        self.usual_velocity_m_s = np.zeros(len(network.link_ids))  # the greatest in the ordinary periods
        self.velocity_margin_m_s = np.full(len(network.link_ids), np.inf)  # the least; infinite without a limit

    def record(self, state: State) -> None:
        self.least_pressure_m = np.minimum(self.least_pressure_m, state.pressure_m)
        self.greatest_pressure_m = np.maximum(self.greatest_pressure_m, state.pressure_m)
        self.least_margin_m = np.minimum(self.least_margin_m, -state.node_violation_m)
        self.greatest_velocity_m_s = np.maximum(self.greatest_velocity_m_s, state.in_pipes[MAX_VELOCITY])
        self.velocity_margin_m_s = np.minimum(self.velocity_margin_m_s, -state.violations[MAX_VELOCITY])
        if state.load_case is None:
            self.usual_velocity_m_s = np.maximum(self.usual_velocity_m_s, state.in_pipes[MAX_VELOCITY])
            self.usual_pressure_m = np.minimum(self.usual_pressure_m, state.pressure_m)
        self.operation.record(state)
        if self.traces:
            self.traces.record(state)

    def number_links_as(self, network: Network) -> None:
        """For a network with more links than the one that was run. Those have no flow."""
        links = [network.link_index[name] for name in self.link_ids]
        self.link_ids = network.link_ids
        for name, absent in (
            ("greatest_velocity_m_s", 0.0),
            ("usual_velocity_m_s", 0.0),
            ("velocity_margin_m_s", np.inf),
        ):
            values = np.full(len(network.link_ids), absent)
            values[links] = getattr(self, name)
            setattr(self, name, values)


Inspected = tuple[Network, Inspection]


def keep_worst(worst: dict[str, Margin], state: State, network: Network) -> None:
    """Bring the least margin of each kind of limit up to date with one more state."""
    for kind, violation in state.violations.items():
        at = int(violation.argmax())
        ids = network.link_ids if kind.is_by_link else network.node_ids
        if -violation[at] < (worst[kind.key].margin if kind.key in worst else np.inf):
            name = "" if kind is MIN_RESILIENCE else ids[at]
            worst[kind.key] = Margin(kind.key, -float(violation[at]), name, state.time_s, state.load_case)


def refusal(*faults: str) -> Verification:
    return Verification("EPANET", library_version(), False, 0, (), faults)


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
    fail_fast: bool = False,
    traces: Traces | None = None,
    units: DisplayUnits = SI,
) -> Inspection:
    """Open the file's very bytes afresh, and check every limit in every period. `fail_fast` stops at a violation."""
    inspection = Inspection(network, limits, traces)
    worst: dict[str, Margin] = {}
    faults: tuple[str, ...] = ()
    periods = 0
    indices = list[float]()
    log = FailureLog(network, cases)
    unsound: dict[Scenario, str] = {}
    with Project(file) as project:
        try:
            for state in Simulation(project, network, limits, cases, tanks).states(
                unsound=None if fail_fast else unsound
            ):
                if state.time_s >= before_s:
                    break
                periods += 1
                inspection.record(state)
                if state.load_case is None:
                    inspection.operation.record_power(project)
                keep_worst(worst, state, network)
                log.record(state)
                if state.resilience is not None:
                    indices.append(state.resilience)
                if fail_fast and any(margin._is_broken for margin in worst.values()):
                    break
        except UnsolvableError as error:
            faults = (str(error),)
            log.record_broken_run()
    faults += tuple(unsound.values())[:_MOST_UNSOUND]
    log.record_unsound(unsound)
    inspection.failures = log.failures()
    objectives = {"resilience": min(indices)} if indices and not np.isnan(indices).any() else {}
    if np.isnan(indices).any() and MIN_RESILIENCE.key in worst:
        faults += (f"Resilience has no value, since {NO_DENOMINATOR}.",)
    margins = tuple(worst.values())
    passed = not faults and all(margin.margin >= -ACCEPTED_SHORTFALL for margin in margins)
    inspection.verification = Verification(
        "EPANET", library_version(), passed, periods, margins, faults, objectives, _units=units.name
    )
    return inspection


def inspect_design(problem: SizingProblem, design: Design, fail_fast: bool = False) -> Inspection:
    """Its arrays are by node and link of the problem's network, in which a twin that is not built has no flow."""
    file = problem.design_file(design)
    network = problem.network_of(file)
    limits = problem.limits_under(design, network)
    traces = Traces(network, problem.fires)
    units = problem.study.units
    found = inspect(file, network, limits, problem.cases, np.inf, problem.tanks, fail_fast, traces, units)
    found.verification = with_faults(found.verification, problem.rules.faults(design, units))
    if network is not problem.network:
        found.number_links_as(problem.network)
    return found


def inspect_plan(problem: ExpansionProblem, plan: Plan) -> Inspected:
    """Return the expanded network, and EPANET's verdict on it."""
    network = read_network(problem.design_file(plan))
    limits = problem.limits or Limits.none(len(network.node_ids))
    return network, inspect(network.file, network, limits, units=problem.study.units)
