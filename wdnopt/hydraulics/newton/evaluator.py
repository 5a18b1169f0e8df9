"""The evaluator for networks of pipes, reservoirs and pumps."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.evaluator import UNSOLVED, Diagnosis, Violation, deficits_for
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.move_kernel import AMOUNT
from wdnopt.hydraulics.newton.resilience_kernel import shortfall_of
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.run import Run


class CompiledEvaluator:
    name = "compiled"

    def __init__(self, system: System, run: Run) -> None:
        self._run = run
        self.folded = FoldedNetwork(system)
        self.solver = Solver(self.folded, list(range(len(system.demand_m3_s))))

    def is_feasible(self, design: Design) -> bool:
        self._run.evaluations += 1
        return self.solver.go_to(design, 0.0) == 0

    def violation(self, design: Design) -> Violation:
        self._run.evaluations += 1
        if (penalty := self.solver.go_to(design)) == 0:
            return Violation(0, 0.0)
        if not penalty < UNSOLVED:
            return Violation(1, UNSOLVED)
        count, amount = self.solver.unfolded().broken.sum(axis=0)
        return Violation(int(count), float(amount))

    def diagnose(self, design: Design) -> Diagnosis | None:
        self._run.evaluations += 1
        if not self.solver.go_to(design) < UNSOLVED:
            return None
        unfolded = self.solver.unfolded()
        period = int(unfolded.broken[:, AMOUNT].argmax())
        option = self.solver.balance.option
        found = diagnosis_of(self.folded, period, unfolded.head_m[period], unfolded.flow_m3_s[period], option)
        if self.folded.system.resilience is not None:
            balance = self.solver.balance
            live = balance.live[period]
            short = shortfall_of(self.solver.equations, balance, period, balance.head[live], balance.flow[live])
            found.deficit_m[:] += deficits_for(short, self.folded.system.demand_m3_s[period])
        return found


def diagnosis_of(folded: FoldedNetwork, period: int, head_m: Floats, flow_m3_s: Floats, option: Ints) -> Diagnosis:
    """The arrays are in the kernels' order, and the diagnosis in the system's."""
    system = folded.system
    links = np.argsort(folded.links)
    head = head_m[folded.place]
    flow = (folded.sign * flow_m3_s)[links]
    deficit_m = (system.min_head_m[period] - head).clip(0) - (head - system.max_head_m[period]).clip(0)
    limit = system.velocity_limit_m_s(system.greatest_flow_m3_s(period))
    present = (np.arange(len(flow)), option[links])
    return Diagnosis(head, flow, deficit_m, np.abs(flow) / system.area_m2[present] - limit[present])
