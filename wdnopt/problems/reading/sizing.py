"""Builds a sizing problem from the keys of a problem file, checking them against the network."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.errors import InputError, listing
from wdnopt.files.frames import located
from wdnopt.files.network import Network
from wdnopt.files.network_reader import unreachable
from wdnopt.files.tables import Reading
from wdnopt.problems.buildable import Buildable
from wdnopt.problems.limits import Resilience
from wdnopt.problems.options import BUILD, Option, Options
from wdnopt.problems.pumps import fitted_pumps, network_with_pumps
from wdnopt.problems.reading import criteria
from wdnopt.problems.reading.buildable import buildable_criteria, check_buildable, decisions_of
from wdnopt.problems.reading.catalogue import Catalogue, read_catalogue
from wdnopt.problems.reading.energy import energy_criteria, read_energy
from wdnopt.problems.reading.existing import Claim, existing_decisions, read_offers, twin_ids
from wdnopt.problems.reading.limits import read_limits
from wdnopt.problems.reading.load_cases import CaseReader
from wdnopt.problems.reading.loading import check_diameters, read_problem
from wdnopt.problems.reading.pipe_lists import listed_pipes
from wdnopt.problems.reading.provenance import provenance
from wdnopt.problems.reading.pumps import pump_criteria, read_pumps
from wdnopt.problems.reading.spec import Prices, SizingSpec
from wdnopt.problems.reading.tanks import read_tanks
from wdnopt.problems.reading.treatments import treatments_of
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.study import PriceRow
from wdnopt.problems.twins import with_closed_twins

SELF_CLEANSING_VELOCITY_M_S = 0.4  # the daily peak that Dutch utilities design self-cleaning networks for
_NOT_SIZED = "is not sized, since [pipes] or [[existing]] leaves it out"


def read_sizing(values: Mapping[str, Any], path: Path | None = None) -> SizingProblem:
    return read_problem(SizingSpec, _problem, values, path)


def _problem(spec: SizingSpec, own_network: Network, reading: Reading) -> SizingProblem:
    name = reading.name
    prices: dict[str, list[PriceRow]] = {}  # by the name of their list

    def read(source: Prices, place: str) -> Catalogue:
        catalogue = read_catalogue(located(source, reading.folder), own_network, reading, place)
        key = place.removeprefix(f"{name}, ")
        title = key if isinstance(source, list) else source.name
        if title in prices and prices[title] != catalogue.price_rows(title, own_network.head_loss):
            title = f"{title} ({key})"  # another list of the same name
        prices[title] = catalogue.price_rows(title, own_network.head_loss)
        return catalogue

    size = listed_pipes(spec.pipes.size or [], own_network, f"{name}, pipes.size", reading)
    keep = listed_pipes(spec.pipes.keep, own_network, f"{name}, pipes.keep", reading)
    named = dict.fromkeys(size, Claim.of("pipes.size", spec.pipes.size))
    named |= dict.fromkeys(keep, Claim.of("pipes.keep", spec.pipes.keep))
    offers = read_offers(spec, own_network, named, read, reading)
    sized = sorted(set(own_network.pipes.tolist() if spec.pipes.size is None else size) - {*keep, *offers})
    if not sized and not any(offer.has_treatments for offer in offers.values()):
        remedy = "Offer replace, duplicate or clean" if offers else "Add one to pipes.size, or take one from pipes.keep"
        raise InputError(f"{name}: no pipe is left to size. {remedy}.")
    check_diameters(own_network, set(sized))
    options, leaders = _sized_options(spec, own_network, sized, read, reading)
    existing = existing_decisions(own_network, offers, spec.buildable, reading)
    twins = twin_ids(own_network, sorted(pipe for members, offer in existing if offer.duplicate for pipe in members))
    for members, offer in existing:
        by_pipe = zip(*treatments_of(own_network, members, offer), strict=True)
        for pipe, treatments in zip(members, by_pipe, strict=True):
            pipe_id = own_network.link_ids[pipe]
            options[pipe_id] = [treatment.pipe for treatment in treatments]
            leaders[pipe_id] = own_network.link_ids[members[0]]
            if pipe_id in twins:
                options[twins[pipe_id]] = [treatment.twin for treatment in treatments]
                leaders[twins[pipe_id]] = leaders[pipe_id]

    network = with_closed_twins(own_network, twins)
    ids = sorted(options, key=network.link_index.__getitem__)
    pipes = np.array([network.link_index[pipe_id] for pipe_id in ids], dtype=np.int64)
    pumps = read_pumps(spec.pumps, network, reading)
    pump_counts = [len(choice.options) for choice in pumps]
    is_twin = np.isin(ids, list(twins.values())).tolist()
    table = Options.of([options[pipe_id] for pipe_id in ids], is_twin, max(pump_counts, default=1))
    first, decision_of = np.unique([network.link_index[leaders[pipe_id]] for pipe_id in ids], return_inverse=True)
    usable = network.may_open | ~network.is_pipe
    usable[pipes[table.is_optional]] = True
    _check_supply(network, usable)
    if spec.limits.min_pressure_elsewhere_m is not None and spec.limits.pressure_at != "consumers":
        reading.warn(
            'min_pressure_elsewhere_m has no effect without pressure_at = "consumers": '
            "min_pressure_m holds at every junction."
        )
    cases = CaseReader(spec, network_with_pumps(network, fitted_pumps(pumps, [0] * len(pumps))), usable, reading)
    resilience = Resilience(spec.resilience.index, spec.resilience.at_least) if spec.resilience else None
    limits = read_limits(spec.limits, network, f"{name}, limits", reading)
    tanks = read_tanks(spec.tanks, network, f"{name}, tanks", reading)
    energy = read_energy(spec.energy, network, tanks, pumps, reading)
    load_cases = cases.load_cases()
    fires = cases.fires()
    units = reading.units
    optional = int((table.is_optional & table.is_sized).sum())
    offered = Counter(offer.words for members, offer in existing for _ in members)
    price_rows = list(chain.from_iterable(prices.values()))
    stated = (
        *criteria.pipe_criteria(spec, own_network, sized, optional, offered),
        *buildable_criteria(spec.buildable),
        *pump_criteria(pumps, units),
        *energy_criteria(energy),
        *criteria.network_criteria(network, spec.limits, units, price_rows),
        *criteria.node_exceptions(network, spec.limits, limits, units),
        *criteria.tank_criteria(network, spec, units),
        *criteria.case_criteria(spec, load_cases, fires, units),
    )
    problem = SizingProblem(
        network=network,
        limits=replace(limits, resilience=resilience),
        tanks=tanks,
        load_cases=load_cases,
        fires=tuple(chain.from_iterable(fires)),
        pipes=pipes,
        decision_of=decision_of.astype(np.int64),
        option_count=np.array([len(options[network.link_ids[pipe]]) for pipe in first] + pump_counts, np.int64),
        options=table,
        own_file=own_network.file,
        twins=twins,
        self_cleansing_velocity_m_s=_self_cleansing_velocity_m_s(spec),
        buildable=Buildable(spec.buildable.taper, spec.buildable.max_sizes, spec.buildable.cost_per_site),
        pumps=pumps,
        energy=energy,
    )
    check_buildable(problem, reading)
    return replace(problem, **provenance(spec, own_network, reading, _tables(spec), stated, price_rows))


def _self_cleansing_velocity_m_s(spec: SizingSpec) -> float:
    """Fire flow and twins are what make pipes too large for every day, so those problems report it unasked."""
    if spec.limits.self_cleansing_velocity_m_s is not None:
        return spec.limits.self_cleansing_velocity_m_s
    return SELF_CLEANSING_VELOCITY_M_S if spec.existing or spec.fire_flow else 0.0


def _tables(spec: SizingSpec) -> list[tuple[str, Any]]:
    """The values that may name a table, each with its role."""
    prices = [spec.catalogue, *(group.catalogue for group in spec.groups)]
    prices += [source for rule in spec.existing for source in (rule.replace, rule.duplicate, rule.clean)]
    prices += [rule.catalogue for rule in spec.pumps]
    pipes: list[Any] = [spec.pipes.size, spec.pipes.keep, spec.pipes.optional, *(group.pipes for group in spec.groups)]
    pipes += [rule.pipes for rule in spec.existing]
    nodes = [spec.limits.nodes, *(case.limits.nodes for case in (*spec.load_cases, *spec.fire_flow))]
    hydrants = [rule.hydrants for rule in spec.fire_flow]
    by_role: dict[str, list] = {"prices": prices, "list of pipes": pipes, "limits by node": nodes, "hydrants": hydrants}
    return [(role, source) for role, sources in by_role.items() for source in sources]


def _sized_options(
    spec: SizingSpec,
    network: Network,
    pipes: list[int],
    read: Callable[[Prices, str], Catalogue],
    reading: Reading,
) -> tuple[dict[str, list[Option]], dict[str, str]]:
    """By the id of each sized pipe: its options, and the id of the pipe whose size it takes."""
    usual = None if spec.catalogue is None else read(spec.catalogue, f"{reading.name}, catalogue")
    catalogues: dict[int, Catalogue | None] = dict.fromkeys(pipes, usual)
    of_one_size = []
    grouped = set[int]()
    ids = network.link_ids
    for number, group in enumerate(spec.groups, 1):
        place = f"{reading.name}, groups[{number}]"
        own = None if group.catalogue is None else read(group.catalogue, f"{place}.catalogue")
        members = listed_pipes(group.pipes, network, place, reading)
        if not members:
            raise InputError(f"{place}: names no pipe. Name some, or remove the group.")
        for pipe in members:
            if pipe not in catalogues or pipe in grouped:
                cause = "is in an earlier group" if pipe in grouped else _NOT_SIZED
                raise InputError(f'{place}: pipe "{ids[pipe]}" {cause}. Take it out of this group.')
            grouped.add(pipe)
            catalogues[pipe] = own or catalogues[pipe]
        if group.same_size:
            of_one_size.append(members)
    listed = {pipe: catalogue for pipe, catalogue in catalogues.items() if catalogue}
    if unpriced := [ids[pipe] for pipe in pipes if pipe not in listed]:
        instead = ", or name them under pipes.keep or [[existing]]" if spec.existing or spec.groups else ""
        raise InputError(
            f'{reading.name}: the key "catalogue" is missing. Add it, to size {listing(unpriced)}{instead}.'
        )
    optional = _optional_pipes(spec, network, listed, reading)
    rule_of = {pipe: (listed[pipe], pipe in optional) for pipe in pipes}
    decisions = decisions_of(network, rule_of, of_one_size, spec.buildable)
    leaders = {pipe: members[0] for members in decisions for pipe in members}

    @cache  # most pipes share one list, which makes a large network much quicker to read
    def options_of(catalogue: Catalogue, roughness: float, is_optional: bool) -> list[Option]:
        unbuilt = [Option(BUILD, "", 0.0, 0.0, roughness)] if is_optional else []
        return unbuilt + catalogue.options(BUILD, roughness)

    options = {}
    for pipe, leader in leaders.items():
        if (pipe in optional) != (leader in optional):
            raise InputError(
                f'{reading.name}: of "{ids[leader]}" and "{ids[pipe]}", which share a size, '
                "only one is optional. Make both optional, or neither."
            )
        options[ids[pipe]] = options_of(listed[pipe], float(network.roughness[pipe]), pipe in optional)
    return options, {ids[pipe]: ids[leader] for pipe, leader in leaders.items()}


def _optional_pipes(spec: SizingSpec, network: Network, catalogues: dict[int, Catalogue], reading: Reading) -> set[int]:
    switchable = ~network.is_check_valve & ~network.is_controlled
    if spec.pipes.optional is None:
        return {pipe for pipe, catalogue in catalogues.items() if catalogue.allows_unbuilt and switchable[pipe]}
    place = f"{reading.name}, pipes.optional"
    optional = set(listed_pipes(spec.pipes.optional, network, place, reading))
    for pipe in sorted(optional):
        if pipe not in catalogues or not switchable[pipe]:
            cause = "has a check valve or a control, so EPANET cannot keep it closed"
            cause = cause if pipe in catalogues else _NOT_SIZED
            raise InputError(f'{place}: pipe "{network.link_ids[pipe]}" {cause}. Take it out of this list.')
    return optional


def _check_supply(network: Network, usable: Bools) -> None:
    cut_off = unreachable(network.is_junction, network.start[usable], network.end[usable])
    if names := [network.node_ids[node] for node in cut_off if network.is_consumer[node]]:
        raise InputError(f"{network.name}: closed pipes cut {listing(names)} off from every source. Open one of them.")
