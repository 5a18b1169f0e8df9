"""Runs each task in a worker process, so that a solver that hangs or aborts can be ended alone."""

import itertools
import os
import pickle
import queue
import sys
import time
from pathlib import Path

from wdnopt.engine.paths import scratch_folder
from wdnopt.runtime.executor import Task
from wdnopt.runtime.messages import Message
from wdnopt.runtime.pool import KeptWorker, worker_for

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LocalExecutor:
    """It borrows a worker for each job, until that is cancelled."""

    def __init__(self) -> None:
        self._messages: queue.SimpleQueue[tuple[int, Message]] = queue.SimpleQueue()
        self._workers: dict[int, KeptWorker] = {}
        self._numbers = itertools.count()

    def start(self, task: Task) -> int:
        job = next(self._numbers)
        scratch = scratch_folder()
        environment = _environment(Path(scratch.name))
        assignment = pickle.dumps((time.monotonic(), environment)) + pickle.dumps(task)
        self._workers[job] = worker_for(getattr(task.function, "func", task.function), environment)
        self._workers[job].begin(assignment, scratch, lambda message: self._messages.put((job, message)))
        return job

    def send(self, job: int, message: Message) -> None:
        if job in self._workers:
            self._workers[job].send(message)

    def poll(self, timeout: float) -> list[tuple[int, Message]]:
        try:
            first = self._messages.get(timeout=timeout)
        except queue.Empty:
            return []
        return [first, *(self._messages.get() for _ in range(self._messages.qsize()))]

    def cancel(self, job: int) -> None:
        if worker := self._workers.pop(job, None):
            worker.release()

    def close(self) -> None:
        for job in list(self._workers):
            self.cancel(job)


def _environment(scratch: Path) -> dict[str, str]:
    temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch))  # so a killed worker leaves no files
    temporary["WDNOPT_LASTING_TMPDIR"] = str(scratch.parent)  # for kernels, if need be
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return os.environ | _ONE_THREAD | temporary | {"PYTHONPATH": search_path}
