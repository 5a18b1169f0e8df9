"""The one rule by which operators are chosen, and the effort that each is given.

As in adaptive large neighbourhood search (Ropke and Pisinger, 2006), an operator's score follows its recent rewards.
Its share of the time goes with its weight and its score. The operator that is furthest behind its share goes next,
which wastes less of a short run than a roulette wheel does.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    first_score: float = 0.5
    score_rate: float = 0.3  # how fast a score follows the rewards, which are from 0 to 1
    score_floor: float = 0.1  # is added to each score, so that no operator starves
    slice_growth: float = 1.4  # after each iteration without a clear gain
    longest_slice: float = 0.06  # of the run
    effort_growth: float = 3.0  # the most from one use of an operator to the next


PARAMETERS = Parameters()


@dataclass
class _Account:
    """Time is in the unit of `Run.spent`."""

    score: float = PARAMETERS.first_score
    credit: float = 0.0  # the time that it is owed
    effort: float = 1.0  # at its last use
    duration: float = 0.0  # of its last use; 0 before the first


class Selection:
    """An iteration should last one time slice. Slices start short, so that a good design comes soon."""

    def __init__(self, names: Iterable[str], total: float) -> None:
        self._accounts = {name: _Account() for name in names}
        self._shares: dict[str, float] = {}
        self._slice = 0.0
        self._longest_slice = PARAMETERS.longest_slice * total

    def choose(self, weights: Mapping[str, float]) -> tuple[str, float]:
        """The next operator, and its effort. At least one weight must be positive."""
        claims = {
            name: weight * (PARAMETERS.score_floor + self._accounts[name].score)
            for name, weight in weights.items()
            if weight > 0
        }
        self._shares = {name: claim / sum(claims.values()) for name, claim in claims.items()}
        name = min(self._shares, key=self._wait)
        account = self._accounts[name]
        if account.duration:
            growth = min(self._slice / account.duration, PARAMETERS.effort_growth)
            account.effort = max(account.effort * growth, 1.0)
        return name, account.effort

    def update(self, name: str, duration: float, reward: float) -> None:
        """Charge the operator that was chosen last for its time, and score it."""
        for other, share in self._shares.items():
            self._accounts[other].credit += share * duration
        account = self._accounts[name]
        account.credit -= duration
        account.duration = max(duration, 1e-9)
        account.score += PARAMETERS.score_rate * (reward - account.score)
        growth = 1.0 if reward == 1 else PARAMETERS.slice_growth
        self._slice = min((self._slice or account.duration) * growth, self._longest_slice)

    def _wait(self, name: str) -> float:
        """The time until the operator is owed half of what its next use will take."""
        account = self._accounts[name]
        expected = max(self._slice, account.duration / account.effort, 1e-9)
        return (expected / 2 - account.credit) / self._shares[name]
