"""Runs methods x instances x seeds from a folder of problems, and writes a table and convergence plots.

    python benchmarks/run.py PROBLEMS --methods hybrid,ils+,ga --seeds 1,2,3 --seconds 60 --out out/bench

Each finished run is kept under --out, so the same command resumes where it stopped. Words after "--"
go to wdnopt. Besides wdnopt's own methods there are two peers: `ga` and `scip` (see peers.py).
"""

import argparse
import contextlib
import itertools
import json
import os
import sys
from pathlib import Path

from tables import write_plots, write_table

import wdnopt
from wdnopt.files.text import write_atomically
from wdnopt.kinds import kind_of
from wdnopt.runtime.backends import open_executor
from wdnopt.runtime.command_task import measured_command
from wdnopt.runtime.executor import Task
from wdnopt.runtime.messages import Failed, Finished

PEERS = ("ga", "scip")


def task_for(run: dict, args: argparse.Namespace, extra: list[str]) -> Task:
    """The task carries its problem's folder, and the files that it names elsewhere, so it can run on any machine."""
    folder = (args.problems / run["instance"]).resolve()
    problem = wdnopt.load_problem(folder / "problem.toml")
    paths = {*problem.input_files, *(path for path in folder.rglob("*") if path.is_file())}
    root = os.path.commonpath([path.parent for path in paths])
    names = {path: f"in/{path.relative_to(root).as_posix()}" for path in paths}
    files = {name: path.read_bytes() for path, name in names.items()}
    files["peers.py"] = Path(__file__).with_name("peers.py").read_bytes()
    words = ["peers.py"] if run["method"] in PEERS else ["-m", "wdnopt", kind_of(problem).command, "--quiet"]
    words += [names[folder / "problem.toml"], "--method", run["method"], "--seed", str(run["seed"])]
    words += ["--time-limit", str(args.seconds)]
    if args.start_from:
        starts = sorted(args.start_from.glob(f"{run['instance']}_*/design.inp"))
        if not starts:
            sys.exit(f"{args.start_from} holds no design of {run['instance']}")
        files["start.inp"], words = starts[0].read_bytes(), [*words, "--start", "start.inp"]
    return Task.of(measured_command, files, [*words, "--out", "out", *extra])


def folder_of(run: dict, out: Path) -> Path:
    return out / "{instance}_{method}_{limit_s:g}s_{seed}".format(**run)


def perform(waiting: list[dict], args: argparse.Namespace, extra: list[str]) -> None:
    running: dict[int, dict] = {}
    with contextlib.closing(open_executor(args.scheduler)) as executor:
        while waiting or running:
            if waiting and len(running) < args.jobs:
                running[executor.start(task_for(waiting[0], args, extra))] = waiting[0]
                del waiting[0]
            for job, message in executor.poll(0.2):
                if job in running and isinstance(message, Failed):
                    sys.exit(f"{folder_of(running[job], args.out).name} failed: {message.cause}")
                if job in running and isinstance(message, Finished):
                    executor.cancel(job)
                    run, (figures, files) = running.pop(job), message.value
                    for name, data in (files | {"run.json": json.dumps(run | figures).encode()}).items():
                        write_atomically(folder_of(run, args.out) / name, data)
                    print(f"{folder_of(run, args.out).name}: {figures['wall_s']:.1f} s", flush=True)


def main() -> None:
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", type=Path, help="a folder with a problem.toml in each subfolder")
    parser.add_argument("--instances", help="names of subfolders, with commas; default: all")
    parser.add_argument("--methods", default="hybrid")
    parser.add_argument("--seeds", default="1")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--start-from", type=Path, help="the --out of earlier runs, whose designs are the warm starts")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once; keep to 1 for each two cores")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to send the runs to")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    args = parser.parse_args(sys.argv[1:split])
    found = sorted(path.parent.name for path in args.problems.glob("*/problem.toml"))
    names = args.instances.split(",") if args.instances else found
    if not names or not set(names) <= set(found):
        parser.error(f"{args.problems} has the instances: {', '.join(found) or 'none'}")
    grid = itertools.product(names, args.methods.split(","), map(int, args.seeds.split(",")), [args.seconds])
    runs = [dict(zip(("instance", "method", "seed", "limit_s"), values, strict=True)) for values in grid]
    perform([run for run in runs if not (folder_of(run, args.out) / "run.json").exists()], args, sys.argv[split + 1 :])
    files = sorted(args.out.glob("*/run.json"))
    runs = [json.loads(file.with_name("result.json").read_bytes()) | json.loads(file.read_bytes()) for file in files]
    print(write_table(runs, args.out / "table.md"))
    write_plots(runs, args.out / "convergence.png")


if __name__ == "__main__":
    try:
        main()
    except wdnopt.InputError as error:
        sys.exit(str(error))
