"""What the results that hold one design of least cost share: the cost, a lower bound, and the gap between them."""

from dataclasses import dataclass
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.problems.problem import Problem
from wdnopt.results.claims import ROUNDING, SAME_FIGURE, Bracket, false_least_cost_claims, is_true_cost
from wdnopt.results.result import CERTIFICATE_FILE, Line, Result
from wdnopt.results.rows.numbers import is_useful, money, percent


@dataclass(frozen=True)
class HistoryPoint:
    seconds: float
    cost: float | None
    lower_bound: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class LeastCostResult(Result):
    cost: float | None
    lower_bound: float | None
    gap: float | None
    certified_bound: float | None = None  # as much of the lower bound as the certificate shows
    uncertified_because: str | None = None  # why the lower bound, or the rest of it, has no certificate
    history: tuple[HistoryPoint, ...]

    def to_wntr(self) -> Any:
        """The designed network as a WNTR WaterNetworkModel."""
        from wdnopt.files.wntr_models import to_wntr

        if (file := self._drawn_file()) is None:
            raise InputError(f"there is no design to return: the status is {self.status}.")
        return to_wntr(file)

    def _figures(self) -> list[Line]:
        lines = []
        if self.cost is not None:
            lines.append(("Cost", self._money(self.cost)))
        if self.lower_bound is not None:
            lines.append(("Lower bound", self._money(self.lower_bound, down=True)))
        if self.gap is not None and is_useful(self.gap):
            lines.append(("Gap", f"{percent(self.gap)}: no design that meets the limits can be cheaper by more"))
        elif self.gap is not None:
            lines.append(("Gap", "no useful bound: how much cheaper a design could be is not known"))
        return lines

    def _is_certified(self) -> bool:
        return self.certified_bound is not None

    def _contradictions(self) -> list[str]:
        bracket = Bracket(self.cost, self.lower_bound, self.gap)
        return false_least_cost_claims(self.status, bracket, self.certified_bound, self.verification is not None)

    def _checked_bound(self, problem: Any) -> float:
        """As much of the lower bound as `verify` confirms."""
        return max(self.certified_bound or 0.0, 0.0)

    def _unchecked(self, problem: Problem) -> str | None:
        checked_bound = self._checked_bound(problem)
        if self.lower_bound is None or self.lower_bound <= checked_bound * (1 + ROUNDING):
            return None
        part = f" above {self._money(checked_bound, down=True)}" if checked_bound else ""
        why = f", since {self.uncertified_because}" if self.uncertified_because else ""
        return f'the lower bound{part}, and so the gap and the status "{self.status}". It has no certificate{why}'

    def _certification(self) -> str | None:
        if self.lower_bound is None:
            return None
        why = f": {self.uncertified_because}" if self.uncertified_because else ""
        if self.certified_bound is None:
            return f"The lower bound has no certificate{why}."
        figure = self._money(self.certified_bound, down=True)
        shown = f"{CERTIFICATE_FILE} shows {figure}, which wdnopt verify recomputes."
        return f"{shown} The rest of the lower bound has no certificate{why}." if why else shown

    def _is_dearer_than(self, other: Result) -> bool:
        if not isinstance(other, LeastCostResult) or other.cost is None:
            return False
        return (self.cost or 0.0) > other.cost + SAME_FIGURE

    def _losses_since(self, start: Result) -> list[str]:
        if not isinstance(start, LeastCostResult):
            return []
        losses = []
        if self._is_dearer_than(start):
            losses.append(f"cost {money(start.cost or 0.0)} under the problem as it then was")
        if (bound := start.lower_bound or 0.0) > (self.lower_bound or 0.0) * (1 + SAME_FIGURE):
            losses.append(f"had a lower bound of {money(bound, down=True)}, which this run has not proved again")
        return losses

    def _false_cost(self, true_cost: float) -> list[str]:
        if is_true_cost(self.cost or 0.0, true_cost):
            return []
        return [f"result.json states another cost than the true one, {money(true_cost)}"]

    def _design_file(self) -> InpFile:
        if "design.inp" not in self._files:
            raise InputError("the result has no design.inp beside it. Give the whole folder that wdnopt wrote.")
        return self._files["design.inp"]
