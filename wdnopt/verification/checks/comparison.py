"""Checks that a design file is the problem's network, changed in nothing but the design."""

from collections.abc import Sequence

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.network import Network

_NOT_AS_GIVEN = "is not what the problem gives"


def differences(found: Network, expected: Network) -> list[str]:
    """Say, for each quantity, where `found` differs. The order of the files' lines and their units do not matter."""
    for kind, ids, wanted in (
        ("nodes", found.node_ids, expected.node_ids),
        ("links", found.link_ids, expected.link_ids),
    ):
        if odd := sorted(set(ids) ^ set(wanted)):
            return [f"the file and the problem do not share the {kind} {listing(odd)}"]
    return differences_in_shared(found, expected)


def differences_in_plant(found: Network, expected: Network) -> list[str]:
    """Those in pumps, valves and tanks, which the networks share."""
    valves = np.flatnonzero(expected.valve_kind)
    settings = found.fixed_setting[[found.link_index[expected.link_ids[valve]] for valve in valves]]
    is_same = np.isclose(settings, expected.fixed_setting[valves], 1e-4, equal_nan=True)
    odd = {"setting": [expected.link_ids[valve] for valve in valves[~is_same]], "curve": [], "volume": []}
    for link, pump in expected.pumps.items():
        own = found.pump_called(name := expected.link_ids[link])
        figures = ((one.power_m4_s, *one.flow_m3_s, *one.head_m) for one in (own, pump))
        odd["curve"] += [] if _are_close(*figures) else [name]
    for tank, volumes in expected.tank_volumes.items():
        own_volumes = found.tank_volumes.get(found.node_index[name := expected.node_ids[tank]], ())
        odd["volume"] += [] if _are_close(own_volumes, volumes) else [name]
    return [f"the {quantity} of {listing(names)} {_NOT_AS_GIVEN}" for quantity, names in odd.items() if names]


def _are_close(one: Sequence, other: Sequence) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-4)


def differences_in_shared(found: Network, expected: Network) -> list[str]:
    """The networks have the same nodes. A link that `found` lacks is passed over."""
    if not np.array_equal(found.periods.time_s, expected.periods.time_s) or found.head_loss != expected.head_loss:
        return ["the file's times or head-loss law differ from the problem's"]
    nodes = np.array([found.node_index[name] for name in expected.node_ids])
    links = np.array([found.link_index.get(name, -1) for name in expected.link_ids])
    absent = set(expected.link_ids) - set(found.link_ids)
    built = expected.may_open
    pipes = built & expected.is_pipe
    # By quantity: the file's values in the problem's order, the problem's own, and the ids that they go by.
    compared = {
        "elevation": (found.elevation_m[nodes], expected.elevation_m, expected.node_ids),
        "demand": (1e3 * found.periods.demand_m3_s.T[nodes], 1e3 * expected.periods.demand_m3_s.T, expected.node_ids),
        "head": (found.periods.source_head_m[0, nodes], expected.periods.source_head_m[0], expected.node_ids),
        "ends": (np.c_[found.start, found.end][links], nodes[np.c_[expected.start, expected.end]], expected.link_ids),
    }
    for quantity, name, scale in (  # a scale of 0 leaves a link out
        ("length", "length_m", 1.0),
        ("status", "is_open", 1.0),
        ("diameter", "diameter_m", 1e3 * built),
        ("roughness", "roughness", 1e3 * built),
        ("minor loss", "minor_loss", 1.0 * pipes),
        ("check valve", "is_check_valve", 1.0 * pipes),
        ("control", "is_controlled", 1.0 * pipes),
    ):
        compared[quantity] = (scale * getattr(found, name)[links], scale * getattr(expected, name), expected.link_ids)
    faults = []
    for quantity, (values, wanted_values, names) in compared.items():
        same = np.isclose(values, wanted_values, rtol=0 if quantity == "ends" else 1e-4, atol=1e-3)
        odd = [names[i] for i in np.flatnonzero(~same.reshape(len(names), -1).all(axis=1))]
        if odd := [name for name in odd if names is expected.node_ids or name not in absent]:
            faults.append(f"the {quantity} of {listing(odd)} {_NOT_AS_GIVEN}")
    return faults
