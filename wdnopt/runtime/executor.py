"""The one interface through which parallel work is run, and what happens inside a worker."""

import math
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Protocol

from wdnopt.errors import InputError
from wdnopt.runtime.messages import Compiling, Failed, Finished, Message
from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Task:
    """A call of `function(run, *arguments)`, named as "module:function". It carries all its data."""

    function: str
    arguments: tuple[Any, ...]
    seconds: float = math.inf
    evaluations: int | None = None
    seed: int | tuple[int, ...] = 0


class Executor(Protocol):
    """Jobs are numbered. Each ends with one "finished" or "failed" message, unless it is cancelled."""

    def start(self, task: Task) -> int: ...

    def send(self, job: int, message: Message) -> None: ...

    def poll(self, timeout: float) -> list[tuple[int, Message]]: ...

    def cancel(self, job: int) -> None: ...

    def close(self) -> None: ...


def open_executor(scheduler: str | None) -> Executor:
    """Local processes, or the Dask cluster at this address."""
    if scheduler is None:
        from wdnopt.runtime.local import LocalExecutor

        return LocalExecutor()
    if find_spec("distributed") is None:
        raise InputError('--scheduler needs Dask. Install the extra: pip install "wdnopt[cluster]".')
    from wdnopt.runtime.cluster import ClusterExecutor

    return ClusterExecutor(scheduler)


def perform(task: Task, run: Run) -> None:
    """Run a task in this process, reporting its end and any time that it spends compiling."""
    try:
        module, name = task.function.split(":")
        function: Callable[..., Any] = getattr(import_module(module), name)
        with refunding_compiles(run):
            run.send(Finished(function(run, *task.arguments)))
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
