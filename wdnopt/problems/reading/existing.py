"""Reads [[existing]]: pipes in the ground, each of which is left, cleaned, replaced or duplicated.

A pipe that may be duplicated gets its twin at once, as a closed pipe of the problem's network. The two share one
decision, so everything else can treat them as it treats any group of pipes. The design's file holds only built twins.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.problems.options import CLEAN, DUPLICATE, REPLACE
from wdnopt.problems.reading.buildable import decisions_of
from wdnopt.problems.reading.catalogue import Catalogue
from wdnopt.problems.reading.pipe_lists import listed_pipes
from wdnopt.problems.reading.spec import BuildableSpec, ExistingSpec, PipeList, Prices, SizingSpec, TagSpec
from wdnopt.problems.reading.treatments import Offer

_NEAR_SHARE = 0.25  # of a pipe's diameter: a cleaning row that is further from it is the price of another job
_LONGEST_TWIN_ID = 15  # bytes: what EPANET 2.0 and programs built on it can hold


class Claim(NamedTuple):
    """A key's claim on a pipe."""

    key: str
    breadth: int  # of two claims, the narrower holds: by id, then by tag, then "all"

    @classmethod
    def of(cls, key: str, pipes: PipeList | str | None) -> "Claim":
        return cls(key, 2 if pipes == "all" else 1 if isinstance(pipes, TagSpec) else 0)


def read_offers(
    spec: SizingSpec,
    network: Network,
    named: Mapping[int, Claim],
    read: Callable[[Prices, str], Catalogue],
    reading: Reading,
) -> dict[int, Offer]:
    """By existing pipe. `named` holds the pipes that [pipes] names."""
    claims = dict(named)
    offers = dict[int, Offer]()
    if len(catch_all := [number for number, rule in enumerate(spec.existing, 1) if rule.pipes == "all"]) > 1:
        raise InputError(
            f'{reading.name}, existing[{catch_all[1]}]: existing[{catch_all[0]}] has pipes = "all" too. '
            "Offer all the treatments in one rule, or list the pipes of one of them."
        )
    for number, rule in sorted(enumerate(spec.existing, 1), key=lambda pair: Claim.of("", pair[1].pipes).breadth):
        place = f"{reading.name}, existing[{number}]"
        if rule.pipes == "all":
            listed = network.pipes.tolist()
        else:
            listed = listed_pipes(rule.pipes, network, f"{place}.pipes", reading, ["all"])
        claim = Claim.of(f"existing[{number}]", rule.pipes)
        for pipe in listed:
            if pipe in claims and claims[pipe].breadth == claim.breadth:
                raise InputError(
                    f'{place}: pipe "{network.link_ids[pipe]}" is also under {claims[pipe].key}. '
                    "Keep it under one rule."
                )
        pipes = [pipe for pipe in listed if pipe not in claims or claims[pipe].breadth > claim.breadth]
        if not pipes:
            raise InputError(f"{place}: no pipe is left for this rule. Name some, or remove the rule.")
        claims |= dict.fromkeys(pipes, claim)
        offer = _offer(rule, number, place, read, reading)
        if offer.clean:
            _check_cleaning(offer.clean, pipes, network, f"{place}.clean", reading.units)
        offers |= dict.fromkeys(pipes, offer)
    return dict(sorted(offers.items()))


def _offer(
    rule: ExistingSpec, number: int, place: str, read: Callable[[Prices, str], Catalogue], reading: Reading
) -> Offer:
    sources = {REPLACE: rule.replace, DUPLICATE: rule.duplicate, CLEAN: rule.clean}
    lists = {key: None if source is None else read(source, f"{place}.{key}") for key, source in sources.items()}
    for key in (REPLACE, DUPLICATE):
        if (catalogue := lists[key]) and np.isnan(catalogue.roughness).any():
            reading.warn(
                f"{place}.{key}: a row gives no roughness, so its new pipes are taken to be as rough as the old "
                "ones. Add a roughness column."
            )
    offer = Offer(number, lists[REPLACE], lists[DUPLICATE], lists[CLEAN], rule.must_treat, rule.same_size)
    if offer.must_treat and not offer.has_treatments:
        raise InputError(f"{place}: must_treat is set, but no treatment is offered. Add replace, duplicate or clean.")
    return offer


def existing_decisions(
    network: Network, offers: Mapping[int, Offer], buildable: BuildableSpec, reading: Reading
) -> list[tuple[list[int], Offer]]:
    """The pipes of each decision, with what is offered to all of them."""
    streets = defaultdict(list)
    for pipe, offer in offers.items():
        if offer.same_size:
            streets[offer.rule].append(pipe)
    rule_of = {pipe: offer.rule for pipe, offer in offers.items()}
    is_plain = network.is_open & ~network.is_check_valve & ~network.is_controlled
    found = []
    without_twins = []
    for pipes in decisions_of(network, rule_of, streets.values(), buildable):
        offer = offers[pipes[0]]
        if offer.duplicate and not is_plain[pipes].all():
            offer = offer._replace(duplicate=None)
            without_twins += pipes
            if offer.must_treat and not offer.has_treatments:
                name = network.link_ids[pipes[is_plain[pipes].argmin()]]
                raise InputError(
                    f'{reading.name}, existing[{offer.rule}]: pipe "{name}" '
                    "must be treated, but a twin would bypass its check valve, control or closure. "
                    "Offer replace or clean too, or put it under a rule of its own."
                )
        found.append((pipes, offer))
    if without_twins:
        sharing = ", or that of a pipe that is treated with it" if is_plain[without_twins].any() else ""
        reading.warn(
            f"No twin is offered for {listing([network.link_ids[pipe] for pipe in without_twins])}: "
            f"it would bypass the pipe's check valve, control or closure{sharing}."
        )
    return found


def _check_cleaning(cleaning: Catalogue, pipes: list[int], network: Network, place: str, units: DisplayUnits) -> None:
    if np.isnan(cleaning.roughness).any():
        raise InputError(f"{place}: a row gives no roughness. Add the roughness of a pipe once it is cleaned.")
    own_m = network.diameter_m[pipes]
    is_far = np.abs(own_m[:, None] - cleaning.diameter_m).min(axis=1) > _NEAR_SHARE * own_m
    if far := [
        f"{network.link_ids[pipe]} ({units.diameter(1000 * network.diameter_m[pipe])})"
        for pipe in np.array(pipes)[is_far]
    ]:
        raise InputError(
            f"{place}: no row is within {_NEAR_SHARE:.0%} of the diameter of {listing(far)}. "
            "Add rows for those sizes, or put those pipes under a rule without cleaning."
        )


def twin_ids(network: Network, pipes: Collection[int]) -> dict[str, str]:
    """By a pipe's id, its twin's: that id with "_T" or, where that is long, odd or taken, "T1" and so on."""
    taken = {name.casefold() for name in network.link_ids}
    found = {}
    numbered = (f"T{number}" for number in count(1))
    for name in (network.link_ids[pipe] for pipe in pipes):
        twin = f"{name}_T"
        while twin.casefold() in taken or len(twin.encode()) > _LONGEST_TWIN_ID or " " in twin:
            twin = next(numbered)
        taken.add(twin.casefold())
        found[name] = twin
    return found
