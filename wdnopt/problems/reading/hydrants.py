"""The hydrants of a fire-flow rule, and what each must give."""

from typing import NamedTuple

import numpy as np

from wdnopt.errors import InputError
from wdnopt.files.display_units import SI
from wdnopt.files.frames import TableSource
from wdnopt.files.network import Network
from wdnopt.files.tables import Column, Layout, Reading, Table
from wdnopt.problems.reading.columns import FLOW, in_l_s
from wdnopt.problems.reading.id_lists import id_in_cell, table_of, tagged
from wdnopt.problems.reading.spec import FireFlowSpec, TagSpec

# These patterns are matched against `wdnopt.files.headers.words`.
_NOT_REQUIRED = r"\b(avail\w*|test\w*|measured|observed|base|average|pressure|residual|duration|time|total|date)\b"
_IN_L_S = in_l_s(rf"\w*({FLOW})\w*|fire|demand|required|req|needed|design|hydrant|rate|min|minimum|us")
_ID = r"( ?(ids?|name|label|no|nr|number|ref))?$"
_LAYOUT = Layout(
    (
        Column("flow_l_s", "fire flow", rf"{FLOW}|\b(fire|required|needed) demand", _IN_L_S, _NOT_REQUIRED, True),
        Column("node", "node id", rf"^(\w+ )?(nodes?|junctions?|knoten|n(oe|œ)ud|nudo|nodo|knoop|узел|节点){_ID}"),
        Column("hydrant", "node id", rf"^(fire )?(hydrants?|hidrante|idrante){_ID}"),
        Column("id", "node id", r"^(id|label)$"),
    ),
    {'the hydrant\'s junction (such as "node")': ["node", "hydrant", "id"]},
    telling=rf"{FLOW}|demand|pressure|residual|duration",
)


class _Listed(NamedTuple):
    name: str
    flow_l_s: float | None  # None where the rule's own flow holds
    place: str


def hydrant_flows_m3_s(rule: FireFlowSpec, network: Network, place: str, reading: Reading) -> dict[int, float]:
    """By node, in the order given."""
    _check_keys(rule, place, reading)
    flows = dict[int, float]()
    flow_key = f"flow_{reading.units.flow.suffix}"
    for name, own_l_s, where in _listed(rule, network, f"{place}.hydrants", reading):
        node = _junction(name, network, where)
        flow_l_s = rule.flow_l_s if own_l_s is None else own_l_s
        if flow_l_s is None and isinstance(rule.hydrants, TableSource):
            raise InputError(
                f'{where}: "{name}" has no flow. Give one in a column "{flow_key}", or set that key in {place}.'
            )
        if flow_l_s is None:
            raise InputError(f'{place}: the key "{flow_key}" is missing. Add the flow that each hydrant must give.')
        if flow_l_s <= 0:
            raise InputError(f'{where}: the flow of "{name}" is not above zero. Correct it, or delete the row.')
        if flows.setdefault(node, flow_l_s / 1000) != flow_l_s / 1000:
            both = f"{reading.units.flow.number(1000 * flows[node], 'g')} and {reading.units.flow(flow_l_s, 'g')}"
            raise InputError(f'{where}: "{name}" is listed twice, with {both}. Keep one row.')
    if not flows:
        raise InputError(f'{place}: names no hydrant. Give "junctions", or a list of their ids.')
    return flows


def _check_keys(rule: FireFlowSpec, place: str, reading: Reading) -> None:
    if rule.hydrants is None and rule.hydrants_l_s is None:
        raise InputError(f'{place}: the key "hydrants" is missing. Add it.')
    if rule.hydrants is not None and rule.hydrants_l_s is not None:
        raise InputError(f"{place}: two keys list the hydrants. Keep one of them, or make two rules.")
    if isinstance(rule.hydrants, dict) and reading.units is not SI:
        raise InputError(
            f"{place}.hydrants: these flows name no unit, and the study is in {reading.units.name} units. "
            "Rename the key to hydrants_gpm or hydrants_l_s."
        )


def _listed(rule: FireFlowSpec, network: Network, place: str, reading: Reading) -> list[_Listed]:
    source = rule.hydrants_l_s if rule.hydrants is None else rule.hydrants
    if isinstance(source, TableSource):
        table = table_of(source, reading.folder, place, ("junctions", "consumers"), network.node_index)
        return _table_rows(Table(table, _LAYOUT, reading), network)
    if isinstance(source, dict):
        return [_Listed(name, flow_l_s, place) for name, flow_l_s in source.items()]
    if isinstance(source, list):
        return [_Listed(name, None, place) for name in source]
    if isinstance(source, TagSpec):
        nodes = tagged(source, network, "junction", place)
    else:
        nodes = np.flatnonzero(network.is_consumer if source == "consumers" else network.is_junction).tolist()
    return [_Listed(network.node_ids[node], None, place) for node in nodes]


def _table_rows(table: Table, network: Network) -> list[_Listed]:
    """Beside a column of nodes, one of hydrants holds asset numbers, which the network does not know."""
    table.refuse_column_of_units()
    column = next(name for name in ("node", "hydrant", "id") if name in table)
    return [
        _Listed(id_in_cell(row.texts[column], network.node_index), row.numbers.get("flow_l_s"), row.place)
        for row in table.read([column], ["flow_l_s"], network.units.metric)
    ]


def _junction(name: str, network: Network, place: str) -> int:
    if (node := network.node_index.get(name)) is not None and not network.is_junction[node]:
        kind = network.node_kind(node)
        raise InputError(f'{place}: "{name}" is a {kind}, and a hydrant must be at a junction. Name one next to it.')
    return network.junction(name, place)
