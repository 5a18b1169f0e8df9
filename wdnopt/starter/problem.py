"""A commented problem file and a sample catalogue for the user's own network."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.engine import en
from wdnopt.errors import InputError
from wdnopt.files.display_units import like_file
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import open_network
from wdnopt.files.text import GUESSED_ENCODINGS
from wdnopt.files.toolkit import Project
from wdnopt.problems.limits import Limits
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.reading.sizing import read_sizing
from wdnopt.problems.tanks import TankLimits
from wdnopt.starter.limits import FIRE_NODES, limits_table, tanks_table
from wdnopt.starter.static_case import static_case
from wdnopt.starter.usual import USUAL, Usual
from wdnopt.synthetic.problem_files import path_from, quoted
from wdnopt.verification.inspection import Inspection, inspect
from wdnopt.verification.warnings.plain_run import run_plainly

WARNING = "# Warning: "  # opens a line that the command also prints
_MOST_SHARE_IN_SUCTION = 0.1  # of consumers: beyond it the diameters are no working design, and nothing to hold on to

_PROBLEM = """\
# A sizing problem. Each key names its unit, whatever the network's are. Paths are relative to this file.
# "Today" is what EPANET gives for the network's own pipes, each rounded up to the sample catalogue.
{warnings}network = {network}
{encoding}catalogue = "pipes.csv"  # SAMPLE PRICES: put in yours. Without a roughness column, each pipe keeps its own.
units = "{units.name}"  # of the summary, the report and the tables: "SI" or "US"
# title = "North zone"  # of the report; by default, the network's own
# currency = "{usual.currency}"  # that of the prices
# demand_factor = 1.3  # growth, on every demand

[limits]
{limits}# max_head_loss_{units.gradient.suffix} = 10  # in every pipe, in the ordinary periods
# self_cleansing_velocity_{units.velocity.suffix} = {usual.self_cleansing}  # slower pipes are only reported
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
# flow_{units.flow.suffix} = {usual.fire_flow}
# time = "peak"
# limits = {{ {fire_pressure}, max_velocity_{units.velocity.suffix} = {usual.fire_velocity}{fire_nodes} }}

# [[load_cases]]
# name = "growth and repair"
# time = "0:00"  # or "peak"
# demand_factor = 1.3
# closed = [{pipe}]  # links out of service
# extra_demand_{units.flow.suffix} = {{ {node} = {usual.fire_flow} }}
# limits = {{ {fire_pressure}{fire_nodes} }}  # a case that sets a pressure does not inherit nodes.csv
{static_case}"""


def starter_files(path: Path, folder: Path, encoding: str | None = None, units: str | None = None) -> dict[str, str]:
    network = open_network(path, Path(), encoding)
    if (usual := USUAL.get((units or like_file(network.units).name).upper())) is None:
        raise InputError(f'units is "{units}". Give "SI" or "US".')
    with Project(network.file) as project:
        is_consumer = network.is_consumer | (network.is_junction & (project.node_values(en.EMITTER) > 0))
    sizes = _sizes(network, usual)
    diameter = usual.units.diameter
    price = usual.units.price
    prices = [round(price.of(15 + 0.035 * (size * diameter.size) ** 1.5)) for size in sizes]
    rows = [(size * diameter.size, own * price.size) for size, own in zip(sizes, prices, strict=True)]
    file = today = None
    try:
        file, today = _run_today(network, rows, is_consumer)
        warnings = _fast_pipe(today, usual)
    except InputError as error:
        warnings = [f"The network's own pipes are no working design, so the limits have no exceptions. {error}"]
    warnings += _single_period(network, file)
    limits, node_tables = limits_table(network, is_consumer, today, usual)
    text = _PROBLEM.format(
        warnings="".join(f"{WARNING}{warning}\n" for warning in warnings),
        network=quoted(path_from(folder, path)),
        encoding=_encoding(network, encoding),
        limits=limits,
        tanks=tanks_table(network, today, usual),
        static_case=static_case(network, file, today, usual),
        usual=usual,
        fire_nodes=f', nodes = "{FIRE_NODES}"' if FIRE_NODES in node_tables else "",
        fire_pressure=f"min_pressure_{usual.units.pressure.suffix} = {usual.fire_pressure}",
        units=usual.units,
        pipe=quoted(network.link_ids[int(network.is_pipe.argmax())]),
        node=quoted(network.node_ids[int(is_consumer.argmax())]),
    )
    catalogue = "".join(f"{size},{own}\n" for size, own in zip(sizes, prices, strict=True))
    files = {"problem.toml": text, "pipes.csv": f"diameter_{diameter.suffix},cost_{price.suffix}\n{catalogue}"}
    return files | node_tables


def _run_today(
    network: Network, catalogue: list[tuple[float, float]], is_consumer: Bools
) -> tuple[InpFile, Inspection]:
    """The file's own pipes, rounded up to the catalogue, and their run. Raises InputError if they do not work."""
    problem = read_sizing({"network": network, "catalogue": catalogue, "limits": {"min_pressure_m": 0}})
    if (own := own_pipes(problem)) is None:
        raise InputError("Some pipes have no diameter yet.")
    file = problem.design_file(own.rounded_up)
    nodes = len(network.node_ids)
    # Any tank meets an end level of 0, but with one the run is judged as strictly as that of the written problem.
    tanks = replace(TankLimits.none(nodes), end_level_m=np.where(network.is_tank, 0.0, -np.inf))
    today = inspect(file, network, Limits.none(nodes), tanks=tanks)
    if today.verification.faults:
        raise InputError(today.verification.faults[0])
    in_suction = np.count_nonzero(today.least_pressure_m[is_consumer] < 0)
    if in_suction > _MOST_SHARE_IN_SUCTION * is_consumer.sum():
        raise InputError(f"They leave {in_suction} of {is_consumer.sum()} consumers with negative pressure.")
    return file, today


def _fast_pipe(today: Inspection, usual: Usual) -> list[str]:
    velocity = usual.units.velocity
    pipe = today.greatest_velocity_m_s.argmax()
    if velocity.of(today.greatest_velocity_m_s[pipe]) <= 1.5 * usual.max_velocity:
        return []
    return [
        f"Pipe {today.link_ids[pipe]} runs at {velocity(today.greatest_velocity_m_s[pipe], '.1f')} today, so "
        f"max_velocity_{velocity.suffix} lets every pipe run as fast. Lower it if you can."
    ]


def _single_period(network: Network, file: InpFile | None) -> list[str]:
    """`file` holds today's pipes, if they work."""
    if network.duration_s > 0 or not network.is_tank.any():
        return []
    share = (
        f" They give {run_plainly(file, network).share_from(network.is_tank):.0%} of the supply today." if file else ""
    )
    return [
        "The network has a single period, so a design can live on its tanks, and nothing checks that they refill."
        f"{share} Set a Duration in its [TIMES], and run init again."
    ]


def _encoding(network: Network, stated: str | None) -> str:
    if stated:
        return f"encoding = {quoted(stated)}\n"
    if network.file.encoding not in GUESSED_ENCODINGS:
        return ""
    return (
        f"{WARNING}The network is not in UTF-8, so its code page was guessed. If ids look garbled, run init again "
        f"with --encoding, such as cp1251 or gbk.\nencoding = {quoted(network.file.encoding)}\n"
    )


def _sizes(network: Network, usual: Usual) -> list[int]:
    """Usual sizes, and larger ones up to the network's own largest."""
    sizes = list(usual.sizes)
    largest_mm = min(1000 * network.diameter_m[network.is_pipe].max(initial=0), 10_000)
    while sizes[-1] < usual.units.diameter.of(largest_mm) - 1e-6:
        sizes.append(sizes[-1] + usual.size_step)
    return sizes
