"""The one interface through which parallel work is run, and what happens inside a worker."""

import math
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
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
    """A call of `function(run, *arguments)`. It carries all its data, and is pickled to reach its worker."""

    function: Callable[..., object]
    arguments: tuple[Any, ...]
    seconds: float = math.inf
    evaluations: int | None = None
    seed: int | tuple[int, ...] = 0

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


def perform(task: Task, run: Run) -> None:
    """Run a task in this process, reporting its end and any time that it spends compiling."""
    try:
        with refunding_compiles(run):
            run.send(Finished(task.function(run, *task.arguments)))
    except ScratchError as error:  # the driver goes on without this worker
        run.send(Failed(str(error)))
    except InputError as error:
        run.send(Failed(error))
    except Exception:
        run.send(Failed(traceback.format_exc()))


def refunding_compiles(run: Run) -> AbstractContextManager[Any]:
    """While this holds, time spent compiling is announced and given back to the run."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0
        since = 0.0

        def on_start(self, _: Any) -> None:
            if self.depth == 0:
                self.since = time.monotonic()
                run.send(Compiling(True))
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                run.refund(time.monotonic() - self.since)
                run.send(Compiling(False))

    return event.install_listener("numba:compile", Listener())
