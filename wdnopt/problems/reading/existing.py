"""Reads [[existing]]: pipes in the ground, each of which is left, cleaned, replaced or duplicated.

A pipe that may be duplicated gets its twin at once, as a closed pipe of the problem's network. The two share one
decision, so everything else can treat them as it treats any group of pipes. The design's file holds only built twins.
"""

from collections.abc import Callable, Collection, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Reading
from wdnopt.problems.options import CLEAN, DUPLICATE, LEAVE, REPLACE, Option
from wdnopt.problems.reading.catalogue import Catalogue
from wdnopt.problems.reading.pipe_lists import listed_pipes
from wdnopt.problems.reading.spec import Prices, SizingSpec

_NEAR_SHARE = 0.25  # of a pipe's diameter: a cleaning row that is further from it is the price of another job
_LONGEST_TWIN_ID = 15  # bytes: what EPANET 2.0 and programs built on it can hold


class Offer(NamedTuple):
    """The price lists for one pipe. None is a treatment that is not offered."""

    replace: Catalogue | None
    duplicate: Catalogue | None
    clean: Catalogue | None

    @property
    def words(self) -> str:
        """What the pipe may be, such as "left, cleaned or replaced"."""
        offered = [word for word, prices in zip(("replaced", "duplicated", "cleaned"), self, strict=True) if prices]
        return f"{', '.join(['left', *offered[:-1]])} or {offered[-1]}" if offered else "only left"


class Treatment(NamedTuple):
    """What becomes of an existing pipe, and of its twin."""

    pipe: Option
    twin: Option


def read_offers(
    spec: SizingSpec,
    network: Network,
    named: Mapping[int, str],
    read: Callable[[Prices, str], Catalogue],
    reading: Reading,
) -> dict[int, Offer]:
    """By existing pipe. `named` holds the pipes that [pipes] names, each with its key."""
    rule_of = dict(named)
    offers = dict[int, Offer]()
    if len(catch_all := [number for number, rule in enumerate(spec.existing, 1) if rule.pipes == "all"]) > 1:
        raise InputError(
            f'{reading.name}, existing[{catch_all[1]}]: existing[{catch_all[0]}] has pipes = "all" too. '
            "Offer all the treatments in one rule, or list the pipes of one of them."
        )
    # "all" takes what is left, so the rules that list their pipes come first.
    for number, rule in sorted(enumerate(spec.existing, 1), key=lambda pair: pair[1].pipes == "all"):
        place = f"{reading.name}, existing[{number}]"
        if rule.pipes == "all":
            pipes = [pipe for pipe in network.pipes.tolist() if pipe not in rule_of]
        else:
            pipes = listed_pipes(rule.pipes, network, f"{place}.pipes", reading, ["all"])
        if not pipes:
            raise InputError(f"{place}: no pipe is left for this rule. Name some, or remove the rule.")
        for pipe in pipes:
            if pipe in rule_of:
                raise InputError(
                    f'{place}: pipe "{network.link_ids[pipe]}" is also under {rule_of[pipe]}. Keep it under one rule.'
                )
            rule_of[pipe] = f"existing[{number}]"
        sources = {key: getattr(rule, key) for key in Offer._fields}
        offer = Offer(*(None if source is None else read(source, f"{place}.{key}") for key, source in sources.items()))
        if offer.clean:
            _check_cleaning(offer.clean, pipes, network, f"{place}.clean", reading.units)
        for key, catalogue in ((REPLACE, offer.replace), (DUPLICATE, offer.duplicate)):
            if catalogue and np.isnan(catalogue.roughness).any():
                reading.warn(
                    f"{place}.{key}: a row gives no roughness, so its new pipes are taken to be as rough as the old "
                    "ones. Add a roughness column."
                )
        offers |= dict.fromkeys(pipes, offer)
    return _without_impossible_twins(dict(sorted(offers.items())), network, reading)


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


def _without_impossible_twins(offers: dict[int, Offer], network: Network, reading: Reading) -> dict[int, Offer]:
    is_plain = network.is_open & ~network.is_check_valve & ~network.is_controlled
    if odd := [pipe for pipe, offer in offers.items() if offer.duplicate and not is_plain[pipe]]:
        reading.warn(
            f"No twin is offered for {listing([network.link_ids[pipe] for pipe in odd])}: "
            "it would bypass the pipe's check valve, control or closure."
        )
    return offers | {pipe: offers[pipe]._replace(duplicate=None) for pipe in odd}


def treatments_of(network: Network, pipe: int, offer: Offer) -> list[Treatment]:
    """In the order that `Options` describes."""
    diameter_m, roughness = float(network.diameter_m[pipe]), float(network.roughness[pipe])
    as_it_is = Option(LEAVE, "", 0.0, diameter_m, roughness)
    changed = [as_it_is]
    if cleaning := offer.clean:
        distance_m = np.abs(cleaning.diameter_m - diameter_m)
        # Of two sizes that are equally near, the smaller counts. It may have several rows, one for each lining.
        nearest = cleaning.diameter_m == cleaning.diameter_m[(distance_m <= distance_m.min() + 1e-12).argmax()]
        for row, is_nearest in zip(cleaning.options(CLEAN, roughness), nearest, strict=True):
            # A cleaned pipe is not built from the row, so it keeps its own bore and has no limits of the row's.
            if is_nearest:
                changed.append(Option(CLEAN, row.material, row.cost_per_m, diameter_m, row.roughness))
    changed += offer.replace.options(REPLACE, roughness) if offer.replace else []
    twins = offer.duplicate.options(DUPLICATE, roughness) if offer.duplicate else []
    found = [Treatment(own, Option(own.action, "", 0.0, 0.0, roughness)) for own in changed]
    found += [Treatment(as_it_is._replace(action=DUPLICATE), twin) for twin in twins]

    def capacity(treatment: Treatment) -> float:
        return sum(_capacity(option, network.head_loss) for option in treatment)

    def ends_a_leak(treatment: Treatment) -> bool:
        return pipe in network.leaks and treatment.pipe.action == REPLACE

    # Of treatments that leave the very same pipes, only the cheapest is kept, so that a file shows its own cost.
    distinct: dict[tuple, Treatment] = {}
    for treatment in sorted(found, key=lambda pair: pair.pipe.cost_per_m + pair.twin.cost_per_m):
        pipes_left = tuple(option._replace(action="", material="", cost_per_m=0.0) for option in treatment)
        distinct.setdefault((pipes_left, ends_a_leak(treatment)), treatment)
    # A treatment is worthwhile if it gives more than every cheaper one.
    worthwhile = list[Treatment]()
    others = list[Treatment]()
    most = 0.0
    for treatment in distinct.values():
        gives_more = capacity(treatment) > most or (capacity(treatment) == most and ends_a_leak(treatment))
        (worthwhile if gives_more else others).append(treatment)
        most = max(most, capacity(treatment))
    return [*sorted(others, key=capacity), *worthwhile]


def _capacity(option: Option, head_loss: HeadLoss) -> float:
    """In proportion to the flow under a given gradient; for Darcy-Weisbach, roughly. It only puts options in order."""
    if not option.diameter_m:
        return 0.0
    if head_loss == HeadLoss.HAZEN_WILLIAMS:
        return option.roughness * option.diameter_m**2.63
    if head_loss == HeadLoss.CHEZY_MANNING:
        return option.diameter_m ** (8 / 3) / option.roughness
    smooth = 5.74 / 1e5**0.9  # Swamee and Jain's term at a usual Reynolds number
    return -np.log10(min(option.roughness / 3.7 / option.diameter_m + smooth, 0.5)) * option.diameter_m**2.5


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
