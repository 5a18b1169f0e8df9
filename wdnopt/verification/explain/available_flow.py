"""Each hydrant's figures under a design, and the most that it gives within its rule's limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.limits import MAX_PRESSURE, MIN_PRESSURE, PIPE_LIMITS
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.scenarios import Hydrant, Scenario
from wdnopt.problems.sizing import SizingProblem
from wdnopt.verification.explain.trials import Trials
from wdnopt.verification.failures import Failure
from wdnopt.verification.gauges import Gauges, gauge_words, values
from wdnopt.verification.traces import FireTrace, Traces

_PRECISION = 0.005  # of the flow
_MOST_SOLVES = 16  # for one hydrant; three or four are usual
_GREATEST_STEP = 8.0  # times the last flow that passed
_LEAST_SHARE = 0.01  # of the required flow: a hydrant that cannot give this much gives none
_UNSOUND = "EPANET finds no sound state at a greater flow"
_GAUGED = [kind.key for kind in (MIN_PRESSURE, *PIPE_LIMITS)]  # the limits that less flow would help to meet


@dataclass(frozen=True)
class HydrantRow:
    """One fire. The pressures and the velocity are those of the verification, at the required flow."""

    hydrant: str
    rule: str
    flow_l_s: float
    residual_pressure_m: float
    margin_m: float  # the least on a minimum pressure, anywhere in the network
    margin_at: str
    max_velocity_m_s: float
    max_velocity_in: str
    available_flow_l_s: float
    limited_by: str
    is_estimate: bool  # the available flow is extrapolated, and EPANET has not confirmed it
    required_pressure_m: float | None = None  # at the hydrant while it flows


class _Available(NamedTuple):
    flow_m3_s: float
    pressure_m: float  # at the hydrant
    limited_by: str
    is_estimate: bool


def hydrant_rows(
    problem: SizingProblem, file: InpFile, traces: Traces, failures: Sequence[Failure] = ()
) -> tuple[HydrantRow, ...]:
    """`traces` are from the verification of `file`. The budget of solves goes to the hydrants with least to spare.

    A fire that has no sound state has no row.
    """
    network = traces.network
    fires = [(fire, fire.hydrant) for fire in problem.fires if fire.hydrant and fire.name in traces.fires]
    failing = {own.scenario for own in failures if own.limit in _GAUGED}
    if not fires:
        return ()
    with Project(file) as project:
        trials = Trials(project, network)
        static = dict[tuple, Floats | None]()
        found = []
        for fire, hydrant in fires:
            if fire.base not in static:
                state = trials.state(replace(fire, hydrant=hydrant._replace(flow_m3_s=0.0)))
                static[fire.base] = values(state) if state else None
            passes = fire.name not in failing
            found.append(_estimate(hydrant, traces.fires[fire.name], static[fire.base], network, passes))
        by_spare = sorted(range(len(fires)), key=lambda at: found[at].flow_m3_s / fires[at][1].flow_m3_s)
        # Going from one rule's loads to another's takes a run up to its time, so hydrants go by rule within a batch.
        while by_spare and trials.solves_left > 0:
            count = trials.solves_left // _MOST_SOLVES + 1
            batch = sorted(by_spare[:count])
            by_spare = by_spare[count:]
            for at in batch:
                fire, hydrant = fires[at]
                if trials.solves_left > 0:
                    found[at] = _solved(fire, hydrant, traces, static[fire.base], found[at].flow_m3_s, trials)
    return tuple(_row(*fire, traces, available) for fire, available in zip(fires, found, strict=True))


def _estimate(hydrant: Hydrant, trace: FireTrace, static: Floats | None, network: Network, passes: bool) -> _Available:
    """Extrapolate from the states without the fire and at the required flow. It is below that only if that fails."""
    reached = np.array([np.inf]) if static is None else trace.gauges.reached_at_m3_s(static, 0.0)
    if not passes:
        is_by_fire = reached.min() < hydrant.flow_m3_s  # or else the limit is broken without it too
        gauge = int(trace.gauges.numbers[reached.argmin()]) if is_by_fire else trace.gauges.most_broken
        flow_m3_s = float(reached.min()) if is_by_fire else 0.0
        return _Available(flow_m3_s, hydrant.min_pressure_m, gauge_words(gauge, network), True)
    if np.isinf(reached.min()):
        return _Available(hydrant.flow_m3_s, trace.residual_pressure_m, "no limit was found", True)
    limit = gauge_words(int(trace.gauges.numbers[reached.argmin()]), network)
    return _Available(max(float(reached.min()), hydrant.flow_m3_s), hydrant.min_pressure_m, limit, True)


def _solved(
    fire: Scenario, hydrant: Hydrant, traces: Traces, static: Floats | None, guess_m3_s: float, trials: Trials
) -> _Available:
    """The secant method on every gauge at once, which bisects wherever it would leave the bracket.

    The answer is always 0, or a flow at which EPANET has met the limits.
    The guess is below the required flow just where that flow fails.
    """
    trace, least_m3_s = traces.fires[fire.name], _LEAST_SHARE * hydrant.flow_m3_s
    best = _Available(hydrant.flow_m3_s, trace.residual_pressure_m, "", False)
    too_much_m3_s = np.inf  # with the best flow, this brackets the answer
    limit = "no limit was found"
    if guess_m3_s < hydrant.flow_m3_s:
        best, too_much_m3_s = best._replace(flow_m3_s=0.0), hydrant.flow_m3_s
        limit = gauge_words(trace.gauges.most_broken, traces.network)
    last = static  # the gauges at the last flow that was tried
    last_m3_s = 0.0
    for _ in range(_MOST_SOLVES):
        # Aim just below the guess, so as to pass, with a step that is neither huge nor too small to end the search.
        flow_m3_s = min(guess_m3_s * (1 - _PRECISION / 4), _GREATEST_STEP * max(best.flow_m3_s, hydrant.flow_m3_s))
        flow_m3_s = max(flow_m3_s, best.flow_m3_s * (1 + 0.9 * _PRECISION), least_m3_s)
        if flow_m3_s >= too_much_m3_s:
            flow_m3_s = (best.flow_m3_s + too_much_m3_s) / 2
        state = trials.state(replace(fire, hydrant=hydrant._replace(flow_m3_s=flow_m3_s)))
        guess_m3_s = np.inf
        if state is None:
            too_much_m3_s, limit = flow_m3_s, _UNSOUND
        else:
            gauges = Gauges.of(state, flow_m3_s)
            nearest = None  # the gauge that the secant brings to its limit first
            if last is not None and np.isfinite((reached := gauges.reached_at_m3_s(last, last_m3_s)).min()):
                guess_m3_s = float(reached.min())
                nearest = int(gauges.numbers[reached.argmin()])
            last = values(state)
            last_m3_s = flow_m3_s
            violation = max(own.max() for kind, own in state.violations.items() if kind is not MAX_PRESSURE)
            if violation > ACCEPTED_SHORTFALL:
                too_much_m3_s = flow_m3_s
                blamed = nearest if nearest is not None and guess_m3_s <= flow_m3_s else gauges.most_broken
                limit = gauge_words(blamed, traces.network)
            else:
                best = best._replace(flow_m3_s=flow_m3_s, pressure_m=float(state.pressure_m[hydrant.node]))
                if nearest is not None and guess_m3_s <= flow_m3_s * (1 + _PRECISION):
                    return best._replace(limited_by=gauge_words(nearest, traces.network))
        if too_much_m3_s <= max(best.flow_m3_s * (1 + _PRECISION), least_m3_s):
            break
    return best._replace(limited_by=limit)


def _row(fire: Scenario, hydrant: Hydrant, traces: Traces, available: _Available) -> HydrantRow:
    network = traces.network
    trace = traces.fires[fire.name]
    name = network.node_ids[hydrant.node]
    flow_l_s = round(1000 * hydrant.flow_m3_s, 4)
    available_l_s = float(np.floor(1e5 * available.flow_m3_s)) / 100
    if available.flow_m3_s >= hydrant.flow_m3_s:
        available_l_s = max(available_l_s, flow_l_s)
    return HydrantRow(
        hydrant=name,
        rule=str(fire.name).removesuffix(f" at {name}"),
        flow_l_s=flow_l_s,
        residual_pressure_m=round(trace.residual_pressure_m, 4),
        margin_m=round(trace.margin_m, 4),
        margin_at=network.node_ids[trace.tightest_node],
        max_velocity_m_s=round(trace.greatest_velocity_m_s, 4),
        max_velocity_in=network.link_ids[trace.fastest_link],
        available_flow_l_s=round(available_l_s * _share_delivered(available.pressure_m, network), 4),
        limited_by=available.limited_by,
        is_estimate=available.is_estimate,
        required_pressure_m=round(hydrant.min_pressure_m, 4) if hydrant.min_pressure_m > -np.inf else None,
    )


def _share_delivered(pressure_m: float, network: Network) -> float:
    """Where demand is pressure-driven, EPANET gives a hydrant only this share of the flow that is asked of it."""
    none_m, full_m = network.no_demand_pressure_m, network.full_demand_pressure_m
    if pressure_m >= full_m:
        return 1.0
    return float((max(pressure_m - none_m, 0.0) / (full_m - none_m)) ** network.demand_exponent)
