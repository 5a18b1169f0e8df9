"""The loop that every solving command runs: one clock, its workers, and a clean stop."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

from wdnopt.errors import InputError
from wdnopt.runtime.backends import open_executor
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.executor import Executor, Task, refunding_compiles
from wdnopt.runtime.messages import Compiling, Failed, Finished, Message, Note, Statistics, Stop
from wdnopt.runtime.progress import Progress
from wdnopt.runtime.run import Run
from wdnopt.runtime.statistics import combined

_GRACE_S = 0.5
_CHECKPOINT_INTERVAL_S = 2.0
_LONGEST_PAUSE_S = 300.0


@dataclass
class Job:
    """A task that has been started. Its role, such as "search" or "bound", is the driver's name for it."""

    role: str
    task: Task
    compiling: bool = False


class LoopSettings(Protocol):
    """The part of a command's settings that the loop reads."""

    @property
    def seed(self) -> int: ...

    @property
    def workers(self) -> int: ...

    @property
    def max_evaluations(self) -> int | None: ...

    @property
    def scheduler(self) -> str | None: ...

    @property
    def progress(self) -> Callable[[Progress], None] | None: ...


class Loop:
    """Starts jobs, passes their messages on, and ends them all when there is a reason to stop.

    A subclass starts jobs in `advance`, reads their messages in `receive`, and says when to end in `verdict`.
    """

    def __init__(self, settings: LoopSettings, clock: Clock) -> None:
        self.settings, self._clock = settings, clock
        self.jobs: dict[int, Job] = {}
        self.notes: list[str] = []
        self.statistics: dict[str, Any] = {}
        self.stop_reason = "running"
        self.unsaved = False
        self._launched = self.failures = 0
        self._statistics_by_job: dict[int, dict[str, Any]] = {}
        self._failed_roles: set[str] = set()  # those whose last job failed, and was not started again
        self._signal: str | None = None
        self._kernels_begun = 0
        self._executor: Executor

    def begin(self) -> None:
        """Do what comes before the first job."""

    def advance(self) -> None:
        """Act on what has been received, and start whatever should be running."""
        raise NotImplementedError

    def receive(self, number: int, job: Job, message: Message) -> None:
        raise NotImplementedError

    def verdict(self) -> str | None:
        """The reason to stop now, if there is one."""
        raise NotImplementedError

    def progress(self) -> Progress:
        raise NotImplementedError

    def finish(self) -> None:
        """Deal with what is still waiting, once the workers are gone."""

    @property
    def elapsed(self) -> float:
        """Seconds on the command's clock, which stands still while kernels are compiled."""
        return self._clock.elapsed

    @property
    def seconds_left(self) -> float:
        return self._clock.seconds_left

    @property
    def may_launch(self) -> bool:
        ending = self.stop_reason != "running" or self.seconds_left <= 0
        return not ending and len(self.jobs) < self.settings.workers

    def launch(self, role: str, task: Task, share: float = 1.0) -> int:
        """Start a task with a seed of its own and a share of the time left."""
        seed = (self.settings.seed, self._launched)
        self._launched += 1
        task = replace(task, seconds=share * self.seconds_left, evaluations=self.settings.max_evaluations, seed=seed)
        task = replace(task, limit_s=min(task.limit_s, self.seconds_left))
        number = self._executor.start(task)
        self.jobs[number] = Job(role, task)
        self._failed_roles.discard(role)
        return number

    def tell(self, number: int, message: Message) -> None:
        self._executor.send(number, message)

    def tell_all(self, message: Message, role: str | None = None) -> None:
        """With an evaluation budget nothing is passed on, since its timing would change the outcome."""
        for number, job in self.jobs.items():
            if role in (None, job.role) and not self.settings.max_evaluations:
                self.tell(number, message)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Stop the clock for any kernel that is compiled in this process."""

        def show(message: Message) -> None:
            if message == Compiling(True):
                self._kernels_begun += 1
                self._show_compiling(stopped_at)

        stopped_at = self.elapsed
        run = Run(outbox=show)
        with refunding_compiles(run):
            yield
        self._clock.refund(run.refunded)

    def make_up_for(self, role: str) -> None:
        """The driver does the work of a failed job itself, so that failure is no reason why the run ends."""
        self._failed_roles.discard(role)

    def cancel(self, number: int) -> None:
        self._executor.cancel(number)
        del self.jobs[number]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def run(self, checkpoint: Callable[[], None] | None = None) -> None:
        """Solve until there is a reason to stop. `checkpoint` is called, now and then, after progress."""
        self._executor = open_executor(self.settings.scheduler)
        next_checkpoint = 0.0
        with self.catching_signals(), contextlib.closing(self._executor):
            self.begin()
            self.advance()
            while not (reason := self._reason_to_stop()):
                self._step()
                if checkpoint and self.unsaved and time.monotonic() >= next_checkpoint:
                    began = time.monotonic()
                    self.unsaved = False
                    checkpoint()
                    next_checkpoint = began + max(_CHECKPOINT_INTERVAL_S, 20 * (time.monotonic() - began))
            self.stop_reason = reason
            if reason in ("time_limit", "interrupted", "terminated"):
                self._collect_last_words()
        self.finish()

    def _reason_to_stop(self) -> str | None:
        if reason := self.verdict() or self._signal:
            return reason
        if self.seconds_left <= 0:
            return "time_limit"
        if self.jobs:
            return None
        if self._failed_roles:
            return "worker_failed"
        if self.seconds_left < 2 * _GRACE_S + self._clock.paused_s:  # a worker's clock stops only for its own compiling
            return "time_limit"
        return "evaluation_limit" if self.settings.max_evaluations else "completed"

    def _collect_last_words(self) -> None:
        for number in self.jobs:
            self.tell(number, Stop())
        deadline = time.monotonic() + _GRACE_S
        while self.jobs and time.monotonic() < deadline:
            self._step()

    def _step(self) -> None:
        began = time.monotonic()
        compiling = any(job.compiling for job in self.jobs.values())
        compiling &= self._clock.paused_s < _LONGEST_PAUSE_S  # a worker may be lost in the middle of it
        for number, message in self._executor.poll(0.05):
            if number in self.jobs:
                self._dispatch(number, message)
        self.advance()
        if compiling:
            self._clock.refund(time.monotonic() - began)
            self._show_compiling(self.elapsed)
        elif self.settings.progress:
            self.settings.progress(self.progress())

    def _show_compiling(self, seconds: float) -> None:
        if self.settings.progress:
            activity = f"compiling for this machine, once: kernel {self._kernels_begun}; the clock is stopped"
            self.settings.progress(Progress(seconds, activity=activity))

    def _dispatch(self, number: int, message: Message) -> None:
        job = self.jobs[number]
        if isinstance(message, Compiling):
            job.compiling = message.is_compiling
            self._kernels_begun += message.is_compiling
        elif isinstance(message, Note):
            self.note(message.text)
        elif isinstance(message, Statistics):
            self._statistics_by_job.setdefault(number, {}).update(message.values)
            self.statistics |= combined(self._statistics_by_job.values())
        elif isinstance(message, Failed) and isinstance(message.cause, InputError):
            raise message.cause
        else:
            if isinstance(message, Finished | Failed):
                self.cancel(number)
            if isinstance(message, Failed):
                self.failures += 1
                self._failed_roles.add(job.role)
                cause = str(message.cause).strip().splitlines()[-1]
                self.note(f"A {job.role} worker failed ({cause}). What it had reported is kept.")
                self.statistics["last_failure"] = str(message.cause)
            self.receive(number, job, message)

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn a signal to stop into a reason to stop, so that the run ends in good order."""
        reasons = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
        # Windows has no SIGHUP, and under nohup the user wants the run to outlive its terminal.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            reasons[signal.SIGHUP] = "terminated"

        def remember(number: int, _: object) -> None:
            self._signal = reasons[signal.Signals(number)]

        in_main_thread = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, remember) for number in reasons if in_main_thread}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
