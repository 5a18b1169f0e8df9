"""The limits of a starter problem: the usual ones, with an exception wherever the network breaks them today.

An exception is today's figure with a small margin, so that a design may be no worse there than the network is.
Figures here are in the units that the problem is written in.
"""

import csv
import io
import math
import textwrap

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.errors import listing
from wdnopt.files.display_units import Unit
from wdnopt.files.network import Network
from wdnopt.problems.tanks import start_levels_m
from wdnopt.starter.usual import Usual
from wdnopt.synthetic.problem_files import quoted
from wdnopt.verification.inspection import Inspection
from wdnopt.verification.warnings.extremes import places_above

FIRE_NODES = "fire-nodes.csv"
_RESERVE_SHARE = 0.1  # of a tank's range


def comment(text: str) -> str:
    return textwrap.fill(text, 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False) + "\n"


def limits_table(
    network: Network, is_consumer: Bools, today: Inspection | None, usual: Usual
) -> tuple[str, dict[str, str]]:
    """The lines under [limits], and the tables of the nodes that have limits of their own, by file name."""
    unit = usual.units.pressure
    lines = f"min_pressure_{unit.suffix} = {usual.min_pressure}\n"
    if network.is_consumer.any():
        general = np.where(network.is_consumer, usual.min_pressure, 0)
        lines += 'pressure_at = "consumers"  # the minimum holds where there is demand; or "junctions", everywhere\n'
        lines += f"min_pressure_elsewhere_{unit.suffix} = 0  # no suction at the other junctions\n"
    else:
        general = np.full(len(network.node_ids), usual.min_pressure)
        lines += 'pressure_at = "junctions"  # since none has a base demand\n'
    lines += f"max_pressure_{unit.suffix} = {usual.max_pressure}\n" + _velocity(network, today, usual)
    wanted = np.where(is_consumer, usual.min_pressure, 0)
    # By node, a minimum or a maximum pressure of its own, and the reason.
    low = {
        node: (float(wanted[node]), "has an emitter" if is_consumer[node] else "draws no water")
        for node in np.flatnonzero(network.is_junction & (wanted != general)).tolist()
    }
    high: dict[int, tuple[float, str]] = {}
    if low:
        lines += comment("Junctions with emitters count as consumers, through nodes.csv.")
    if today:
        least, greatest = unit.of(today.least_pressure_m), unit.of(today.greatest_pressure_m)
        short = places_above(network.is_junction * (wanted - least), 0)
        over = places_above(network.is_junction * greatest, usual.max_pressure)
        for node in short:
            floor = _down(least[node] - usual.margin_below, 1)
            floor = max(floor, 0.0) if least[node] >= 0 else floor  # the margin must not allow suction
            low[node] = floor, f"down to {least[node]:.2f} {unit.symbol} today"
        allowed = max_pressures(today, usual)
        for node in over:
            high[node] = int(allowed[node]), f"up to {greatest[node]:.2f} {unit.symbol} today"
        for nodes, values, what in ((short, least, "less than the minimum"), (over, greatest, "more than the maximum")):
            if nodes:
                places = listing([f"{network.node_ids[node]} ({values[node]:.1f} {unit.symbol})" for node in nodes])
                lines += comment(f"Exceptions in nodes.csv, since they have {what} today: {places}.")
    if not (low or high):
        return lines + f'# nodes = "nodes.csv"  # limits of single nodes. Columns: {", ".join(_columns(unit))}\n', {}
    lines += (
        'nodes = "nodes.csv"  # limits of single nodes. Delete a row to have the design meet the limits above there.\n'
    )
    tables = {"nodes.csv": _node_table(network, low, high, unit)}
    # A fire that sets a pressure inherits no exceptions. It gets those that its own, lower minimum does not cover.
    in_fire = np.where(network.is_consumer | ~network.is_consumer.any(), usual.fire_pressure, 0)
    if (low := {node: row for node, row in low.items() if row[0] < in_fire[node]}) or high:
        tables[FIRE_NODES] = _node_table(network, low, high, unit)
    return lines, tables


def max_pressures(today: Inspection, usual: Usual) -> Floats:
    """By node, the usual maximum or else its exception."""
    greatest = usual.units.pressure.of(today.greatest_pressure_m)
    return np.where(greatest > usual.max_pressure, np.ceil(greatest + usual.margin_above), usual.max_pressure)


def _columns(unit: Unit) -> list[str]:
    return ["node", f"min_pressure_{unit.suffix}", f"max_pressure_{unit.suffix}"]


def _down(value: float, decimals: int) -> float:
    return math.floor(value * 10**decimals) / 10**decimals


def _velocity(network: Network, today: Inspection | None, usual: Usual) -> str:
    unit = usual.units.velocity
    speeds = np.zeros(0) if today is None else unit.of(today.greatest_velocity_m_s)
    if not (fast := places_above(speeds, usual.max_velocity)):
        return f"max_velocity_{unit.suffix} = {usual.max_velocity}\n"
    pipes = listing([f"{network.link_ids[pipe]} ({speeds[pipe]:.2f} {unit.symbol})" for pipe in fast])
    remark = comment(
        f"Exception: {usual.max_velocity} {unit.symbol} is usual, but these pipes run faster today: {pipes}. "
        "The limit below holds for all pipes alike. Lower it if those may be enlarged."
    )
    return f"{remark}max_velocity_{unit.suffix} = {math.ceil(10 * (speeds.max() + usual.margin_in_velocity)) / 10}\n"


def _node_table(
    network: Network, low: dict[int, tuple[float, str]], high: dict[int, tuple[float, str]], unit: Unit
) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_columns(unit), "remark"])
    for node in low | high:
        (least, why_low), (greatest, why_high) = (own.get(node, ("", "")) for own in (low, high))
        name = network.node_ids[node]
        # After a space, which our reader drops, a spreadsheet does not take an id for a formula.
        cell = f" {name}" if name[0] in "=+-@" else name
        writer.writerow([cell, least, greatest, " and ".join(filter(None, (why_low, why_high)))])
    return text.getvalue()


def tanks_table(network: Network, today: Inspection | None, usual: Usual) -> str:
    """The whole [tanks] table, or nothing where no level can change."""
    if network.duration_s == 0 or not network.is_tank.any():
        return ""
    unit = usual.units.level
    margin = usual.margin_in_tanks
    start_m = start_levels_m(network)
    ends = ""
    reserves = ""
    for column, tank in enumerate(np.flatnonzero(network.is_tank).tolist()):
        name = quoted(network.node_ids[tank])
        empty, full = unit.of(network.tank_level_range_m[tank])
        end_m = today.operation.tank_levels_m[-1][column] if today else start_m[tank]
        least_m = today.least_pressure_m[tank] if today else start_m[tank]
        if round(start_m[tank] - end_m, 6) > 0:
            level = max(_down(unit.of(end_m) - margin, 2), _down(empty, 3))
            ends += f"{name} = {level}  # starts at {unit(start_m[tank])}, and ends at {unit(end_m)} today\n"
        reserve = empty + _RESERVE_SHARE * (full - empty)
        kept_today = unit.of(least_m) - margin
        level = _down(min(reserve, kept_today), 2)
        remark = f"  # exception: down to {unit(least_m)} today" if kept_today < reserve else ""
        if level > empty:
            reserves += f"{name} = {level}{remark}\n"
        else:
            reserves += f"# Exception: {name} has no reserve, since it is empty or nearly so at some time today.\n"
    if ends:
        remark = "Exceptions, which do not recover today. Delete one to make it."
        ends = f"\n[tanks.end_level_{unit.suffix}]  # {remark}\n{ends}"
    return (
        f"\n[tanks]\nrecover = true  # each tank ends at or above its starting level\n{ends}"
        f"\n[tanks.min_level_{unit.suffix}]  # a reserve at all times: {_RESERVE_SHARE:.0%} of each tank's range\n"
        f"{reserves}"
    )
