"""Checks a table of diameters against a sizing problem, and prints its cost and EPANET's verdict.

    python benchmarks/check_design.py PROBLEM.toml benchmarks/designs/modena.csv

The table has the columns pipe and diameter_mm, where 0 is a pipe that is not built.
"""

import argparse
import csv
import sys
from pathlib import Path

import wdnopt
from wdnopt.kinds import problem_of
from wdnopt.problems.held_designs import HeldPipe, design_with
from wdnopt.verification.inspection import inspect_design


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("diameters", type=Path)
    args = parser.parse_args()
    problem = problem_of(args.problem, wdnopt.SizingProblem)
    try:
        with args.diameters.open(encoding="utf-8-sig", newline="") as file:
            pipes = {row["pipe"]: HeldPipe(float(row["diameter_mm"]) / 1000) for row in csv.DictReader(file)}
    except (OSError, KeyError, TypeError, ValueError) as error:
        parser.error(f"{args.diameters} is no table of pipe and diameter_mm ({error!r})")
    design = design_with(problem, pipes, str(args.diameters))
    verification = inspect_design(problem, design).verification
    print(f"Cost {problem.cost(design):,.2f}\n{verification}")
    return 0 if verification.passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except wdnopt.InputError as error:
        sys.exit(str(error))
