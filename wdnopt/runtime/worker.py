"""A local worker process: one task after another in on standard input, their messages out on standard output."""

import gc
import os
import pickle
import tempfile
import threading
import time
from typing import BinaryIO

import psutil

from wdnopt.runtime.executor import Task, perform
from wdnopt.runtime.lifetime import end_with_driver
from wdnopt.runtime.messages import Message, Retiring, Stop
from wdnopt.runtime.run import Run

_MOST_KEPT_BYTES = 600e6  # about twice what the libraries take


def _listen(incoming: BinaryIO, run: Run) -> None:
    """None ends a task's messages, so that no later task hears one of them."""
    try:
        while (message := pickle.load(incoming)) is not None:
            run.deliver(message)
    except BaseException:
        os._exit(0)  # the driver is gone
    run.deliver(Stop())


def _serve(incoming: BinaryIO, outgoing: BinaryIO) -> None:
    def post(message: Message) -> None:
        outgoing.write(pickle.dumps(message))
        outgoing.flush()

    sent, environment = pickle.load(incoming)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = environment["TMPDIR"]
    os.chdir(tempfile.tempdir)

    task: Task = pickle.load(incoming)
    run = Run(task.seconds, task.evaluations, task.seed, post, task.limit_s - (time.monotonic() - sent))
    listener = threading.Thread(target=_listen, args=(incoming, run), daemon=True)
    listener.start()
    ending = perform(task, run)

    # Windows cannot remove a folder that a process is in, or that holds an open file.
    os.chdir(os.sep)
    del task
    gc.collect()
    gc.freeze()  # what is left is mostly modules, which the next collection need not go through
    if psutil.Process().memory_info().rss > _MOST_KEPT_BYTES:
        post(Retiring())
    post(ending)
    listener.join()


def main() -> None:
    end_with_driver()
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what solvers print must not reach the message pipe
    # On Windows, loading a library that looks at standard input would wait for the listener's read to end.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    while incoming.peek():
        _serve(incoming, outgoing)


if __name__ == "__main__":
    main()
