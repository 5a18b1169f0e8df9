"""The parameters of `front` that users may set."""

from dataclasses import dataclass

from wdnopt.problems.parameters import check_choice, check_range


@dataclass(frozen=True)
class FrontParameters:
    points: int = 5000  # the most that the front keeps
    designs: int = 20  # written as files
    levels: int = 12  # at which the cost is bounded
    evaluator: str = "auto"

    def __post_init__(self) -> None:
        check_range(self, "points", 2, 100_000, whole=True)
        check_range(self, "designs", 3, 1000, whole=True)
        check_range(self, "levels", 2, 1000, whole=True)
        check_choice(self, "evaluator", ("auto", "epanet"))
