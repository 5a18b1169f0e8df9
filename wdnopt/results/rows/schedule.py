"""The schedule of a sizing result: a row for each link, with what is to be done to it and why."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M
from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, LEAVE, REPLACE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.network_tables import LinkRow, link_rows
from wdnopt.verification.explain.deciders import Decider
from wdnopt.verification.inspection import Inspection

_HOW_FOUND = {"all": "trial of all scenarios", "likely": "trial of the likely scenarios", "none": "estimate"}


def schedule(
    problem: SizingProblem, design: Design | None, inspection: Inspection | None, deciders: Mapping[int, Decider] = {}
) -> tuple[LinkRow, ...]:
    """A twin has a row only if it is built, which follows its pipe's and bears the cost."""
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
    if design is not None and (problem.is_explained or (problem.options.material != "").any()):
        words = _Words(problem)
        for place, pipe in enumerate(pipes.tolist()):
            name = network.link_ids[pipe]
            decision = problem.decision_of[place]
            rows[name] = words.with_work(rows[name], design[decision], deciders.get(decision))
    if inspection and (least_m_s := problem.self_cleansing_velocity_m_s):
        for row, usual_m_s in zip(list(rows.values()), inspection.usual_velocity_m_s.tolist(), strict=True):
            if row.role in ("sized", "added", "kept"):
                rows[row.id] = replace(
                    row, usual_velocity_m_s=round(usual_m_s, 4), self_cleansing=usual_m_s >= least_m_s
                )
    twins = {twin: rows.pop(twin) for twin in problem.twins.values()}
    return tuple(own for row in rows.values() for own in ([row, twins[row.twin]] if row.twin else [row]))


class _Words:
    """Puts a pipe's options into words. Pipes go by their ids."""

    def __init__(self, problem: SizingProblem) -> None:
        self._problem, self._options, self._units = problem, problem.options, problem.study.units
        self._place = {problem.network.link_ids[pipe]: place for place, pipe in enumerate(problem.pipes.tolist())}
        self._beside = {twin: name for name, twin in problem.twins.items()}

    def with_work(self, row: LinkRow, option: int, decider: Decider | None) -> LinkRow:
        action, material = (
            table[self._place[row.id], option] for table in (self._options.action, self._options.material)
        )
        row = replace(row, role="sized" if action == REPLACE else row.role, action=action, material=material or None)
        if row.id in self._beside:
            return replace(row, work=f"Lay {self._size(row.id, option)} beside {self._beside[row.id]}")
        row = replace(
            row, work=self._work(row.id, option), twin=self._problem.twins[row.id] if action == DUPLICATE else None
        )
        if decider is None:
            return row
        time_s, case = decider.scenario or (None, None)
        return replace(
            row,
            decided_by=case or (None if time_s is None else f"period {clock_time(time_s)}"),
            decided_because=self._reason(row.id, decider),
            decider_found_by=_HOW_FOUND[decider.tried],
        )

    def _size(self, name: str, option: int) -> str:
        place = self._place[name]
        diameter = self._units.diameter(1000 * self._options.diameter_m[place, option])
        return f"{diameter} {self._options.material[place, option]}".strip()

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
            return "It loads this pipe most for the pressure that it has to spare. No cheaper option was tried."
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
        if decider.tried == "all":
            return f"{instead}: every limit is still met, so a cheaper design exists."
        return f"{instead}: none of the likely scenarios breaks a limit, but another may."
