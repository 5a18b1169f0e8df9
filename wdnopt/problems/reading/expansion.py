"""Builds an expansion problem from the keys of a problem file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from wdnopt.arrays import Floats
from wdnopt.errors import InputError, counted, listing
from wdnopt.files.display_units import SI, DisplayUnits
from wdnopt.files.frames import TableSource, located
from wdnopt.files.headers import Money, Quantity, words
from wdnopt.files.network import Network
from wdnopt.files.tables import Column, Layout, Reading, Row, Table
from wdnopt.files.units import MILE_M
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.limits import Limits
from wdnopt.problems.reading import columns
from wdnopt.problems.reading.criteria import network_criteria, node_exceptions
from wdnopt.problems.reading.limits import read_limits
from wdnopt.problems.reading.loading import check_diameters, read_problem
from wdnopt.problems.reading.provenance import provenance
from wdnopt.problems.reading.spec import AnyTable, Id, LimitsSpec, Number, Spec, StudySpec, validated
from wdnopt.problems.study import Criterion

MAX_CANDIDATES = 20_000
Probability = Annotated[Number, Field(ge=0, le=1)]

# These patterns are matched against `wdnopt.files.headers.words`.
_CHANCE = r"probab|\bprob\b|likelihood|wahrscheinlich|вероятн|概率"
_NOT_FAILURE = r"surviv|success|availab|reliab|\b(no|non|not)\b"
_PROBABILITY = Quantity(
    {"": 1.0, "%": 0.01},
    rf"\w*({_CHANCE})\w*|fail\w*|break\w*|bursts?|outage|annual|yearly|link|fraction|p|pf|0|1|to|fall[ao]",
)
_LENGTH = Quantity(columns.LENGTH_UNITS, rf"\w*({columns.LENGTH})\w*|total|route|estimated|approx|new|candidate")
_NOT_ID = r"\b(elev\w*|level|date|year|x|y|type|material|class|age|status|description|roughness|chainage)\b"
_PER_LENGTH = r"\bper (?!(pipe|candidate|link)\b)|\bunit\b|\brate\b|(?<!¤ )\b(m|km|ft)\b(?! ¤)|¤ per"
_TELLING = rf"{_CHANCE}|fail|break|burst|reliab|\brate\b"
_CANDIDATES = Layout(
    (
        Column("failure_probability", "probability of failure", _CHANCE, _PROBABILITY, _NOT_FAILURE),
        Column(
            "cost",
            "cost of the whole pipe",
            columns.PRICE,
            Money({"": 1.0}, "¤|us|r"),
            f"{_PER_LENGTH}|{columns.NOT_PRICE}",
        ),
        Column("cost_per_m", "price", rf"{columns.PRICE}|¤ per", columns.PRICE_PER_LENGTH, columns.NOT_PRICE),
        Column("length_m", "length", columns.LENGTH, _LENGTH),
        *columns.size_columns(doubtful_below_mm=40),
        Column("from", "start node", r"^(node )?(from|start|upstream|von|desde)\b|^node ?(1|a)\b", unless=_NOT_ID),
        Column("to", "end node", r"^(node )?(to|end|downstream|nach|hasta)\b|^node ?(2|b)\b", unless=_NOT_ID),
        Column("id", "id", r"^(id|name|pipe|link|candidate)\b", unless=_NOT_ID),
    ),
    {
        'the id ("id")': ["id"],
        'the start node ("from")': ["from"],
        'the end node ("to")': ["to"],
        'the length (such as "length_m")': ["length_m"],
        'the cost (such as "cost" or "cost_per_m")': ["cost", "cost_per_m"],
    },
    telling=rf"{_TELLING}|{columns.TELLING_SIZE}|{columns.ROUGHNESS}|hazen|manning|\b(h ?w ?c?|ks|c)\b|cost|price",
)
_FAILURES = Layout(
    (
        Column("probability", "probability of failure", _CHANCE, _PROBABILITY, _NOT_FAILURE),
        Column("pipe", "link id", r"^(pipe|link|id)\b", unless=rf"{_NOT_ID}|{columns.LENGTH}|diam|{_TELLING}"),
    ),
    {'the link\'s id ("pipe")': ["pipe"], 'the probability of failure ("probability")': ["probability"]},
    telling=_TELLING,
)


class FailuresSpec(Spec):
    breaks_per_km: Annotated[Number, Field(ge=0)] | None = None
    probability: Probability | None = None
    pipes: AnyTable | dict[Id, Probability] | None = None
    max_failures: Annotated[int, Field(ge=1, le=50, strict=True)] | None = None


class ExpansionSpec(StudySpec):
    candidates: AnyTable | list[dict[str, Any]]
    failures: FailuresSpec
    critical: dict[Id, Probability] = Field(min_length=1)
    limits: LimitsSpec | None = None


class _CandidateSpec(Spec):
    id: Id
    start: Id = Field(alias="from")
    end: Id = Field(alias="to")
    length_m: Number
    cost: Number
    diameter_mm: Number | None = None
    failure_probability: Number | None = None


def read_expansion(values: Mapping[str, Any], path: Path | None = None) -> ExpansionProblem:
    return read_problem(ExpansionSpec, _problem, values, path)


def _problem(spec: ExpansionSpec, network: Network, reading: Reading) -> ExpansionProblem:
    name = reading.name
    check_diameters(network)
    failures = spec.failures
    if (failures.breaks_per_km is None) == (failures.probability is None):
        raise InputError(f"{name}: [failures] needs either breaks_per_km or probability. Give exactly one of them.")
    rows = _candidate_rows(spec, network, reading)
    start, end = (np.array([network.node(row.texts[key], row.place) for row in rows]) for key in ("from", "to"))

    def column(key: str, default: Floats) -> Floats:
        given = np.array([row.numbers.get(key, np.nan) for row in rows])
        return np.where(np.isnan(given), default, given)

    length = np.array([row.numbers["length_m"] for row in rows])
    # Unless it is given, a candidate is as wide as the narrower of the widest pipes at its two ends.
    widest = np.zeros(len(network.node_ids))
    for ends in (network.start, network.end):
        np.maximum.at(widest, ends[network.pipes], network.diameter_m[network.pipes])
    widest[widest == 0] = widest.max() or 0.1
    ids = tuple(row.texts["id"] for row in rows)
    link_failure = _default_failure(failures, network.length_m) * network.is_pipe
    failure = column("failure_probability", _default_failure(failures, length))
    for place, link, probability in _own_failures(failures, reading):
        if link in ids:
            failure[ids.index(link)] = probability
        else:
            link_failure[network.link(link, place)] = probability
    limits = read_limits(spec.limits, network, f"{name}, limits", reading) if spec.limits else None
    nodes = spec.limits and spec.limits.nodes
    tables = [("candidates", spec.candidates), ("failures", failures.pipes), ("limits by node", nodes)]
    return ExpansionProblem(
        network=network,
        link_failure=link_failure,
        candidate_ids=ids,
        start=start,
        end=end,
        length_m=length,
        diameter_m=column("diameter_mm", 1000 * np.minimum(widest[start], widest[end])) / 1000,
        roughness=network.usual_roughness,
        candidate_cost=np.array([row.numbers["cost"] for row in rows]),
        failure=failure,
        critical=np.array([network.junction(node, f"{name}, critical") for node in spec.critical]),
        max_probability=np.array(list(spec.critical.values()), dtype=float),
        max_failures=failures.max_failures,
        limits=limits,
        **provenance(spec, network, reading, tables, _criteria(spec, network, len(rows), limits, reading.units)),
    )


def _criteria(
    spec: ExpansionSpec, network: Network, candidates: int, limits: Limits | None, units: DisplayUnits
) -> Iterator[Criterion]:
    yield Criterion("Candidates", f"{counted(candidates, 'pipe')} may be added.")
    risks = listing([f"{limit:g} at {node}" for node, limit in spec.critical.items()], 12)
    yield Criterion("Critical nodes", f"The probability of being cut off is at most {risks}.")
    failures = spec.failures
    length, length_km = ("km", 1.0) if units is SI else ("mile", MILE_M / 1000)
    if failures.breaks_per_km is None:
        rule = f"Each pipe fails with probability {failures.probability:g}"
    else:
        rule = f"Pipes break {failures.breaks_per_km * length_km:g} times per {length}"
    at_once = f" Up to {failures.max_failures} failures at once are counted." if failures.max_failures else ""
    yield Criterion("Failures", f"{rule}, unless they have a probability of their own.{at_once}")
    yield from network_criteria(network, spec.limits, units)
    if spec.limits and limits:
        yield from node_exceptions(network, spec.limits, limits, units)


def _default_failure(failures: FailuresSpec, length_m: Floats) -> Floats:
    if failures.breaks_per_km is None:
        return np.full(len(length_m), failures.probability)
    return -np.expm1(-failures.breaks_per_km * length_m / 1000)


def _check_probability(value: float, place: str) -> float:
    if not 0 <= value <= 1:
        raise InputError(
            f"{place}: the probability {value:g} is outside 0 to 1. Write 2% as 0.02, or put % in the header."
        )
    return value


def _own_failures(failures: FailuresSpec, reading: Reading) -> list[tuple[str, str, float]]:
    if not isinstance(failures.pipes, TableSource):
        return [(f"{reading.name}, failures.pipes", *pair) for pair in (failures.pipes or {}).items()]
    seen: dict[str, tuple[str, str, float]] = {}
    for row in Table(located(failures.pipes, reading.folder), _FAILURES, reading).read(["pipe", "probability"]):
        pipe = row.texts["pipe"]
        probability = _check_probability(row.numbers["probability"], row.place)
        if seen.setdefault(pipe, (row.place, pipe, probability))[2] != probability:
            raise InputError(f'{row.place}: pipe "{pipe}" is listed twice. Keep one of its rows.')
    return list(seen.values())


def _candidate_rows(spec: ExpansionSpec, network: Network, reading: Reading) -> list[Row]:
    if isinstance(spec.candidates, TableSource):
        rows = _table_rows(Table(located(spec.candidates, reading.folder), _CANDIDATES, reading), network)
    else:
        rows = [_given_row(f"{reading.name}, candidates[{i + 1}]", values) for i, values in enumerate(spec.candidates)]
    if not 0 < len(rows) <= MAX_CANDIDATES:
        raise InputError(f"{reading.name}: {len(rows):,} candidates. Give between 1 and {MAX_CANDIDATES:,}.")
    taken: set[str] = set()
    for row in rows:
        network.check_new_pipe(row.texts["id"], row.texts["from"], row.texts["to"], row.place, taken)
        _check_probability(row.numbers.get("failure_probability", 0.0), row.place)
        for key, least in (("length_m", 1e-6), ("diameter_mm", 1e-6), ("cost", 0.0)):
            if row.numbers.get(key, least) < least:
                raise InputError(f"{row.place}: {key} is {row.numbers[key]:g}. Give a positive number.")
    return rows


def _table_rows(table: Table, network: Network) -> list[Row]:
    cost = "cost" if "cost" in table else "cost_per_m"
    if cost == "cost_per_m" and not set(words(table.header(cost)).split()) & columns.LENGTH_UNITS.keys():
        raise InputError(
            f'{table.place}: "{table.header(cost)}" could be for the whole pipe or for some length of it. '
            'Name the column "cost" or "cost_per_m".'
        )
    optional = ["failure_probability", *columns.bore_columns(table)]
    rows = table.read(["id", "from", "to", "length_m", cost], optional, network.units.metric)
    for row in rows:
        columns.set_bore(row)
        if cost == "cost_per_m":
            row.numbers["cost"] = row.numbers.pop(cost) * row.numbers["length_m"]
    return rows


def _given_row(place: str, values: Mapping[str, Any]) -> Row:
    numbers = validated(_CandidateSpec, values, place).model_dump(exclude_none=True, by_alias=True)
    return Row(place, {key: numbers.pop(key) for key in ("id", "from", "to")}, numbers)
