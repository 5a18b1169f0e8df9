"""The links that only timed controls act on. Such a link is shut at the same times in every design."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Ints
from wdnopt.engine import en
from wdnopt.files.toolkit import Project

NO_SETTING = 1e9  # the toolkit reports "open" and "closed" as settings beyond this
_DAY_S = 86_400


class Timetable(NamedTuple):
    """From each of its rising times on, the link is shut or it may be open. The first time is 0."""

    time_s: Ints
    is_shut: Bools

    def is_shut_throughout(self, first_s: int, last_s: int) -> bool:
        first, last = np.searchsorted(self.time_s, [first_s, last_s], side="right")
        return bool(self.is_shut[first - 1 : last].all())

    def open_share(self, duration_s: int) -> float:
        """The share of a run in which it may be open."""
        spans_s = np.diff(np.append(self.time_s, duration_s).clip(0, duration_s))
        return float(spans_s[~self.is_shut].sum() / duration_s)


def read_timetables(project: Project, is_ruled: Bools, is_at_tank: Bools) -> dict[int, Timetable]:
    """By link, counted from 0. The two arrays say which links a rule acts on, and which end at a tank.

    EPANET ends a step at each timed control that would change its link, so none is missed. But it does not close
    a pipe or a valve that a full or empty tank has shut already, and that link opens again by itself.
    """
    handle = project.handle
    duration_s, start_s = (en.gettimeparam(handle, time) for time in (en.DURATION, en.STARTTIME))
    is_pump = project.link_types == en.PUMP
    is_unsure = is_ruled | (is_at_tank & ~is_pump)
    for pump in np.flatnonzero(is_pump).tolist():
        is_unsure[pump] |= en.getlinkvalue(handle, pump + 1, en.LINKPATTERN) > 0

    events = defaultdict[int, dict[int, bool]](dict)  # by link and time, whether the last control there shuts it
    for control in range(1, en.getcount(handle, en.CONTROLCOUNT) + 1):
        kind, number, setting, _, time_s = en.getcontrol(handle, control)
        link = number - 1
        shuts = setting <= -NO_SETTING or (bool(is_pump[link]) and setting == 0)
        if not en.getcontrolenabled(handle, control) or kind not in (en.TIMER, en.TIMEOFDAY):
            is_unsure[link] = True
        elif kind == en.TIMER:
            events[link][int(time_s)] = shuts
        elif 0 <= time_s < _DAY_S:
            events[link] |= dict.fromkeys(range((int(time_s) - start_s) % _DAY_S, duration_s + _DAY_S, _DAY_S), shuts)

    # A design may open a pipe that the file closes at the start.
    starts_shut = (project.link_values(en.INITSTATUS) == 0) & (project.link_types > en.PIPE)
    return {link: _timetable({0: starts_shut[link]} | own) for link, own in events.items() if not is_unsure[link]}


def _timetable(shuts_at: dict[int, bool]) -> Timetable:
    times_s = sorted(time_s for time_s in shuts_at if time_s >= 0)
    return Timetable(np.array(times_s), np.array([shuts_at[time_s] for time_s in times_s]))
