"""The schedule of a sizing result: a row for each link, with what is to be done to it and why."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M
from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, LEAVE, REPLACE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.network_tables import LinkRow, link_rows
from wdnopt.results.rows.numbers import finite, in_currency, whole
from wdnopt.results.rows.products import product_name
from wdnopt.verification.explain.deciders import Decider
from wdnopt.verification.inspection import Inspection

_HOW_FOUND = {"all": "trial of all scenarios", "likely": "trial of the likely scenarios", "none": "estimate"}


def schedule(
    problem: SizingProblem,
    design: Design | None,
    inspection: Inspection | None,
    deciders: Mapping[int, Decider] | None = None,
) -> tuple[LinkRow, ...]:
    """A twin has a row only if it is built, which follows its pipe's and bears the cost.

    `deciders` is None where no one has asked why the design is as it is.
    """
    network, pipes = problem.network, problem.pipes
    diameter = network.diameter_m.copy()
    roughness = network.roughness.copy()
    cost = np.zeros(len(network.link_ids))
    if design is not None:
        tables = (problem.diameter_m, problem.roughness, problem.pipe_cost)
        diameter[pipes], roughness[pipes], cost[pipes] = (problem.chosen(table, design) for table in tables)
    roles = {pipe: "sized" if diameter[pipe] else "unbuilt" for pipe in pipes[problem.options.is_sized].tolist()}
    roles |= {network.link_index[twin]: "added" for twin in problem.twins.values()}
    rows = {row.id: row for row in link_rows(network, inspection, roles, diameter, roughness, cost)}
    if design is not None:
        words = _Words(problem)
        for place, pipe in enumerate(pipes.tolist()):
            name = network.link_ids[pipe]
            decision = problem.decision_of[place]
            rows[name] = words.with_work(rows[name], design[decision])
            if deciders is not None and not problem.options.is_twin[place]:
                rows[name] = words.with_reason(rows[name], deciders.get(decision))
        rows |= _with_sites(rows, problem, design)
        rows |= _with_pressures(rows, problem, inspection) if inspection else {}
    if inspection and (least_m_s := problem.self_cleansing_velocity_m_s):
        for row, usual_m_s in zip(list(rows.values()), inspection.usual_velocity_m_s.tolist(), strict=True):
            if row.role in ("sized", "added", "kept"):
                rows[row.id] = replace(
                    row, usual_velocity_m_s=round(usual_m_s, 4), self_cleansing=usual_m_s >= least_m_s
                )
    twins = {twin: rows.pop(twin) for twin in problem.twins.values()}
    return tuple(own for row in rows.values() for own in ([row, twins[row.twin]] if row.twin else [row]))


def _with_sites(rows: Mapping[str, LinkRow], problem: SizingProblem, design: Design) -> dict[str, LinkRow]:
    """The rows of the treated pipes and their twins, with the sites numbered from the dearest down."""
    places, sites = problem.rules.sites(design)
    names_at = defaultdict[int, list[str]](list)
    for pipe, site in zip(problem.pipes[places].tolist(), sites.tolist(), strict=True):
        row = rows[problem.network.link_ids[pipe]]
        names_at[site] += [row.id, row.twin] if row.twin else [row.id]
    by_cost = sorted(names_at.values(), key=lambda names: -sum(rows[name].cost for name in names))
    return {name: replace(rows[name], site=number) for number, names in enumerate(by_cost, 1) for name in names}


def _with_pressures(rows: Mapping[str, LinkRow], problem: SizingProblem, inspection: Inspection) -> dict[str, LinkRow]:
    """The rows of the pipes that have a rating, with the pressure that it must hold."""
    network = problem.network
    at_ends_m = np.maximum(inspection.greatest_pressure_m[network.start], inspection.greatest_pressure_m[network.end])
    return {
        name: replace(rows[name], max_pressure_m=pressure_m)
        for name, pressure_m in zip(network.link_ids, finite(at_ends_m), strict=True)
        if rows[name].rating_m is not None
    }


class _Words:
    """Puts a pipe's options into words. Pipes go by their ids."""

    def __init__(self, problem: SizingProblem) -> None:
        self._problem, self._options, self._units = problem, problem.options, problem.study.units
        self._place = {problem.network.link_ids[pipe]: place for place, pipe in enumerate(problem.pipes.tolist())}
        self._beside = {twin: name for name, twin in problem.twins.items()}

    def with_work(self, row: LinkRow, option: int) -> LinkRow:
        options = self._options
        at = self._place[row.id], option
        action = options.action[at]
        row = replace(
            row,
            role="sized" if action == REPLACE else row.role,
            action=action,
            material=options.material[at] or None,
            description=options.description[at] or None,
            size_mm=round(1000 * float(options.size_m[at]), 6) or None,
            pressure_class=options.pressure_class[at] or None,
            rating_m=round(float(options.rating_m[at]), 4) if options.rating_m[at] < np.inf else None,
        )
        if row.id in self._beside:
            return replace(row, work=f"Lay {self._size(row.id, option)} beside {self._beside[row.id]}")
        twin = self._problem.twins[row.id] if action == DUPLICATE else None
        return replace(row, work=self._work(row.id, option), twin=twin)

    def with_reason(self, row: LinkRow, decider: Decider | None) -> LinkRow:
        """A pipe without a decider has no cheaper option."""
        if decider is None:
            is_work = row.action != LEAVE and row.role != "unbuilt"
            return replace(row, decided_because="No smaller option is cheaper.") if is_work else row
        time_s, case = decider.scenario or (None, None)
        return replace(
            row,
            decided_by=case or (None if time_s is None else f"period {clock_time(time_s)}"),
            decided_because=self._reason(row.id, decider),
            decider_found_by=_HOW_FOUND[decider.tried],
        )

    def _size(self, name: str, option: int) -> str:
        """Such as "97 mm PVC" or, from a list that says more, "110 mm PVC PN10 (bore 97 mm)"."""
        options = self._options
        at = self._place[name], option
        bore = self._units.diameter(1000 * options.diameter_m[at])
        size = self._units.diameter(1000 * (options.size_m[at] or options.diameter_m[at]))
        product = product_name(options.description[at], options.material[at], options.pressure_class[at])
        return f"{size} {product}".strip() + ("" if size == bore else f" (bore {bore})")

    def _work(self, name: str, option: int) -> str:
        network = self._problem.network
        place = self._place[name]
        action = self._options.action[place, option]
        own = self._units.diameter(1000 * network.diameter_m[network.link_index[name]])
        if action == DUPLICATE:
            twin = self._problem.twins[name]
            return f"Keep the {own} pipe, and lay {self._size(twin, option)} beside it as {twin}"
        material = self._options.material[place, option]
        return {
            BUILD: f"Lay {self._size(name, option)}" if self._options.diameter_m[place, option] else "Do not build",
            LEAVE: "Leave as it is",
            CLEAN: f"Clean the {own} pipe ({material})" if material else f"Clean the {own} pipe",
            REPLACE: f"Replace the {own} pipe with {self._size(name, option)}",
        }[action]

    def _reason(self, name: str, decider: Decider) -> str:
        if decider.tried == "none":
            return (
                "No cheaper option was tried. This scenario loads the pipe most, for the pressure that it has to spare."
            )
        place = self._place[name]
        option = decider.instead
        size = self._size(name, option)
        instead = {
            BUILD: f"With {size}" if self._options.diameter_m[place, option] else "Without this pipe",
            LEAVE: "Left as it is",
            CLEAN: "Only cleaned",
            REPLACE: f"Replaced with {size}",
            DUPLICATE: f"With a twin of {self._size(self._problem.twins.get(name, name), option)}",
        }[self._options.action[place, option]]
        if decider.margin:
            if decider.margin.margin < -CUT_OFF_HEAD_M:
                return f"{instead}: node {decider.margin.id} gets no water."
            return f"{instead}: {decider.margin._described(self._units)}."
        if decider.is_unsound:
            return f"{instead}: EPANET finds no sound state."
        if decider.breaks_rule:
            return f"{instead}: a rule of building is broken."
        if decider.dearer_by:
            more = in_currency(whole(decider.dearer_by), self._problem.study.currency)
            return f"{instead}: every limit is still met, but the whole cost rises by {more}."
        if decider.tried == "all":
            return f"{instead}: every limit is still met, so a cheaper design exists."
        return f"{instead}: none of the likely scenarios breaks a limit, but another may."
