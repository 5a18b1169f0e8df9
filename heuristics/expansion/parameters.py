"""The parameters of ALNS."""

from dataclasses import dataclass

from wdnopt.problems.parameters import check_range


@dataclass(frozen=True)
class AlnsParameters:
    """The defaults are the paper's, but for `patience`, which counts rounds of `iterations` without a gain."""

    iterations: int = 100
    list_size: int = 4
    accept_score: float = 1.2
    reject_score: float = 0.6
    improvement_score: float = 1.5
    decay: float = 0.9
    temperature: float = 25.0  # in metres of pipe at the mean price, since the paper's costs are lengths
    cooling: float = 0.9
    patience: int = 4

    def __post_init__(self) -> None:
        for name in ("iterations", "list_size", "patience"):
            check_range(self, name, 1, 10**9, whole=True)
        for name in ("accept_score", "reject_score", "improvement_score", "temperature"):
            check_range(self, name, 1e-9, 1e15)
        check_range(self, "decay", 0, 1)
        check_range(self, "cooling", 0.5, 1)
