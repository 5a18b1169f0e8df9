"""What the results of all problems share, and their stored form.

Reports depend on results. The methods that write or draw a result are conveniences that hand it to
`wdnopt.publishing`, and theirs is the only import that runs against the layers.
"""

import json
import platform
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from pydantic import TypeAdapter

from wdnopt.engine import library_version
from wdnopt.files.display_units import UNITS, DisplayUnits, UnitsName
from wdnopt.files.inp import InpFile
from wdnopt.files.text import encodable
from wdnopt.keywords import checks_keywords
from wdnopt.problems.problem import Problem
from wdnopt.problems.study import Criterion, InputRow, PriceRow
from wdnopt.results.rows.failures import failure_table
from wdnopt.results.rows.network_tables import LinkRow, NodeRow
from wdnopt.results.rows.numbers import in_currency, money, whole
from wdnopt.results.rows.operation import Operation, operation_tables
from wdnopt.results.rows.sites import SiteRow, site_rows
from wdnopt.results.rows.tables import Table
from wdnopt.verification.explain.water_age import WaterAge
from wdnopt.verification.failures import Failure, pressure_in_words
from wdnopt.verification.inspection import Verification

FORMAT_VERSION = 1
CERTIFICATE_FILE = "certificate.npz"
MATERIALS_FILE = "bill-of-materials.csv"
_PACKAGES = ("wdnopt", "highspy", "pyomo", "numba", "numpy")

Line = tuple[str, str]  # of a summary: its heading, which may be empty, and its text
DesignSource = Any  # the path of an .inp file or of a stored result, a result, or a WNTR model


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """Everything here but the network files and the certificate goes into result.json."""

    WHICH_DESIGN: ClassVar[str] = ""  # that its nodes and links describe, where it has many
    FILES: ClassVar[tuple[str, ...]] = ("report.html",)  # patterns of the files that it may write beside result.json

    format_version: int = FORMAT_VERSION
    problem: str
    status: str
    stop_reason: str
    network: str
    encoding: str | None = None  # of the network and of the designs written from it
    title: str | None = None
    date: str | None = None  # when it was written, in ISO 8601
    currency: str | None = None
    units: UnitsName = "SI"  # of its sentences, reports and tables. The figures here are in SI whatever it says
    head_loss: str | None = None  # the network's law
    method: str
    seed: int
    seconds: float
    verification: Verification | None
    warnings: tuple[str, ...] = ()  # what an engineer should know, although no limit forbids it
    tables_read: tuple[str, ...] = ()  # for each table of the problem, which column was read as what
    criteria: tuple[Criterion, ...] = ()
    inputs: tuple[InputRow, ...] = ()
    prices: tuple[PriceRow, ...] = ()
    notes: tuple[str, ...]
    versions: dict[str, str]
    statistics: dict[str, Any]
    nodes: tuple[NodeRow, ...]
    links: tuple[LinkRow, ...]
    operation: Operation | None = None  # of the tanks and pumps, if there are any
    operation_before: Operation | None = None  # in the network as it stands
    energy_kwh_per_year: float | None = None  # of all pumps, were the run repeated all year
    energy_kwh_per_year_before: float | None = None
    water_age: WaterAge | None = None  # where the run is long enough to show it
    water_age_before: WaterAge | None = None
    failures: tuple[Failure, ...] = ()  # of a design that is assessed, or of the nearest one where none was found
    before_lacks_fires: bool = False  # the figures of the network as it stands leave out its many fires
    vertices: dict[str, list[list[float]]] = field(default_factory=dict)  # by link; only if there is no design file
    _files: dict[str, InpFile] = field(default_factory=dict, compare=False)
    _certificate: bytes | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        """A path may hold bytes that are no text. These are the fields in which a path can stand."""
        for name in ("network", "warnings", "notes", "tables_read", "criteria", "inputs", "prices"):
            object.__setattr__(self, name, encodable(getattr(self, name)))

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _display(self) -> DisplayUnits:
        return UNITS[self.units]

    def _money(self, amount: float, down: bool = False) -> str:
        return in_currency(money(amount, down), self.currency)

    def _round_money(self, amount: float, down: bool = False) -> str:
        """Without the cents of a large sum."""
        return in_currency(whole(amount, down), self.currency)

    def _shown(self, table: Table) -> Table:
        """A table in the study's units."""
        return table.converted(self._display, self.head_loss)

    def _cost_per_site(self) -> float:
        return 0.0

    def _sites(self) -> list[SiteRow]:
        """Those of the design that `links` describes. Only a renewal has any."""
        return site_rows(self.links, self.nodes, self._cost_per_site(), self._display)

    def _drawn_file(self) -> InpFile | None:
        """The network that `nodes` and `links` describe, if the result has it."""
        return self._files.get("design.inp")

    def summary(self) -> str:
        """The answer in a few plain lines."""
        headline = [f"{name:<13}{text}" if name else text for name, text in self._headline()]
        verdict = [str(self.verification)] if self.verification else []
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*headline, *verdict, *self.notes, *self.tables_read, *warnings])

    def _headline(self) -> list[Line]:
        """The lines of the summary that hold its figures."""
        status = f"{self.status} (stopped by: {self.stop_reason.replace('_', ' ')}, {self.seconds:.1f} s)"
        certificate = [("Certificate", text)] if (text := self._certification()) else []
        return [("Status", status), *self._figures(), *certificate, *self._extremes().items()]

    def _energy_in_words(self) -> str:
        words = f"{self.energy_kwh_per_year:,.0f} kWh a year{self.WHICH_DESIGN}"
        before = self.energy_kwh_per_year_before
        return words if before is None else f"{words}, against {before:,.0f} before"

    def _figures(self) -> list[Line]:
        raise NotImplementedError

    def _is_certified(self) -> bool:
        """Whether it claims to have a certificate."""
        return False

    def _certification(self) -> str | None:
        """How much of the bound anyone can check again, and why no more. None where there is no bound."""
        raise NotImplementedError

    def _contradictions(self) -> list[str]:
        """Its claims that do not follow from its own figures, as after an edit of result.json."""
        raise NotImplementedError

    def _unchecked(self, problem: Problem) -> str | None:
        """Its claims that `verify` must take on trust."""
        raise NotImplementedError

    def _losses_since(self, start: "Result") -> list[str]:
        """What an earlier result had and this one lacks. A bound is never carried over unless it is proven again."""
        raise NotImplementedError

    def _is_dearer_than(self, other: "Result") -> bool:
        return False

    def _damage(self) -> str | None:
        """What keeps a stored result from being used at all."""
        ids = {node.id for node in self.nodes}
        if not self.nodes or not self.links:
            return '"nodes" or "links" is empty'
        if any(link.start not in ids or link.end not in ids for link in self.links):
            return '"links" names a node that "nodes" lacks'
        return None

    def _extremes(self) -> dict[str, str]:
        """The range of pressure and the greatest velocity, in any scenario, the energy and the water's age."""
        if self.verification is None:
            return {}
        lows = [(node.min_pressure_m, node.id) for node in self.nodes if node.min_pressure_m is not None]
        highs = [(node.max_pressure_m, node.id) for node in self.nodes if node.max_pressure_m is not None]
        speeds = [(link.max_velocity_m_s, link.id) for link in self.links if link.max_velocity_m_s is not None]
        which = self.WHICH_DESIGN
        pressure = partial(pressure_in_words, units=self._display)
        found = {}
        if lows and highs:
            low, low_at = min(lows)
            high, high_at = max(highs)
            found["Pressure"] = f"from {pressure(low)} at node {low_at} to {pressure(high)} at node {high_at}{which}"
        if speeds:
            speed, pipe = max(speeds)
            found["Velocity"] = f"up to {self._display.velocity(speed)} in pipe {pipe}{which}"
        if self.energy_kwh_per_year:
            found["Energy"] = self._energy_in_words()
        if self.water_age:
            before = f"; before, {self.water_age_before.in_words()}" if self.water_age_before else ""
            found["Water age"] = f"{self.water_age.in_words()}{which}{before}"
        return found

    def tables(self) -> dict[str, Any]:
        """The result's tables as pandas data frames, by name. They are in the study's units, as their columns say."""
        import pandas

        values = {item.name: getattr(self, item.name) for item in fields(self)}
        tables = {
            name: Table.of(value, keeps_empty=True)
            for name, value in values.items()
            if isinstance(value, tuple) and value and is_dataclass(value[0])
        }
        tables |= {name.casefold(): table for name, table in operation_tables(self.operation).items()}
        tables |= {"failures": failure_table(self.failures, self._display)} if self.failures else {}
        return {name: pandas.DataFrame(self._shown(table).records()) for name, table in tables.items()}

    def plot(self) -> Any:
        """A matplotlib figure: the map beside cost and bound over time, or beside the front."""
        return _publishing().plot(self)

    def _repr_html_(self) -> str:
        """For a notebook."""
        return _publishing().card(self)

    @checks_keywords()
    def to_graphml(self, path: str | Path) -> None:
        """Write the network, with its diameters, costs and pressures, as GraphML."""
        _publishing().to_graphml(self, Path(path))

    @checks_keywords()
    def to_geojson(self, path: str | Path, crs: str | int | None = None) -> None:
        """Write the nodes and links for a GIS. `crs` names the network's coordinate system, such as "EPSG:27700"."""
        _publishing().to_geojson(self, Path(path), crs)

    @checks_keywords()
    def to_excel(self, path: str | Path) -> None:
        """Write the answer, the criteria and all the tables as one workbook."""
        _publishing().to_excel(self, Path(path))

    @checks_keywords()
    def save(self, out: str | Path) -> None:
        """Write result.json, the designs and the tables into a folder."""
        _publishing().save(self, Path(out))

    def _designs(self) -> dict[str, bytes]:
        """The files that result.json refers to, by relative name."""
        certificate = {} if self._certificate is None else {CERTIFICATE_FILE: self._certificate}
        return {name: file.data for name, file in self._files.items()} | certificate

    def _json(self) -> bytes:
        of_verification = {"warnings", "cost", "recomputed_bound", "_text", "_units"}  # or the result has them
        left_out: dict[str, Any] = {"_files": True, "_certificate": True, "verification": of_verification}
        values = TypeAdapter(type(self)).dump_python(self, mode="json", exclude=left_out)
        lines = {key: json.dumps(value, ensure_ascii=False, allow_nan=False) for key, value in values.items()}
        ordered = sorted(lines, key=lambda key: isinstance(values[key], list | dict))  # the answer comes first
        return ("{\n" + ",\n".join(f' "{key}": {lines[key]}' for key in ordered) + "\n}\n").encode()


def _publishing() -> ModuleType:
    return import_module("wdnopt.publishing")


def versions() -> dict[str, str]:
    """The releases that a new result is made with."""
    return {"python": platform.python_version(), "epanet": library_version()} | {
        name: version(name) for name in _PACKAGES
    }
