"""How old the water is when consumers draw it, by EPANET's own analysis.

All water begins the run at an age of 0. So only the end of a run shows anything, and only if it is far longer than the
water's way through the network.
"""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import EpanetError, en
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.problems.limits import DAY_S

_SETTLED_SHARE = 0.5  # of the time before the ages are read: water that is older may still be ageing with the run
_MOST_LINK_STEPS = 1_500_000  # links times steps of five minutes: EPANET then takes about a second
_STEP_S = 300
_DAYS_WITH_TANKS = 3  # in a shorter run, the water that a tank holds at the start would pass for fresh


@dataclass(frozen=True)
class WaterAge:
    """Over the last day of the run, or its second half if that is shorter. A new field needs a default."""

    mean_h: float  # of all the water that is drawn
    greatest_h: float
    greatest_at: str
    is_still_rising: bool  # the greatest would be greater in a longer run

    def in_words(self) -> str:
        rising = ", where it is still rising" if self.is_still_rising else ""
        return f"{self.mean_h:.1f} h on average, and up to {self.greatest_h:.1f} h at node {self.greatest_at}{rising}"


def water_age(network: Network, file: InpFile) -> WaterAge | None:
    """`file` has the network's nodes. None where the run is too short to show the age, or would take long."""
    duration_s = network.duration_s
    least_s = DAY_S * (_DAYS_WITH_TANKS if network.is_tank.any() else 1)
    if duration_s < least_s or len(network.link_ids) * duration_s / _STEP_S > _MOST_LINK_STEPS:
        return None
    from_s = max(duration_s - DAY_S, duration_s / 2)
    try:
        age_h, drawn = _ages(network, file, from_s)
    except (EpanetError, UnsolvableError):
        return None
    settled_h = _SETTLED_SHARE * from_s / 3600
    if not drawn.any() or not (mean_h := float(np.average(age_h, weights=drawn))) <= settled_h:
        return None
    greatest_h = age_h.max(axis=0, where=drawn > 0, initial=0.0)
    oldest = int(greatest_h.argmax())
    most_h = float(greatest_h[oldest])
    return WaterAge(round(mean_h, 2), round(most_h, 2), network.node_ids[oldest], most_h > settled_h)


def _ages(network: Network, file: InpFile, from_s: float) -> tuple[Floats, Floats]:
    """By step from this time on and by node: the age in hours, and the water that is drawn in that step."""
    times_s, ages_h, demands = [], [], []
    with Project(file) as project:
        handle = project.handle
        en.setqualtype(handle, en.AGE)
        for node in range(project.node_count):  # the file's figures may be those of a chemical
            en.setnodevalue(handle, node + 1, en.INITQUAL, 0.0)
        project.open_solver()
        en.openQ(handle)
        try:
            en.initH(handle, en.NOSAVE)
            en.initQ(handle, en.NOSAVE)
            step_s = 1
            while step_s > 0:
                time_s = project.solve()
                en.runQ(handle)
                if time_s >= from_s:
                    times_s.append(time_s)
                    ages_h.append(project.node_values(en.QUALITY))
                    demands.append(project.node_values(en.DEMAND).clip(0) * network.is_consumer)
                step_s = en.nextH(handle)
                en.nextQ(handle)
        finally:
            en.closeQ(handle)
    lasts_s = np.diff(times_s, append=network.duration_s).clip(1)
    return np.array(ages_h), np.array(demands) * lasts_s[:, None]
