"""The limits of a starter problem: the usual ones, with an exception wherever the network breaks them today.

An exception is today's figure with a little room, so that a design may be no worse there than the network is.
"""

import csv
import io
import math
import textwrap

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.errors import listing
from wdnopt.files.network import Network
from wdnopt.problems.tanks import start_levels_m
from wdnopt.synthetic.problem_files import quoted
from wdnopt.synthetic.survey import Survey

MIN_PRESSURE_M, MAX_PRESSURE_M, MAX_VELOCITY_M_S = 20, 80, 2
_RESERVE_SHARE = 0.1  # of a tank's range
_ROOM_BELOW_M, _ROOM_ABOVE_M, _ROOM_M_S, _ROOM_IN_TANKS_M = 0.5, 2.0, 0.05, 0.05


def comment(text: str) -> str:
    return textwrap.fill(text, 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False) + "\n"


def limits_table(network: Network, is_consumer: Bools, today: Survey | None) -> tuple[str, str | None]:
    """The lines under [limits], and the table of nodes if any has limits of its own."""
    lines = f"min_pressure_m = {MIN_PRESSURE_M}\n"
    if network.is_consumer.any():
        general_m = np.where(network.is_consumer, MIN_PRESSURE_M, 0)
        lines += 'pressure_at = "consumers"  # the minimum holds where there is demand; or "junctions", everywhere\n'
        lines += "min_pressure_elsewhere_m = 0  # no suction at the other junctions\n"
    else:
        general_m = np.full(len(network.node_ids), MIN_PRESSURE_M)
        lines += 'pressure_at = "junctions"  # since none has a base demand\n'
    lines += f"max_pressure_m = {MAX_PRESSURE_M}\n" + _velocity(network, today)
    wanted_m = np.where(is_consumer, MIN_PRESSURE_M, 0)
    low = {
        node: (float(wanted_m[node]), "has an emitter" if is_consumer[node] else "draws no water")
        for node in np.flatnonzero(network.is_junction & (wanted_m != general_m)).tolist()
    }
    high: dict[int, tuple[float, str]] = {}
    if low:
        lines += comment("Junctions with emitters count as consumers, through nodes.csv.")
    if today:
        least_m, greatest_m = today.least_pressure_m, today.greatest_pressure_m
        short = _worst_first(network.is_junction * (wanted_m - least_m))
        over = _worst_first(network.is_junction * (greatest_m - MAX_PRESSURE_M))
        for node in short:
            floor_m = _down(least_m[node] - _ROOM_BELOW_M, 1)
            low[node] = (max(floor_m, 0.0) if least_m[node] >= 0 else floor_m), f"down to {least_m[node]:.2f} m today"
        high = {
            node: (math.ceil(greatest_m[node] + _ROOM_ABOVE_M), f"up to {greatest_m[node]:.2f} m today")
            for node in over
        }
        for nodes, values_m, what in (
            (short, least_m, "less than the minimum"),
            (over, greatest_m, "more than the maximum"),
        ):
            if nodes:
                places = listing([f"{network.node_ids[node]} ({values_m[node]:.1f} m)" for node in nodes])
                lines += comment(f"Exceptions in nodes.csv, since they have {what} today: {places}.")
    if not (low or high):
        return (
            lines + '# nodes = "nodes.csv"  # limits of single nodes. Columns: node, min_pressure_m, max_pressure_m\n',
            None,
        )
    lines += (
        'nodes = "nodes.csv"  # limits of single nodes. Delete a row to have the design meet the limits above there.\n'
    )
    return lines, _node_table(network, low, high)


def _worst_first(breach: np.ndarray) -> list[int]:
    return np.argsort(-breach, kind="stable")[: np.count_nonzero(breach > 0)].tolist()


def _down(value: float, decimals: int) -> float:
    return math.floor(value * 10**decimals) / 10**decimals


def _velocity(network: Network, today: Survey | None) -> str:
    if today is None or not (fast := _worst_first(today.greatest_velocity_m_s - MAX_VELOCITY_M_S)):
        return f"max_velocity_m_s = {MAX_VELOCITY_M_S}\n"
    speeds = today.greatest_velocity_m_s
    pipes = listing([f"{network.link_ids[pipe]} ({speeds[pipe]:.2f} m/s)" for pipe in fast])
    remark = comment(
        f"Exception: {MAX_VELOCITY_M_S} m/s is usual, but these pipes run faster today: {pipes}. "
        "The limit below holds for all pipes alike. Lower it if those may be enlarged."
    )
    return f"{remark}max_velocity_m_s = {-_down(-speeds.max() - _ROOM_M_S, 1)}\n"


def _node_table(network: Network, low: dict[int, tuple[float, str]], high: dict[int, tuple[float, str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["node", "min_pressure_m", "max_pressure_m", "remark"])
    for node in low | high:
        (least_m, why_low), (greatest_m, why_high) = (own.get(node, ("", "")) for own in (low, high))
        name = network.node_ids[node]
        # After a space, which our reader drops, a spreadsheet does not take an id for a formula.
        writer.writerow(
            [" " * (name[0] in "=+-@") + name, least_m, greatest_m, " and ".join(filter(None, (why_low, why_high)))]
        )
    return text.getvalue()


def tanks_table(network: Network, today: Survey | None) -> str:
    """The whole [tanks] table, or nothing where no level can change."""
    if network.duration_s == 0 or not network.is_tank.any():
        return ""
    start_m, ends, reserves = start_levels_m(network), "", ""
    for tank in np.flatnonzero(network.is_tank).tolist():
        name, (empty_m, full_m) = quoted(network.node_ids[tank]), network.tank_level_range_m[tank]
        end_m, least_m = (today.last_pressure_m[tank], today.least_pressure_m[tank]) if today else (start_m[tank],) * 2
        if round(start_m[tank] - end_m, 6) > 0:
            level_m = max(_down(end_m - _ROOM_IN_TANKS_M, 2), _down(empty_m, 3))
            ends += f"{name} = {level_m}  # starts at {start_m[tank]:.2f} m, and ends at {end_m:.2f} m today\n"
        usual_m = empty_m + _RESERVE_SHARE * (full_m - empty_m)
        level_m = _down(min(usual_m, least_m - _ROOM_IN_TANKS_M), 2)
        remark = f"  # exception: down to {least_m:.2f} m today" if least_m - _ROOM_IN_TANKS_M < usual_m else ""
        if level_m > empty_m:
            reserves += f"{name} = {level_m}{remark}\n"
        else:
            reserves += f"# Exception: {name} has no reserve, since it is empty or nearly so at some time today.\n"
    if ends:
        ends = f"\n[tanks.end_level_m]  # Exceptions, which do not recover today. Delete one to make it.\n{ends}"
    return (
        f"\n[tanks]\nrecover = true  # each tank ends at or above its starting level\n{ends}"
        f"\n[tanks.min_level_m]  # a reserve at all times: {_RESERVE_SHARE:.0%} of each tank's range\n{reserves}"
    )
