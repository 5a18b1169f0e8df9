"""What a run tells the user while it goes on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `activity` says what it is doing when there are no figures to show."""

    seconds: float
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    activity: str = ""
