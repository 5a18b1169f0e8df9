"""Runs each task in a process of its own, so that a solver that hangs or aborts can be ended alone."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import BinaryIO

from wdnopt.engine.paths import scratch_folder
from wdnopt.runtime.executor import Task
from wdnopt.runtime.lifetime import Worker
from wdnopt.runtime.messages import Failed, Finished, Message

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _log_file(path: Path) -> BinaryIO:
    try:
        return path.open("wb")
    except OSError:  # on a full disk, a worker does without
        return open(os.devnull, "wb")


class LocalExecutor:
    """Workers are plain subprocesses: unlike multiprocessing, they do not import the user's script again."""

    def __init__(self) -> None:
        self._scratch = scratch_folder()
        self._messages: queue.SimpleQueue[tuple[int, Message]] = queue.SimpleQueue()
        self._workers: list[Worker] = []
        self._outboxes: list[queue.SimpleQueue[bytes | None]] = []

    def start(self, task: Task) -> int:
        job = len(self._workers)
        log = Path(self._scratch.name, f"{job}.log")
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), self._scratch.name)  # so a killed worker leaves no files
        temporary["WDNOPT_LASTING_TMPDIR"] = str(Path(self._scratch.name).parent)  # for kernels, if need be
        with _log_file(log) as errors:
            worker = Worker(
                [sys.executable, "-P", "-m", "wdnopt.runtime.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=self._scratch.name,
                env=os.environ | _ONE_THREAD | temporary | {"PYTHONPATH": search_path},
            )
        self._workers.append(worker)
        self._outboxes.append(queue.SimpleQueue())
        # Pickled here and not by the writing thread, so that the caller is free to change what it has sent.
        self._outboxes[job].put(pickle.dumps((time.monotonic(), task)))
        threading.Thread(target=self._write, args=(job,), daemon=True).start()
        threading.Thread(target=self._read, args=(job, log), daemon=True).start()
        return job

    def send(self, job: int, message: Message) -> None:
        self._outboxes[job].put(pickle.dumps(message))

    def poll(self, timeout: float) -> list[tuple[int, Message]]:
        try:
            first = self._messages.get(timeout=timeout)
        except queue.Empty:
            return []
        return [first, *(self._messages.get() for _ in range(self._messages.qsize()))]

    def cancel(self, job: int) -> None:
        self._workers[job].end()
        self._outboxes[job].put(None)

    def close(self) -> None:
        for job in range(len(self._workers)):
            self.cancel(job)
        self._scratch.cleanup()

    def _write(self, job: int) -> None:
        pipe = self._workers[job].process.stdin
        assert pipe is not None
        with contextlib.suppress(OSError), pipe:
            while (item := self._outboxes[job].get()) is not None:
                pipe.write(item)
                pipe.flush()

    def _read(self, job: int, log: Path) -> None:
        process = self._workers[job].process
        assert process.stdout is not None
        with contextlib.suppress(EOFError, pickle.UnpicklingError), process.stdout:
            while True:
                message = pickle.load(process.stdout)
                self._messages.put((job, message))
                if isinstance(message, Finished | Failed):
                    return
        reason = f"its process ended with status {process.wait()}"
        with contextlib.suppress(OSError):
            reason = " ".join([reason, *log.read_text(errors="replace").strip().splitlines()[-1:]])
        self._messages.put((job, Failed(reason)))
