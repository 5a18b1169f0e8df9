"""The hydrants of a fire-flow rule, and what each must give."""

from pathlib import Path

import numpy as np

from wdnopt.errors import InputError
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.problems.spec import FireFlowSpec


def hydrant_flows_m3_s(
    rule: FireFlowSpec, network: Network, folder: Path, place: str, reading: Reading
) -> dict[int, float]:
    """By node, in the order given."""
    if isinstance(rule.hydrants, list):
        nodes = [network.junction(name, f"{place}.hydrants") for name in rule.hydrants]
    else:
        nodes = np.flatnonzero(network.is_consumer if rule.hydrants == "consumers" else network.is_junction).tolist()
    if rule.flow_l_s is None:
        raise InputError(f'{place}: the key "flow_l_s" is missing. Add the flow that each hydrant must give.')
    if not nodes:
        raise InputError(f'{place}: names no hydrant. Give "junctions", or a list of their ids.')
    return dict.fromkeys(nodes, rule.flow_l_s / 1000)
