"""Runs that are stopped, lose workers, or meet each other."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from networks import EXAMPLES, TWO_LOOP

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.results.storage.folder import fresh_folder
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.loop import Loop

TOWN = EXAMPLES / "town" / "problem.toml"  # its gap stays open, so a run goes on until it is stopped


def wait_until(condition):
    while not (value := condition()):
        time.sleep(0.1)
    return value


def saved(out):
    """The result so far, once it has a design and a bound from a worker."""
    result = json.loads((out / "result.json").read_bytes()) if (out / "design.inp").exists() else {}
    return result if (result.get("gap") or 1) < 0.3 else None


def skip_without_posix_signals():
    if not hasattr(signal, "SIGHUP"):
        pytest.skip("needs POSIX signals")


@pytest.fixture
def spawn():
    skip_without_posix_signals()
    started = []

    def start(*words, **options):
        # Under nohup, SIGHUP would be inherited as ignored.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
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
    ("name", "reason"),
    [("SIGINT", "interrupted"), ("SIGTERM", "terminated"), ("SIGHUP", "terminated"), ("SIGKILL", "running")],
)
def test_stopped_run_leaves_its_best_design_and_no_process(spawn, tmp_path, name, reason):
    run = spawn("wdnopt", "size", TOWN, "--time-limit", 600, "--out", tmp_path)
    wait_until(lambda: saved(tmp_path))
    workers = run.children(recursive=True)
    run.send_signal(signal.Signals[name])
    assert (run.wait() == 0) == (name != "SIGKILL") and workers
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


def test_runs_side_by_side_get_their_own_folders_even_where_nothing_can_be_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [fresh_folder().name for _ in range(2)] == ["wdnopt-out", "wdnopt-out-2"]
    monkeypatch.chdir("/proc" if sys.platform == "linux" else pytest.skip("needs a folder that root cannot write"))
    assert wdnopt.size(TWO_LOOP / "problem.toml", method="ils", max_evaluations=50, out=(out := fresh_folder())).design
    assert out.is_absolute() and (out / "design.inp").exists()


def test_cluster_run_survives_the_loss_of_a_worker(spawn, tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("dask", "scheduler", *local, "--port", 0, "--scheduler-file", "scheduler.json", **quiet)
    text = wait_until(lambda: (tmp_path / "scheduler.json").exists() and (tmp_path / "scheduler.json").read_text())
    address = json.loads(text)["address"]
    workers = [spawn("dask", "worker", address, *local, "--nthreads", 1, "--no-nanny", **quiet) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)  # or both tasks may wait for the first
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
    wait_until(lambda: not any(kept.cpu_percent(0.2) for kept in workers[1].children()))
    # The driver's wall clock is now far behind the cluster's.
    (tmp_path / "sitecustomize.py").write_text("import time\nnow = time.time\ntime.time = lambda: now() - 900")
    words = ("--scheduler", address, "--workers", 1, "--method", "exact", "--out", tmp_path / "late")
    spawn("wdnopt", "size", TWO_LOOP / "problem.toml", *words, env=os.environ | {"PYTHONPATH": str(tmp_path)}).wait()
    proven = wdnopt.load_result(tmp_path / "late")
    assert (proven.cost, proven.status) == (419_000, "optimal")


def test_hangup_stays_ignored_under_nohup():
    skip_without_posix_signals()
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with Loop(Settings(), Clock(0.0, 1.0)).catching_signals():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


AT_ONCE = {"time_limit": 0.001}
BRIEFLY = {"method": "ils", "max_evaluations": 50, "workers": 1}


@pytest.fixture
def stored(tmp_path):
    """A copy of stored problems, each beside its result."""
    return shutil.copytree(Path(__file__).parent.parent / "stored" / "format-1", tmp_path / "stored")


def two_loop_at(pressure_m):
    return wdnopt.sizing_problem(TWO_LOOP / "network.inp", TWO_LOOP / "pipes.csv", min_pressure_m=pressure_m)


def test_front_survives_a_resume_that_is_cut_short_but_not_a_change_of_problem(stored):
    problem, out = stored / "control.toml", stored / "front"
    first = wdnopt.control(problem, method="mosa", max_evaluations=600, workers=1, parameters={"designs": 2}, out=out)
    resumed = wdnopt.control(problem, start=out, out=out, parameters={"designs": 2}, **AT_ONCE)
    assert len(first.points) > 5 and resumed.points == first.points == wdnopt.load_result(out).points
    assert not (out / "previous").exists()
    problem.write_text(problem.read_text().replace("min_pressure_m = ", "min_pressure_m = 0.5 #"))
    changed = wdnopt.control(problem, start=out, out=out, parameters={"designs": 2}, **AT_ONCE)
    assert 0 < len(changed.points) <= 5 and wdnopt.load_result(out / "previous").points == first.points


@pytest.mark.parametrize(("verb", "kind"), [(wdnopt.size, "sizing"), (wdnopt.expand, "expansion")])
def test_resume_keeps_the_design_and_says_that_the_bound_was_lost(stored, verb, kind):
    before = wdnopt.load_result(out := stored / kind)
    after = verb(stored / f"{kind}.toml", start=out, out=out, **AT_ONCE)
    assert after.cost == before.cost and "has not proved again" in after.summary()
    assert wdnopt.load_result(out / "previous") == before


@pytest.mark.parametrize(("verb", "pressure_m"), [(wdnopt.size, 500), (wdnopt.bound, 30)])
@pytest.mark.parametrize("start", [".", "design.inp"])
def test_no_design_and_no_mere_bound_takes_the_place_of_its_start(stored, verb, pressure_m, start):
    out = stored / "sizing"
    before = {path: path.read_bytes() for path in out.iterdir()}
    result = verb(two_loop_at(pressure_m), start=out / start, out=out, **AT_ONCE)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    assert "sizing-2" in result.summary() and wdnopt.load_result(stored / "sizing-2").status == result.status


def test_dearer_design_of_a_changed_problem_leaves_a_copy_of_its_start(stored):
    before = wdnopt.load_result(out := stored / "sizing")
    after = wdnopt.size(two_loop_at(40), start=before, out=out, **BRIEFLY)
    assert wdnopt.load_result(out).cost == after.cost > before.cost == wdnopt.load_result(out / "previous").cost


def refuse_to_replace(monkeypatch, is_refused):
    def replace(draft, path):
        if is_refused(path):
            raise PermissionError(13, "Permission denied")
        os.replace(draft, path)

    monkeypatch.setattr(Path, "replace", replace)


def test_locked_table_ends_no_run_and_the_result_goes_to_another_folder(tmp_path, monkeypatch, caplog):
    refuse_to_replace(monkeypatch, lambda path: path == tmp_path / "out" / "schedule.csv")
    result = wdnopt.size(two_loop_at(30), start=TWO_LOOP / "network.inp", out=tmp_path / "out", **BRIEFLY)
    assert "the run goes on" in caplog.text and "out-2" in result.summary() and result.stop_reason != "running"
    assert wdnopt.load_result(tmp_path / "out-2").cost == result.cost and (tmp_path / "out-2" / "schedule.csv").exists()


def test_result_is_returned_where_nothing_can_be_written(tmp_path, monkeypatch):
    refuse_to_replace(monkeypatch, lambda path: True)
    result = wdnopt.size(two_loop_at(30), start=TWO_LOOP / "network.inp", out=tmp_path / "out", **AT_ONCE)
    assert result.design and "NOT saved" in result.summary() and [*tmp_path.rglob("*")] == [tmp_path / "out"]


@pytest.mark.parametrize("name", [name for name in wdnopt.__all__ if name.islower()])
def test_every_public_function_refuses_an_unknown_keyword(name):
    with pytest.raises(wdnopt.InputError, match=f'{name}: unknown keyword "colour"'):
        getattr(wdnopt, name)(colour=None)


@pytest.mark.parametrize(
    ("function", "given", "meant"),
    [
        (wdnopt.size, "timelimit", "time_limit"),
        (wdnopt.size, "timeout", "time_limit"),
        (wdnopt.size, "min_evaluations", None),
        (wdnopt.sizing_problem, "min_presure_m", "min_pressure_m"),
        (wdnopt.sizing_problem, "max_pressure", "max_pressure_m"),
        (wdnopt.sizing_problem, "min_pressure_atm", None),
        (wdnopt.sizing_problem, "min_velocity_m_s", None),
    ],
)
def test_hint_for_a_keyword_keeps_its_meaning(function, given, meant):
    with pytest.raises(wdnopt.InputError) as refusal:
        function(**{given: 1})
    assert f'Did you mean "{meant}"' in str(refusal.value) if meant else "Did you mean" not in str(refusal.value)
