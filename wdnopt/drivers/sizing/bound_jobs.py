"""The jobs that prove a sizing run's bound, and the two ways in which they can use a further core."""

from wdnopt.drivers.driver import Driver
from wdnopt.runtime.messages import Cores, ShareRequest

_REQUEST_INTERVAL_S = 0.2  # between requests to a job that had too little to share


class BoundJobs:
    """A job that branches can give part of its tree to a new job. One whose steps are long can use a second thread."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.proven: dict[int, float] = {}  # the bound of each job, ended ones too: together they cover every design
        self.branching: set[int] = set()
        self.threaded: set[int] = set()
        self._asked: int | None = None  # for part of its tree
        self._lent_to: int | None = None
        self._next_request_s = 0.0

    @property
    def is_sharing(self) -> bool:
        """Whether a job has been asked for part of its tree, and has yet to answer."""
        return self._asked in self._driver.jobs

    @property
    def has_second_thread(self) -> bool:
        return self._lent_to in self._driver.jobs

    @property
    def can_use_a_core(self) -> bool:
        return bool(self._alive(self.branching) or (self._alive(self.threaded) and not self.has_second_thread))

    def give_core(self) -> None:
        if not (branching := self._alive(self.branching)):
            self._lent_to = min(self._alive(self.threaded))
            self._driver.tell(self._lent_to, Cores(2))
        elif self._driver.elapsed >= self._next_request_s:
            self._asked = min(branching, key=self.proven.__getitem__)
            self._driver.tell(self._asked, ShareRequest())

    def note_answer(self) -> None:
        self._asked = None
        self._next_request_s = self._driver.elapsed + _REQUEST_INTERVAL_S

    def keep_only(self, number: int, bound: float) -> None:
        """End the others, since their relaxation is refuted. This job goes on from a bound that holds without it."""
        for other in self._alive(set(self.proven)) - {number}:
            self._driver.cancel(other)
        self.proven = {number: bound}
        self.branching = set()

    def _alive(self, numbers: set[int]) -> set[int]:
        return numbers & self._driver.jobs.keys()
