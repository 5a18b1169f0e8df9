"""Drives `bound`, which sizes as `size` does, but answers for the design that the user's file holds."""

from typing import Any, Self

from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import BOUNDING_METHODS, SizingDriver
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.checks.sizing import held_design
from wdnopt.verification.inspection import Inspection


class BoundDriver(SizingDriver):
    keeps_better_start = True
    in_file: tuple[Design, Inspection] | str  # the file's design, or why it has none that passes

    @classmethod
    def going_on_from(
        cls, problem: SizingProblem, settings: Settings, held: Any, fallback: Design | None = None
    ) -> Self:
        settings.check_method(BOUNDING_METHODS)
        in_file = held_design(problem, problem.network)
        driver = super().going_on_from(problem, settings, held, fallback if isinstance(in_file, str) else in_file[0])
        driver.in_file = in_file
        return driver
