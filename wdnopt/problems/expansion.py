"""The expansion problem: the cheapest candidate pipes that keep each critical node's risk within its limit."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.inp import InpFile
from wdnopt.problems.limits import Limits
from wdnopt.problems.problem import Problem

Plan = Bools  # which candidates are built


@dataclass(frozen=True, eq=False)
class ExpansionProblem(Problem):
    link_failure: Floats  # probabilities, by link
    candidate_ids: tuple[str, ...]
    start: Ints
    end: Ints
    length_m: Floats
    diameter_m: Floats
    roughness: float
    candidate_cost: Floats
    failure: Floats
    critical: Ints
    max_probability: Floats  # of being cut off, by critical node
    max_failures: int | None
    limits: Limits | None

    def __repr__(self) -> str:
        counts = f"{len(self.candidate_ids)} candidates, {len(self.critical)} critical nodes"
        return f"ExpansionProblem({self.network.name!r}, {counts})"

    @property
    def is_usable(self) -> Bools:
        """The links that can carry water: all but those that are closed for good."""
        network = self.network
        runs = np.zeros(len(network.link_ids), dtype=bool)
        runs[list(network.pumps)] = network.periods.pump_speed[:, list(network.pumps)].any(axis=0)
        return network.may_open | runs

    def cost(self, plan: Plan) -> float:
        return float(self.candidate_cost[plan].sum())

    def added(self, plan: Plan) -> tuple[str, ...]:
        return tuple(self.candidate_ids[candidate] for candidate in np.flatnonzero(plan))

    def design_file(self, plan: Plan) -> InpFile:
        """The user's own file with the plan's pipes added."""
        network = self.network
        rows = [
            network.pipe_row(
                self.candidate_ids[i], self.start[i], self.end[i], self.length_m[i], self.diameter_m[i], self.roughness
            )
            for i in np.flatnonzero(plan)
        ]
        return network.file.with_rows("PIPES", rows)
