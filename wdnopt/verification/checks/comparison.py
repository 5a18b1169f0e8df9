"""Checks that a design file is the problem's network, changed in nothing but the design."""

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.network import Network

_OF_PIPES = {"minor loss": "minor_loss", "check valve": "is_check_valve", "control": "is_controlled"}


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
    built = expected.is_open | expected.is_controlled
    compared = {
        "elevation": (found.elevation_m[nodes], expected.elevation_m, expected.node_ids),
        "demand": (1e3 * found.periods.demand_m3_s.T[nodes], 1e3 * expected.periods.demand_m3_s.T, expected.node_ids),
        "head": (found.periods.source_head_m[0, nodes], expected.periods.source_head_m[0], expected.node_ids),
        "ends": (np.c_[found.start, found.end][links], nodes[np.c_[expected.start, expected.end]], expected.link_ids),
        "length": (found.length_m[links], expected.length_m, expected.link_ids),
        "status": (1.0 * found.is_open[links], 1.0 * expected.is_open, expected.link_ids),
        "diameter": (1e3 * found.diameter_m[links] * built, 1e3 * expected.diameter_m * built, expected.link_ids),
        "roughness": (1e3 * found.roughness[links] * built, 1e3 * expected.roughness * built, expected.link_ids),
    }
    pipes = built & expected.is_pipe
    for quantity, name in _OF_PIPES.items():
        compared[quantity] = (
            1.0 * getattr(found, name)[links] * pipes,
            1.0 * getattr(expected, name) * pipes,
            expected.link_ids,
        )
    faults = []
    for quantity, (values, wanted_values, names) in compared.items():
        same = np.isclose(values, wanted_values, rtol=0 if quantity == "ends" else 1e-4, atol=1e-3)
        if odd := [names[i] for i in np.flatnonzero(~same.reshape(len(names), -1).all(axis=1))]:
            faults.append(f"the {quantity} of {listing(odd)} is not what the problem gives")
    return faults
