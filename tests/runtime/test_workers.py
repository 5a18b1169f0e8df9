"""Workers are kept from task to task, carry nothing over, and never outlast their use."""

import contextlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import loop_tasks
import psutil
import pytest
from loop_tasks import crash, hoard, start_slowly, surroundings, wait

import wdnopt
from wdnopt.runtime import pool
from wdnopt.runtime.executor import Task
from wdnopt.runtime.local import LocalExecutor
from wdnopt.runtime.messages import Failed, Note
from wdnopt.runtime.run import Run

SCRIPT = """
import os, sys, time
from loop_tasks import surroundings
from wdnopt.runtime.executor import Task
from wdnopt.runtime.local import LocalExecutor

def worker_pid():
    executor = LocalExecutor()
    executor.start(Task.of(surroundings))
    pid = executor.poll(100)[0][1].value["pid"]
    executor.close()
    return pid
"""


@pytest.fixture(autouse=True)
def one_worker_at_most(monkeypatch):
    """Otherwise a task could go to any of those that other tests have left."""
    monkeypatch.setenv("WDNOPT_TEST_OF_WORKERS", "1")  # a worker that was started without this is not used


def first_message(task, then_sent=()):
    """The job is cancelled after it."""
    with contextlib.closing(LocalExecutor()) as executor:
        job = executor.start(task)
        message = executor.poll(100)[0][1]
        for late in then_sent:
            executor.send(job, late)
        return message


def look():
    return first_message(Task.of(surroundings)).value


def wait_for_end(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.02)
    return True


def script(ending):
    environment = os.environ | {"PYTHONPATH": str(Path(loop_tasks.__file__).parent)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SCRIPT + ending], env=environment, text=True, **pipes)


def test_a_task_finds_nothing_of_the_one_before(monkeypatch):
    monkeypatch.setenv("COLOUR", "red")
    first = first_message(Task.of(surroundings), then_sent=[Note("too late")]).value
    monkeypatch.setenv("COLOUR", "blue")
    second = look()
    assert second["pid"] == first["pid"]
    assert (first["colour"], second["colour"], second["trace"]) == ("red", "blue", None)
    assert (second["files"], second["messages"], second["stopped"]) == ([], [], False)
    assert Path(second["temporary"]).name == Path(second["folder"]).name
    assert not os.path.exists(first["folder"]) and not os.path.exists(second["folder"])


def test_a_worker_outlives_the_thread_that_asked_for_it():
    pool.end_released_workers()
    with ThreadPoolExecutor(1) as thread:
        pid = thread.submit(look).result()["pid"]
    assert look()["pid"] == look()["pid"] == pid


def test_a_cancelled_task_that_stops_keeps_its_worker():
    cancelled = first_message(Task.of(wait)).values
    while os.path.exists(cancelled["folder"]):
        time.sleep(0.02)
    assert look()["pid"] == cancelled["pid"]


def test_a_cancelled_task_that_does_not_stop_loses_its_worker_and_its_folder(monkeypatch):
    monkeypatch.setattr(pool, "STOPPING_S", 0.1)
    stubborn = first_message(Task.of(wait, heeds_stop=False)).values
    assert look()["pid"] != stubborn["pid"]
    assert wait_for_end(stubborn["pid"]) and not os.path.exists(stubborn["folder"])


def test_a_crash_is_reported_and_its_worker_replaced():
    assert first_message(Task.of(crash)) == Failed("its process ended with status 7 its last words")
    assert look()["files"] == []


def test_a_worker_that_died_while_idle_is_replaced():
    pid = look()["pid"]
    psutil.Process(pid).kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        psutil.Process(pid).wait()
    assert look()["pid"] != pid


def test_a_worker_that_holds_much_memory_is_not_kept():
    assert wait_for_end(first_message(Task.of(hoard)).value)


def test_an_idle_worker_ends(monkeypatch):
    monkeypatch.setattr(pool, "IDLE_S", 0.1)
    assert wait_for_end(look()["pid"])


def test_a_setting_that_is_read_at_the_start_gets_a_new_worker(monkeypatch, tmp_path):
    pid = look()["pid"]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert look()["pid"] != pid and wait_for_end(pid)


def test_starting_takes_nothing_from_a_slice_but_counts_towards_the_limit():
    task = replace(Task.of(start_slowly, import_s=0.6, load_s=0.6), seconds=0.5)
    assert first_message(task).value > 0
    assert first_message(replace(task, limit_s=1.0)).value == 0


def test_a_run_sees_time_pass_where_the_monotonic_clock_is_coarse(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    run = Run(1.0)
    before = run.elapsed
    time.sleep(0.001)
    assert run.elapsed > before


def test_a_second_call_uses_the_same_worker_and_repeats_a_seed(two_loop):
    def solved(seed):
        result = wdnopt.size(two_loop, workers=1, max_evaluations=300, seed=seed)
        return result.design, result.lower_bound, result.statistics["evaluations"]

    pool.end_released_workers()
    first = solved(1)
    pid = look()["pid"]
    processes = psutil.Process().children()
    solved(2)
    assert solved(1) == first
    assert look()["pid"] == pid and psutil.Process().children() == processes


def test_the_interpreter_ends_its_workers_quietly():
    output, errors = script("print(worker_pid())").communicate()
    assert errors == "" and wait_for_end(int(output))


def test_a_killed_driver_leaves_no_idle_worker():
    with script("print(worker_pid(), flush=True); time.sleep(100)") as driver:
        pid = int(driver.stdout.readline())
        driver.kill()
    assert wait_for_end(pid)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_neither_uses_nor_ends_its_parents_workers():
    ending = "print(worker_pid(), flush=True)\nif os.fork():\n os.wait()\nprint(worker_pid(), flush=True)"
    before, in_child, after = script(ending).communicate()[0].split()
    assert before == after != in_child
