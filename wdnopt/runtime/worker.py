"""A local worker process: one task in on standard input, its messages out on standard output."""

import os
import pickle
import threading
import time
from typing import BinaryIO

from wdnopt.runtime.executor import Task, perform
from wdnopt.runtime.lifetime import end_with_driver
from wdnopt.runtime.messages import Message
from wdnopt.runtime.run import Run


def _listen(incoming: BinaryIO, run: Run) -> None:
    try:
        while True:
            run.deliver(pickle.load(incoming))
    finally:
        os._exit(0)  # the driver is gone


def main() -> None:
    end_with_driver()
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what solvers print must not reach the message pipe
    # On Windows, loading a library that looks at standard input would wait for the listener's read to end.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def post(message: Message) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    task: Task
    started, task = pickle.load(incoming)
    run = Run(task.seconds - (time.monotonic() - started), task.evaluations, task.seed, post)
    threading.Thread(target=_listen, args=(incoming, run), daemon=True).start()
    perform(task, run)
    os._exit(0)


if __name__ == "__main__":
    main()
