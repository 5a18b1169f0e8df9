"""The one interface through which parallel work is run, and what happens inside a worker."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, ParamSpec, Protocol

from wdnopt.engine.paths import ScratchError
from wdnopt.errors import InputError
from wdnopt.runtime.messages import Compiling, Failed, Finished, Message
from wdnopt.runtime.run import Run

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Task:
    """A call of `function(run, *arguments)`. It carries all its data, and is pickled to reach its worker.

    `seconds` is its slice of time, which only its own work uses up. `limit_s` counts from now, starting included.
    """

    function: Callable[..., object]
    arguments: tuple[Any, ...]
    seconds: float = math.inf
    evaluations: int | None = None
    seed: int | tuple[int, ...] = 0
    limit_s: float = math.inf

    @staticmethod
    def of(
        function: Callable[Concatenate[Run, Arguments], object],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> "Task":
        """A task without a budget, whose arguments mypy checks. The function must stand at the top of a module."""
        return Task(partial(function, **keywords), arguments)


class Executor(Protocol):
    """Jobs are numbered. Each ends with one Finished or Failed message, unless it is cancelled."""

    def start(self, task: Task) -> int: ...

    def send(self, job: int, message: Message) -> None: ...

    def poll(self, timeout: float) -> list[tuple[int, Message]]: ...

    def cancel(self, job: int) -> None: ...

    def close(self) -> None: ...


def perform(task: Task, run: Run) -> Finished | Failed:
    """Run a task in this process, reporting any time that it spends compiling."""
    try:
        with refunding_compiles(run):
            return Finished(task.function(run, *task.arguments))
    except ScratchError as error:  # the driver goes on without this worker
        return Failed(str(error))
    except InputError as error:
        return Failed(error)
    except Exception:
        return Failed(traceback.format_exc())


@contextmanager
def refunding_compiles(run: Run) -> Iterator[None]:
    """While this holds, loading and compiling kernels take nothing from the run's slice. Compiling is announced."""

    def compiled(seconds: float) -> None:
        run.refund(seconds)
        run.send(Compiling(False))

    with (
        _timing("numba:compiler_lock", lambda: run.elapsed, run.leave_out),  # looking at the clock starts it
        _timing("numba:compile", lambda: run.send(Compiling(True)), compiled),
    ):
        yield


def _timing(kind: str, begun: Callable[[], object], ended: Callable[[float], None]) -> AbstractContextManager[Any]:
    """numba's events nest. Each one's beginning is told, and then the length of the outermost."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0
        since = 0.0

        def on_start(self, _: Any) -> None:
            begun()
            if self.depth == 0:
                self.since = time.perf_counter()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                ended(time.perf_counter() - self.since)

    return event.install_listener(kind, Listener())
