"""Valves that regulate, as the compiled solver takes them: an open valve's law, and a setting that can override it."""

from dataclasses import dataclass

from wdnopt.arrays import Floats
from wdnopt.hydraulics.system import System

MODE, SETTING = range(2)
(
    PLAIN,  # follows its law: held open or closed
    REDUCING,  # keeps the head at its end down to SETTING m, and shuts against reverse flow
    SUSTAINING,  # keeps the head at its start up to SETTING m, and shuts against reverse flow
    FLOW_CONTROL,  # passes at most SETTING m3/s forwards
    BREAKING,  # loses at least SETTING m from start to end, whichever way the water runs
) = range(5)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrozenSystem(System):
    """A system in which every link has a known law and setting in each period. It serves searches, never bounds."""

    valves: Floats  # by period, link and MODE or SETTING
    direction: Floats  # by period and link: 1 where water may pass only forwards, -1 only backwards, and 0 both ways
