"""Turns a [limits] table, and its table of nodes, into limits by node."""

from pathlib import Path

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.network import Network
from wdnopt.files.tables import Column, read_table
from wdnopt.files.units import FOOT_M
from wdnopt.problems.limits import Limits
from wdnopt.problems.spec import CaseLimitsSpec

# Metres of water, by EPANET's own factors.
_PSI_M = FOOT_M / 0.4333
_PRESSURE_UNITS = {"m": 1.0, "ft": FOOT_M, "psi": _PSI_M, "kpa": _PSI_M / 6.895, "bar": _PSI_M / 0.068948}
_COLUMNS = (
    Column("min_pressure_m", r"\bp?min(imum)?\b", required=False, units=_PRESSURE_UNITS),
    Column("max_pressure_m", r"\bp?max(imum)?\b", required=False, units=_PRESSURE_UNITS),
    Column("node", r"^(node|junction|id)", is_text=True),
)


def read_limits(spec: CaseLimitsSpec, network: Network, folder: Path, place: str) -> Limits:
    applies = network.is_consumer if spec.pressure_at == "consumers" else network.is_junction
    low = np.where(applies, -np.inf if spec.min_pressure_m is None else spec.min_pressure_m, -np.inf)
    high = np.where(network.is_junction, np.inf if spec.max_pressure_m is None else spec.max_pressure_m, np.inf)
    if spec.nodes is not None:
        seen: dict[int, dict[str, float]] = {}
        for row in read_table(folder / spec.nodes, _COLUMNS, network.units.metric):
            node = network.junction(row.texts["node"], row.place)
            if seen.setdefault(node, row.numbers) != row.numbers:
                raise InputError(f'{row.place}: node "{row.texts["node"]}" is listed twice. Keep one of its rows.')
            low[node] = row.numbers.get("min_pressure_m", low[node])
            high[node] = row.numbers.get("max_pressure_m", high[node])
    if len(crossed := np.flatnonzero(low > high)):
        names = listing([network.node_ids[node] for node in crossed])
        raise InputError(f"{place}: the minimum pressure is above the maximum at {names}. Correct one of them.")
    return Limits(low, high, spec.max_velocity_m_s or np.inf)
