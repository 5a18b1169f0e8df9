"""A commented problem file and a sample catalogue for the user's own network."""

from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.network import Network
from wdnopt.files.network_reader import open_network
from wdnopt.files.text import GUESSED_ENCODINGS
from wdnopt.problems.sizing_reader import read_sizing
from wdnopt.synthetic.problem_files import path_from, quoted
from wdnopt.synthetic.starter_limits import MAX_VELOCITY_M_S, MIN_PRESSURE_M, limits_table, tanks_table
from wdnopt.synthetic.survey import Survey, consumers, survey

WARNING = "# Warning: "  # opens a line that the command also prints

_METRIC_MM = (50, 80, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000)
_US_INCHES = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36)

_PROBLEM = """\
# A sizing problem. Values are in SI, whatever the network's units. Paths are relative to this file.
# "Today" is what EPANET gives for the network's own pipes, each rounded up to the sample catalogue.
{warnings}network = {network}
{encoding}catalogue = "pipes.csv"  # SAMPLE PRICES: put in yours. Without a roughness column, each pipe keeps its own.

[limits]
{limits}# max_head_loss_m_km = 10  # in every pipe, in the ordinary periods
# self_cleansing_velocity_m_s = 0.4  # pipes that never reach it are reported, not forbidden
{tanks}
# [pipes]
# size = [{pipe}]  # only these are sized; by default, all
# keep = [{pipe}]  # left as they are, at no cost
# optional = [{pipe}]  # may stay unbuilt

# [[groups]]
# pipes = [{pipe}]
# catalogue = "mains.csv"  # a price list of their own
# same_size = true

# [[existing]]  # pipes in the ground: each stays as it is, at no cost, or gets one treatment
# pipes = "all"  # or a list of ids, a table such as "old-mains.csv", or a tag of the network: {{ tag = "CI" }}
# replace = "pipes.csv"  # each of the three is optional
# duplicate = "pipes.csv"  # a new pipe beside it
# clean = "cleaning.csv"  # by diameter: the price, and the roughness afterwards

# [[fire_flow]]  # a fire at each hydrant in turn
# hydrants = "consumers"  # or "junctions", a list of ids, or a table of node and flow
# flow_l_s = 16
# time = "peak"
# limits = {{ min_pressure_m = 14, max_velocity_m_s = 3 }}

# [[load_cases]]
# name = "growth and repair"
# time = "0:00"  # or "peak"
# demand_factor = 1.3
# closed = [{pipe}]  # links out of service
# extra_demand_l_s = {{ {node} = 25 }}
# limits = {{ min_pressure_m = 14 }}  # a case that sets a pressure does not inherit the table of nodes
"""


def starter_files(path: Path, folder: Path, encoding: str | None = None) -> dict[str, str]:
    network = open_network(path, Path(), encoding)
    is_consumer, (sizes, unit, mm) = consumers(network), _sizes(network)
    prices = [round(15 + 0.035 * (size * mm) ** 1.5) for size in sizes]
    rows = [(size * mm, price) for size, price in zip(sizes, prices, strict=True)]
    try:
        problem = read_sizing({"network": network, "catalogue": rows, "limits": {"min_pressure_m": MIN_PRESSURE_M}})
        found = survey(problem, is_consumer)
    except InputError as error:
        found = str(error)
    today = None if isinstance(found, str) else found
    limits, nodes = limits_table(network, is_consumer, today)
    text = _PROBLEM.format(
        warnings="".join(f"{WARNING}{warning}\n" for warning in _warnings(network, found)),
        network=quoted(path_from(folder, path)),
        encoding=_encoding(network, encoding),
        limits=limits,
        tanks=tanks_table(network, today),
        pipe=quoted(network.link_ids[int(network.is_pipe.argmax())]),
        node=quoted(network.node_ids[int(is_consumer.argmax())]),
    )
    catalogue = "".join(f"{size},{price}\n" for size, price in zip(sizes, prices, strict=True))
    files = {"problem.toml": text, "pipes.csv": f"diameter_{unit},cost_per_m\n{catalogue}"}
    return files if nodes is None else files | {"nodes.csv": nodes}


def _warnings(network: Network, today: Survey | str) -> list[str]:
    found = []
    if isinstance(today, str):
        found.append(f"The network's own pipes are no working design, so the limits have no exceptions. {today}")
    elif today.greatest_velocity_m_s.max() > 1.5 * MAX_VELOCITY_M_S:
        found.append(
            f"Pipe {network.link_ids[today.greatest_velocity_m_s.argmax()]} runs at "
            f"{today.greatest_velocity_m_s.max():.1f} m/s today, so max_velocity_m_s lets every pipe run as fast. "
            "Lower it if you can."
        )
    if network.duration_s == 0 and network.is_tank.any():
        share = "" if isinstance(today, str) else f" They give {today.share_from_tanks:.0%} of the supply today."
        found.append(
            "The network has a single period, so a design can live on its tanks, and nothing checks that they refill."
            f"{share} Set a Duration in its [TIMES], and run init again."
        )
    return found


def _encoding(network: Network, stated: str | None) -> str:
    if stated:
        return f"encoding = {quoted(stated)}\n"
    if network.file.encoding not in GUESSED_ENCODINGS:
        return ""
    return (
        f"{WARNING}The network is not in UTF-8, so its code page was guessed. If ids look garbled, run init again "
        f"with --encoding, such as cp1251 or gbk.\nencoding = {quoted(network.file.encoding)}\n"
    )


def _sizes(network: Network) -> tuple[list[int], str, float]:
    """Usual sizes, and larger ones up to the network's own largest; their unit; and that unit in mm."""
    sizes, unit, mm = (list(_METRIC_MM), "mm", 1.0) if network.units.metric else (list(_US_INCHES), "in", 25.4)
    while sizes[-1] * mm < min(1000 * network.diameter_m[network.is_pipe].max(initial=0), 10_000):
        sizes.append(sizes[-1] + (200 if network.units.metric else 12))
    return sizes, unit, mm
