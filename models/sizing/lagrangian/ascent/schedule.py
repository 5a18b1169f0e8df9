"""How fast the multipliers move at each step."""

from dataclasses import dataclass

from wdnopt.models.sizing.lagrangian.ascent import tuning


@dataclass(frozen=True)
class Schedule:
    """`halving` is about the number of steps in which the first pace halves. `first` is the step at which it began.

    Over a whole stage, from share 0 to 1, the pace falls to `cooling` of what it would be, so that it ends calm.
    """

    halving: float
    first: int
    cooling: float = 1.0
    has_mean: bool = False  # the multipliers began as a mean that is worth keeping
    power: float = tuning.PACE_POWER

    @classmethod
    def for_root(cls, first: int, affordable_steps: float, is_whole_run: bool) -> "Schedule":
        """Where there is time for few steps, the whole fall of the pace is pressed into them."""
        halving = min(max(affordable_steps / tuning.HALVINGS, tuning.LEAST_HALVING_STEPS), tuning.HALVING_STEPS)
        if is_whole_run and affordable_steps < tuning.HURRIED_STEPS:
            return cls(halving, first, tuning.HURRIED_COOLING, first > 0, tuning.HURRIED_PACE_POWER)
        return cls(halving, first, tuning.ROOT_COOLING, has_mean=first > 0)

    def pace(self, step: int, share: float) -> float:
        return tuning.FIRST_PACE / (1 + step / self.halving) ** self.power * self.cooling ** (share**2)

    def mean_share(self, step: int) -> float:
        """The share of this step's multipliers in their mean."""
        return min(tuning.MEAN_SHARE / (step - self.first * (0.5 if self.has_mean else 1.0)), 1.0)

    def prices_heads(self, step: int) -> bool:
        return step > tuning.STEPS_WITHOUT_HEADS
