"""Reads [[pumps]]: the pumps that are to be chosen, each with its catalogue."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError, counted, suggestion
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.frames import Frame, TableSource, located
from wdnopt.files.headers import Money, Quantity
from wdnopt.files.inp import is_number
from wdnopt.files.network import Network
from wdnopt.files.tables import Column, Layout, Reading, Row, Table
from wdnopt.files.units import LITRE_M3, PRESSURES_M
from wdnopt.problems.pumps import Points, PumpChoice, PumpOption, duty
from wdnopt.problems.reading import columns
from wdnopt.problems.reading.catalogue import MAX_SIZES
from wdnopt.problems.reading.catalogue_table import check_currency
from wdnopt.problems.reading.spec import Id, Number, Prices, PumpSpec, Spec, validated
from wdnopt.problems.study import Criterion

# These patterns are matched against `wdnopt.files.headers.words`.
_FLOW = rf"{columns.FLOW}|capacity|discharge|forderstrom|fordermenge"
_HEAD = r"\b(head|h|tdh|hmt|lift)\b|forderhohe|hauteur|altura|prevalenza|напор|扬程"
_EFFICIENCY = r"effic|\b(eff|eta|η)\b|wirkungsgrad|rendim|rendement|eficien|кпд|效率"
_DUTY = r"duty|design|rated|nominal|point|bep|best|pump|total|dynamic"
_NOT_DUTY = r"\b(max\w*|min(im\w+)?|shut\w*|run ?out|npsh\w*|suction|test\w*|static|range)\b"
_CURVE = r"curve|kurve|kennlinie|courbe|curva"
_LAYOUT = Layout(
    (
        Column("efficiency_curve", "id of the efficiency curve", rf"^(?=.*({_CURVE})).*({_EFFICIENCY})"),
        Column("head_curve", "id of the head curve", _CURVE),
        Column(
            "efficiency_percent",
            "efficiency",
            _EFFICIENCY,
            Quantity({"%": 1.0, "": 1.0}, rf"\w*({_EFFICIENCY})\w*|{_DUTY}|overall|wire|water|percent"),
            r"\b(motor|class|index|min(im\w+)?)\b",
            takes_dashes=True,
        ),
        Column("flow_l_s", "flow", _FLOW, columns.in_l_s(rf"\w*({_FLOW})\w*|{_DUTY}|rate|us"), _NOT_DUTY, True),
        Column("head_m", "head", _HEAD, Quantity(PRESSURES_M, rf"\w*({_HEAD})\w*|{_DUTY}"), _NOT_DUTY, True),
        Column("cost", "price", rf"{columns.PRICE}|^¤$", Money({"": 1.0}, r"\w+|¤"), columns.NOT_PRICE),
        Column("name", "name", r"^(pump )?(name|model|type|id|designation|description)$|^(pump|modell?e?o?|typ)$"),
    ),
    {'the pump\'s name (such as "name" or "Model")': ["name"], 'its price (such as "cost")': ["cost"]},
    telling=rf"{_FLOW}|{_HEAD}|{_EFFICIENCY}|cost|price|¤",
    most_rows=MAX_SIZES,
)
_NUMBERS = ("flow_l_s", "head_m", "efficiency_percent")
_CURVES = ("head_curve", "efficiency_curve")


class _RowSpec(Spec):
    name: Id
    cost: Number
    flow_l_s: Number | None = None
    head_m: Number | None = None
    efficiency_percent: Number | None = None
    head_curve: Id = ""
    efficiency_curve: Id = ""


def read_pumps(rules: Sequence[PumpSpec], network: Network, reading: Reading) -> tuple[PumpChoice, ...]:
    """In the order of the network's pumps."""
    choices: dict[int, PumpChoice] = {}
    for number, rule in enumerate(rules, 1):
        place = f"{reading.name}, pumps[{number}]"
        link = network.pump(rule.pump, f"{place}.pump")
        if link in choices:
            raise InputError(f'{place}: pump "{rule.pump}" is already being chosen. Keep one of its two catalogues.')
        options: dict[str, PumpOption] = {}
        for row in _rows(rule.catalogue, network, f"{place}.catalogue", reading):
            option = _option(row, network)
            if options.setdefault(option.name.casefold(), option) != option:
                raise InputError(f'{row.place}: an earlier row is called "{option.name}" too. Rename one of them.')
        if not 0 < len(options) <= MAX_SIZES:
            raise InputError(f"{place}.catalogue: {len(options)} pumps. List between 1 and {MAX_SIZES}.")
        own = network.pumps[link]
        by_duty = sorted(options.values(), key=lambda option: (*duty(option.in_place_of(own))[::-1], option.cost))
        choices[link] = PumpChoice(rule.pump, tuple(by_duty))
    return tuple(choices[link] for link in sorted(choices))


def _rows(source: Prices, network: Network, place: str, reading: Reading) -> list[Row]:
    if not isinstance(source, TableSource):
        return [_given_row(f"{place}, row {number}", row) for number, row in enumerate(source, 1)]
    source = located(source, reading.folder)
    table = Table(source if isinstance(source, Frame) else Path(source), _LAYOUT, reading)
    table.refuse_column_of_units()
    check_currency([table], "cost")
    table.join("name")
    return table.read(["name", "cost"], [*_NUMBERS, *_CURVES], network.units.metric)


def _given_row(place: str, values: Any) -> Row:
    if not isinstance(values, Mapping):
        raise InputError(f"{place}: got {values!r}. Give a table of name, flow_l_s, head_m, efficiency_percent, cost.")
    given = validated(_RowSpec, values, place).model_dump(exclude_none=True)
    return Row(place, {key: text for key in ("name", *_CURVES) if (text := given.pop(key))}, given)


def _option(row: Row, network: Network) -> PumpOption:
    name = " ".join(row.texts.get("name", "").split())
    if not name:
        raise InputError(f"{row.place}: the pump has no name. Give it one.")
    if name.casefold().rstrip(":") in columns.TOTALS:
        raise InputError(f"{row.place}: this row is a total, and not a pump. Delete it.")
    if row.numbers["cost"] < 0:
        raise InputError(f"{row.place}: the price {row.numbers['cost']:g} is negative. Give a price of zero or more.")
    head = _head(row, network)
    curves = (row.texts.get(key, "") for key in _CURVES)
    return PumpOption(name, row.numbers["cost"], head, _efficiency(row, network, head), *curves)


def _head(row: Row, network: Network) -> Points:
    flow_l_s, head_m = row.numbers.get("flow_l_s"), row.numbers.get("head_m")
    if "head_curve" not in row.texts:
        if flow_l_s is None or head_m is None or min(flow_l_s, head_m) <= 0:
            raise InputError(
                f"{row.place}: a pump needs a flow and a head above zero, in columns such as flow_l_s and head_m. "
                "Give those, or name a curve of the network in a column head_curve."
            )
        return ((flow_l_s * LITRE_M3, head_m),)
    if flow_l_s is not None or head_m is not None:
        raise InputError(f"{row.place}: it has both a duty point and a head curve. Keep one of them.")
    points = _curve(row, "head_curve", network, network.units.length)
    falls = all(flow < next_flow and head > next_head for (flow, head), (next_flow, next_head) in pairwise(points))
    if not falls or points[-1][0] <= 0 or points[0][1] <= 0:
        raise InputError(
            f'{row.place}: curve "{row.texts["head_curve"]}" is no head curve, since its head must fall as its flow '
            f"rises. Correct it in {network.name}, or name another."
        )
    return points


def _efficiency(row: Row, network: Network, head: Points) -> Points:
    percent = row.numbers.get("efficiency_percent")
    if "efficiency_curve" in row.texts:
        if percent is not None:
            raise InputError(f"{row.place}: it has both an efficiency and an efficiency curve. Keep one of them.")
        points = _curve(row, "efficiency_curve", network, 1.0)
        check_efficiency([value for _, value in points], f'{row.place}, curve "{row.texts["efficiency_curve"]}"')
        return points
    if percent is None and "head_curve" in row.texts:
        return ()
    if percent is None:
        raise InputError(f"{row.place}: the pump has no efficiency. Give it in a column such as efficiency_percent.")
    check_efficiency([percent], row.place)
    return ((head[-1][0], percent),)


def check_efficiency(percents: Sequence[float], place: str) -> None:
    """A curve may well begin at 0."""
    for percent in percents:
        if not 0 <= percent <= 100 or max(percents) <= 0:
            raise InputError(f"{place}: an efficiency of {percent:g}% is not possible. Give one between 0 and 100%.")
    if (best := max(percents)) <= 1:
        raise InputError(
            f"{place}: an efficiency of {best:g} would be {best:g}%. Give it in percent, as {100 * best:g}."
        )


def _curve(row: Row, key: str, network: Network, unit: float) -> Points:
    by_id: dict[str, list[tuple[float, float]]] = {}
    for _, (name, *figures) in network.file.records("CURVES"):
        if len(figures) >= 2 and all(map(is_number, figures[:2])):
            point = float(figures[0]) * network.units.flow, float(figures[1]) * unit
            by_id.setdefault(name.strip('"'), []).append(point)
    name = row.texts[key]
    if name not in by_id:
        hint = suggestion(name, by_id) or " Add it to its [CURVES]."
        raise InputError(f'{row.place}: "{name}" is not a curve of {network.name}.{hint}')
    return tuple(by_id[name])


def pump_criteria(choices: Sequence[PumpChoice], units: DisplayUnits) -> Iterator[Criterion]:
    for choice in choices:
        offers = "; ".join(f"{option.name} ({_described(option, units)})" for option in choice.options)
        yield Criterion(f"Pump {choice.pump}", f"Is chosen from {counted(len(choice.options), 'pump')}: {offers}.")


def _described(option: PumpOption, units: DisplayUnits) -> str:
    flow_m3_s, head_m = option.head[0]
    words = [f"{units.flow(1000 * flow_m3_s, '.5g')} at {units.level(head_m, '.5g')}"]
    if option.head_curve:
        words = [f"curve {option.head_curve}"]
    if option.efficiency:
        curve = option.efficiency_curve
        words.append(f"efficiency curve {curve}" if curve else f"{option.efficiency[0][1]:g}%")
    return ", ".join([*words, f"price {option.cost:,.2f}"])
