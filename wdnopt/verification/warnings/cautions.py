"""What an engineer should know about a design although no limit forbids it, in plain sentences.

The sentences come by subject, so that those of several designs can be merged. They cost one EPANET run of the
design, one of the file's own pipes if tank levels can change, and one of the load cases if demand depends on pressure.
"""

import contextlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wdnopt.engine import library_version
from wdnopt.errors import InputError, listing, named
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.problems.limits import Limits
from wdnopt.problems.problem import Problem
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits, empty_levels_m
from wdnopt.verification.failures import pressure_in_words
from wdnopt.verification.inspection import Inspection
from wdnopt.verification.warnings.epanet import MOST_OF_A_KIND, grouped_warnings
from wdnopt.verification.warnings.extremes import high_pressure, high_velocity, places_above
from wdnopt.verification.warnings.operation import restless_pumps, still_tanks, throttled_pumps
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
    cases: Sequence[Scenario] = (),
    before_s: float = np.inf,
    tanks: TankLimits | None = None,
) -> Cautions:
    """`file` is the design. Its nodes and links, and the nodes of `inspection`, are `network`'s.

    `tanks` is None where the kind of problem has no [tanks].
    """
    accepted = inspection.verification.passed  # a rejection already says which limits are broken
    run = run_plainly(file, network, inspection.limits if accepted else None, before_s, tanks)
    units = problem.study.units
    may_limit_starts = tanks is not None and inspection.limits.max_pump_starts_per_day == np.inf
    return (
        _under_own_options(run, units)
        | _negative_pressure(run, network, inspection, units)
        | high_velocity(inspection, units)
        | high_pressure(inspection, network, units)
        | _withheld_demand(run, network, units)
        | _withheld_in_load_cases(file, network, inspection.limits, cases, units)
        | _emptied_tanks(run, network)
        | _lowered_tanks(run, network, problem.network, tanks, units)
        | _spills(run, network, units)
        | _living_on_tanks(run, network)
        | still_tanks(inspection.operation, network)
        | throttled_pumps(inspection.operation, network, units)
        | (restless_pumps(inspection.operation, network, lambda: _own_run(problem.network)) if may_limit_starts else {})
        | grouped_warnings(run.messages)
        | _corrected(run.corrected_pumps)
    )


def cautions_without_design(network: Network) -> Cautions:
    """A bound or a proof of infeasibility rests on the corrected pumps too. This needs no run."""
    if network.pumps and network.units.metric:
        with (
            contextlib.suppress(InputError),
            Project(network.file) as project,
        ):
            return _corrected(project.corrected_pumps)
    return {}


def _corrected(pumps: tuple[str, ...]) -> Cautions:
    if not pumps:
        return {}
    return {
        "pump power": f"The power of {named('constant-power pump', pumps)} was corrected to the "
        f"kW that the file states. Plain EPANET {library_version()} makes such pumps 34% too strong in metric files, "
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
    for limit, margin in run.violations.items():
        found[limit] = (
            f"{opening} EPANET shows the {margin._described(units)}. The limit is met at the tight accuracy "
            "of the check: lower Accuracy and raise Trials in [OPTIONS] to see that."
        )
    return found


def _negative_pressure(run: PlainRun, network: Network, inspection: Inspection, units: DisplayUnits) -> Cautions:
    """The inspection has the load cases too, but only the plain run knows the time."""
    least_m = np.where(network.is_junction, inspection.least_pressure_m, np.inf)
    if not (below := places_above(-least_m, _NOTABLE_HEAD_M)):
        return {}
    worst, *others = below
    seen = np.isclose(run.least_pressure_m[worst], least_m[worst], rtol=0.01, atol=_NOTABLE_HEAD_M)
    when = f", {clock_time(int(run.least_pressure_time_s[worst]))}" if seen else ""
    more = f" It is also negative at {listing([network.node_ids[node] for node in others])}." if others else ""
    place = f"{pressure_in_words(least_m[worst], units)} at node {network.node_ids[worst]}"
    return {"suction": f"Pressure is negative: {place}{when}.{more}"}


def _withheld_demand(run: PlainRun, network: Network, units: DisplayUnits) -> Cautions:
    if run.worst_delivery is None:
        return {}
    time, delivery = run.worst_delivery
    when = f"at {clock_time(time)}, the worst period" if len(run.times_s) > 1 else f"at {clock_time(time)}"
    return _withheld(delivery, network, "demand", when, units)


def _withheld_in_load_cases(
    file: InpFile, network: Network, limits: Limits, cases: Sequence[Scenario], units: DisplayUnits
) -> Cautions:
    if not (cases and np.isfinite(network.full_demand_pressure_m)):
        return {}
    deliveries = {}
    with Project(file) as project, contextlib.suppress(UnsolvableError):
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
def _own_run(original: Network) -> PlainRun | None:
    """The run of the file's own pipes. None if EPANET cannot solve those."""
    if (original.diameter_m[original.pipes] == 0).any():
        return None
    try:
        run = run_plainly(original.file, original)
    except InputError:
        return None
    return None if run.failed or not run.converged else run


def _own_end_levels_m(original: Network) -> dict[str, float]:
    """Each tank's last level under the file's own pipes. Empty if EPANET cannot solve those."""
    if (run := _own_run(original)) is None:
        return {}
    return dict(zip(_tank_names(original), run.tank_levels_m[-1].tolist(), strict=True))


def _emptied_tanks(run: PlainRun, network: Network) -> Cautions:
    if run.failed or len(run.times_s) < 2:
        return {}
    found = {}
    is_empty = np.array(run.tank_levels_m) <= empty_levels_m(network)[network.is_tank]
    for name, empty in zip(_tank_names(network), is_empty.T, strict=True):
        if empty.all():
            found[name] = f"Tank {name} is empty throughout."
        elif len(turns := np.flatnonzero(empty[1:] & ~empty[:-1])):
            found[name] = f"Tank {name} runs empty at {clock_time(run.times_s[turns[0] + 1])}."
    return _first_few(found, "run empty")


def _lowered_tanks(
    run: PlainRun, network: Network, original: Network, tanks: TankLimits | None, units: DisplayUnits
) -> Cautions:
    """From the greatest fall down. A tank with an end level of its own may end as low as that without a word."""
    is_free = network.is_tank & (np.isinf(tanks.end_level_m) if tanks else True)
    if run.failed or len(run.times_s) < 2 or not is_free.any():
        return {}
    names = _tank_names(network)
    own_end_m = _own_end_levels_m(original)
    start_m, end_m = run.tank_levels_m[0], run.tank_levels_m[-1]
    fall_m = np.array([own_end_m.get(name, start_m[at]) for at, name in enumerate(names)]) - end_m
    level = units.level
    found: dict[str, str] = {}
    for at in places_above(fall_m * is_free[network.is_tank], _NOTABLE_HEAD_M):
        name = names[at]
        own = f", against {level(own_end_m[name])} under the file's own pipes" if name in own_end_m else ""
        found[name] = f"Tank {name} starts at a level of {level(start_m[at])} and ends at {level(end_m[at])}{own}."
        if tanks and len(found) == 1:
            recover = "recover = true or " if end_m[at] < start_m[at] else ""
            found[name] += f" To forbid that, set {recover}end_level_{level.suffix} under [tanks]."
    than = "under the file's own pipes" if own_end_m else "they start"
    return _first_few(found, f"end lower than {than}")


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
    if network.duration_s > 0 or (share := run.share_from(network.is_tank)) < _NOTABLE_SHARE_FROM_TANKS:
        return {}
    drawn = run.supply_m3_s * network.is_tank
    names = listing([network.node_ids[node] for node in places_above(drawn, 0.01 * drawn.max())])
    return {
        "single period": f"Tanks ({names}) give {share:.0%} of the supply in the only period, and nothing checks that "
        "they refill. Set a Duration in [TIMES] to see how long they last."
    }
