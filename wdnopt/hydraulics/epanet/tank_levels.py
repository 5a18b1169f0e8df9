"""Holds the tanks of an open EPANET project at the levels that a load case states."""

import contextlib
import math
from collections.abc import Iterator

from wdnopt.engine import EpanetError, en
from wdnopt.files.toolkit import Project
from wdnopt.problems.scenarios import TankLevels

_FILE_DECIMALS = 9  # a level that is rounded to so many is, as a rule, the very number in the network's file


@contextlib.contextmanager
def tanks_held_at(project: Project, levels_m: TankLevels) -> Iterator[None]:
    """The toolkit sets a tank's present level and its initial level together.

    So these tanks are at their initial levels afterwards, and the run is of no further use for ordinary periods.
    """
    with contextlib.ExitStack() as undo:
        for tank, level_m in levels_m:
            undo.callback(_set_exactly, project, tank, en.getnodevalue(project.handle, tank + 1, en.TANKLEVEL))
            level = level_m / project.units.length
            full = en.getnodevalue(project.handle, tank + 1, en.MAXLEVEL)
            if level >= full or math.isclose(level, full):
                _set_exactly(project, tank, full)
            else:
                en.setnodevalue(project.handle, tank + 1, en.TANKLEVEL, level)
        yield


def _set_exactly(project: Project, tank: int, level: float) -> None:
    """Set a level that the toolkit has given, in the file's units.

    Its conversions may change the last digit. That matters, since a tank is full or empty only at its very limit.
    """
    for candidate in (round(level, _FILE_DECIMALS), level, math.nextafter(level, 0), math.nextafter(level, math.inf)):
        with contextlib.suppress(EpanetError):  # it refuses a level beyond the tank's range
            en.setnodevalue(project.handle, tank + 1, en.TANKLEVEL, candidate)
            if en.getnodevalue(project.handle, tank + 1, en.TANKLEVEL) == level:
                return
