"""Checks that a design file is the problem's network, changed in nothing but the design."""

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.network import Network


def differences(found: Network, expected: Network) -> list[str]:
    """Say, for each quantity, where `found` differs. The order of the files' lines and their units do not matter."""
    for kind, ids, wanted in (
        ("nodes", found.node_ids, expected.node_ids),
        ("links", found.link_ids, expected.link_ids),
    ):
        if odd := sorted(set(ids) ^ set(wanted)):
            return [f"the file and the problem do not share the {kind} {listing(odd)}"]
    if not np.array_equal(found.periods.time_s, expected.periods.time_s) or found.head_loss != expected.head_loss:
        return ["the file's times or head-loss law differ from the problem's"]
    nodes = np.array([found.node_index[name] for name in expected.node_ids])
    links = np.array([found.link_index[name] for name in expected.link_ids])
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
        if odd := [names[i] for i in np.flatnonzero(~same.reshape(len(names), -1).all(axis=1))]:
            faults.append(f"the {quantity} of {listing(odd)} is not what the problem gives")
    return faults
