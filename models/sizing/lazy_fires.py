"""Fires that join a formulation only once a design has failed in them."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.models.sizing.formulations import SizingFormulation, formulate_fires, tightest_fires
from wdnopt.problems.sizing import Design, SizingProblem

_FIRES_AT_ONCE = 2


class LazyFires:
    """Each addition is a block of the model: a formulation of those fires alone, which shares the options."""

    def __init__(self, problem: SizingProblem, formulation: SizingFormulation) -> None:
        self._problem, self._main = problem, formulation
        self._held = {fire.name for fire in formulation.problem.fires}
        self.blocks: list[SizingFormulation] = []

    def add_failing(self, design: Design) -> bool:
        """Add the fires in which the design fails worst, of those that are left out. Return whether there were any."""
        fires = self._problem.fires
        left_out = self._problem.with_fires(at for at, fire in enumerate(fires) if fire.name not in self._held)
        failing = [at for at, violation in tightest_fires(left_out, design)[:_FIRES_AT_ONCE] if violation > 0]
        if not failing:
            return False
        block = formulate_fires(left_out.with_fires(failing), self._main.name, self._main.reference)
        self._held |= {fire.name for fire in block.problem.fires}
        self.blocks.append(block)
        block.model.del_component("cost")
        self._main.model.add_component(f"fires_{len(self.blocks)}", block.model)
        block.model.as_in_main = pyo.ConstraintList()
        for own, other in self._shared_variables(block):
            block.model.as_in_main.add(own == other)
        return True

    def _shared_variables(self, block: SizingFormulation) -> list[tuple[Any, Any]]:
        """The options, and the tanks' levels where the model follows those. An option that one side lacks is 0."""
        main, own = self._main.model, block.model
        indices = sorted({*main.chosen, *own.chosen})
        pairs = [(_chosen(own, at), _chosen(main, at)) for at in indices]
        if self._main.follows_tanks:
            steps = [(time_s, step) for step, (time_s, name) in enumerate(self._main.keys) if name is None]
            stated = {fire.name: dict(fire.tank_levels_m) for fire in block.problem.fires}
            for period, (time_s, name) in enumerate(block.keys):
                step = next(step for step_s, step in steps if step_s >= time_s)
                tanks = np.flatnonzero(self._problem.network.is_tank).tolist()
                pairs += [(own.head[period, tank], main.head[step, tank]) for tank in tanks if tank not in stated[name]]
        return pairs


def _chosen(model: Any, index: tuple[int, int]) -> Any:
    return model.chosen[index] if index in model.chosen else 0  # noqa: SIM401
