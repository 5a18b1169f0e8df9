"""What the results that hold a front share: its table and plot, and the writing of any of its points."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from wdnopt.arrays import Floats
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.text import write_atomically
from wdnopt.results.result import Result
from wdnopt.results.rows.tables import Table
from wdnopt.verification.inspection import Verification

BASE_FILE = "designs/base.inp"


def point_file(index: int) -> str:
    return f"designs/point-{index:05}.inp"


@dataclass(frozen=True, kw_only=True, repr=False)
class AnyFrontResult(Result):
    """The price of resilience is pressure in design-for-control, and cost in sizing."""

    FILES: ClassVar[tuple[str, ...]] = (*Result.FILES, BASE_FILE, "designs/point-*.inp", "front.csv", "front.png")

    def _outline(self) -> Floats:
        """By point, its resilience and its price."""
        raise NotImplementedError

    def _floor(self) -> Floats:
        """By bound, its least resilience and the price that no design so resilient is below."""
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _damage(self) -> str | None:
        return '"points" is empty' if self.verification and not len(self._outline()) else super()._damage()

    def _unchecked(self, checked_bound: float) -> str | None:
        return "the bounds along the front, and the gaps that rest on them" if len(self._floor()) else None

    def _sheets(self) -> dict[str, Table]:
        return ({"Front": self._table()} if len(self._outline()) else {}) | super()._sheets()

    def _base_for(self, index: int) -> InpFile:
        """The network that this point's file is made from."""
        if not 0 <= index < (count := len(self._outline())):
            raise InputError(f"there is no point {index}. The front has {count}, numbered from 0.")
        if BASE_FILE not in self._files:
            raise InputError(f"the result has no {BASE_FILE} beside it. Give the whole folder that wdnopt wrote.")
        return self._files[BASE_FILE]

    def _write_if_passed(self, path: Path, file: InpFile, verification: Verification) -> None:
        if path.exists() and not (path.is_file() and path.read_bytes() == file.data):
            raise InputError(f"{path}: exists, and would be overwritten. Choose another name.")
        if verification.passed:
            write_atomically(path, file.data)

    def _contents(self) -> dict[str, bytes]:
        if not len(self._outline()):
            return {}
        contents = {"front.csv": self._csv(self._table())}
        if self.stop_reason != "running":
            from wdnopt.reports.plots import chart, png  # slow to import

            contents["front.png"] = png(chart(self))
        return contents
