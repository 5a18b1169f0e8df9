"""Turns a [limits] table, and its table of nodes, into limits by node."""

from dataclasses import fields
from typing import Any

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.errors import InputError, listing
from wdnopt.files.frames import located
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.files.units import clock_time
from wdnopt.problems.limits import DAY_S, Limits
from wdnopt.problems.reading.node_table import read_node_table
from wdnopt.problems.reading.spec import CaseLimitsSpec, SizingLimitsSpec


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
    return Limits(low, high, **on_pipes, max_pump_starts_per_day=_most_starts(spec, network, place, reading))


def _most_starts(spec: CaseLimitsSpec, network: Network, place: str, reading: Reading) -> float:
    if not isinstance(spec, SizingLimitsSpec) or spec.max_pump_starts_per_day is None:
        return np.inf
    place = f"{place}.max_pump_starts_per_day"
    if not network.pumps:
        raise InputError(f"{place}: {network.name} has no pumps. Remove this limit.")
    if network.duration_s == 0:
        raise InputError(
            f"{place}: {network.name} has a single period, in which no pump starts. "
            "Set a Duration in its [TIMES], or remove this limit."
        )
    if network.duration_s + network.clock.hydraulic_step_s < DAY_S:  # a run to 23:00 in hourly steps stands for a day
        reading.warn(
            f"{place}: the run of {network.name} ends at {clock_time(network.duration_s)}, and only the starts until "
            "then are counted. To limit those of a whole day, set a Duration of 24 hours or more in its [TIMES]."
        )
    return spec.max_pump_starts_per_day
