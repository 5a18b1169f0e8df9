"""Warnings of pumps and tanks that a design misuses. Starving a source's main is a cheap way to save pipe."""

from collections.abc import Callable

import numpy as np

from wdnopt.errors import listing, named
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.pump_starts import start_counts
from wdnopt.problems.limits import DAY_S
from wdnopt.verification.operation_log import OperationLog
from wdnopt.verification.warnings.plain_run import PlainRun

_THROTTLED_SHARE = 0.25  # of the flow in the middle of a pump's curve. Makers ask for about so much, to keep it cool
_STILL_SHARE = 0.02  # of a tank's range
# A pump's starts in a day rise sharply if they reach so many times what they were, and grow by so many at least.
_STARTS_FACTOR = 2
_MORE_STARTS = 3


def throttled_pumps(log: OperationLog, network: Network, units: DisplayUnits) -> dict[str, str]:
    """A pump that is there for the fires is judged by its flow in them. One of constant power has no curve to go by."""
    found = []
    for link, greatest_m3_s in zip(sorted(network.pumps), log.greatest_pump_flows_m3_s, strict=True):
        curve_m3_s = network.pumps[link].flow_m3_s
        if len(curve_m3_s) and TRICKLE_M3_S < greatest_m3_s < _THROTTLED_SHARE * np.median(curve_m3_s):
            flow, rated = (units.flow(1000 * own) for own in (greatest_m3_s, np.median(curve_m3_s)))
            found.append(f"{network.link_ids[link]} (at most {flow}, where the middle of its curve is {rated})")
    if not found:
        return {}
    return {
        "throttled pumps": f"These pumps run nearly shut off: {listing(found, 5)}. That wastes energy and harms a "
        "pump. Keep the mains that it feeds as they are, fit a smaller pump, or do without it if another source can."
    }


def restless_pumps(log: OperationLog, network: Network, own_run: Callable[[], PlainRun | None]) -> dict[str, str]:
    """`own_run` gives the run of the file's own pipes, if there is one. It is called only where pumps start often."""
    if not log.times_s:
        return {}
    starts = start_counts(log.times_s, np.array(log.pump_flows_m3_s)).max(axis=0)
    if starts.max(initial=0) < _MORE_STARTS or (run := own_run()) is None:
        return {}
    before = start_counts(run.times_s, np.array(run.pump_flows_m3_s)).max(axis=0)
    risen = np.flatnonzero(starts >= np.maximum(_STARTS_FACTOR * before, before + _MORE_STARTS))
    if not len(risen):
        return {}
    names = [network.link_ids[link] for link in sorted(network.pumps)]
    found = [f"{names[at]} (from {before[at]} to {starts[at]})" for at in risen[np.argsort(-starts[risen])]]
    return {
        "pump starts": "On their busiest day, these pumps start far more often than under the file's own pipes: "
        f"{listing(found, 5)}. That wears them. To limit it, set max_pump_starts_per_day under [limits]."
    }


def still_tanks(log: OperationLog, network: Network) -> dict[str, str]:
    """Judged by the last day of the run, and only where there is one."""
    if not log.times_s or log.times_s[-1] < DAY_S:
        return {}
    tanks = np.flatnonzero(network.is_tank)
    levels_m = np.array(log.tank_levels_m)
    moved_m = np.ptp(levels_m[np.array(log.times_s) >= log.times_s[-1] - DAY_S], axis=0)
    still = tanks[moved_m < _STILL_SHARE * np.ptp(network.tank_level_range_m[tanks], axis=1)]
    if not len(still):
        return {}
    names = named("tank", [network.node_ids[tank] for tank in still])
    return {
        "still tanks": f"In the last 24 hours, the level hardly moves in {names}. "
        "Water that does not turn over grows stale."
    }
