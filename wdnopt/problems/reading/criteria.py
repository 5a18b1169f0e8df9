"""A problem's rules in words, as its report states them. A limit that is not set is named too."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wdnopt.errors import counted, listing, named
from wdnopt.files.display_units import DisplayUnits, Unit
from wdnopt.files.network import Network
from wdnopt.files.units import clock_time
from wdnopt.problems.limits import DAY_S, Limits
from wdnopt.problems.reading.spec import CaseLimitsSpec, CaseSpec, SizingLimitsSpec, SizingSpec
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.study import Criterion, PriceRow

NOT_LIMITED = "Not limited."
_MOST_LISTED = 10
_AS_STATED = ",.5g"  # no more digits than a person would have written
_RATINGS = (
    "The pressure at both ends of a new pipe is at most the rating that stands beside its unit price, "
    "in every period and load case. Nothing is added for surges."
)


def network_criteria(
    network: Network, spec: CaseLimitsSpec | None, units: DisplayUnits, prices: Sequence[PriceRow] = ()
) -> Iterator[Criterion]:
    """The periods, and the limits that hold in them. The rows of `prices` may have limits of their own."""
    spec = spec or CaseLimitsSpec()
    step = clock_time(network.clock.hydraulic_step_s)
    periods = f"Every step of EPANET's run from 0:00 to {clock_time(network.duration_s)}, at most {step} apart."
    demands = "pressure-driven" if np.isfinite(network.full_demand_pressure_m) else "met in full"
    yield Criterion("Periods", periods if network.duration_s else "The network's single steady state.")
    yield Criterion("Demand", _demand(network, units))
    yield Criterion("Hydraulics", f"{network.head_loss.words} head loss. Demands are {demands}.")
    least = NOT_LIMITED
    if spec.min_pressure_m is not None:
        least = f"{_stated(units.pressure, spec.min_pressure_m)} at every junction"
        if spec.pressure_at == "consumers":
            elsewhere = _stated(units.pressure, spec.min_pressure_elsewhere_m) or "none"
            least += f" with a demand, and {elsewhere} at the others"
        least += "."
    yield Criterion("Minimum pressure", least)
    for subject, unit, key, where in (
        ("Maximum pressure", units.pressure, "max_pressure_m", "at every junction"),
        ("Maximum velocity", units.velocity, "max_velocity_m_s", "in every pipe"),
        ("Maximum head loss", units.gradient, "max_head_loss_m_km", "in every pipe"),
    ):
        rules = [] if (most := getattr(spec, key)) is None else [f"{_stated(unit, most)} {where}."]
        if any(getattr(row, key, None) for row in prices):
            rules.append("In the ordinary periods, a new pipe keeps to any limit that stands beside its unit price.")
        yield Criterion(subject, " ".join(rules) or NOT_LIMITED)
    if any(getattr(row, "rating_m", None) for row in prices):
        yield Criterion("Pressure ratings", _RATINGS)
    if isinstance(spec, SizingLimitsSpec) and network.pumps and network.duration_s:
        within = "any 24 hours of the run" if network.duration_s > DAY_S else "the run"
        starts = spec.max_pump_starts_per_day
        yield Criterion("Pump starts", f"At most {starts} of each pump in {within}." if starts else NOT_LIMITED)


def _demand(network: Network, units: DisplayUnits) -> str:
    """Inflows are left out."""
    periods, factor = network.periods, network.file.demand_factor
    total_l_s = 1000 * periods.demand_m3_s.clip(0).sum(axis=1)
    text = f"{units.flow(total_l_s.max())} in all."
    if np.ptp(total_l_s) > 1e-6 * total_l_s.max():
        lasts_s = np.diff(periods.time_s, append=network.duration_s).clip(1e-9)
        peak = f"{units.flow(total_l_s.max())} at the peak ({clock_time(int(periods.time_s[total_l_s.argmax()]))})"
        text = f"{units.flow(np.average(total_l_s, weights=lasts_s))} in all on average, and {peak}."
    if factor == 1:
        return f"{text} These are the network's own demands, with no growth added."
    change = f"a growth of {factor - 1:.1%}" if factor > 1 else f"a fall of {1 - factor:.1%}"
    return f"{text} That includes {change} on the network's own demands. Design files are written without it."


def node_exceptions(network: Network, spec: CaseLimitsSpec, limits: Limits, units: DisplayUnits) -> Iterator[Criterion]:
    """The junctions to which a table gives other pressures than the general ones."""
    if spec.nodes is None:
        return
    applies = network.is_consumer if spec.pressure_at == "consumers" else network.is_junction
    least_m = -np.inf if spec.min_pressure_m is None else spec.min_pressure_m
    elsewhere_m = -np.inf if spec.min_pressure_elsewhere_m is None else spec.min_pressure_elsewhere_m
    greatest_m = np.inf if spec.max_pressure_m is None else spec.max_pressure_m
    for subject, own_m, usual_m in (
        ("Other minimum pressures", limits.min_pressure_m, np.where(applies, least_m, elsewhere_m)),
        ("Other maximum pressures", limits.max_pressure_m, greatest_m),
    ):
        by_value = defaultdict(list)
        for node in np.flatnonzero(network.is_junction & ~np.isclose(own_m, usual_m)):
            by_value[own_m[node]].append(network.node_ids[node])
        parts = [
            f"{_stated(units.pressure, value_m)} at {named('node', names, 4)}"
            for value_m, names in sorted(by_value.items())[:_MOST_LISTED]
        ]
        if len(by_value) > _MOST_LISTED:
            parts.append(f"and {counted(len(by_value) - _MOST_LISTED, 'further value')}")
        if parts:
            yield Criterion(subject, f"From {spec.nodes.name}: {'; '.join(parts)}.")


def tank_criteria(network: Network, spec: SizingSpec, units: DisplayUnits) -> Iterator[Criterion]:
    if not network.is_tank.any():
        return
    ends, reserves = (
        listing([f"{_stated(units.level, level_m)} in tank {name}" for name, level_m in stated.items()], _MOST_LISTED)
        for stated in (spec.tanks.end_level_m, spec.tanks.min_level_m)
    )
    rules = [f"At least {ends}."] if ends else []
    if spec.tanks.recover:
        rules.append(f"Each {'other tank' if ends else 'tank'} ends at or above its starting level.")
    yield Criterion("Tanks' end levels", " ".join(rules) or NOT_LIMITED)
    yield Criterion("Tanks' reserves", f"At all times at least {reserves}." if reserves else NOT_LIMITED)


def case_criteria(
    spec: SizingSpec, load_cases: Sequence[Scenario], fires: Sequence[Sequence[Scenario]], units: DisplayUnits
) -> Iterator[Criterion]:
    """`fires` is by rule."""
    for case, scenario in zip(spec.load_cases, load_cases, strict=True):
        draws = [f"{_stated(units.flow, flow_l_s)} at node {node}" for node, flow_l_s in case.extra_demand_l_s.items()]
        extra = f"An extra {listing(draws)}. " if draws else ""
        yield Criterion(f'Load case "{case.name}"', extra + _conditions(case, scenario, spec.limits, units))
    for rule, own in zip(spec.fire_flow, fires, strict=True):
        flows_l_s = [1000 * fire.hydrant.flow_m3_s for fire in own if fire.hydrant]
        flow = " to ".join(dict.fromkeys(_stated(units.flow, pick(flows_l_s)) for pick in (min, max)))
        hydrants = f"each of {len(own):,} hydrants in turn" if len(own) > 1 else "one hydrant"
        subject = f'Fire flow "{rule.name}"' if rule.name else "Fire flow"
        yield Criterion(subject, f"{flow} at {hydrants}. {_conditions(rule, own[0], spec.limits, units)}")
    if not spec.fire_flow:
        yield Criterion("Fire flow", "None is required, beyond the load cases." if load_cases else "None is required.")


def _conditions(case: CaseSpec, scenario: Scenario, usual: CaseLimitsSpec, units: DisplayUnits) -> str:
    peak = ", the peak" if str(case.time).strip().casefold() == "peak" else ""
    when = f"{clock_time(scenario.time_s)}{peak}"
    if case.demand_factor:
        text = f"Demands are those at {when}" + ("." if case.demand_factor == 1 else f", times {case.demand_factor:g}.")
    elif scenario.is_static:
        text = f"The static state: consumers draw no water. Sources, pumps and valves are as at {when}."
    else:
        text = f"No other water is drawn. Sources, pumps and valves are as at {when}."
    text += _tank_levels(case, units)
    if case.closed:
        text += f" Out of service: {listing(case.closed)}; an idle junction that this cuts off has no limits."
    own = case.limits
    table = case.limits.nodes
    limits = [
        f"{words} {_stated(unit, value)}"
        for words, unit, value in (
            ("minimum pressure", units.pressure, own.min_pressure_m),
            ("minimum pressure at junctions without a demand", units.pressure, own.min_pressure_elsewhere_m),
            ("maximum pressure", units.pressure, own.max_pressure_m),
            ("maximum velocity", units.velocity, own.max_velocity_m_s),
            ("maximum head loss", units.gradient, own.max_head_loss_m_km),
        )
        if value is not None
    ]
    limits += [f"the minimum pressure holds at all {own.pressure_at}"] if own.pressure_at else []
    limits += [f"the pressures in {table.name}"] if table else []
    if not limits:
        return f"{text} The limits on pressure and velocity are those above."
    text += f" Its own limits: {', '.join(limits)}. Other limits on pressure and velocity are as above"
    if usual.nodes and (table or own.min_pressure_m is not None or own.max_pressure_m is not None):
        text += f", without the exceptions in {usual.nodes.name}"
    return f"{text}."


def _tank_levels(case: CaseSpec, units: DisplayUnits) -> str:
    """A sentence or two, each after a space."""
    stated = case.tank_levels or case.tank_levels_m
    if not stated:
        return ""
    if stated == "lowest":
        text = " Each tank is at its lowest (its reserve, or else its minimum level), and still gives water."
    elif stated == "highest":
        text = " Each tank is full."
    else:
        levels = [
            f"{f'the {level}' if isinstance(level, str) else _stated(units.level, level)} in tank {name}"
            for name, level in stated.items()
        ]
        text = f" The level is {listing(levels, _MOST_LISTED)}."
    return f"{text} Any simple control on such a level acts."


def pipe_criteria(
    spec: SizingSpec, network: Network, sized: Sequence[int], optional: int, offered: Mapping[str, int]
) -> Iterator[Criterion]:
    """`offered` counts the existing pipes by the treatments that they may get, in words."""
    kept = len(network.pipes) - len(sized) - sum(offered.values())
    if sized:
        unbuilt = f" Of those, {optional:,} may stay unbuilt." if optional else ""
        yield Criterion("Pipes to size", f"{counted(len(sized), 'pipe')}, each priced as new.{unbuilt}")
    if same := [group.name or f"group {number}" for number, group in enumerate(spec.groups, 1) if group.same_size]:
        yield Criterion("Groups of one size", f"{listing(same)}.")
    for treatments, count in offered.items():
        yield Criterion("Existing pipes", f"{counted(count, 'pipe')} may be {treatments}.")
    if kept:
        yield Criterion("Pipes kept", f"{counted(kept, 'pipe')}, as in the network's file and at no cost.")
    if spec.resilience and spec.resilience.at_least:
        index = "Todini's index" if spec.resilience.index == "todini" else "Network resilience"
        yield Criterion("Resilience", f"{index} is at least {spec.resilience.at_least:g}.")


def _stated(unit: Unit, value: float | None) -> str:
    return "" if value is None else unit(value, _AS_STATED)
