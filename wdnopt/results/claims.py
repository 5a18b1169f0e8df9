"""What a stored result claims beyond its design. A status and a gap follow from a cost and a bound, so they are redone.

False claims are returned in words.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from wdnopt.errors import listing
from wdnopt.problems.problem import Problem
from wdnopt.results.result import Result
from wdnopt.results.rows.numbers import money, percent
from wdnopt.verification.inspection import Verification, with_findings

OPTIMALITY_GAP = 1e-4  # a result within this gap is "optimal"
ROUNDING = 1e-9  # of a cost
SAME_FIGURE = 1e-6  # what a stored figure may differ by from the same one computed again


class Bracket(NamedTuple):
    """The best value found, a lower bound on it, and the stated gap between the two."""

    value: float | None
    lower_bound: float | None
    gap: float | None

    @property
    def true_gap(self) -> float | None:
        if self.value is None or self.lower_bound is None:
            return None
        return max(self.value - self.lower_bound, 0.0) / (abs(self.value) or 1.0)


def with_claims_checked(verification: Verification, problem: Problem, result: Result) -> Verification:
    """Hold a result's status and gap to its figures, and say what could not be checked."""
    faults = result._contradictions()
    remarks = []
    stored = {row.sha256 for row in result.inputs}
    if stored and (changed := [row.name for row in problem.study.inputs if row.sha256 not in stored]):
        remarks.append(
            f"The result was made from other inputs: it has no checksum like that of {listing(changed)}. "
            "Whatever is not checked here need not hold for this problem."
        )
    if not faults and (unchecked := result._unchecked(problem)) and verification.passed:
        remarks.append(f"Not checked: {unchecked}.")
    if result.stop_reason == "running" and not verification.passed:
        remarks.append(
            "This is a checkpoint. If its run was killed while it wrote the next, result.json is stale beside the "
            "network files. Verify such a file by itself, or go on with --start."
        )
    return with_findings(verification, faults, remarks)


def is_true_cost(stated: float, true: float) -> bool:
    return abs(stated - true) <= SAME_FIGURE * max(true, 1.0)


def false_least_cost_claims(status: str, bracket: Bracket, certified: float | None, has_design: bool) -> list[str]:
    cost, bound, _ = bracket
    if not _are_finite(*bracket, certified):
        return ["result.json has a cost, a bound or a gap that is not a finite number"]
    found = _false_gap(bracket)
    if has_design != (cost is not None):
        found.append("result.json has a design without a cost, or a cost without a design")
    if certified is not None and (bound is None or certified > bound + ROUNDING * abs(bound)):
        found.append("result.json certifies more than its own lower bound")
    if cost is None:
        allowed = ["unknown"] if bound is not None else ["unknown", "infeasible"]
    else:
        allowed = ["feasible", "optimal"] if _is_closed(bracket) else ["feasible"]
    return found + _false_status(status, allowed)


def false_front_claims(status: str, levels: Sequence[Bracket], median_gap: float | None, has_points: bool) -> list[str]:
    if not _are_finite(median_gap, *(figure for level in levels for figure in (level.value, level.gap))):
        return ["result.json has a level or a gap that is not a finite number"]
    found = [fault for level in levels for fault in _false_gap(level)][:1]
    gaps = [level.true_gap for level in levels if level.true_gap is not None]
    if median_gap is not None and not (gaps and median_gap >= median(gaps) - ROUNDING):
        found.append("result.json states a smaller median gap than its levels give")
    if not has_points:
        allowed = ["unknown", "infeasible"]
    else:
        allowed = ["feasible", "optimal"] if gaps and max(gaps) <= OPTIMALITY_GAP + ROUNDING else ["feasible"]
    return found + _false_status(status, allowed)


def _are_finite(*figures: float | None) -> bool:
    return all(figure is None or math.isfinite(figure) for figure in figures)


def _is_closed(bracket: Bracket) -> bool:
    return bracket.true_gap is not None and bracket.true_gap <= OPTIMALITY_GAP + ROUNDING


def _false_gap(bracket: Bracket) -> list[str]:
    value, bound, gap = bracket
    if value is None or bound is None or bracket.true_gap is None:
        return [] if gap is None else ["result.json states a gap without both a cost and a lower bound"]
    if not bound <= value + ROUNDING * abs(value):
        return [f"result.json states a lower bound of {money(bound)}, above the {money(value)} of its own design"]
    if gap is None or abs(gap - bracket.true_gap) > 1e3 * ROUNDING:
        return [f"result.json states another gap than its own figures give, which is {percent(bracket.true_gap)}"]
    return []


def _false_status(status: str, allowed: list[str]) -> list[str]:
    if status in allowed:
        return []
    return [f'result.json states the status "{status}", but its own figures give "{allowed[-1]}"']
