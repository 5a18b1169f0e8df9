"""The parameters of design-for-control."""

from dataclasses import dataclass

from wdnopt.problems.parameters import check_range


@dataclass(frozen=True)
class ControlParameters:
    points: int = 5000  # the most that the front keeps
    designs: int = 20  # written as files
    levels: int = 20  # of resilience, at which AZP is bounded
    inner_moves: int = 12  # changes of settings for each change of design
    temperature: float = 0.02  # at the start, as a share of the front's extent

    def __post_init__(self) -> None:
        check_range(self, "points", 2, 100_000, whole=True)
        check_range(self, "designs", 2, 1000, whole=True)
        check_range(self, "levels", 2, 1000, whole=True)
        check_range(self, "inner_moves", 1, 10_000, whole=True)
        check_range(self, "temperature", 1e-9, 10)
