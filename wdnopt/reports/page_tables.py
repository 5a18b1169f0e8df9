"""The report's tables whose columns depend on the result, with their cells as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from wdnopt.files.display_units import Unit
from wdnopt.hydraulics.limits import LIMITS
from wdnopt.results.result import Result
from wdnopt.results.rows.materials import MaterialRow
from wdnopt.results.rows.network_tables import LinkRow, pipe_rows
from wdnopt.results.rows.numbers import money
from wdnopt.results.rows.products import is_said_in, product_name
from wdnopt.results.rows.tables import Table, roughness_unit
from wdnopt.verification.explain.available_flow import HydrantRow

_FIRST_ROWS = 100  # of the schedule, until the reader searches or asks for more
_NOTHING = "\N{EN DASH}"
_PLAIN_ROLES = {"kept": "kept", "closed": "closed", "added": "added", "unbuilt": "not built"}
_ALIASES = {  # the map's words for each work, and others that a reader may type
    "build": "built new laid",
    "clean": "cleaned cleaning",
    "duplicate": "duplicated twinned",
    "leave": "left unchanged",
    "not built": "unbuilt",
    "replace": "replaced replacement",
    "twin": "twins duplicated",
}


def cell(unit: Unit, value: float | None, pattern: str | None = None) -> str:
    return _NOTHING if value is None else unit.number(value, pattern)


def span(unit: Unit, values: Sequence[float]) -> str:
    """Such as "20.00 to 31.50", or one figure where the least and the greatest look the same."""
    if not values:
        return ""
    ends = dict.fromkeys(unit.number(pick(values)) for pick in (min, max))
    return " to ".join(ends)


def reason(link: LinkRow) -> str | None:
    """Why a pipe is as it is, as far as a trial has shown."""
    return link.decided_because if link._is_tried else "What decides it was not tried."


def failures(result: Result, hydrants: Sequence[HydrantRow], most: int) -> list[dict[str, str]]:
    """`kind` and `id` are those of the place to show on the map."""
    flow = result._display.flow
    flows = {}  # by fire
    for row in hydrants:
        available = "about " * row.is_estimate + flow.number(row.available_flow_l_s)
        flows[f"{row.rule} at {row.hydrant}"] = f"{available} of {flow(row.flow_l_s)}"
    return [
        {
            "scenario": own.scenario,
            "limit": own._limit_words(),
            "place": own._place(),
            "by": own._amount(result._display),
            "flow": flows.get(own.scenario, "") if own.hydrant else "",
            "kind": "pipe" if own.by is not None and LIMITS[own.limit].is_by_link and not own.hydrant else "node",
            "id": own.hydrant or own.at,
        }
        for own in result.failures[:most]
    ]


def cost_heading(result: Result) -> str:
    return f"Cost ({result.currency})" if result.currency else "Cost"


def bill(result: Result, rows: Sequence[MaterialRow]) -> dict[str, Any] | None:
    """The first `texts` columns hold words. `total` is the last row, whose label spans the other columns."""
    if not rows:
        return None
    length = result._display.length
    texts = _product_columns(rows)
    numbers = {
        **_size_columns(result, rows),
        **_rating_columns(result, rows),
        "Pipes": [f"{row.pipes:,}" for row in rows],
        f"Length ({length.symbol})": [cell(length, row.length_m, ",.1f") for row in rows],
        cost_heading(result): [money(row.cost) for row in rows],
    }
    table = _filled(texts | numbers)
    total = [
        f"{sum(row.pipes for row in rows):,}",
        cell(length, sum(row.length_m for row in rows), ",.1f"),
        money(sum(row.cost for row in rows)),
    ]
    return table._asdict() | {"texts": len(texts.keys() & set(table.header)), "total": total}


def price_lists(result: Result) -> dict[str, Table]:
    units = result._display
    tables = {}
    price, velocity, gradient = units.price, units.velocity, units.gradient
    for name in dict.fromkeys(row.price_list for row in result.prices):
        rows = [row for row in result.prices if row.price_list == name]
        tables[name] = _filled(
            {
                **_product_columns(rows),
                **_size_columns(result, rows),
                f"Rating ({units.pressure.symbol})": [cell(units.pressure, row.rating_m, ".1f") for row in rows],
                **_roughness_column(result, rows),
                f"Max. {velocity.symbol}": [cell(velocity, row.max_velocity_m_s) for row in rows],
                f"Max. {gradient.symbol}": [cell(gradient, row.max_head_loss_m_km) for row in rows],
                f"{result.currency or 'Price'} {price.symbol}": [cell(price, row.cost_per_m) for row in rows],
            }
        )
    return tables


def schedule(result: Result) -> dict[str, Any]:
    """`texts` are the columns that hold words, and `searched` those that a search looks in.

    A search also looks in each row's `aliases`, and finds a size with its unit among its `sizes_mm`.
    """
    units = result._display
    pipes = pipe_rows(result.links)
    size, velocity = units.diameter, units.velocity
    texts = {
        "Pipe": [pipe.id for pipe in pipes],
        "From": [pipe.start for pipe in pipes],
        "To": [pipe.end for pipe in pipes],
        "Work": [_work(pipe) for pipe in pipes],
        "Phase": [str(pipe.phase or _NOTHING) for pipe in pipes],
        "Site": [str(pipe.site or _NOTHING) for pipe in pipes],
        **_product_columns(pipes),
    }
    sizes = _size_columns(result, pipes)
    numbers = {
        f"Length ({units.length.symbol})": [cell(units.length, pipe.length_m, ",.1f") for pipe in pipes],
        f"Before ({size.symbol})": [cell(size, pipe.before_diameter_mm) for pipe in pipes],
        **sizes,
        **_roughness_column(result, pipes),
        f"Greatest velocity ({velocity.symbol})": [cell(velocity, pipe.max_velocity_m_s) for pipe in pipes],
        **_rating_columns(result, pipes),
        cost_heading(result): [money(pipe.cost) if pipe.cost else _NOTHING for pipe in pipes],
    }
    header, rows = _filled(texts | numbers)
    return {
        "header": header,
        "rows": rows,
        "texts": [at for at, name in enumerate(header) if name in texts],
        "searched": [at for at, name in enumerate(header) if name in (*texts, *sizes)],
        "aliases": [_ALIASES.get(_work(pipe), "") for pipe in pipes],
        "sizes_mm": [[size for size in (pipe.diameter_mm, pipe.size_mm) if size] for pipe in pipes],
        "first": _FIRST_ROWS,
    }


def _work(pipe: LinkRow) -> str:
    if pipe.role == "added" and pipe.action:
        return "twin"
    if pipe.action and pipe.role != "unbuilt":
        return pipe.action
    return _PLAIN_ROLES.get(pipe.role, "build")


def _product_columns(rows: Sequence[Any]) -> dict[str, list[str]]:
    """A class has no column of its own where every row's name says it."""
    names = [product_name(row.description, row.material) for row in rows]
    heading = "Description" if any(row.description for row in rows) else "Material"
    columns = {heading: [name or _NOTHING for name in names]}
    pairs = zip(rows, names, strict=True)
    if any(row.pressure_class and not is_said_in(row.pressure_class, name) for row, name in pairs):
        columns["Class"] = [row.pressure_class or _NOTHING for row in rows]
    return columns


def _size_columns(result: Result, rows: Sequence[Any]) -> dict[str, list[str]]:
    unit = result._display.diameter
    bore = "Bore" if any(row.size_mm for row in rows) else "Diameter"
    return {
        f"OD or DN ({unit.symbol})": [cell(unit, row.size_mm) for row in rows],
        f"{bore} ({unit.symbol})": [cell(unit, row.diameter_mm or None) for row in rows],
    }


def _rating_columns(result: Result, rows: Sequence[Any]) -> dict[str, list[str]]:
    unit = result._display.pressure
    return {
        f"Rating ({unit.symbol})": [cell(unit, row.rating_m, ".1f") for row in rows],
        f"Greatest pressure ({unit.symbol})": [cell(unit, row.max_pressure_m, ".1f") for row in rows],
    }


def _roughness_column(result: Result, rows: Sequence[Any]) -> dict[str, list[str]]:
    unit = roughness_unit(result._display, result.head_loss) or Unit("", "", 1.0, "g")
    heading = f"Roughness ({unit.symbol})" if unit.symbol else "Roughness"
    return {heading: [cell(unit, row.roughness) for row in rows]}


def _filled(columns: Mapping[str, list[str]]) -> Table:
    """Without the columns that hold nothing."""
    kept = {name: cells for name, cells in columns.items() if set(cells) != {_NOTHING}}
    return Table(list(kept), list(zip(*kept.values(), strict=True)))
