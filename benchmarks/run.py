"""Runs methods x instances x seeds from a folder of problems, and writes a table and convergence plots.

    python benchmarks/run.py PROBLEMS --methods hybrid,ils+,ga --seeds 1,2,3 --seconds 60 --out out/bench

Each finished run is kept under --out, so the same command resumes where it stopped. Words after "--"
go to wdnopt. Besides wdnopt's own methods there are two peers: `ga` and `scip` (see peers.py).
"""

import argparse
import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
from tables import write_plots, write_table

from wdnopt.files.text import write_atomically
from wdnopt.problems.spec import read_toml

PEERS = ("ga", "scip")


def command_for(problem: Path, method: str, seed: int, seconds: float, folder: Path, extra: list[str]) -> list[str]:
    keys = read_toml(problem)
    verb = "size" if "catalogue" in keys else "expand" if "critical" in keys else "control"
    program = [str(Path(__file__).with_name("peers.py"))] if method in PEERS else ["-m", "wdnopt", verb, "--quiet"]
    options = ["--method", method, "--seed", str(seed), "--time-limit", str(seconds), "--out", str(folder)]
    return [sys.executable, *program, str(problem), *options, *extra]


def measure(command: list[str]) -> dict:
    """Run the command, and sample the memory of it and its workers together."""
    began, peak = time.monotonic(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while True:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(recursive=True)]))
        with contextlib.suppress(psutil.TimeoutExpired):
            return {"exit": process.wait(0.25), "wall_s": time.monotonic() - began, "peak_mb": peak / 2**20}


def main() -> None:
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", type=Path, help="a folder with a problem.toml in each subfolder")
    parser.add_argument("--instances", help="names of subfolders, with commas; default: all")
    parser.add_argument("--methods", default="hybrid")
    parser.add_argument("--seeds", default="1")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    args = parser.parse_args(sys.argv[1:split])
    found = sorted(path.parent.name for path in args.problems.glob("*/problem.toml"))
    names = args.instances.split(",") if args.instances else found
    if not names or not set(names) <= set(found):
        parser.error(f"{args.problems} has the instances: {', '.join(found) or 'none'}")
    for name in names:
        for method in args.methods.split(","):
            for seed in map(int, args.seeds.split(",")):
                folder = args.out / f"{name}_{method}_{args.seconds:g}s_{seed}"
                if not (folder / "run.json").exists():
                    problem = args.problems / name / "problem.toml"
                    run = {"instance": name, "method": method, "seed": seed, "limit_s": args.seconds}
                    run |= measure(command_for(problem, method, seed, args.seconds, folder, sys.argv[split + 1 :]))
                    if run["exit"] not in (0, 1):
                        sys.exit(f"{folder.name} ended with status {run['exit']}")
                    write_atomically(folder / "run.json", json.dumps(run).encode())
                    print(f"{folder.name}: {run['wall_s']:.1f} s, {run['peak_mb']:.0f} MB", flush=True)
    files = sorted(args.out.glob("*/run.json"))
    runs = [json.loads(file.with_name("result.json").read_bytes()) | json.loads(file.read_bytes()) for file in files]
    print(write_table(runs, args.out / "table.md"))
    write_plots(runs, args.out / "convergence.png")


if __name__ == "__main__":
    main()
