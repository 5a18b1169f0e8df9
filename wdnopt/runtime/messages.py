"""What a driver and its tasks say to each other.

A solution is a sizing design, an expansion plan, or a list of points of a front.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from wdnopt.errors import InputError

Solution = TypeVar("Solution")
Key = TypeVar("Key", bound=Hashable)


class Message:
    """Every message is a frozen dataclass that can be pickled."""


@dataclass(frozen=True)
class Candidate(Message, Generic[Solution]):
    """A solution that its finder takes to be feasible. The driver verifies it."""

    solution: Solution


@dataclass(frozen=True)
class Reduced(Candidate[Solution]):
    """A candidate in which every single saving has been tried, and none is left."""


@dataclass(frozen=True)
class NearMiss(Message, Generic[Solution]):
    """The least infeasible solution so far, from a task that has no feasible one."""

    solution: Solution
    violation: float


@dataclass(frozen=True)
class Hint(Message, Generic[Solution]):
    """A solution of a relaxation, for a search to start from."""

    solution: Solution


@dataclass(frozen=True)
class Incumbent(Message, Generic[Solution]):
    """The best verified solution, sent to every task."""

    solution: Solution


@dataclass(frozen=True)
class Rejected(Message, Generic[Solution]):
    """A candidate that EPANET did not accept."""

    solution: Solution


@dataclass(frozen=True)
class Bound(Message):
    """A valid lower bound on the cost of all that the task was given. An infinite one proves infeasibility."""

    value: float


@dataclass(frozen=True)
class Proven(Message, Generic[Solution]):
    """New or better leaves of a certificate, from which anyone can recompute the bound."""

    news: Solution


@dataclass(frozen=True)
class LevelBound(Message, Generic[Key]):
    """A valid bound on the objective at one level of a front."""

    level: Key
    value: float


@dataclass(frozen=True)
class LevelCost(Message):
    """No accepted design with this resilience or more costs less. An infinite bound says that there is none."""

    min_resilience: float
    cost_lower_bound: float


@dataclass(frozen=True)
class LevelsWanted(Message):
    """The levels to bound from now on: each a least resilience, and the cost of the best design known there."""

    levels: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Excluded(Message):
    """A relaxation excludes an accepted design, so its bounds are void. `weaker_bound` still holds."""

    place: str
    weaker_bound: float = 0.0


@dataclass(frozen=True)
class Audited(Message, Generic[Solution]):
    """A relaxation has been tested on this accepted solution, and allows it. The test took so many seconds."""

    solution: Solution
    seconds: float


@dataclass(frozen=True)
class Impossible(Message):
    """A proof of infeasibility, in words."""

    reason: str


@dataclass(frozen=True)
class Branching(Message):
    """The task has a tree that it could share."""


@dataclass(frozen=True)
class Threaded(Message):
    """The task could use a second core of its machine."""


@dataclass(frozen=True)
class Cores(Message):
    """The task may use this many cores from now on."""

    count: int


@dataclass(frozen=True)
class ShareRequest(Message):
    """Asks a task to give up part of its tree."""


@dataclass(frozen=True)
class Share(Message):
    """The open nodes that a task gives up, if it has enough. They are pickled, which spares the driver its imports."""

    nodes: bytes | None


@dataclass(frozen=True)
class Stalled(Message):
    """More time is unlikely to help this task."""


@dataclass(frozen=True)
class Note(Message):
    """A sentence for the user."""

    text: str


@dataclass(frozen=True)
class Statistics(Message):
    """A job's counts so far, for the result's `statistics`. Those of all jobs are added up."""

    values: dict[str, Any]


@dataclass(frozen=True)
class Compiling(Message):
    """The task has begun to compile a kernel, or has ended all that it began. The clock stands still meanwhile."""

    is_compiling: bool


@dataclass(frozen=True)
class Retiring(Message):
    """The worker holds too much memory to be kept for another task."""


@dataclass(frozen=True)
class Stop(Message):
    """Asks a task to send what it has and end."""


@dataclass(frozen=True)
class Finished(Message):
    """The task's function has returned this value."""

    value: Any = None


@dataclass(frozen=True)
class Failed(Message):
    """The task has ended on bad input, or on a fault whose traceback or cause is given."""

    cause: InputError | str
