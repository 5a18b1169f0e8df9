"""What a heuristic needs of hydraulics. EPANET and the compiled solver each provide it."""

from typing import NamedTuple, Protocol

from wdnopt.arrays import Floats
from wdnopt.problems.sizing import Design

UNSOLVED = 1e30


class Violation(NamedTuple):
    """Broken limits over all periods: how many, and the sum of their metres and metres a second."""

    broken: int
    amount: float


class Diagnosis(NamedTuple):
    """The period that breaks the limits most."""

    head_m: Floats
    flow_m3_s: Floats
    deficit_m: Floats  # by node: positive where pressure or a tank is too low, negative where too high
    pipe_violation: Floats  # by link: positive where it carries more than a limit allows


def deficits_for(shortfall: float, demand_m3_s: Floats) -> Floats:
    """A shortfall of resilience as a deficit of head at each node, which a repair can act on. It goes by demand."""
    drawn = demand_m3_s.clip(0)
    return max(shortfall, 0.0) * (drawn / (drawn.max() or 1.0)) ** 2


class Evaluator(Protocol):
    """Each call counts as one evaluation of its run."""

    name: str

    def is_feasible(self, design: Design) -> bool: ...

    def violation(self, design: Design) -> Violation: ...

    def diagnose(self, design: Design) -> Diagnosis | None: ...
