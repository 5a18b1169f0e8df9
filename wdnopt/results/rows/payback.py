"""How soon a design repays, in energy, what it costs more to build than another."""

from collections.abc import Callable
from dataclasses import dataclass

from wdnopt.errors import counted


@dataclass(frozen=True)
class Payback:
    """The other design also meets every limit. This is stored in result.json, so a new field needs a default."""

    dearer_to_build: float
    saving_a_year: float  # on the bill for energy
    years: int  # after which the discounted savings have covered that

    def in_words(self, money: Callable[[float], str]) -> str:
        return (
            f"a leaner design would cost {money(self.dearer_to_build)} less to build, and "
            f"{money(self.saving_a_year)} a year more for energy. This one pays within {counted(self.years, 'year')}."
        )
