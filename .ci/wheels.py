"""Check that no supported system needs a compiler, by resolving the dependencies from wheels alone.

Only the index and the packages' metadata are read. The extra `dev` holds all the others, so it stands for them.
"""

import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
LINUX = "x86_64-manylinux_2_28"
SYSTEMS = (LINUX, "x86_64-pc-windows-msvc", "aarch64-apple-darwin")
PYTHONS = ("3.11", "3.12", "3.13", "3.14")

# These two are left out by markers where they have no wheel. Everywhere else they must be installed.
EXPECTED = {
    "wntr": set(itertools.product(SYSTEMS, ("3.11", "3.12", "3.13"))),
    "owa-epanet": {(LINUX, "3.11"), (LINUX, "3.12")},
}


def faults(target: tuple[str, str]) -> list[str]:
    system, python = target
    command = [sys.executable, "-m", "uv", "pip", "compile", PROJECT, "--extra", "dev", "--only-binary", ":all:"]
    command += ["--python-platform", system, "--python-version", python, "--quiet"]
    command += ["--python", sys.executable, "--no-python-downloads"]  # or uv would fetch each Python that is named
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode != 0:
        return [f"{system}, Python {python}: {done.stderr}"]
    resolved = {line.partition("==")[0] for line in done.stdout.splitlines()}
    missing = [name for name, targets in EXPECTED.items() if target in targets and name not in resolved]
    return [f"{system}, Python {python}: {name} has a wheel here, but is left out." for name in missing]


def main() -> None:
    targets = list(itertools.product(SYSTEMS, PYTHONS))
    with ThreadPoolExecutor(len(targets)) as pool:
        found = list(itertools.chain.from_iterable(pool.map(faults, targets)))
    if found:
        sys.exit("\n".join(found))
    print(f"Wheels are enough on all {len(targets)} pairs of system and Python.")


if __name__ == "__main__":
    main()
