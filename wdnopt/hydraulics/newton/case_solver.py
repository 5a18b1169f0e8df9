"""Solves a problem's periods and fires without holding each fire as a period, so that thousands take little memory."""

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.hydraulics.fire_rules import rules_of_fires
from wdnopt.hydraulics.newton.case_kernel import CaseResults, Cases, evaluate_cases, solve_shut
from wdnopt.hydraulics.newton.folding import NO_LIMIT, FoldedNetwork
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.problems.sizing import Design, SizingProblem

_TOLERANCE_M = 1e-5
_MOST_STARTS = 25_000_000  # flows that are kept to start from, which is 200 MB


class CaseSolver:
    """`folded` has the system of `with_hydrants_shut(problem)`.

    The cases are the problem's own periods, if they are wanted, and its fires. Those of one draw follow one another.
    """

    def __init__(self, problem: SizingProblem, folded: FoldedNetwork, with_periods: bool) -> None:
        self.folded = folded
        period_of = folded.system.period_of
        of_fires = [period_of[rule.key] for rule in rules_of_fires(problem)]
        stated = {period_of.get(scenario.key) for scenario in problem.scenarios if scenario.hydrant is None}
        own = sorted(set(range(len(folded.demand))) - (set(of_fires) - stated)) if with_periods else []
        self.periods = periods = sorted({*own, *of_fires})
        solver = Solver(folded, periods, _TOLERANCE_M)
        self.equations, self.balance, self.choices, _ = solver.arrays
        self.inverse = solver.inverse

        # A row holds a case's period, root, fire flow, hydrant and least head. The first three make a draw.
        rows = [(period, 0, 0.0, -1, 0.0) for period in own]
        for period, fire in zip(of_fires, problem.fires, strict=True):
            assert fire.hydrant is not None
            node, flow_m3_s, least_m = fire.hydrant
            least_head_m = max(problem.network.elevation_m[node] + least_m, -NO_LIMIT)
            rows.append((period, folded.root[folded.place[node]], flow_m3_s, folded.place[node], least_head_m))
        table = np.array(sorted(rows))
        draw = np.append(0, np.cumsum(np.diff(table[:, :3], axis=0).any(axis=1)))
        slots = min(draw[-1] + 1, max(_MOST_STARTS // max(folded.core_links, 1), 1))
        self.cases = Cases(
            period=np.searchsorted(periods, table[:, 0]),
            hydrant=table[:, 3].astype(np.int64),
            fire_flow=table[:, 2].copy(),
            min_head=table[:, 4].copy(),
            root=table[:, 1].astype(np.int64),
            draw=draw,
            starts=np.zeros((slots, folded.core_links)),
            holder=np.full(slots, -1),
            solved=np.full(1, -1),
            head=np.zeros(len(folded.nodes)),
            flow=np.zeros(len(folded.links)),
            tree_loss=np.zeros(len(folded.nodes)),
        )

    def go_to(self, design: Design) -> None:
        """Take the design, and solve it with the hydrants shut."""
        self.balance.option[self.choices.links] = np.repeat(design, np.diff(self.choices.link_start))
        self.cases.solved[0] = -1
        solve_shut(self.equations, self.balance)

    def evaluate(self, listed: Ints | None = None, stops_below_m: float = -np.inf) -> CaseResults:
        """Solve these cases, by default all, under the design at hand, until one has less slack than `stops_below_m`.

        A case that is not solved has infinite slack.
        """
        count = len(self.cases.period)
        links = len(self.folded.links)
        limits = 2 * len(self.folded.nodes) + links
        results = CaseResults(
            slack=np.full((2, limits), np.inf),
            worst=np.zeros((2, limits), dtype=np.int64),
            least_slack=np.full(count, np.inf),
            broken=np.zeros((count, 2)),
            peak_flow=np.zeros((len(self.equations.max_velocity) + 1, links)),  # the last is for periods without limits
        )
        listed = np.arange(count) if listed is None else listed
        evaluate_cases(self.equations, self.balance, self.cases, listed, results, stops_below_m)
        return results
