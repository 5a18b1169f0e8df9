"""The tables of nodes and links. Their rows are stored in result.json too, so a new column needs a default."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.network import Network
from wdnopt.reports.numbers import finite
from wdnopt.verification.inspection import Inspection


@dataclass(frozen=True)
class NodeRow:
    """The pressures are extremes over all periods, and None at sources or without a design."""

    id: str
    kind: str
    x: float | None
    y: float | None
    elevation_m: float
    min_pressure_m: float | None
    max_pressure_m: float | None
    margin_m: float | None


@dataclass(frozen=True)
class LinkRow:
    """`role` is "sized", "added", "kept", "closed", "unbuilt", "pump" or "valve"."""

    id: str
    start: str
    end: str
    role: str
    length_m: float
    diameter_mm: float
    roughness: float | None
    cost: float
    max_velocity_m_s: float | None
    action: str | None = None  # of a pipe that the design decides: build, leave, clean, replace or duplicate
    material: str | None = None  # the name of its catalogue's row
    work: str | None = None  # the action in plain words
    twin: str | None = None  # the id of the new pipe beside it
    decided_by: str | None = None  # the fire, load case or period that rules out the next cheaper option
    decided_because: str | None = None
    decider_found_by: str | None = None
    usual_velocity_m_s: float | None = None  # the greatest in the ordinary periods
    self_cleansing: bool | None = None  # whether that reaches the self-cleansing velocity


def node_rows(network: Network, inspection: Inspection | None) -> tuple[NodeRow, ...]:
    kinds = np.where(network.is_junction, "junction", np.where(network.is_tank, "tank", "reservoir")).tolist()
    pressures = np.full((3, len(kinds)), np.nan)
    if inspection:
        pressures[:] = inspection.least_pressure_m, inspection.greatest_pressure_m, inspection.least_margin_m
        pressures[:, ~network.is_junction] = np.nan
    columns = (*(finite(axis, 8) for axis in network.coordinates.T), *map(finite, (network.elevation_m, *pressures)))
    return tuple(NodeRow(*row) for row in zip(network.node_ids, kinds, *columns, strict=True))


def link_rows(
    network: Network,
    inspection: Inspection | None,
    roles: dict[int, str],
    diameter_m: Floats,
    roughness: Floats,
    cost: Floats,
) -> tuple[LinkRow, ...]:
    """`roles` names the pipes that are not just kept. The arrays are by link."""
    usual = np.where(network.is_pipe, np.where(network.is_open | network.is_controlled, "kept", "closed"), "valve")
    roles = dict(enumerate(usual.tolist())) | dict.fromkeys(network.pumps, "pump") | roles
    only_pipes = np.where(network.is_pipe, 1.0, np.nan)
    velocity = only_pipes * (inspection.greatest_velocity_m_s if inspection else np.nan)
    columns = (
        [network.node_ids[node] for node in network.start],
        [network.node_ids[node] for node in network.end],
        list(roles.values()),
        finite(network.length_m, 6),
        finite(1000 * diameter_m, 6),
        finite(only_pipes * roughness * (1.0 if network.units.roughness == 1 else 1000.0), 8),
        finite(cost, 6),
        finite(velocity),
    )
    return tuple(LinkRow(*row) for row in zip(network.link_ids, *columns, strict=True))
