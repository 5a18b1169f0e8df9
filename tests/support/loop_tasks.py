"""Jobs for the tests of the loop. A worker imports them by name, so they cannot stand in a test's own module."""

import os
import sys
import tempfile
import time
from pathlib import Path

from wdnopt.runtime.messages import Compiling, Statistics


def count(run, up_to):
    run.send(Statistics({"evaluator": "compiled"}))
    for so_far in range(1, up_to + 1):
        run.send(Statistics({"evaluations": so_far, "wins": {"cooling": so_far}}))


def fail(run):
    raise RuntimeError("a fault")


def surroundings(run):
    """What the task finds in its worker. It then leaves traces of each kind."""
    found = {
        "pid": os.getpid(),
        "folder": os.getcwd(),
        "temporary": tempfile.gettempdir(),
        "files": os.listdir(),
        "colour": os.environ.get("COLOUR"),
        "trace": os.environ.get("TRACE_OF_A_TASK"),
        "messages": run.received(),
        "stopped": run.stopped,
    }
    Path("trace").touch()
    os.environ["TRACE_OF_A_TASK"] = "left"
    os.chdir(os.pardir)
    return found


def wait(run, heeds_stop=True):
    run.send(Statistics({"pid": os.getpid(), "folder": os.getcwd()}))
    while not (heeds_stop and run.done):
        time.sleep(0.01)


def crash(run):
    print("its last words", flush=True)
    os._exit(7)


def hoard(run):
    sys.hoard = b"x" * 600_000_000
    return os.getpid()


def start_slowly(run, import_s, load_s):
    """Return the seconds that the task has, after delays that stand for importing a solver and loading a kernel."""
    from numba.core.compiler_lock import global_compiler_lock

    time.sleep(import_s)
    assert not run.stopped and run.elapsed >= 0
    with global_compiler_lock:
        time.sleep(load_s)
    return run.seconds_left


def compile_kernels(run, count):
    import numba

    for _ in range(count):
        numba.njit(lambda: 1)()
    run.send(Compiling(True))  # one more, which lasts until the driver has shown it
    while not run.done:
        time.sleep(0.01)
