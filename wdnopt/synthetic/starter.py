"""A commented problem file and a sample catalogue for the user's own network."""

from pathlib import Path

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.limits import Limits
from wdnopt.synthetic.problem_files import path_from, quoted
from wdnopt.verification.inspection import inspect

_METRIC_MM = (50, 80, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000)
_US_INCHES = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36)
_USUAL_PRESSURE_M = 20

_PROBLEM = """\
# A sizing problem. Values are in SI, whatever the network's units. Paths are relative to this file.
network = {network}
catalogue = "pipes.csv"  # SAMPLE PRICES: put in your own. Without a roughness column, each pipe keeps its own.

[limits]
{remark}min_pressure_m = {pressure}
pressure_at = "consumers"  # the minimum holds where there is demand; or "junctions", everywhere
# max_pressure_m = 80
# max_velocity_m_s = 2
# nodes = "nodes.csv"  # limits of single nodes. Columns: node, min_pressure_m, max_pressure_m

# [pipes]
# size = [{pipe}]  # only these are sized; by default, all
# keep = [{pipe}]  # left as they are, at no cost
# optional = [{pipe}]  # may stay unbuilt

# [[groups]]
# pipes = [{pipe}]
# catalogue = "mains.csv"  # a price list of their own
# same_size = true

# [[load_cases]]
# name = "fire"
# time = "0:00"
# extra_demand_l_s = {{ {node} = 25 }}
# limits = {{ min_pressure_m = 14 }}
"""


def starter_files(path: Path, folder: Path) -> dict[str, str]:
    network = read_network(InpFile.read(path))
    pressure, remark = _suggested_pressure(network)
    names = {
        "pipe": network.link_ids[int(network.is_pipe.argmax())],
        "node": network.node_ids[int(network.is_consumer.argmax())],
    }
    names = {key: quoted(name) for key, name in (names | {"network": path_from(folder, path)}).items()}
    return {
        "problem.toml": _PROBLEM.format(pressure=pressure, remark=remark, **names),
        "pipes.csv": _catalogue(network),
    }


def _suggested_pressure(network: Network) -> tuple[int, str]:
    """The usual minimum, unless the network as it stands gives a little less."""
    found = inspect(network.file, network, Limits.none(len(network.node_ids)))
    least = np.where(network.is_consumer, found.least_pressure_m, np.inf)
    if found.verification.faults or not 1 <= least.min() < _USUAL_PRESSURE_M:
        return _USUAL_PRESSURE_M, ""
    low = listing([network.node_ids[node] for node in np.flatnonzero(least < _USUAL_PRESSURE_M)])
    return int(least.min()), f"# {_USUAL_PRESSURE_M} m is usual, but the network as it stands has less at {low}.\n"


def _catalogue(network: Network) -> str:
    """Usual sizes, and larger ones up to the network's own largest."""
    sizes, unit, mm = (list(_METRIC_MM), "mm", 1.0) if network.units.metric else (list(_US_INCHES), "in", 25.4)
    while sizes[-1] * mm < min(1000 * network.diameter_m[network.is_pipe].max(initial=0), 10_000):
        sizes.append(sizes[-1] + (200 if network.units.metric else 12))
    return f"diameter_{unit},cost_per_m\n" + "".join(
        f"{size},{15 + 0.035 * (size * mm) ** 1.5:.0f}\n" for size in sizes
    )
