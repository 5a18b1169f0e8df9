"""A result's failures, as a table and in a few lines."""

from collections import defaultdict
from collections.abc import Sequence

from wdnopt.errors import counted
from wdnopt.files.display_units import DisplayUnits
from wdnopt.hydraulics.limits import LIMITS
from wdnopt.results.rows.tables import Table
from wdnopt.verification.failures import Failure


def failure_table(failures: Sequence[Failure], units: DisplayUnits) -> Table:
    """Already in the study's units, since each row has a unit of its own."""
    rows = []
    for own in failures:
        unit = None if own.by is None else LIMITS[own.limit].unit_in(units)
        amount = (round(unit.of(own.by), 4), unit.symbol) if unit else (None, None)
        rows.append((own.limit, own.at, own.scenario, *amount, own.places, own.hydrant))
    return Table(["limit", "at", "scenario", "by", "unit", "places", "hydrant"], rows)


def failure_lines(failures: Sequence[Failure], units: DisplayUnits) -> list[str]:
    """For each limit, one for the ordinary periods, one for the load cases and one for the fires."""
    groups = defaultdict[tuple[str, str], list[Failure]](list)
    for row in failures:
        groups[row.limit, "period" if row.places is None else "fire" if row.hydrant else "load case"].append(row)
    lines = []
    for (limit, kind), own in groups.items():
        worst = own[0]
        if worst.by is None:
            where = worst.scenario if len(own) == 1 else f"{counted(len(own), kind)}, such as {worst.scenario}"
            lines.append(f"EPANET finds no sound state in {where}.")
            continue
        where = f"in {counted(len(own), kind)}"
        if kind == "period":
            where = f"at {counted(len(own), LIMITS[limit].element)} " * bool(worst.at) + "in the ordinary periods"
        place = f" at {LIMITS[limit].element} {worst.at}" if worst.at else ""
        detail = f"{'by ' * (not worst._is_cut_off)}{worst._amount(units)}{place}, in {worst.scenario}"
        lines.append(f"The {worst._limit_words()} is broken {where}. At worst: {detail}.")
    return lines
