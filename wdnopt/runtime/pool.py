"""The worker processes that this process keeps, since starting one and loading its kernels takes seconds."""

import atexit
import contextlib
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Any

from wdnopt.engine.paths import remove_scratch
from wdnopt.runtime.lifetime import Worker
from wdnopt.runtime.messages import Failed, Finished, Message, Retiring

IDLE_S = 60.0  # after which a worker without a task is ended
STOPPING_S = 3.0  # after which a worker is ended if its cancelled task has not stopped
_WORTH_WAITING_S = 1.0  # from a task's cancelling, for it to stop, before another worker is started
_READ_ONCE = ("PYTHON", "NUMBA_", "WDNOPT_", "LD_", "DYLD_", "PATH", "HOME", "XDG_")  # how such variables' names begin

_released: list["KeptWorker"] = []  # idle, or still stopping


class KeptWorker:
    """A plain subprocess: unlike one of multiprocessing, it does not import the user's script again."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.settings = _read_once(environment)
        self.functions: set[object] = set()  # it has run these, so it has their modules and kernels
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        started: Future[Worker] = Future()
        _in_background(self._start_and_write, environment, started)
        self._worker = started.result()
        self._draining = _in_background(self._drain_output)

    def begin(self, assignment: bytes, scratch: TemporaryDirectory[str], report: Callable[[Message], None]) -> None:
        self._is_fit = False  # for another task
        self._last_output = b""
        self._outbox.put(assignment)
        self._reading = _in_background(self._read, scratch, report)

    def send(self, message: Message | None) -> None:
        self._outbox.put(pickle.dumps(message))  # pickled now, so that the caller is free to change what it has sent

    def release(self) -> None:
        """Have its task stop, and offer it for another."""
        self.send(None)
        self._released_at = time.monotonic()
        self._taken = threading.Event()
        _released.append(self)
        _in_background(self._end_unless_taken, self._taken)

    def is_free_within(self, seconds: float) -> bool:
        """Wait for that, until so long after its release."""
        self._reading.join(self._released_at + seconds - time.monotonic())
        return not self._reading.is_alive() and self._is_fit and self._worker.process.poll() is None

    def claim(self) -> bool:
        """Take it from the released ones. Of several threads that try, one succeeds."""
        try:
            _released.remove(self)
        except ValueError:
            return False
        self._taken.set()
        return True

    def end(self) -> None:
        self._worker.end()
        self._outbox.put(b"")
        self._reading.join()
        self._worker.stdout.close()

    def _end_unless_taken(self, taken: threading.Event) -> None:
        if self.is_free_within(STOPPING_S):
            taken.wait(IDLE_S)
        if not taken.is_set() and self.claim():
            self.end()

    def _start_and_write(self, environment: dict[str, str], started: Future[Worker]) -> None:
        """Linux ends a worker with the thread that started it. This one lasts as long as the worker is wanted."""
        command = [sys.executable, "-P", "-m", "wdnopt.runtime.worker"]
        try:
            worker = Worker(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment)
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(worker)
        with contextlib.suppress(OSError), worker.stdin:
            while data := self._outbox.get():
                worker.stdin.write(data)
                worker.stdin.flush()

    def _drain_output(self) -> None:
        with self._worker.stderr as output:
            for line in filter(bytes.strip, output):
                self._last_output = line

    def _read(self, scratch: TemporaryDirectory[str], report: Callable[[Message], None]) -> None:
        is_retiring = False
        try:
            while not isinstance(message := pickle.load(self._worker.stdout), Finished | Failed):
                if isinstance(message, Retiring):
                    is_retiring = True
                else:
                    report(message)
        except (EOFError, pickle.UnpicklingError):
            status = self._worker.process.wait()
            self._draining.join(1.0)
            last_words = self._last_output.decode(errors="replace")
            message = Failed(f"its process ended with status {status} {last_words}".strip())
        self._is_fit = isinstance(message, Finished) and not is_retiring
        remove_scratch(scratch)
        report(message)


def worker_for(function: object, environment: dict[str, str]) -> KeptWorker:
    """A free worker, if possible one that has run this function before, or else a new one."""
    for worker in sorted(_released, key=lambda worker: function not in worker.functions):
        if worker.settings != _read_once(environment):
            if worker.claim():
                worker.end()
        elif worker.is_free_within(_WORTH_WAITING_S) and worker.claim():
            break
    else:
        worker = KeptWorker(environment)
    worker.functions.add(function)
    return worker


@atexit.register
def end_released_workers() -> None:
    for worker in list(_released):
        if worker.claim():
            worker.end()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_released.clear)  # they are the parent's


def _read_once(environment: dict[str, str]) -> dict[str, str]:
    """The variables that it is too late to change in a running worker."""
    return {name: value for name, value in environment.items() if name.startswith(_READ_ONCE)}


def _in_background(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
