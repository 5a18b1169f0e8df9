"""What a network does today, with its own pipes rounded up to a catalogue."""

from dataclasses import dataclass, replace

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.engine import en
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.limits import MAX_VELOCITY
from wdnopt.problems.limits import Limits
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.tanks import TankLimits

_MOST_SHARE_IN_SUCTION = 0.1  # of consumers: beyond it the diameters are no working design, and nothing to hold on to


@dataclass(frozen=True, eq=False)
class Survey:
    """By node or link, over all periods. A tank's pressure is its level."""

    least_pressure_m: Floats
    greatest_pressure_m: Floats
    last_pressure_m: Floats
    greatest_velocity_m_s: Floats
    share_from_tanks: float  # of the supply in the last period


def consumers(network: Network) -> Bools:
    """The junctions that have a base demand or an emitter."""
    with Project(network.file.data, network.name, network.file.encoding) as project:
        return network.is_consumer | (network.is_junction & (project.node_values(en.EMITTER) > 0))


def survey(problem: SizingProblem, is_consumer: Bools) -> Survey | str:
    """Run EPANET once. Where the file's own pipes are no working design, return the reason."""
    network = problem.network
    own = own_pipes(problem)
    if own is None:
        return "Some pipes have no diameter yet."
    nodes = len(network.node_ids)
    file = problem.design_file(own.rounded_up)
    least = np.full(nodes, np.inf)
    greatest = np.full(nodes, -np.inf)
    fastest = np.zeros(len(network.link_ids))
    # Any tank meets an end level of 0, but with one the run is judged as strictly as that of the written problem.
    tanks = replace(TankLimits.none(nodes), end_level_m=np.where(network.is_tank, 0.0, -np.inf))
    with Project(file.data, file.name, file.encoding) as project:
        try:
            for state in Simulation(project, network, Limits.none(nodes), tanks=tanks).states():
                least = np.minimum(least, state.pressure_m)
                greatest = np.maximum(greatest, state.pressure_m)
                fastest = np.maximum(fastest, state.in_pipes[MAX_VELOCITY])
        except UnsolvableError as error:
            return str(error)
        supply = (-project.node_values(en.DEMAND)).clip(0)
    if (count := np.count_nonzero(least[is_consumer] < 0)) > _MOST_SHARE_IN_SUCTION * is_consumer.sum():
        return f"They leave {count} of {is_consumer.sum()} consumers with negative pressure."
    return Survey(least, greatest, state.pressure_m, fastest, supply[network.is_tank].sum() / (supply.sum() or 1.0))
