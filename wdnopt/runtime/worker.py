"""A local worker process: one task in on standard input, its messages out on standard output."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from typing import BinaryIO

from wdnopt.runtime.executor import Task, perform
from wdnopt.runtime.messages import Message
from wdnopt.runtime.run import Run

_PR_SET_PDEATHSIG = 1


def _listen(incoming: BinaryIO, run: Run) -> None:
    try:
        while True:
            run.deliver(pickle.load(incoming))
    finally:
        os._exit(0)  # the driver is gone


def main() -> None:
    if sys.platform == "linux":  # a native solver may never let the listener run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what solvers print must not reach the message pipe

    def post(message: Message) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    task: Task
    started, task = pickle.load(incoming)
    run = Run(task.seconds - (time.time() - started), task.evaluations, task.seed, post)
    threading.Thread(target=_listen, args=(incoming, run), daemon=True).start()
    perform(task, run)
    os._exit(0)


if __name__ == "__main__":
    main()
