"""What a call costs before it does any work: with no kernel compiled, in a fresh process, and a second time.

    python benchmarks/start_up.py

Run it on an idle machine. It compiles into a temporary folder, so the installed kernels are left alone.
CPU time includes that of the workers, which Windows does not report.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TWO_LOOP = Path(__file__).parent.parent / "examples" / "two-loop" / "problem.toml"
CALLS = """
import sys, time, wdnopt
for _ in range(int(sys.argv[2])):
    began = time.perf_counter()
    wdnopt.size(sys.argv[1], time_limit=float(sys.argv[3]))
    print(time.perf_counter() - began)
"""


def process(args: argparse.Namespace, cache: str, calls: int) -> tuple[float, float, float]:
    """Call `wdnopt.size` in a new process. Return its wall and CPU seconds, and the wall seconds of its last call."""
    command = [sys.executable, "-c", CALLS, args.problem, str(calls), str(args.seconds)]
    before = os.times()
    began = time.perf_counter()
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    wall_s = time.perf_counter() - began
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return wall_s, cpu_s, float(output.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", nargs="?", default=str(TWO_LOOP))
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each call")
    parser.add_argument("--repeats", type=int, default=5, help="of each warm figure, which is their median")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        wall_s, cpu_s, _ = process(args, cache, 1)
        print(f"cold process        {wall_s:6.2f} s, and {cpu_s:.1f} CPU s", flush=True)

        # A run that is proven early leaves the kernels of its search half compiled.
        warm_up = "import sys, wdnopt; wdnopt.size(sys.argv[1], method='search', workers=1, time_limit=10)"
        subprocess.check_call(
            [sys.executable, "-c", warm_up, args.problem], env=os.environ | {"NUMBA_CACHE_DIR": cache}
        )
        fresh_s = statistics.median(process(args, cache, 1)[0] for _ in range(args.repeats))
        second_s = statistics.median(process(args, cache, 2)[2] for _ in range(args.repeats))
    print(f"fresh warm process  {fresh_s:6.2f} s")
    print(f"second call         {second_s:6.2f} s")
    print(f"second / fresh      {second_s / fresh_s:6.2f}")


if __name__ == "__main__":
    main()
