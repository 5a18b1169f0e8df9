"""What an engineer should know about a design although no limit forbids it, in plain sentences.

The sentences come by subject, so that those of several designs can be merged. They cost one EPANET run of the
design, one of the file's own pipes if tank levels can change, and one of the load cases if demand depends on pressure.
"""

import contextlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError, engine_version
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.problems.limits import Limits
from wdnopt.problems.problem import Problem
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits
from wdnopt.verification.inspection import Inspection
from wdnopt.verification.warnings.epanet import MOST_OF_A_KIND, grouped_warnings
from wdnopt.verification.warnings.extremes import high_pressure, high_velocity
from wdnopt.verification.warnings.operation import still_tanks, throttled_pumps
from wdnopt.verification.warnings.plain_run import Delivery, PlainRun, run_plainly

# Less than these is not worth an engineer's attention, and may be no more than EPANET's inaccuracy.
_NOTABLE_HEAD_M = 0.01
_NOTABLE_SHARE_WITHHELD = 0.001
_NOTABLE_SHARE_FROM_TANKS = 0.05

Cautions = dict[str, str]


def cautions(
    file: InpFile,
    network: Network,
    inspection: Inspection,
    problem: Problem,
    limits: Limits | None,
    cases: Sequence[Scenario] = (),
    before_s: float = np.inf,
    tanks: TankLimits | None = None,
) -> Cautions:
    """`file` is the design. Its nodes and links, those of `limits`, and the nodes of `inspection` are `network`'s.

    `tanks` is None where the kind of problem has no [tanks].
    """
    accepted = inspection.verification.passed  # a rejection already says which limits are broken
    run = run_plainly(file, network, limits if accepted else None, before_s, tanks)
    units = problem.study.units
    return (
        _under_own_options(run, units)
        | _negative_pressure(run, network, inspection, units)
        | high_velocity(inspection, units)
        | high_pressure(inspection, network, units)
        | _withheld_demand(run, network, units)
        | _withheld_in_load_cases(file, network, limits, cases, units)
        | _tank_levels(run, network, problem.network, tanks, units)
        | _spills(run, network, units)
        | _living_on_tanks(run, network)
        | still_tanks(inspection.operation, network)
        | throttled_pumps(inspection.operation, network, units)
        | grouped_warnings(run.messages)
        | _corrected(run.corrected_pumps)
    )


def cautions_without_design(network: Network) -> Cautions:
    """A bound or a proof of infeasibility rests on the corrected pumps too. This needs no run."""
    if network.pumps and network.units.metric:
        with (
            contextlib.suppress(InputError),
            Project(network.file.data, network.name, network.file.encoding) as project,
        ):
            return _corrected(project.corrected_pumps)
    return {}


def _corrected(pumps: tuple[str, ...]) -> Cautions:
    if not pumps:
        return {}
    return {
        "pump power": f"The power of constant-power pump{'s' * (len(pumps) > 1)} {listing(pumps)} was corrected to the "
        f"kW that the file states. Plain EPANET {engine_version()} makes such pumps 34% too strong in metric files, "
        "and will show other pressures than these. EPANET 2.2 is right."
    }


def _under_own_options(run: PlainRun, units: DisplayUnits) -> Cautions:
    opening = "Under the file's own options,"
    found = {}
    if run.halted_s is not None:
        found["halt"] = (
            f"{opening} EPANET halts at {clock_time(run.halted_s)}, where it cannot balance the network. "
            'To see the whole run, raise Trials or set "Unbalanced Continue 10" in [OPTIONS].'
        )
    elif run.failed:
        when = f"after {clock_time(run.times_s[-1])}" if run.times_s else "in the first period"
        found["halt"] = f"{opening} EPANET stops with an error {when}."
    for limit, margin in run.breaches.items():
        found[limit] = (
            f"{opening} EPANET shows the {margin._described(units)}. The limit is met at the tight accuracy "
            "of the check: lower Accuracy and raise Trials in [OPTIONS] to see that."
        )
    return found


def _negative_pressure(run: PlainRun, network: Network, inspection: Inspection, units: DisplayUnits) -> Cautions:
    """The inspection has the load cases too, but only the plain run knows the time."""
    least_m = np.where(network.is_junction, inspection.least_pressure_m, np.inf)
    below = np.flatnonzero(least_m < -_NOTABLE_HEAD_M)
    if not len(below):
        return {}
    worst, *others = below[np.argsort(least_m[below])].tolist()
    seen = np.isclose(run.least_pressure_m[worst], least_m[worst], rtol=0.01, atol=_NOTABLE_HEAD_M)
    when = f", {clock_time(int(run.least_pressure_time_s[worst]))}" if seen else ""
    more = f" It is also negative at {listing([network.node_ids[node] for node in others])}." if others else ""
    place = f"{units.pressure(least_m[worst])} at node {network.node_ids[worst]}"
    return {"suction": f"Pressure is negative: {place}{when}.{more}"}


def _withheld_demand(run: PlainRun, network: Network, units: DisplayUnits) -> Cautions:
    if run.worst_delivery is None:
        return {}
    time, delivery = run.worst_delivery
    when = f"at {clock_time(time)}" + ", the worst period" * (len(run.times_s) > 1)
    return _withheld(delivery, network, "demand", when, units)


def _withheld_in_load_cases(
    file: InpFile, network: Network, limits: Limits | None, cases: Sequence[Scenario], units: DisplayUnits
) -> Cautions:
    if not (cases and limits and np.isfinite(network.full_demand_pressure_m)):
        return {}
    deliveries = {}
    with Project(file.data, file.name, file.encoding) as project, contextlib.suppress(UnsolvableError):
        for state in Simulation(project, network, limits, cases).states():
            if state.load_case is not None:
                deliveries[state.load_case] = Delivery.of(project)
    found: Cautions = {}
    for case in sorted(deliveries, key=lambda case: -deliveries[case].share_withheld)[:MOST_OF_A_KIND]:
        found |= _withheld(deliveries[case], network, f"demand in {case}", f'in load case "{case}"', units)
    return found


def _withheld(delivery: Delivery, network: Network, subject: str, when: str, units: DisplayUnits) -> Cautions:
    """A consumer that goes short counts even if it is a small part of the whole demand."""
    short = np.flatnonzero((delivery.asked > 0) & (delivery.withheld > _NOTABLE_SHARE_WITHHELD * delivery.asked))
    if not len(short):
        return {}
    names = listing([network.node_ids[node] for node in short[np.argsort(-delivery.withheld[short])]])
    flow = units.flow(1000 * delivery.withheld.sum(), ".4g")
    needed = units.pressure(network.full_demand_pressure_m, ".4g")
    return {
        subject: f"{100 * delivery.share_withheld:.3g}% of the demand ({flow}) is not delivered {when}. "
        f"Demand is pressure-driven and needs {needed} in full, which is lacking at {names}."
    }


def _tank_names(network: Network) -> list[str]:
    return [network.node_ids[node] for node in np.flatnonzero(network.is_tank)]


@lru_cache(maxsize=1)
def _own_end_levels_m(original: Network) -> dict[str, float]:
    """Each tank's last level under the file's own pipes. Empty if EPANET cannot solve those."""
    if (original.diameter_m[original.pipes] == 0).any():
        return {}
    try:
        run = run_plainly(original.file, original)
    except InputError:
        return {}
    if run.failed or not run.converged:
        return {}
    return dict(zip(_tank_names(original), run.tank_levels_m[-1].tolist(), strict=True))


def _tank_levels(
    run: PlainRun, network: Network, original: Network, tanks: TankLimits | None, units: DisplayUnits
) -> Cautions:
    """A tank with an end level of its own may end as low as that without a word."""
    if run.failed or len(run.times_s) < 2 or not network.is_tank.any():
        return {}
    is_free = np.isinf(tanks.end_level_m[network.is_tank]) if tanks else np.ones(network.is_tank.sum(), dtype=bool)
    own_end_m = _own_end_levels_m(original) if is_free.any() else {}
    emptied = {}
    lowered = {}
    fall_m = {}
    level = units.level
    for name, levels_m, bottom_m, free in zip(
        _tank_names(network), np.transpose(run.tank_levels_m), run.tank_bottoms_m, is_free, strict=True
    ):
        empty = levels_m <= bottom_m + _NOTABLE_HEAD_M
        if empty.all():
            emptied[name] = f"Tank {name} is empty throughout."
        elif len(turns := np.flatnonzero(empty[1:] & ~empty[:-1])):
            emptied[name] = f"Tank {name} runs empty at {clock_time(run.times_s[turns[0] + 1])}."
        fall_m[name] = own_end_m.get(name, levels_m[0]) - levels_m[-1]
        if free and fall_m[name] > _NOTABLE_HEAD_M:
            own = f", against {level(own_end_m[name])} under the file's own pipes" if name in own_end_m else ""
            lowered[name] = (
                f"Tank {name} starts at a level of {level(levels_m[0])} and ends at {level(levels_m[-1])}{own}."
            )
    lowered = {name: lowered[name] for name in sorted(lowered, key=lambda name: -fall_m[name])}
    if tanks and lowered:
        lowered[next(iter(lowered))] += (
            f" To forbid that, set recover = true or end_level_{level.suffix} under [tanks]."
        )
    than = "under the file's own pipes" if own_end_m else "they start"
    return _first_few(emptied, "run empty") | _first_few(lowered, f"end lower than {than}")


def _spills(run: PlainRun, network: Network, units: DisplayUnits) -> Cautions:
    """A single period has no volume, so its spill is given as a flow."""
    steps_s = np.diff(run.times_s)
    found = {}
    drawn_m3 = float(steps_s @ run.draws_m3_s[:-1])
    for name, flows_m3_s in zip(_tank_names(network), np.transpose(run.spills_m3_s), strict=False):
        if not len(spilling := np.flatnonzero(flows_m3_s > TRICKLE_M3_S)):
            continue
        spilt_m3 = float(steps_s @ flows_m3_s[:-1])
        amount = f"{units.volume(spilt_m3)} in all" if spilt_m3 else units.flow(1000 * flows_m3_s.max())
        share = f", which is {spilt_m3 / drawn_m3:.0%} of what consumers draw" if spilt_m3 > 0.01 * drawn_m3 > 0 else ""
        found[name] = (
            f"Tank {name} overflows, first at {clock_time(run.times_s[spilling[0]])}, and spills {amount}{share}. "
            "To stop that, give its inlet a control, or turn its overflow off in [TANKS]."
        )
    return _first_few(found, "overflow")


def _first_few(by_tank: dict[str, str], predicate: str) -> Cautions:
    names = list(by_tank)
    found = {f"{name} {predicate}": by_tank[name] for name in names[:MOST_OF_A_KIND]}
    if rest := names[MOST_OF_A_KIND:]:
        found[predicate] = f"More tanks {predicate}: {listing(rest)}."
    return found


def _living_on_tanks(run: PlainRun, network: Network) -> Cautions:
    """In a single period a tank is as good as a reservoir, so the cheapest design draws on it without refilling it."""
    if network.duration_s > 0 or run.supply_m3_s is None:
        return {}
    drawn = run.supply_m3_s * network.is_tank
    share = drawn.sum() / (run.supply_m3_s.sum() or 1.0)
    if share < _NOTABLE_SHARE_FROM_TANKS:
        return {}
    names = listing([network.node_ids[node] for node in np.argsort(-drawn) if drawn[node] > 0.01 * drawn.max()])
    return {
        "single period": f"Tanks ({names}) give {share:.0%} of the supply in the only period, and nothing checks that "
        "they refill. Set a Duration in [TIMES] to see how long they last."
    }
