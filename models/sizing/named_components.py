"""Gives an exported model components by the user's own names: pipe ids, option names and node ids."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.files.units import clock_time
from wdnopt.models.sizing.formulations import SizingFormulation
from wdnopt.problems.options import BUILD, DUPLICATE, LEAVE
from wdnopt.problems.sizing import SizingProblem


def add_named_components(formulation: SizingFormulation) -> None:
    model = formulation.model
    _add_pipes(model, formulation.problem)
    _add_pumps(model, formulation.problem)
    model.cost.expr += getattr(model, "cost_of_sites", 0) + getattr(model, "cost_of_energy", 0)
    _add_states(formulation)


def _add_pipes(model: Any, problem: SizingProblem) -> None:
    """A twin is no pipe of its own here. It is laid by its pipe's option."""
    network, options = problem.network, problem.options
    row_of = {network.link_ids[pipe]: row for row, pipe in enumerate(problem.pipes.tolist())}
    pipes = [name for name in row_of if name not in problem.twins.values()]
    chosen, diameter_mm, price_per_m = {}, {}, {}
    for pipe in pipes:
        rows = [row_of[name] for name in (pipe, problem.twins.get(pipe)) if name is not None]
        decision = int(problem.decision_of[rows[0]])
        seen = Counter[str]()
        for option in range(problem.option_count[decision]):
            row = rows[-1] if options.action[rows[0], option] == DUPLICATE else rows[0]
            bore_mm = round(1000 * float(options.diameter_m[row, option]), 6)
            name = _option_name(options.action[row, option], bore_mm, options.material[row, option])
            seen[name] += 1
            if (decision, option) in model.chosen:
                key = pipe, name if seen[name] == 1 else f"{name} ({seen[name]})"
                chosen[key], diameter_mm[key] = model.chosen[decision, option], bore_mm
                price_per_m[key] = float(options.cost_per_m[rows, option].sum())

    names_of = defaultdict[str, list[str]](list)
    for pipe, name in chosen:
        names_of[pipe].append(name)
    model.pipes = pyo.Set(initialize=pipes)
    model.options_of = pyo.Set(model.pipes, initialize=names_of)
    model.pipe_options = pyo.Set(initialize=list(chosen), dimen=2)
    model.length_m = pyo.Param(
        model.pipes, initialize=lambda _, pipe: float(network.length_m[network.link_index[pipe]])
    )
    model.diameter_mm = pyo.Param(model.pipe_options, initialize=diameter_mm)
    model.price_per_m = pyo.Param(model.pipe_options, initialize=price_per_m, mutable=True)
    model.takes = pyo.Reference(chosen)

    @model.Expression(model.pipes)
    def chosen_diameter_mm(m: Any, pipe: str) -> Any:
        return sum(m.diameter_mm[pipe, name] * m.takes[pipe, name] for name in m.options_of[pipe])

    model.cost.expr = sum(model.length_m[key[0]] * model.price_per_m[key] * model.takes[key] for key in chosen)


def _add_pumps(model: Any, problem: SizingProblem) -> None:
    rows = {
        (choice.pump, row.name): (model.chosen[decision, option], row.cost)
        for decision, choice in enumerate(problem.pumps, problem.pipe_decisions)
        for option, row in enumerate(choice.options)
        if (decision, option) in model.chosen
    }
    if rows:
        model.pump_options = pyo.Set(initialize=list(rows), dimen=2)
        model.fits = pyo.Reference({key: chosen for key, (chosen, _) in rows.items()})
        prices = {key: cost for key, (_, cost) in rows.items()}
        model.pump_price = pyo.Param(model.pump_options, initialize=prices, mutable=True)
        model.cost.expr += sum(model.pump_price[key] * model.fits[key] for key in rows)


def _option_name(action: str, bore_mm: float, material: str) -> str:
    if action == LEAVE:
        return LEAVE
    if not bore_mm:
        return "unbuilt"
    return " ".join(word for word in (action if action != BUILD else "", f"{bore_mm:.10g} mm", material) if word)


def _add_states(formulation: SizingFormulation) -> None:
    model, system, pieces = formulation.model, formulation.system, formulation.pieces
    network = formulation.problem.network
    names = [name or clock_time(time_s) for time_s, name in formulation.keys]
    model.period_name = pyo.Param(model.periods, initialize=dict(enumerate(names)), within=pyo.Any)
    heads = {(period, network.node_ids[node]): variable for (period, node), variable in model.head.items()}
    model.head_at = pyo.Reference(heads)

    starts = np.searchsorted(pieces.block, np.arange(system.speed.size + 1))
    link_of = system.link_of()
    twins = set(formulation.problem.twins.values())

    @model.Expression(model.periods, [name for name in network.link_ids if name not in twins])
    def flow_in(m: Any, period: int, name: str) -> Any:
        """From the link's first node to its second, with that of its twin."""
        link = network.link_index[name]
        twin = network.link_index[formulation.problem.twins.get(name, name)]
        total = 0
        for own in dict.fromkeys(link_of[[link, twin]].tolist()):
            direction = 1 if system.start[own] == network.start[link] else -1
            block = period * len(system.start) + own
            total += sum(direction * int(pieces.sign[at]) * m.flow[at] for at in range(*starts[block : block + 2]))
        return total
