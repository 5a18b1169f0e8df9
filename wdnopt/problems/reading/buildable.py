"""Reads [buildable]: which pipes share a decision, whether the rules can hold at all, and how a report words them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.graphs import link_graph
from wdnopt.problems.reading.spec import BuildableSpec
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.study import Criterion
from wdnopt.topology import incidence

_MOST_TRIED = 100_000  # sets of sizes, in search of one that serves every pipe


def decisions_of(
    network: Network, rule_of: Mapping[int, Hashable], groups: Iterable[Sequence[int]], spec: BuildableSpec
) -> list[list[int]]:
    """The pipes of `rule_of`, in lists that share a decision: each of `groups`, and mains between their branches."""
    pairs = [(group[0], pipe) for group in groups for pipe in group[1:]]
    if spec.one_size_between_branches:
        offsets, links, _ = incidence(len(network.node_ids), network.start, network.end)
        for node in np.flatnonzero((np.diff(offsets) == 2) & network.is_junction):
            one, other = links[offsets[node] : offsets[node] + 2].tolist()
            if one in rule_of and other in rule_of and rule_of[one] == rule_of[other]:
                pairs.append((one, other))
    firsts, seconds = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    _, part = connected_components(link_graph(firsts, seconds, len(network.link_ids)), directed=False)
    decisions = defaultdict(list)
    for pipe in sorted(rule_of):
        decisions[part[pipe]].append(pipe)
    return list(decisions.values())


def check_buildable(problem: SizingProblem, reading: Reading) -> None:
    """Refuse rules that no design could keep whatever its hydraulics, and warn of those that can have no effect."""
    stated = problem.buildable
    if stated.taper:
        _check_taper(problem, reading.units, f"{reading.name}, buildable.taper")
    if stated.max_sizes:
        _check_max_sizes(problem, stated.max_sizes, f"{reading.name}, buildable.max_sizes")
    if stated.taper and not len(problem.rules.feeding):
        reading.warn("taper has no effect: no sized pipe feeds another in a dead end.")
    if stated.cost_per_site and not problem.existing_count:
        reading.warn("cost_per_site has no effect: a site is made of works on the pipes under [[existing]].")
    if problem.options.has_ratings and not any(case.is_static for case in problem.load_cases):
        reading.warn(
            "The pipes' pressure ratings are checked only while water is drawn, and pressures are higher when none is. "
            'Add a static case: [[load_cases]] with name = "static" and demand_factor = 0.'
        )


def _check_taper(problem: SizingProblem, units: DisplayUnits, place: str) -> None:
    """From the tips inwards, each pipe must offer a size that is no less than what the pipes beyond it need."""
    rules, ids = problem.rules, problem.network.link_ids
    least_m = rules.size_m.min(axis=1)
    set_by: dict[int, int] = {}  # by row, the row further on whose catalogue asks for its least size
    for feeder, fed in rules.feeding_rows.tolist():
        decision = problem.decision_of[feeder]
        needed_m = least_m[problem.decision_of[fed]]
        if not 0 < least_m[decision] < needed_m:
            continue
        set_by[feeder] = set_by.get(fed, fed)
        sizes_m = rules.size_m[decision]
        if sizes_m.max() < needed_m:
            raise InputError(
                f'{place}: pipe "{ids[problem.pipes[feeder]]}" is at most {units.diameter(1000 * sizes_m.max())}, '
                f'yet "{ids[problem.pipes[set_by[feeder]]]}" beyond it is at least {units.diameter(1000 * needed_m)}. '
                "Add sizes to their catalogues, or turn taper off."
            )
        least_m[decision] = sizes_m[sizes_m >= needed_m].min()


def _check_max_sizes(problem: SizingProblem, most: int, place: str) -> None:
    """Some set of so many sizes must have one from the catalogue of each pipe that has to be laid."""
    size_m = problem.rules.size_m
    example = {frozenset(size_m[at].tolist()): at for at in np.flatnonzero(size_m.min(axis=1) > 0)[::-1]}
    listed = sorted(frozenset[float]().union(*example))
    if min(len(example), len(listed)) <= most:
        return
    for tried, sizes in enumerate(combinations(listed, most)):
        if tried == _MOST_TRIED or all(own.intersection(sizes) for own in example):
            return
    pipes = sorted(problem.pipes[np.argmax(problem.decision_of == at)] for at in example.values())
    raise InputError(
        f"{place}: is {most}, but the catalogues of {listing([problem.network.link_ids[pipe] for pipe in pipes])} "
        "have too few sizes in common for that. Raise it, or add a size that they share."
    )


def buildable_criteria(spec: BuildableSpec) -> Iterator[Criterion]:
    if spec.one_size_between_branches:
        yield Criterion("Mains", "Pipes under one rule keep one size and one treatment from one branch to the next.")
    if spec.taper:
        yield Criterion("Dead ends", "No sized pipe is larger than the sized pipe that feeds it.")
    if spec.max_sizes:
        yield Criterion("Number of sizes", f"At most {spec.max_sizes} among the pipes that are laid.")
    if spec.cost_per_site:
        yield Criterion("Sites", f"Each costs {spec.cost_per_site:,.2f}. Works that share a node form one site.")
