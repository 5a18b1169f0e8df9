"""The report's tables whose columns depend on the result, with their cells as text."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from wdnopt.files.display_units import Unit
from wdnopt.results.result import Result
from wdnopt.results.rows.network_tables import LinkRow, pipe_rows
from wdnopt.results.rows.numbers import money
from wdnopt.results.rows.tables import Table, roughness_unit

_FIRST_ROWS = 100  # of the schedule, until the reader searches or asks for more
_NOTHING = "\N{EN DASH}"
_PLAIN_ROLES = {"kept": "kept", "closed": "closed", "added": "added", "unbuilt": "not built"}


def cell(unit: Unit, value: float | None, pattern: str | None = None) -> str:
    return _NOTHING if value is None else unit.number(value, pattern)


def span(unit: Unit, values: Sequence[float]) -> str:
    """Such as "20.00 to 31.50", or one figure where the least and the greatest look the same."""
    if not values:
        return ""
    ends = dict.fromkeys(unit.number(pick(values)) for pick in (min, max))
    return " to ".join(ends)


def cost_heading(result: Result) -> str:
    return f"Cost ({result.currency})" if result.currency else "Cost"


def materials(result: Result) -> list[dict[str, Any]]:
    """The pipe that has to be bought, by diameter and material."""
    by_size = defaultdict(list)
    for link in result.links:
        if link.role in ("sized", "added"):
            by_size[link.diameter_mm, link.material or ""].append(link)
    return [
        {
            "diameter_mm": size,
            "material": material,
            "pipes": len(own),
            "length_m": sum(pipe.length_m for pipe in own),
            "cost": sum(pipe.cost for pipe in own),
        }
        for (size, material), own in sorted(by_size.items())
    ]


def price_lists(result: Result) -> dict[str, Table]:
    units = result._display
    tables = {}
    price, velocity, gradient = units.price, units.velocity, units.gradient
    for name in dict.fromkeys(row.price_list for row in result.prices):
        rows = [row for row in result.prices if row.price_list == name]
        tables[name] = _filled(
            {
                "Material": [row.material or _NOTHING for row in rows],
                f"Diameter ({units.diameter.symbol})": [cell(units.diameter, row.diameter_mm) for row in rows],
                **_roughness_column(result, rows),
                f"Max. {velocity.symbol}": [cell(velocity, row.max_velocity_m_s) for row in rows],
                f"Max. {gradient.symbol}": [cell(gradient, row.max_head_loss_m_km) for row in rows],
                f"{result.currency or 'Price'} {price.symbol}": [cell(price, row.cost_per_m) for row in rows],
            }
        )
    return tables


def schedule(result: Result) -> dict[str, Any]:
    """`texts` are the columns that hold words, and `searched` those that a search looks in."""
    units = result._display
    pipes = pipe_rows(result.links)
    size, velocity = units.diameter, units.velocity
    texts = {
        "Pipe": [pipe.id for pipe in pipes],
        "From": [pipe.start for pipe in pipes],
        "To": [pipe.end for pipe in pipes],
        "Work": [_work(pipe) for pipe in pipes],
        "Material": [pipe.material or _NOTHING for pipe in pipes],
    }
    diameter = f"Diameter ({size.symbol})"
    numbers = {
        f"Length ({units.length.symbol})": [cell(units.length, pipe.length_m, ",.1f") for pipe in pipes],
        f"Before ({size.symbol})": [cell(size, pipe.before_diameter_mm) for pipe in pipes],
        diameter: [cell(size, pipe.diameter_mm or None) for pipe in pipes],
        **_roughness_column(result, pipes),
        f"Greatest velocity ({velocity.symbol})": [cell(velocity, pipe.max_velocity_m_s) for pipe in pipes],
        cost_heading(result): [money(pipe.cost) if pipe.cost else _NOTHING for pipe in pipes],
    }
    header, rows = _filled(texts | numbers)
    return {
        "header": header,
        "rows": rows,
        "texts": [at for at, name in enumerate(header) if name in texts],
        "searched": [at for at, name in enumerate(header) if name in (*texts, diameter)],
        "first": _FIRST_ROWS,
    }


def _work(pipe: LinkRow) -> str:
    if pipe.role == "added" and pipe.action:
        return "twin"
    if pipe.action and pipe.role != "unbuilt":
        return pipe.action
    return _PLAIN_ROLES.get(pipe.role, "build")


def _roughness_column(result: Result, rows: Sequence[Any]) -> dict[str, list[str]]:
    unit = roughness_unit(result._display, result.head_loss) or Unit("", "", 1.0, "g")
    heading = f"Roughness ({unit.symbol})" if unit.symbol else "Roughness"
    return {heading: [cell(unit, row.roughness) for row in rows]}


def _filled(columns: Mapping[str, list[str]]) -> Table:
    """Without the columns that hold nothing."""
    kept = {name: cells for name, cells in columns.items() if set(cells) != {_NOTHING}}
    return Table(list(kept), list(zip(*kept.values(), strict=True)))
