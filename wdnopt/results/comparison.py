"""Two designs side by side, and the pipes in which they differ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from wdnopt.errors import counted, listing
from wdnopt.problems.held_designs import SAME_ROUGHNESS
from wdnopt.problems.sizing import SAME_DIAMETER_M
from wdnopt.results.result import Result
from wdnopt.results.rows.network_tables import LinkRow, pipe_rows

ONLY_IN_A, ONLY_IN_B, LARGER, SMALLER, OTHER = CHANGES = (
    "only in A",
    "only in B",
    "larger in B",
    "smaller in B",
    "of the same size, but otherwise different",
)
_NOT_KNOWN = "\N{EN DASH}"


@dataclass(frozen=True)
class Difference:
    """A diameter is None where that design lacks the pipe or has it closed. A cost is None where it has no prices."""

    pipe: str
    change: str  # one of CHANGES
    length_m: float
    diameter_mm_a: float | None
    diameter_mm_b: float | None
    cost_a: float | None
    cost_b: float | None
    work_a: str | None
    work_b: str | None


class Side(NamedTuple):
    name: str
    result: Result  # a network file is run as it is, without limits or prices
    is_priced: bool


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. `figures` and `rules` go by subject, each with its words for A and for B."""

    differences: tuple[Difference, ...]
    figures: dict[str, tuple[str, str]]
    rules: dict[str, tuple[str, str]]  # the criteria and the inputs that differ, where both are results
    _sides: tuple[Side, Side] = field(compare=False)

    @classmethod
    def of(cls, a: Side, b: Side) -> "Comparison":
        is_stated = all(side.result.criteria for side in (a, b))
        rules = _paired(_rules(a.result), _rules(b.result)) if is_stated else {}
        return cls(
            tuple(_differences(a, b)),
            _paired(_figures(a), _figures(b)),
            {subject: pair for subject, pair in rules.items() if pair[0] != pair[1]},
            (a, b),
        )

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """The answer in a few plain lines."""
        a, b = self._sides
        lines = [f"A is {a.name}, and B is {b.name}.", *self._findings()]
        for subject, (of_a, of_b) in (self.figures | self.rules).items():
            if of_a != of_b:
                lines += [subject, f"  A  {of_a}", f"  B  {of_b}"]
        return "\n".join(lines)

    def _findings(self) -> list[str]:
        """A sentence on the costs, where both have one, and one on the pipes."""
        a, b = (side.result for side in self._sides)
        found = []
        cost_a, cost_b = (getattr(side.result, "cost", None) if side.is_priced else None for side in self._sides)
        if cost_a is not None and cost_b is not None and a.currency == b.currency:
            share = f" ({abs(cost_b / cost_a - 1):.1%})" if cost_a else ""
            amount = f"{b._round_money(abs(cost_b - cost_a))}{share} {'more' if cost_b > cost_a else 'less'} than"
            found.append(f"B costs {'the same as' if math.isclose(cost_a, cost_b) else amount} A.")
        changes = [own.change for own in self.differences]
        counts = [f"{changes.count(change):,} {change}" for change in CHANGES if change in changes]
        if not counts:
            return [*found, "Their pipes are the same."]
        return [*found, f"They differ in {counted(len(changes), 'pipe')}: {listing(counts)}."]


def open_pipes(result: Result) -> dict[str, LinkRow]:
    return {row.id: row for row in pipe_rows(result.links) if row.role not in ("closed", "unbuilt")}


def _differences(a: Side, b: Side) -> Iterator[Difference]:
    of_a, of_b = open_pipes(a.result), open_pipes(b.result)
    for name, either in (of_a | of_b).items():
        rows = of_a.get(name), of_b.get(name)
        if change := _change(*rows):
            diameters = (row and row.diameter_mm for row in rows)
            costs = (
                (row.cost if row else 0.0) if side.is_priced else None for row, side in zip(rows, (a, b), strict=True)
            )
            yield Difference(name, change, either.length_m, *diameters, *costs, *(row and row.work for row in rows))  # type: ignore[arg-type]


def _change(a: LinkRow | None, b: LinkRow | None) -> str | None:
    if a is None or b is None:
        return ONLY_IN_A if b is None else ONLY_IN_B
    if abs(a.diameter_mm - b.diameter_mm) > 1000 * SAME_DIAMETER_M:
        return LARGER if b.diameter_mm > a.diameter_mm else SMALLER
    is_as_rough = math.isclose(a.roughness or 0.0, b.roughness or 0.0, rel_tol=SAME_ROUGHNESS)
    products = [(row.material, row.description, row.pressure_class) for row in (a, b)]
    is_other_product = all(map(any, products)) and products[0] != products[1]
    return OTHER if is_other_product or not is_as_rough else None


def _figures(side: Side) -> dict[str, str]:
    """Lines without a heading of their own, or with one that repeats, join the one before."""
    result = side.result
    found: dict[str, list[str]] = {}
    subject = ""
    for heading, text in result._headline() if side.is_priced else result._extremes().items():
        found.setdefault(subject := heading or subject, []).append(text)
    found.pop("Certificate", None)
    if side.is_priced and found["Status"][0].startswith(result.status):
        found["Status"] = [result.status]  # how long a run took is no difference between designs
    return {subject: " ".join(texts) for subject, texts in found.items()}


def _rules(result: Result) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for criterion in result.criteria:
        found.setdefault(criterion.subject, []).append(criterion.rule)
    for row in result.inputs:
        found.setdefault(f"Input: {row.role}", []).append(f"{row.name} (checksum {row.sha256[:8]})")
    return {subject: " ".join(texts) for subject, texts in found.items()}


def _paired(of_a: dict[str, str], of_b: dict[str, str]) -> dict[str, tuple[str, str]]:
    return {subject: (of_a.get(subject, _NOT_KNOWN), of_b.get(subject, _NOT_KNOWN)) for subject in of_b | of_a}
