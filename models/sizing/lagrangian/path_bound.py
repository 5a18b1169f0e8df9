"""Raises the path relaxation's bound in rounds of growing length, for as long as that pays."""

import math
from collections.abc import Callable

from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.path_relaxation import PathRelaxation
from wdnopt.runtime.messages import Bound
from wdnopt.runtime.run import Run

_ENTRIES_A_SECOND = 1.5e4  # commodities times links, for each second to spend: that leaves a few hundred steps
_MOST_ENTRIES = 8e6
PERIODS_TRIED = 3
_FIRST_STEPS = 60
_FIRST_PRECISION, _PRECISION = 0.005, 0.001  # the finer takes about twice as long to prove


def path_bound(
    system: System,
    run: Run,
    least_cost: float,
    guess: float,
    until: float,
    worthwhile: float,
    test: Callable[[], None] = lambda: None,
) -> float:
    """Send ever better bounds, and return the last. `guess` is the cost of a design, or an estimate of one.

    It ends at progress `until`, or when a round raises the bound by less than the share `worthwhile`.
    `test` is called before each bound is sent, and may raise to stop it.
    """
    share = until - run.progress
    allowance = share * run.budget / 50 if run.budget else run.seconds_left * share / (1 - run.progress + 1e-9)
    entries, scale = min(_ENTRIES_A_SECOND * allowance, _MOST_ENTRIES), max(guess - least_cost, 1e-3 * guess, 1e-9)
    began, best, chosen = run.progress, -math.inf, None
    for period in system.critical_periods(PERIODS_TRIED):
        if chosen is not None and run.progress - began > 0.05 * share:
            break
        relaxation, round_began = PathRelaxation(system, period, scale, entries), run.progress
        bound, closing = _round(relaxation, run, _FIRST_STEPS, 1.0, until - 0.2 * share, _FIRST_PRECISION)
        if chosen is None or bound > best:
            best, chosen, spent = bound, relaxation, run.progress - round_began
            test()
            run.send(Bound(max(best, least_cost)))
    steps = _FIRST_STEPS
    while (
        chosen is not None
        and not chosen.is_constant
        and not run.done
        and until - run.progress > max(0.7 * spent, 0.02 * share)
    ):
        round_began, steps = run.progress, 3 * steps
        # A round that leaves no room for another takes all the time there is.
        is_last = run.progress + 9 * spent > until
        bound, closing = _round(chosen, run, math.inf if is_last else steps, 0.5, until - 2.5 * closing, _PRECISION)
        gain, best, spent = bound - best, max(best, bound), run.progress - round_began
        test()
        run.send(Bound(max(best, least_cost)))
        if is_last or gain < worthwhile * best:
            break
    return max(best, least_cost)


def _round(
    relaxation: PathRelaxation, run: Run, steps: float, pace: float, until: float, precision: float
) -> tuple[float, float]:
    """Slow down fiftyfold over the steps or by `until`. Return the bound, and the progress that proving it took."""
    began, step = run.progress, 0
    while not relaxation.is_constant and not run.done and run.progress < until and step < steps:
        relaxation.step(pace * 0.02 ** max(step / steps, (run.progress - began) / (until - began)), run.rng)
        step, run.evaluations = step + 1, run.evaluations + 1
    began = run.progress
    return relaxation.bound(precision), run.progress - began
