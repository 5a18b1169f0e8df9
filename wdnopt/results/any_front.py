"""What the results that hold a front share: its outline and bounds, and the writing of any of its points."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import InputError, counted
from wdnopt.files.inp import InpFile
from wdnopt.files.text import write_atomically
from wdnopt.problems.problem import Problem
from wdnopt.results.claims import SAME_FIGURE, Bracket, false_front_claims
from wdnopt.results.result import Result, versions
from wdnopt.verification.inspection import Verification

BASE_FILE = "designs/base.inp"


def point_file(index: int) -> str:
    return f"designs/point-{index:05}.inp"


@dataclass(frozen=True, kw_only=True, repr=False)
class AnyFrontResult(Result):
    """The price of resilience is pressure in design-for-control, and cost in sizing."""

    FILES: ClassVar[tuple[str, ...]] = (*Result.FILES, BASE_FILE, "designs/point-*.inp", "front.csv", "front.png")

    median_gap: float | None
    bounds: tuple[Any, ...]  # each has a `min_resilience`, and they rise in it
    points: tuple[Any, ...]  # each has a `resilience`, and a `file` if it is written as one

    def _outline(self) -> Floats:
        """By point, its resilience and its price."""
        raise NotImplementedError

    def _floor(self) -> Floats:
        """By bound, its least resilience and the price that no design so resilient is below."""
        pairs = zip(self.bounds, self._brackets(), strict=True)
        return np.array([(bound.min_resilience, bracket.lower_bound) for bound, bracket in pairs]).reshape(-1, 2)

    def _brackets(self) -> list[Bracket]:
        """By bound, the front's best price there, the bound on it, and the stated gap."""
        raise NotImplementedError

    def _contradictions(self) -> list[str]:
        return false_front_claims(self.status, self._brackets(), self.median_gap, bool(self.points))

    def _damage(self) -> str | None:
        return '"points" is empty' if self.verification and not self.points else super()._damage()

    def _unchecked(self, problem: Problem) -> str | None:
        return "the bounds along the front, and the gaps that rest on them" if self.bounds else None

    def _losses_since(self, start: Result) -> list[str]:
        if not isinstance(start, AnyFrontResult):
            return []
        losses = []
        if count := _count_unmatched(start._outline(), self._outline()):
            losses.append(f"had {counted(count, 'point')} that this front does not match")
        if _has_tighter_bounds(start._floor(), self._floor()):
            losses.append("had bounds that this run has not proved again")
        return losses

    def _is_made_from(self, base: InpFile) -> bool:
        """Whether its points are made from this very file, and were verified by the releases that run now."""
        made_with = {"epanet": self.versions.get("owa-epanet")} | self.versions  # the key in earlier results
        is_same_release = all(made_with.get(package) == versions()[package] for package in ("wdnopt", "epanet"))
        return is_same_release and BASE_FILE in self._files and self._files[BASE_FILE].data == base.data

    def _base_for(self, index: int) -> InpFile:
        """The network that this point's file is made from."""
        if not 0 <= index < (count := len(self.points)):
            raise InputError(f"there is no point {index}. The front has {count}, numbered from 0.")
        if BASE_FILE not in self._files:
            raise InputError(f"the result has no {BASE_FILE} beside it. Give the whole folder that wdnopt wrote.")
        return self._files[BASE_FILE]

    def _write_if_passed(self, path: Path, file: InpFile, verification: Verification) -> None:
        if path.exists() and not (path.is_file() and path.read_bytes() == file.data):
            raise InputError(f"{path}: exists, and would be overwritten. Choose another name.")
        if verification.passed:
            write_atomically(path, file.data)


def _count_unmatched(old: Floats, new: Floats) -> int:
    """The points of the old outline for which the new one has none as resilient at no higher price."""
    least_price = np.append(new[:, 1], np.inf)[np.searchsorted(new[:, 0], old[:, 0] - SAME_FIGURE)]
    return int((least_price > old[:, 1] + SAME_FIGURE).sum())


def _has_tighter_bounds(old: Floats, new: Floats) -> bool:
    """A bound at one level of resilience holds at every higher one."""
    return not all(
        any(level <= old_level + SAME_FIGURE and bound >= old_bound - SAME_FIGURE for level, bound in new)
        for old_level, old_bound in old
    )
