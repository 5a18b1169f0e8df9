"""Runs that are stopped, lose workers, or meet each other."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from networks import EXAMPLES, TWO_LOOP

import wdnopt
from wdnopt.reports.folder import fresh_folder

TOWN = EXAMPLES / "town" / "problem.toml"  # its gap stays open, so a run goes on until it is stopped


def wait_until(condition):
    while not (value := condition()):
        time.sleep(0.1)
    return value


def saved(out):
    """The result so far, once it has a design and a bound from a worker."""
    result = json.loads((out / "result.json").read_bytes()) if (out / "design.inp").exists() else {}
    return result if (result.get("gap") or 1) < 0.3 else None


@pytest.fixture
def spawn():
    started = []

    def start(*words, **options):
        started.append(psutil.Popen([sys.executable, "-m", *map(str, words)], stdout=subprocess.DEVNULL, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()


def gone(processes):
    return not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)


@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated"), (signal.SIGKILL, "running")]
)
def test_stopped_run_leaves_its_best_design_and_no_process(spawn, tmp_path, number, reason):
    run = spawn("wdnopt", "size", TOWN, "--time-limit", 600, "--out", tmp_path)
    wait_until(lambda: saved(tmp_path))
    workers = run.children(recursive=True)
    run.send_signal(number)
    assert (run.wait() == 0) == (number != signal.SIGKILL) and workers
    wait_until(lambda: gone(workers))
    stopped = wdnopt.load_result(tmp_path)
    resumed = wdnopt.size(TOWN, start=tmp_path, out=tmp_path, time_limit=0.01)
    assert stopped.stop_reason == reason and resumed.cost == stopped.cost and wdnopt.verify(TOWN, tmp_path).passed


def test_killed_and_hung_workers_cost_neither_design_nor_bound(spawn, command, tmp_path):
    run = spawn("wdnopt", "size", TOWN, "--time-limit", 600, "--out", tmp_path / "out")
    before = wait_until(lambda: saved(tmp_path / "out"))
    refused = command("size", TOWN, "--out", tmp_path / "out")
    assert refused.returncode == 2 and "another run" in refused.stderr
    killed, hung = wait_until(lambda: len(workers := run.children()) == 2 and workers)
    hung.suspend()
    killed.kill()
    wait_until(lambda: set(run.children()) - {killed, hung})  # its replacement
    run.terminate()
    assert run.wait() == 0 and gone([hung])
    after = wdnopt.load_result(tmp_path / "out")
    assert (
        before["lower_bound"] <= after.lower_bound <= after.cost <= before["cost"]
        and "worker failed" in after.summary()
    )


def test_unwritable_out_is_refused_before_solving(command, tmp_path):
    (tmp_path / "file").touch()
    done = command("size", TOWN, "--out", tmp_path / "file" / "out", "--time-limit", 600)
    assert done.returncode == 2 and "cannot be written" in done.stderr


def test_runs_side_by_side_get_their_own_folders_even_where_nothing_can_be_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [fresh_folder().name for _ in range(2)] == ["wdnopt-out", "wdnopt-out-2"]
    monkeypatch.chdir("/proc" if sys.platform == "linux" else pytest.skip("needs a folder that root cannot write"))
    assert wdnopt.size(TWO_LOOP / "problem.toml", method="ils", max_evaluations=50, out=(out := fresh_folder())).design
    assert out.is_absolute() and (out / "design.inp").exists()


def test_cluster_run_survives_the_loss_of_a_worker(spawn, tmp_path):
    pytest.importorskip("distributed")
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("dask", "scheduler", *local, "--port", 0, "--scheduler-file", "scheduler.json", **quiet)
    text = wait_until(lambda: (tmp_path / "scheduler.json").exists() and (tmp_path / "scheduler.json").read_text())
    address = json.loads(text)["address"]
    workers = [spawn("dask", "worker", address, *local, "--nthreads", 1, "--no-nanny", **quiet) for _ in range(2)]
    run = spawn(
        "wdnopt", "size", TOWN, "--time-limit", 600, "--scheduler", address, "--workers", 2, "--out", tmp_path / "out"
    )
    before = wait_until(lambda: saved(tmp_path / "out") or run.poll())
    tasks = wait_until(lambda: all(worker.children() for worker in workers) and workers[0].children())
    workers[0].kill()
    wait_until(lambda: gone(tasks))
    assert not run.children()
    run.terminate()
    assert run.wait() == 0
    after = wdnopt.load_result(tmp_path / "out")
    assert before["lower_bound"] <= after.lower_bound <= after.cost and wdnopt.verify(TOWN, tmp_path / "out").passed
    wait_until(lambda: not workers[1].children())
    proven = wdnopt.size(TWO_LOOP / "problem.toml", scheduler=address, workers=1, method="exact")
    assert (proven.cost, proven.status) == (419_000, "optimal")
