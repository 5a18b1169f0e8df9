"""The period of a whole run's mean flows, which must refill the tanks with no more energy than the sources give."""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Bools, Floats
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import INVENTED_HEAD_M, TRICKLE_M3_S
from wdnopt.hydraulics.laws import FREE, KIND, OFFSET, PUMP_POWER, SCALE
from wdnopt.models.sizing.lagrangian.statement.core import LARGE_FLOW_M3_S, NONE, Core, CoreInputs
from wdnopt.models.sizing.lagrangian.statement.energy_row import EnergyRow
from wdnopt.models.sizing.lagrangian.statement.envelope import envelope
from wdnopt.models.sizing.lagrangian.statement.least_laws import own_power_laws, power_laws_under

_UNLIMITED_M3_S = 100 * LARGE_FLOW_M3_S  # stands for an infinite flow where flows are subtracted
_STEADY_M = 1e-5  # a reservoir whose head varies less has no pattern
_MARGIN_M = 0.01  # for each m3 drawn: covers EPANET's accuracy, and the hair of range that a reservoir's head is given


def means_core(inputs: CoreInputs) -> Core:
    """Tanks are consumers here. A link's mean flow is no more than it can carry for the time that it may be open.

    Its flows are the means with the `lent_flow` of its row of energy added.
    """
    system, skeleton, _, _ = inputs
    volumes = system.volumes
    assert volumes is not None
    at_any_time = _limited_by_neighbours(envelope(inputs, volumes.periods), inputs)
    least_draw = skeleton.trees.gathered(volumes.demand_m3_s)[skeleton.nodes]
    is_origin = at_any_time.is_origin & ~volumes.is_tank[skeleton.nodes]
    lent_flow, is_stranded = _lent_flow(at_any_time, is_origin, least_draw)
    is_origin |= is_stranded
    demand = least_draw.clip(0) * ~is_origin

    share = volumes.open_share[skeleton.links, None, None]
    while_shut = at_any_time.shut_flow[..., None] * at_any_time.may_shut[:, None]
    most = share * at_any_time.most_flow.clip(while_shut, _UNLIMITED_M3_S) + (1 - share) * while_shut
    most += np.column_stack([lent_flow, -lent_flow]).clip(0)[..., None]
    most = np.where(np.isfinite(at_any_time.cost)[:, None], most, NONE)
    row = _energy_row(inputs, at_any_time, lent_flow)
    water_price_range = np.where(np.isfinite(row.draw[:, ::-1]), [-np.inf, np.inf], 0.0)
    if at_any_time.most_flow.max(initial=0) > LARGE_FLOW_M3_S:  # any price would let such a link earn without end
        row.is_priced[:] = False
        water_price_range[:] = 0.0
    return at_any_time._replace(
        most_flow=most,
        demand=demand,
        routed_demand=demand,
        needs_head=np.zeros(len(demand), dtype=bool),
        is_origin=is_origin,
        water_price_range=water_price_range,
        energy=row._replace(draw=np.nan_to_num(row.draw, posinf=0.0, neginf=0.0)),
    )


def _limited_by_neighbours(core: Core, inputs: CoreInputs) -> Core:
    """A link brings a junction no more than it draws and its other links take away, and likewise the other way."""
    system, skeleton, _, _ = inputs
    assert system.volumes is not None
    demands = skeleton.trees.gathered(system.demand_m3_s[system.volumes.periods])[:, skeleton.nodes]
    is_source = system.is_source[skeleton.nodes]
    most_drawn = np.where(is_source, np.inf, demands.max(axis=0))
    most_injected = np.where(is_source, np.inf, -demands.min(axis=0))
    inlet, outlet = core.ends, core.ends[:, ::-1]
    most = core.most_flow.copy()
    for _ in range(3):
        carried = np.maximum(most.max(axis=2), core.shut_flow).clip(None, _UNLIMITED_M3_S)
        taken, brought = (np.bincount(end.ravel(), carried.ravel(), len(is_source)) for end in (inlet, outlet))
        limit = np.minimum((most_drawn + taken)[outlet], (most_injected + brought)[inlet]) - carried[:, ::-1]
        np.minimum(most, limit.clip(0)[..., None] * (1 + 1e-9) + 1e-8, out=most)
    return core._replace(most_flow=most)


def _lent_flow(core: Core, is_origin: Bools, least_draw: Floats) -> tuple[Floats, Bools]:
    """Water that a tank may give up is taken to come from an origin, along one path.

    Return that flow by link, and by node the tanks that no path reaches, which are origins themselves.
    """
    before = np.full(len(is_origin), -1)  # by node, the one before it on that path
    if is_origin.any():
        graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(is_origin))
        before = dijkstra(graph, False, np.flatnonzero(is_origin), True, True, min_only=True)[1]
    arcs = {(ends[side], ends[1 - side]): (link, side) for link, ends in enumerate(core.ends) for side in (0, 1)}
    gives_up = (least_draw < 0) & ~is_origin
    lent_flow = np.zeros(len(core.ends))
    for tank in np.flatnonzero(gives_up).tolist():
        node = tank
        while before[node] >= 0:
            link, side = arcs[before[node], node]
            lent_flow[link] += least_draw[tank] if side else -least_draw[tank]
            node = before[node]
    return lent_flow, gives_up & (before < 0)


def _energy_row(inputs: CoreInputs, core: Core, lent_flow: Floats) -> EnergyRow:
    """`core` holds the ranges at any one time. Pumps and pressure-reducing valves part it into zones."""
    system, (trees, links, nodes, _), losses, _ = inputs
    volumes = system.volumes
    assert volumes is not None
    first, second = core.ends.T
    open_share = volumes.open_share[links]
    is_reducing = np.isfinite(core.outlet_head)
    # A pump whose inlet has no least head would let the zone before it lose any head, so it parts none.
    has_known_inlet = (core.needs_head | system.is_source[nodes])[first]
    joins = ~((system.is_pump[links] & has_known_inlet) | is_reducing) & (open_share > 0)
    zones, zone = connected_components(link_graph(first[joins], second[joins], len(nodes)), directed=False)

    # A tank's surplus is measured from its head at the start, so it may be negative.
    is_tank = volumes.is_tank[nodes]
    least_head = np.where(is_tank, volumes.start_head_m[nodes], core.head[:, 0])
    surplus = core.head - least_head[:, None]
    is_unsteady = system.is_source[nodes] & ~is_tank & (surplus[:, 1] > _STEADY_M)
    may_inject = core.is_origin & ~system.is_source[nodes]

    resistance, exponent, gain = power_laws_under(core, core.most_flow.max(axis=1), losses)
    fall = least_head[first] - least_head[second] + gain
    inlet_surplus = surplus[first]
    # Between two zones, a reducing valve is a consumer in the first, and a source at its setting in the second.
    feeds = is_reducing & (zone[first] != zone[second])
    valve_gain = np.where(core.laws[:, 0, KIND] == FREE, core.laws[:, 0, OFFSET], 0.0)
    needed = np.maximum(surplus[first, 0], core.head[second, 0] - valve_gain - least_head[first])
    given = np.minimum(core.head[second, 1], core.outlet_head) - least_head[second]
    inlet_surplus[feeds] = needed[feeds, None]
    fall[feeds] = (given - needed)[feeds]

    # Some power is allowed outright: that of trickles, of valves' gains and of constant-power pumps.
    backflow = core.shut_flow.max(axis=1)
    span = np.abs(fall) + np.abs(inlet_surplus).max(axis=1) + np.abs(surplus[core.ends]).sum(axis=(1, 2))
    of_trickles = np.where(system.is_pump[links], TRICKLE_M3_S, backflow) * span * core.may_shut.any(axis=1)
    of_valves = valve_gain * core.most_flow.max(axis=(1, 2)).clip(0, _UNLIMITED_M3_S)
    power = np.where(core.laws[:, 0, KIND] == PUMP_POWER, core.laws[:, 0, SCALE] * core.speed**3 * open_share, 0.0)
    # More than a trickle runs back through a pump only against its shut-off head, which a fitted law may overstate.
    of_pumps = power + backflow * gain * (~own_power_laws(core)[2] & np.isfinite(core.cost)).any(axis=1)
    allowance = np.zeros(zones)
    np.add.at(allowance, zone[first], of_trickles)
    np.add.at(allowance, zone[second], of_trickles + of_valves + of_pumps)
    # What hangs from a tank draws its water at the tank's head, which may be below that at the start.
    of_junctions = trees.gathered(np.where(system.is_source, 0.0, volumes.draw_m3_s[:, 1]))[nodes]
    np.add.at(allowance, zone, np.abs(of_junctions) * (_MARGIN_M - surplus[:, 0]))

    return EnergyRow(
        zone=zone.astype(np.int64),
        least_head=least_head,
        draw=trees.gathered(volumes.draw_m3_s.T)[:, nodes].T.copy(),
        resistance=resistance / np.where(open_share > 0, open_share, np.inf)[:, None] ** exponent,
        exponent=exponent,
        slack=np.abs(lent_flow) + 2 * backflow,
        fall=fall,
        gain=gain,
        power=power,
        inlet_surplus=inlet_surplus,
        backflow=backflow,
        lent_flow=lent_flow,
        is_priced=np.bincount(zone, is_unsteady | may_inject) == 0,
        allowance=allowance,
        has_tank=np.bincount(zone, is_tank) > 0,
        invented=INVENTED_HEAD_M * volumes.consumed_m3_s,
    )
