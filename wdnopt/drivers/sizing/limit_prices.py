"""Estimates what each limit costs: how much dearer the design would be if that limit were a little stricter."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from wdnopt.hydraulics.epanet.recorder import Recorder
from wdnopt.hydraulics.limits import MIN_PRESSURE, PIPE_LIMITS, PipeLimit
from wdnopt.hydraulics.sensitivities.energy import energy_by_option
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.run_sensitivities import Sensitivities
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.linearised_cost import LinearisedCost
from wdnopt.problems.limits import Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.limit_prices import LimitPrice
from wdnopt.runtime.run import Run

_FIRE_FLOW = "fire_flow"
_STEP = 0.1  # of a fire's flow, or of a limit on pipes


def limit_prices(problem: SizingProblem, design: Design) -> tuple[LimitPrice, ...]:
    """The dearest first. The problem has no pumps to choose."""
    least_cost = _estimator(problem, design)
    if (as_stated := least_cost(problem, False)) is None:
        return ()
    found = []
    for limit, change, stricter in stricter_problems(problem):
        cost = least_cost(stricter, limit == _FIRE_FLOW)
        found.append(LimitPrice(limit, change, None if cost is None else float(f"{max(cost - as_stated, 0.0):.2g}")))
    return tuple(sorted(found, key=lambda own: -np.inf if own.estimated_cost is None else -own.estimated_cost))


def _estimator(stated: SizingProblem, design: Design) -> Callable[[SizingProblem, bool], float | None]:
    """It takes a version of the problem, and whether that has other loads and so needs a run of its own."""
    energy = energy_by_option(stated, design, Run()) if stated.energy else None
    cost = stated.option_cost + (0.0 if energy is None else energy)
    recorder = Recorder(stated, Run())

    @cache
    def sensitivities_of(problem: SizingProblem) -> Sensitivities | None:
        recording = (recorder if problem is stated else Recorder(problem, Run())).record(design)
        model = ModelData(problem, build_system(problem), recorder)
        return None if recording is None else Sensitivities(model, recording, *model.tightest(recording))

    def least_cost(problem: SizingProblem, has_other_loads: bool) -> float | None:
        if (found := sensitivities_of(problem if has_other_loads else stated)) is None:
            return None
        model = found.model if found.model.problem is problem else ModelData(problem, build_system(problem), recorder)
        return LinearisedCost(found, model, cost).least()

    return least_cost


def stricter_problems(problem: SizingProblem) -> Iterator[tuple[str, str, SizingProblem]]:
    """Each with its key and its change in words. A pressure rises by one of the study's units."""
    unit = problem.study.units.pressure
    more = f"1 {unit.symbol} more"

    def is_usual(limits: Limits) -> bool:
        return np.array_equal(limits.min_pressure_m, problem.limits.min_pressure_m)

    yield MIN_PRESSURE.key, f"{more} of minimum pressure", _with_more_pressure(problem, is_usual, unit.size)
    if own := [case for case in problem.cases if not is_usual(case.limits)]:
        where = " and ".join(dict.fromkeys("fires" if case.hydrant else "load cases" for case in own))
        stricter = _with_more_pressure(problem, lambda limits: not is_usual(limits), unit.size)
        yield "case_pressure", f"{more} of pressure in {where}", stricter
    if problem.fires:
        yield _FIRE_FLOW, f"{_STEP:.0%} more fire flow", replace(problem, fires=tuple(map(_larger_fire, problem.fires)))
    for kind in PIPE_LIMITS:
        if any(getattr(scenario.limits, kind.setting) < np.inf for scenario in problem.scenarios):
            yield kind.key, f"a {_STEP:.0%} lower {kind.words}", _with_lower(problem, kind)


def _larger_fire(fire: Scenario) -> Scenario:
    assert fire.hydrant is not None
    return replace(fire, hydrant=fire.hydrant._replace(flow_m3_s=(1 + _STEP) * fire.hydrant.flow_m3_s))


def _with_more_pressure(problem: SizingProblem, applies: Callable[[Limits], bool], rise_m: float) -> SizingProblem:
    def raised(limits: Limits) -> Limits:
        return replace(limits, min_pressure_m=limits.min_pressure_m + rise_m * applies(limits))

    stricter = _with_limits(problem, raised)
    fires = [
        replace(fire, hydrant=hydrant._replace(min_pressure_m=hydrant.min_pressure_m + rise_m * applies(old.limits)))
        for fire, old in zip(stricter.fires, problem.fires, strict=True)
        if (hydrant := fire.hydrant)
    ]
    return replace(stricter, fires=tuple(fires))


def _with_lower(problem: SizingProblem, kind: PipeLimit) -> SizingProblem:
    return _with_limits(problem, lambda own: replace(own, **{kind.setting: (1 - _STEP) * getattr(own, kind.setting)}))


def _with_limits(problem: SizingProblem, changed: Callable[[Limits], Limits]) -> SizingProblem:
    """Fires that shared their limits still do."""
    changed = cache(changed)
    load_cases, fires = (
        tuple(replace(case, limits=changed(case.limits)) for case in cases)
        for cases in (problem.load_cases, problem.fires)
    )
    return replace(problem, limits=changed(problem.limits), load_cases=load_cases, fires=fires)
