"""The parameters of design-for-control."""

from dataclasses import dataclass

from wdnopt.problems.parameters import check_choice, check_range


@dataclass(frozen=True)
class ControlParameters:
    points: int = 5000  # the most that the front keeps
    designs: int = 20  # written as files
    levels: int = 20  # in each order
    annealing: float | None = None  # its share of the time; by default, the method's
    variant: str = "chains"  # of MOSA-GR: ours, or "paper"
    inner_moves: int = 12  # changes of settings for each change of design
    temperature: float = 0.02  # at the start, as a share of the front's extent

    def __post_init__(self) -> None:
        check_range(self, "points", 2, 100_000, whole=True)
        check_range(self, "designs", 2, 1000, whole=True)
        check_range(self, "levels", 2, 1000, whole=True)
        check_range(self, "inner_moves", 1, 10_000, whole=True)
        check_range(self, "temperature", 1e-9, 10)
        check_choice(self, "variant", ("chains", "paper"))
        if self.annealing is not None:
            check_range(self, "annealing", 0, 1)


@dataclass(frozen=True)
class MinlpParameters(ControlParameters):
    model: str = "minlp-quadratic"
    solver: str = "scip"
