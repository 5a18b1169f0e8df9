"""Every way in which a run breaks its limits, whereas a verification's margins have only the worst of each kind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import LIMITS, MIN_PRESSURE, MIN_RESILIENCE, LimitKind
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.scenarios import Scenario

UNSOUND = "unsound"  # stands for a limit where EPANET finds no sound state


@dataclass(frozen=True)
class Failure:
    """One limit in one fire or load case, at its worst place; or at one place, in its worst ordinary period.

    This is stored in result.json, so a new field needs a default.
    """

    limit: str
    at: str  # the id of a node or a link
    scenario: str  # the name of the load case or fire, or such as "period 8:00"
    by: float | None  # in the limit's SI unit; None where there is no sound state
    places: int | None = None  # in a fire or load case: how many nodes or links break the limit
    hydrant: str | None = None

    @property
    def _key(self) -> tuple[str, str]:
        """The same failure of another design has the same key."""
        return self.limit, self.at if self.places is None else self.scenario

    @property
    def _is_cut_off(self) -> bool:
        return self.limit == MIN_PRESSURE.key and (self.by or 0.0) > CUT_OFF_HEAD_M

    def _limit_words(self) -> str:
        return "no sound state" if self.limit == UNSOUND else LIMITS[self.limit].words

    def _place(self) -> str:
        if not self.at:
            return ""
        others = f" and {self.places - 1:,} more" if self.places and self.places > 1 else ""
        return f"{LIMITS[self.limit].element} {self.at}{others}"

    def _amount(self, units: DisplayUnits) -> str:
        if self.by is None:
            return ""
        if self._is_cut_off:
            return "no water"
        return LIMITS[self.limit].unit_in(units)(self.by, ".3f" if self.by < 0.01 else None)

    def _described(self, units: DisplayUnits) -> str:
        if self.by is None:
            return f"{self.scenario}: EPANET finds no sound state"
        place = f" at {self._place()}" if self.at else ""
        amount = f"{'with' if self._is_cut_off else 'by'} {self._amount(units)}"
        return f"{self.scenario}: {self._limit_words()} broken{place}, {amount}"


BROKEN_RUN = Failure(UNSOUND, "", "the ordinary periods", None, 0)  # nothing after it has been checked


def pressure_in_words(pressure_m: float, units: DisplayUnits) -> str:
    """EPANET gives a consumer that is cut off a figure of millions, which means nothing more."""
    return "no water" if pressure_m < -CUT_OFF_HEAD_M else units.pressure(pressure_m)


class FailureLog:
    """Nodes and links are those of `network`."""

    def __init__(self, network: Network, cases: Sequence[Scenario]) -> None:
        self._network = network
        self._hydrant_of = {case.name: network.node_ids[case.hydrant.node] for case in cases if case.hydrant}
        self._in_periods: dict[LimitKind, tuple[Floats, Ints]] = {}  # by place, the worst violation and its time
        self._in_cases: list[Failure] = []

    def record(self, state: State) -> None:
        for kind, violation in state.violations.items():
            if violation.max() <= ACCEPTED_SHORTFALL:
                continue
            if (name := state.load_case) is None:
                worst, time_s = self._in_periods.get(kind, (np.zeros(len(violation)), np.zeros(len(violation), int)))
                self._in_periods[kind] = np.maximum(worst, violation), np.where(violation > worst, state.time_s, time_s)
            else:
                at, by = self._id(kind, int(violation.argmax())), round(float(violation.max()), 4)
                places = int((violation > ACCEPTED_SHORTFALL).sum())
                self._in_cases.append(Failure(kind.key, at, name, by, places, self._hydrant_of.get(name)))

    def record_unsound(self, cases: Iterable[Scenario]) -> None:
        self._in_cases += [
            Failure(UNSOUND, "", str(case.name), None, 0, self._hydrant_of.get(case.name)) for case in cases
        ]

    def record_broken_run(self) -> None:
        self._in_cases.append(BROKEN_RUN)

    def failures(self) -> tuple[Failure, ...]:
        """Those of the ordinary periods and then the rest, each by limit and with the worst first."""
        in_periods = [
            Failure(kind.key, self._id(kind, at), f"period {clock_time(int(time_s[at]))}", round(float(worst[at]), 4))
            for kind, (worst, time_s) in self._in_periods.items()
            for at in np.flatnonzero(worst > ACCEPTED_SHORTFALL).tolist()
        ]
        rank = {key: place for place, key in enumerate((UNSOUND, *LIMITS))}
        every = (*in_periods, *self._in_cases)
        return tuple(sorted(every, key=lambda own: (own.places is not None, rank[own.limit], -(own.by or 0.0))))

    def _id(self, kind: LimitKind, place: int) -> str:
        ids = self._network.link_ids if kind.is_by_link else self._network.node_ids
        return "" if kind is MIN_RESILIENCE else ids[place]
