"""Puts twins, the new pipes beside duplicated ones, into a network and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wdnopt.files.inp import InpFile, Row
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network


def with_twin_rows(file: InpFile, rows: Sequence[Row]) -> InpFile:
    """Add these lines of [PIPES], each ending in its status.

    A later line of [STATUS] that sets a range of ids could take in a twin too. Each twin's own then follows it.
    """
    file = file.with_rows("PIPES", rows)
    last_range = max((line for line, tokens in file.records("STATUS") if len(tokens) > 2), default=0)
    if last_range and last_range > max(line for line, _ in file.records("PIPES")):
        return file.with_rows("STATUS", [(row[0], row[-1]) for row in rows])
    return file


def with_closed_twins(network: Network, twins: Mapping[str, str]) -> Network:
    """The network with every twin that might be built."""
    if not twins:
        return network
    rows = []
    for name, twin in twins.items():
        pipe = network.link_index[name]
        sizes = (network.length_m[pipe], network.diameter_m[pipe], network.roughness[pipe])
        rows.append((*network.pipe_row(twin, network.start[pipe], network.end[pipe], *sizes)[:-1], "Closed"))
    found = read_network(with_twin_rows(network.file, rows))
    # The file has placeholders by now, and no longer shows which pipes came without a diameter.
    unsized = [network.link_ids[pipe] for pipe in network.pipes if network.diameter_m[pipe] == 0]
    diameter_m = np.where(np.isin(found.link_ids, unsized), 0.0, found.diameter_m)
    return replace(found, diameter_m=diameter_m, warnings=network.warnings)
