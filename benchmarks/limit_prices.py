"""Holds a result's estimates of what its limits cost against solving each stricter problem again.

python benchmarks/limit_prices.py PROBLEM.toml... --seconds 10
"""

import argparse
from pathlib import Path

import wdnopt
from wdnopt.drivers.sizing.limit_prices import stricter_problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=10, help="for each run")
    args = parser.parse_args()
    print("| instance | change | estimate | solved again |\n| --- | --- | ---: | ---: |")
    for path in args.problems:
        problem = wdnopt.load_problem(path)
        result = wdnopt.size(problem, time_limit=args.seconds, seed=1)
        estimates = {price.limit: price.estimated_cost for price in result.limit_prices}
        for limit, change, stricter in stricter_problems(problem):
            again = wdnopt.size(stricter, start=result, time_limit=args.seconds, seed=1)
            figures = estimates.get(limit), again.cost and result.cost and again.cost - result.cost
            cells = ["none" if figure is None else f"{figure:,.0f}" for figure in figures]
            print(f"| {path.parent.name} | {change} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
