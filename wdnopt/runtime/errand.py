"""Runs one short task in a local worker, outside any loop, while the caller does something else."""

import contextlib
import time
from collections.abc import Callable, Iterator

from wdnopt.errors import InputError
from wdnopt.runtime.executor import Task
from wdnopt.runtime.local import LocalExecutor
from wdnopt.runtime.messages import Compiling, Failed, Finished


@contextlib.contextmanager
def errand(task: Task, patience_s: float) -> Iterator[Callable[[], Finished | Failed]]:
    """Yields a function that waits for the task's end. Compiling takes nothing from the patience."""
    with contextlib.closing(LocalExecutor()) as executor:
        failure = None
        try:
            executor.start(task)
        except (InputError, OSError) as error:  # a machine in trouble must not cost the caller its own work
            failure = Failed(str(error))

        def end() -> Finished | Failed:
            until = time.monotonic() + patience_s
            while not failure and (left_s := until - time.monotonic()) > 0:
                for _, message in executor.poll(left_s):
                    if isinstance(message, Finished | Failed):
                        return message
                    if isinstance(message, Compiling):
                        until = time.monotonic() + 10 * patience_s
            return failure or Failed("it took too long")

        yield end
