"""Loosens a sizing problem until it holds a design as someone has drawn it, whatever its catalogues and rules say.

Each pipe gets a decision of its own, and one more option where it needs one. Whatever checks or reports a design then
serves the drawn one too. Only pipes and chosen pumps are taken from the drawing, and all else is the problem's.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.errors import InputError, listing, named
from wdnopt.files.inp import PipeFields
from wdnopt.files.network import Network, Pump
from wdnopt.files.network_reader import read_network
from wdnopt.problems.held_designs import SAME_ROUGHNESS, HeldPipe, held_pump, pipes_in
from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, LEAVE, REPLACE, Option, Options
from wdnopt.problems.own_pipes import LEAST_REAL_DIAMETER_M
from wdnopt.problems.pumps import PumpChoice, PumpOption
from wdnopt.problems.sizing import SAME_DIAMETER_M, SizingProblem
from wdnopt.problems.twins import with_closed_twins

UNPRICED = "(unpriced)"  # the material of an option, or the name of a pump, that no catalogue has
OWN_PUMP = "as it stands"


class Drawing(NamedTuple):
    problem: SizingProblem  # the loosened one
    held: dict[str, HeldPipe]  # by id, for `design_of`
    remarks: list[str]  # sentences on what had to be assumed


def drawing_of(problem: SizingProblem, network: Network) -> Drawing:
    """`network` is a version of the problem's, with other pipes."""
    _check_same_network(problem, network)
    drawn = _Drawn(problem, network)
    twins, held = drawn.twins, drawn.held
    options = drawn.options_by_pipe()
    choices = [_with_drawn_pump(choice, problem.network, network, held) for choice in problem.pumps]

    own_file = problem.own_file.with_pipes(drawn.switched()).with_rows("PIPES", drawn.new_rows())
    whole = with_closed_twins(read_network(own_file), twins)
    ids = sorted(options, key=whole.link_index.__getitem__)
    leader_of = {twin: name for name, twin in twins.items()}
    leaders, decision_of = np.unique([whole.link_index[leader_of.get(name, name)] for name in ids], return_inverse=True)
    counts = [*(len(options[whole.link_ids[leader]]) for leader in leaders), *(len(own.options) for own in choices)]
    loosened = replace(
        problem,
        network=replace(whole, warnings=problem.network.warnings),
        own_file=own_file,
        twins=twins,
        pipes=np.array([whole.link_index[name] for name in ids], dtype=np.int64),
        decision_of=decision_of.astype(np.int64),
        option_count=np.array(counts, dtype=np.int64),
        options=Options.of([options[name] for name in ids], [name in leader_of for name in ids], max(counts)),
        pumps=tuple(choices),
    )
    return Drawing(loosened, held, drawn.remarks())


def _check_same_network(problem: SizingProblem, network: Network) -> None:
    own = problem.network
    remedy = "Only pipes may differ. To assess other changes, make this file the problem's network."
    if odd := sorted(set(own.node_ids) ^ set(network.node_ids)):
        raise InputError(f"{network.name}: does not share the {named('node', odd)} with {own.name}. {remedy}")
    machines = [{one.link_ids[link] for link in np.flatnonzero(~one.is_pipe)} for one in (own, network)]
    if odd := sorted(machines[0] ^ machines[1]):
        raise InputError(f"{network.name}: does not share the pumps or valves {listing(odd)} with {own.name}. {remedy}")
    optional = {own.link_ids[pipe] for pipe in problem.pipes[problem.options.is_optional]}
    if missing := sorted(set(own.link_ids) - set(network.link_ids) - optional):
        raise InputError(
            f"{network.name}: lacks {named('pipe', missing)}. Close a pipe that is to go, and keep its line."
        )


class _Drawn:
    """The drawing's pipes beside the problem's. Pipes go by their ids."""

    def __init__(self, problem: SizingProblem, network: Network) -> None:
        self._problem, self._own, self._network = problem, problem.network, network
        self._row_of = {self._own.link_ids[pipe]: row for row, pipe in enumerate(problem.pipes.tolist())}
        self._other_roughness: list[str] = []
        self.held = dict.fromkeys(self._row_of, HeldPipe(0.0)) | pipes_in(problem, network)
        absent = [name for name in self._row_of if self.held[name].diameter_m < LEAST_REAL_DIAMETER_M]
        self._check_absent([name for name in absent if not problem.options.is_optional[self._row_of[name]]])
        self.held |= {name: HeldPipe(0.0, self._own_pipe(name).roughness) for name in absent}
        self.twins = self._twins()

    def _check_absent(self, names: list[str]) -> None:
        """A few pipes that are yet to be sized are taken as not built, if EPANET can keep them closed."""
        own = self._own
        if 2 * len(names) <= len(own.pipes) - len(self._problem.twins):
            stays_open = own.is_check_valve | own.is_controlled
            is_sized = self._problem.options.is_sized
            names = [name for name in names if stays_open[own.link_index[name]] or not is_sized[self._row_of[name]]]
        if names:
            raise InputError(f"{self._network.name}: has no diameter for {named('pipe', names)}. Give a design.")

    def _twins(self) -> dict[str, str]:
        """A new pipe beside one that may be duplicated is its twin, whatever its id, unless that one is changed too."""
        network = self._network
        new_between = defaultdict[frozenset[str], list[str]](list)
        for pipe in network.pipes[network.is_open[network.pipes]].tolist():
            if (name := network.link_ids[pipe]) not in self._own.link_index:
                new_between[_ends(network, name)].append(name)
        twins = {}
        for name, twin in self._problem.twins.items():
            if not self.held[twin].diameter_m and (beside := new_between[_ends(self._own, name)]):
                twin = beside.pop(0)
            if self._is_unchanged(name) or not self.held[twin].diameter_m:
                twins[name] = twin
        return twins

    def options_by_pipe(self) -> dict[str, list[Option]]:
        """Of the pipes that the problem decides, and of any other that the drawing changes or adds."""
        found = {}
        old_twins = self._problem.twins
        for name in self._row_of.keys() - set(old_twins.values()):
            found[name] = self._options_of(name)
            if twin := self.twins.get(name):
                found[twin] = self._options_of(old_twins[name])
            self._add_option(name, twin, found)
        offered = {_ends(self._own, name): self._options_of(twin) for name, twin in old_twins.items()}
        for name in self._new_pipes():
            like = [option._replace(action=BUILD) for option in offered.get(_ends(self._network, name), ())]
            found[name] = [self._like(name, like, BUILD)]
        for pipe in np.setdiff1d(self._own.pipes, self._problem.pipes).tolist():
            if not self._is_unchanged(name := self._own.link_ids[pipe]):
                found[name] = [self._like(name, [], self._treatment(name))]
        return found

    def _add_option(self, name: str, twin: str | None, options: dict[str, list[Option]]) -> None:
        """Unless the pipe and its twin already have one that fits both."""
        names = [name, twin] if twin else [name]
        is_sized = self._problem.options.is_sized[self._row_of[name]]
        is_left = not is_sized and self._is_unchanged(name) and not (twin and self.held[twin].diameter_m)
        for pair in zip(*(options[own] for own in names), strict=True):
            if all(map(_fits, pair, (self.held[own] for own in names))) and (pair[0].action == LEAVE or not is_left):
                return
        as_it_is = Option(LEAVE, "", 0.0, *self.held[name][:2])
        unbuilt = as_it_is._replace(diameter_m=0.0)
        if twin and self.held[twin].diameter_m:
            added = as_it_is._replace(action=DUPLICATE), self._like(twin, options[twin], DUPLICATE)
        elif is_left:
            added = as_it_is, unbuilt
        else:
            works = [option for option in options[name] if option.action not in (LEAVE, DUPLICATE)]
            work = self._like(name, works, BUILD if is_sized else self._treatment(name))
            added = work, unbuilt._replace(action=work.action)
        for own, option in zip(names, added, strict=False):
            options[own].append(option)

    def _like(self, name: str, options: Sequence[Option], action: str) -> Option:
        """A listed bore has its price even at another roughness, since few think to change that in an editor."""
        pipe = self.held[name]
        if not pipe.diameter_m:
            return Option(action, "", 0.0, 0.0, pipe.roughness)
        of_bore = [option for option in options if abs(option.diameter_m - pipe.diameter_m) <= SAME_DIAMETER_M]
        if not of_bore:
            return Option(action, UNPRICED, 0.0, pipe.diameter_m, pipe.roughness)
        nearest = min(of_bore, key=lambda option: (abs(option.roughness - pipe.roughness), option.cost_per_m))
        if not _fits(nearest, pipe):
            self._other_roughness.append(name)
        return nearest._replace(roughness=pipe.roughness)

    def _options_of(self, name: str) -> list[Option]:
        row, table = self._row_of[name], self._problem.options
        count = self._problem.option_count[self._problem.decision_of[row]]
        return list(map(Option._make, zip(*(getattr(table, key)[row, :count] for key in Option._fields), strict=True)))

    def _own_pipe(self, name: str) -> Option:
        link = self._own.link_index[name]
        return Option(LEAVE, "", 0.0, self._own.diameter_m[link], self._own.roughness[link])

    def _is_unchanged(self, name: str) -> bool:
        return _fits(self._own_pipe(name), self.held[name]) and self.held[name].action != REPLACE

    def _treatment(self, name: str) -> str:
        return (
            CLEAN if abs(self._own_pipe(name).diameter_m - self.held[name].diameter_m) <= SAME_DIAMETER_M else REPLACE
        )

    def _new_pipes(self) -> list[str]:
        known = {*self._own.link_ids, *self.twins.values()} - (
            set(self._problem.twins.values()) - {*self.twins.values()}
        )
        names = (self._network.link_ids[pipe] for pipe in self._network.pipes)
        return [name for name in names if name not in known and self.held[name].diameter_m]

    def new_rows(self) -> list[tuple[str | float, ...]]:
        """The lines of [PIPES] for the pipes that only the drawing has, in the units of the problem's file."""
        network, rows = self._network, []
        for name in self._new_pipes():
            link = network.link_index[name]
            start, end = (self._own.node_index[network.node_ids[ends[link]]] for ends in (network.start, network.end))
            sizes = network.length_m[link], network.diameter_m[link], network.roughness[link]
            status = "CV" if network.is_check_valve[link] else "Open" if network.is_open[link] else "Closed"
            rows.append((*self._own.pipe_row(name, start, end, *sizes)[:-2], network.minor_loss[link], status))
        return rows

    def switched(self) -> dict[str, PipeFields]:
        """The pipes that the drawing opens or closes, although no option does."""
        own, network, problem = self._own, self._network, self._problem
        found = {}
        for pipe in np.setdiff1d(own.pipes, problem.pipes[problem.options.is_optional]).tolist():
            is_open = bool(network.is_open[network.link_index[name := own.link_ids[pipe]]])
            if is_open != own.is_open[pipe] and not own.is_check_valve[pipe]:
                found[name] = PipeFields(0.0, 0.0, 0.0, is_open)
        return found

    def remarks(self) -> list[str]:
        found = []
        if names := sorted(self._other_roughness):
            found.append(
                f"The roughness of {named('pipe', names)} is not that of its price list. It is checked with the "
                "roughness that it has, and priced by its bore."
            )
        if names := sorted(self.switched()):
            found.append(f"The design opens or closes {named('pipe', names)}, at no cost.")
        return found


def _ends(network: Network, name: str) -> frozenset[str]:
    link = network.link_index[name]
    return frozenset((network.node_ids[network.start[link]], network.node_ids[network.end[link]]))


def _fits(option: Option, pipe: HeldPipe) -> bool:
    is_as_rough = not pipe.diameter_m or math.isclose(option.roughness, pipe.roughness, rel_tol=SAME_ROUGHNESS)
    return abs(option.diameter_m - pipe.diameter_m) <= SAME_DIAMETER_M and is_as_rough


def _with_drawn_pump(choice: PumpChoice, own: Network, network: Network, held: dict[str, HeldPipe]) -> PumpChoice:
    """A pump that no row is gets one, which `held` then names. The network's own costs nothing."""
    pump, original = network.pump_called(choice.pump), own.pump_called(choice.pump)
    if any(option.is_fitted_as(pump, original) for option in choice.options):
        return choice
    option = PumpOption(OWN_PUMP, 0.0, (), ())
    if not option.is_fitted_as(pump, original) and not pump.power_m4_s:
        option = _unpriced_pump(pump)
    held[choice.pump] = held_pump(option.name)
    return replace(choice, options=(*choice.options, option))


def _unpriced_pump(pump: Pump) -> PumpOption:
    at_m3_s = pump.efficiency_at_m3_s if len(pump.efficiency_at_m3_s) else pump.flow_m3_s[-1:]
    head = zip(pump.flow_m3_s.tolist(), pump.head_m.tolist(), strict=True)
    efficiency = zip(at_m3_s.tolist(), pump.efficiency_percent.tolist(), strict=True)
    return PumpOption(UNPRICED, 0.0, tuple(head), tuple(efficiency))


def broken_ties(problem: SizingProblem, pipes: Mapping[str, HeldPipe]) -> list[str]:
    """A sentence for each rule that loosening drops, and these pipes break. They have their actions."""
    options, ids = problem.options, problem.network.link_ids
    works = defaultdict[int, dict[str, tuple]](dict)  # by decision and pipe
    untreated, unbuilt = [], []
    for row in np.flatnonzero(~options.is_twin).tolist():
        pipe = pipes[name := ids[problem.pipes[row]]]
        laid = pipes.get(problem.twins.get(name, ""), pipe) if pipe.action == DUPLICATE else pipe
        works[problem.decision_of[row]][name] = (
            pipe.action,
            round(laid.diameter_m, 5) * (pipe.action not in (LEAVE, CLEAN)),
        )
        if pipe.action == LEAVE and LEAVE not in options.action[row]:
            untreated.append(name)
        if not pipe.diameter_m and not options.is_optional[row]:
            unbuilt.append(name)
    found = [f"Against must_treat, the design leaves {named('pipe', untreated)} untreated."] if untreated else []
    if unbuilt:
        found.append(f"There is no diameter for {named('pipe', unbuilt)}, which must be built. It is run without.")
    if unlike := [" + ".join(own) for own in works.values() if len(set(own.values())) > 1]:
        found.append(f"These pipes must take one size and one treatment, and do not: {listing(unlike)}.")
    return found
