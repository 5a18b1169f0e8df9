"""Turns a [limits] table, and its table of nodes, into limits by node."""

from dataclasses import fields
from typing import Any

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.errors import InputError, listing
from wdnopt.files.frames import located
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.problems.limits import Limits
from wdnopt.problems.reading.node_table import read_node_table
from wdnopt.problems.reading.spec import CaseLimitsSpec


def read_limits(
    spec: CaseLimitsSpec, network: Network, place: str, reading: Reading, draws: Bools | bool = False
) -> Limits:
    """`draws` marks the nodes that a load case makes consumers by drawing water there."""
    applies = network.is_consumer if spec.pressure_at == "consumers" else network.is_junction
    low = np.full(len(network.node_ids), -np.inf)
    if spec.min_pressure_elsewhere_m is not None:
        low[network.is_junction] = spec.min_pressure_elsewhere_m
    low[applies | draws] = -np.inf if spec.min_pressure_m is None else spec.min_pressure_m
    high = np.where(network.is_junction, np.inf if spec.max_pressure_m is None else spec.max_pressure_m, np.inf)
    if spec.nodes is not None:
        own_low, own_high = read_node_table(located(spec.nodes, reading.folder), network, reading)
        low[list(own_low)] = list(own_low.values())
        high[list(own_high)] = list(own_high.values())
    if len(crossed := np.flatnonzero(low > high)):
        names = listing([network.node_ids[node] for node in crossed])
        raise InputError(f"{place}: the minimum pressure is above the maximum at {names}. Correct one of them.")
    if spec.pressure_at == "consumers" and not applies.any():
        unlisted = f" but those in {spec.nodes.name}" if spec.nodes and np.isfinite(low).any() else ""
        reading.warn(
            f'The minimum pressure applies to no node{unlisted}: pressure_at is "consumers", and no junction has a '
            'base demand (emitters and leaks do not count). Set pressure_at = "junctions", or list nodes in a table.'
        )
    keys = [field.name for field in fields(Limits)[2:] if field.name in CaseLimitsSpec.model_fields]
    on_pipes: dict[str, Any] = {key: getattr(spec, key) or np.inf for key in keys}
    return Limits(low, high, **on_pipes)
