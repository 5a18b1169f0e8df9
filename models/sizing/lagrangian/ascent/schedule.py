"""The step rule: how the step size falls, and Adam's direction. docs/research/mathematics.md states it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wdnopt.models.sizing.lagrangian.ascent import tuning


class Step(NamedTuple):
    size: float
    mean_share: float  # of this step's multipliers, in their running mean
    state_share: float  # of this step's states, in theirs
    moves_head_prices: bool


@dataclass(frozen=True)
class Schedule:
    """Over the whole ascent, the step size also falls to `cooling` of what it would be, so that it ends calm."""

    first: int  # the steps that the multipliers had taken before
    root_stage: tuple[float, float] | None  # the run's progress at the start and the end; None in a child
    cooling: float = 1.0
    halving: float = tuning.HALVING_STEPS  # about the number of steps in which the first step size halves
    power: float = tuning.STEP_POWER
    child_steps: int = tuning.CHILD_STEPS

    @classmethod
    def for_root(cls, first: int, stage: tuple[float, float], affordable: float, is_whole_run: bool) -> "Schedule":
        """Where few steps are `affordable`, the whole fall of the step size is pressed into them."""
        halving = min(max(affordable / tuning.HALVINGS, tuning.LEAST_HALVING_STEPS), tuning.HALVING_STEPS)
        if is_whole_run and affordable < tuning.HURRIED_STEPS:
            return cls(first, stage, tuning.HURRIED_COOLING, halving, tuning.HURRIED_STEP_POWER)
        return cls(first, stage, tuning.ROOT_COOLING, halving)

    def step(self, number: int, progress: float) -> Step:
        taken = number - self.first
        if self.root_stage is None:
            done = taken / self.child_steps
            averaged = float(taken)
        else:
            began, end = self.root_stage
            done = (progress - began) / (end - began)
            averaged = number - self.first / 2  # a root that goes on began as a mean that is worth keeping
        size = tuning.FIRST_STEP_SIZE / (1 + number / self.halving) ** self.power * self.cooling ** (done**2)
        mean_share = min(tuning.MEAN_SHARE / averaged, 1.0)
        return Step(size, mean_share, min(2 / taken, 1.0), number > tuning.STEPS_WITHOUT_HEADS)


class Adam:
    """The direction of Adam (Kingma and Ba, 2015): a subgradient's momentum over its root mean square.

    The momentum is not corrected for its start at zero, so the first steps are short.
    """

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._momentum = self._square = 0.0
        self._steps = 0

    def direction(self, subgradient: Any) -> Any:
        """For a number, or for each in an array."""
        self._steps += 1
        self._momentum += (1 - tuning.MOMENTUM) * (subgradient - self._momentum)
        self._square += tuning.SQUARE_SHARE * (subgradient**2 - self._square)
        mean_square = self._square / (1 - (1 - tuning.SQUARE_SHARE) ** self._steps)
        return self._momentum / (np.sqrt(mean_square) + self._epsilon)


def smoothing(places: int, width: float) -> np.ndarray:
    """The matrix that spreads a step at one knot or option over its neighbours, fading over `width` of them."""
    place = np.arange(places)
    return np.exp(-np.abs(place[:, None] - place) / width)
