"""The tables of nodes and links. Their rows are stored in result.json too, so a new column needs a default."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.network import Network, ValveKind
from wdnopt.results.rows.numbers import finite
from wdnopt.verification.inspection import Inspected, Inspection

_SETTINGS = {  # by kind of valve: the column of its setting, and the factor from the network's figure
    **dict.fromkeys((ValveKind.PRV, ValveKind.PSV, ValveKind.PBV), ("setting_m", 1.0)),
    ValveKind.FCV: ("setting_l_s", 1000.0),
    **dict.fromkeys((ValveKind.TCV, ValveKind.PCV), ("setting", 1.0)),
}


@dataclass(frozen=True)
class NodeRow:
    """The pressures are extremes over all periods, and None at sources or where nothing was run."""

    id: str
    kind: str
    x: float | None
    y: float | None
    elevation_m: float
    min_pressure_m: float | None
    max_pressure_m: float | None
    margin_m: float | None
    required_pressure_m: float | None = None  # the minimum in the ordinary periods
    usual_pressure_m: float | None = None  # the least in the ordinary periods, where there are load cases too
    before_min_pressure_m: float | None = None  # in the network as it stands
    before_margin_m: float | None = None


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
    description: str | None = None  # of that row, as are the next three
    size_mm: float | None = None  # the outer or else the nominal diameter
    pressure_class: str | None = None
    rating_m: float | None = None
    max_pressure_m: float | None = None  # of a pipe with a rating: at either end, in any period or load case
    work: str | None = None  # the action in plain words
    site: int | None = None  # of a treated pipe and its twin. The dearest site is number 1
    twin: str | None = None  # the id of the new pipe beside it
    decided_by: str | None = None  # the fire, load case or period that rules out the next cheaper option
    decided_because: str | None = None
    decider_found_by: str | None = None
    usual_velocity_m_s: float | None = None  # the greatest in the ordinary periods
    self_cleansing: bool | None = None  # whether that reaches the self-cleansing velocity
    velocity_margin_m_s: float | None = None  # the least, where a limit holds
    before_diameter_mm: float | None = None  # in the network as it stands; None where that lacks the pipe
    before_max_velocity_m_s: float | None = None
    before_velocity_margin_m_s: float | None = None
    phase: int | None = None  # in which its work is done, in a result of `phases`
    valve_kind: str | None = None  # such as "PRV"
    setting_m: float | None = None  # of a valve that sets a pressure, unless controls change it or it is held open
    setting_l_s: float | None = None  # of one that sets a flow
    setting: float | None = None  # of a throttle or a positional valve, as EPANET has it

    @property
    def _is_tried(self) -> bool:
        """Whether what decides it was found by a trial, and is no mere estimate."""
        return self.decider_found_by != "estimate"


def pipe_rows(links: Sequence[LinkRow]) -> list[LinkRow]:
    return [link for link in links if link.role not in ("pump", "valve")]


def node_rows(network: Network, inspection: Inspection | None) -> tuple[NodeRow, ...]:
    kinds = [network.node_kind(node) for node in range(len(network.node_ids))]
    pressures = np.full((5, len(kinds)), np.nan)
    if inspection:
        pressures[:3] = inspection.least_pressure_m, inspection.greatest_pressure_m, inspection.least_margin_m
        pressures[3] = inspection.limits.min_pressure_m
        if inspection.verification.periods > len(inspection.operation.times_s):
            pressures[4] = inspection.usual_pressure_m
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
    usual = np.select([~network.is_pipe, network.may_open], ["valve", "kept"], "closed")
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
    margins = finite(inspection.velocity_margin_m_s if inspection else velocity)
    rows = zip(network.link_ids, *columns, strict=True)
    further = ({"velocity_margin_m_s": margin} | _valve(network, link) for link, margin in enumerate(margins))
    return tuple(LinkRow(*row, **more) for row, more in zip(rows, further, strict=True))


def _valve(network: Network, link: int) -> dict[str, Any]:
    if not (kind := ValveKind(network.valve_kind[link])):
        return {}
    key, factor = _SETTINGS.get(kind, ("setting", math.nan))
    value = network.top_setting[link] if kind is ValveKind.PBV else network.fixed_setting[link]
    is_fixed = math.isfinite(factor * network.fixed_setting[link])
    return {"valve_kind": kind.name, key: round(float(factor * value), 4) if is_fixed else None}


def nodes_with_before(rows: Sequence[NodeRow], before: Inspected) -> tuple[NodeRow, ...]:
    own = {row.id: row for row in node_rows(*before)}
    return tuple(
        replace(row, before_min_pressure_m=old.min_pressure_m, before_margin_m=old.margin_m)
        if (old := own.get(row.id))
        else row
        for row in rows
    )


def links_with_before(rows: Sequence[LinkRow], before: Inspected) -> tuple[LinkRow, ...]:
    """A closed pipe that the design builds or opens was as good as absent."""
    network, inspection = before
    old_rows = link_rows(network, inspection, {}, network.diameter_m, network.roughness, 0 * network.length_m)
    own = {row.id: row for row in old_rows}

    def with_before(row: LinkRow) -> LinkRow:
        old = own.get(row.id)
        if old is None or old.role in ("pump", "valve") or (old.role == "closed" and row.role != "closed"):
            return row
        return replace(
            row,
            before_diameter_mm=old.diameter_mm,
            before_max_velocity_m_s=old.max_velocity_m_s,
            before_velocity_margin_m_s=old.velocity_margin_m_s,
        )

    return tuple(map(with_before, rows))
