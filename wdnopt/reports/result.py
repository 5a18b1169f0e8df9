"""What the results of all three problems share, and their stored form."""

import json
import platform
from dataclasses import dataclass, field, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import TypeAdapter

from wdnopt.arrays import Floats
from wdnopt.drivers.driver import Driver
from wdnopt.drivers.least_cost import HistoryPoint, LeastCostDriver
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.keywords import checks_keywords
from wdnopt.problems.loading import Problem
from wdnopt.reports.design_warnings import stated_warnings
from wdnopt.verification.inspection import Inspection, Verification

FORMAT_VERSION = 1
_PACKAGES = ("wdnopt", "owa-epanet", "highspy", "pyomo", "numba", "numpy")


@dataclass(frozen=True)
class NodeRow:
    """The pressures are extremes over all periods, and None at sources or without a design."""

    id: str
    kind: str
    x: float | None
    y: float | None
    elevation_m: float
    min_pressure_m: float | None
    max_pressure_m: float | None
    margin_m: float | None


@dataclass(frozen=True)
class LinkRow:
    """`role` is "sized", "added", "kept", "closed", "unbuilt", "pump" or "valve"."""

    id: str
    start: str
    end: str
    role: str
    length_m: float
    diameter_mm: float
    roughness: float | None
    cost: float
    max_velocity_m_s: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """Everything here but the network files goes into result.json."""

    FILES: ClassVar[tuple[str, ...]] = ("report.html",)  # patterns of the files that it may write beside result.json

    format_version: int = FORMAT_VERSION
    problem: str
    status: str
    stop_reason: str
    network: str
    encoding: str | None = None  # of the network and of the designs written from it
    method: str
    seed: int
    seconds: float
    verification: Verification | None
    warnings: tuple[str, ...] = ()  # what an engineer should know, although no limit forbids it
    tables_read: tuple[str, ...] = ()  # for each table of the problem, which column was read as what
    notes: tuple[str, ...]
    versions: dict[str, str]
    statistics: dict[str, Any]
    nodes: tuple[NodeRow, ...]
    links: tuple[LinkRow, ...]
    _files: dict[str, InpFile] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """The answer in a few plain lines."""
        status = f"Status       {self.status} (stopped by: {self.stop_reason.replace('_', ' ')}, {self.seconds:.1f} s)"
        verdict = [str(self.verification)] if self.verification else []
        extremes = [f"{name:<13}{text}" for name, text in self._extremes().items()]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([status, *self._figures(), *extremes, *verdict, *self.notes, *self.tables_read, *warnings])

    def _extremes(self) -> dict[str, str]:
        """The range of pressure and the greatest velocity, over all periods and load cases, whatever the limits."""
        lows = [(node.min_pressure_m, node.id) for node in self.nodes if node.min_pressure_m is not None]
        highs = [(node.max_pressure_m, node.id) for node in self.nodes if node.max_pressure_m is not None]
        speeds = [(link.max_velocity_m_s, link.id) for link in self.links if link.max_velocity_m_s is not None]
        which = ", in the design of least pressure" if self.problem == "control" else ""
        found = {}
        if lows and highs:
            (low, low_at), (high, high_at) = min(lows), max(highs)
            found["Pressure"] = f"from {low:.2f} m at node {low_at} to {high:.2f} m at node {high_at}{which}"
        if speeds:
            speed, pipe = max(speeds)
            found["Velocity"] = f"up to {speed:.2f} m/s in pipe {pipe}{which}"
        return found

    def tables(self) -> dict[str, Any]:
        """The result's tables as pandas data frames, by name."""
        import pandas

        values = {item.name: getattr(self, item.name) for item in fields(self)}
        rows = {
            name: value
            for name, value in values.items()
            if isinstance(value, tuple) and value and is_dataclass(value[0])
        }
        return {name: pandas.DataFrame([vars(row) for row in value]) for name, value in rows.items()}

    def plot(self) -> Any:
        """A matplotlib figure: the map beside cost and bound over time, or beside the front."""
        from wdnopt.reports.plots import overview

        return overview(self)

    @checks_keywords()
    def to_graphml(self, path: str | Path) -> None:
        """Write the network, with its diameters, costs and pressures, as GraphML."""
        from wdnopt.reports.graphml import write_graphml

        write_graphml(self, Path(path))

    def _figures(self) -> list[str]:
        raise NotImplementedError

    @checks_keywords()
    def save(self, out: str | Path) -> None:
        """Write result.json, the designs and the tables into a folder."""
        from wdnopt.reports.folder import claimed, write_result

        with claimed(Path(out), type(self), [Path(self.network)]) as folder:
            write_result(self, folder)

    def _contents(self) -> dict[str, bytes]:
        """The files to write beside result.json, by relative name."""
        return {name: file.data for name, file in self._files.items()}

    def _json(self) -> bytes:
        left_out: dict[str, Any] = {"_files": True, "verification": {"warnings"}}  # the result itself has the warnings
        values = TypeAdapter(type(self)).dump_python(self, mode="json", exclude=left_out)
        lines = {key: json.dumps(value, ensure_ascii=False, allow_nan=False) for key, value in values.items()}
        ordered = sorted(lines, key=lambda key: isinstance(values[key], list | dict))  # the answer comes first
        return ("{\n" + ",\n".join(f' "{key}": {lines[key]}' for key in ordered) + "\n}\n").encode()


@dataclass(frozen=True, kw_only=True, repr=False)
class LeastCostResult(Result):
    cost: float | None
    lower_bound: float | None
    gap: float | None
    history: tuple[HistoryPoint, ...]

    def to_wntr(self) -> Any:
        """The designed network as a WNTR WaterNetworkModel."""
        from wdnopt.errors import InputError
        from wdnopt.files.wntr_models import to_wntr

        if "design.inp" not in self._files:
            raise InputError(f"there is no design to return: the status is {self.status}.")
        return to_wntr(self._files["design.inp"])

    def _figures(self) -> list[str]:
        lines = []
        if self.cost is not None:
            lines.append(f"Cost         {money(self.cost)}")
        if self.lower_bound is not None:
            lines.append(f"Lower bound  {money(self.lower_bound, down=True)}")
        if self.gap is not None:
            lines.append(f"Gap          {percent(self.gap)}: no design that meets the limits can be cheaper by more")
        return lines + self._details()

    def _details(self) -> list[str]:
        return []


def money(amount: float, down: bool = False) -> str:
    """A bound is rounded down, so that the printed figure is a bound too."""
    return f"{np.floor(100 * amount + 1e-6) / 100 if down else amount:,.2f}"


def percent(gap: float) -> str:
    return f"{np.ceil(1e4 * gap - 1e-6) / 100 + 0:.2f}%"


def run_fields(driver: Driver, problem: Problem) -> dict[str, Any]:
    """The fields of Result that every driver can fill. The warnings are only those that cost no run of EPANET."""
    network = problem.network
    recoded = ["The network was written in UTF-8 with plain line ends, since EPANET cannot open it as it was saved."]
    return {
        "stop_reason": driver.stop_reason,
        "network": network.name,
        "encoding": network.file.encoding,
        "method": driver.settings.method,
        "seed": int(driver.settings.seed),
        "seconds": round(driver.elapsed, 3),
        "warnings": stated_warnings(problem),
        "tables_read": problem.tables_read,
        "notes": (*driver.notes, *recoded * network.file.recoded),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "statistics": dict(driver.statistics),
    }


def least_cost_fields(driver: LeastCostDriver, problem: Problem) -> dict[str, Any]:
    values = run_fields(driver, problem)
    if driver.infeasibility:
        values["notes"] = (driver.infeasibility, *values["notes"])
    figures = {"cost": driver.cost, "lower_bound": driver.lower_bound, "gap": driver.gap}
    return values | figures | {"status": driver.status, "history": tuple(driver.history)}


def finite(values: Floats, digits: int = 4) -> list[Any]:
    """Rounded values, with None for those that JSON cannot hold."""
    return [round(value, digits) if abs(value) < np.inf else None for value in values.tolist()]


def node_rows(network: Network, inspection: Inspection | None) -> tuple[NodeRow, ...]:
    kinds = np.where(network.is_junction, "junction", np.where(network.is_tank, "tank", "reservoir")).tolist()
    pressures = np.full((3, len(kinds)), np.nan)
    if inspection:
        pressures[:] = inspection.least_pressure_m, inspection.greatest_pressure_m, inspection.least_margin_m
        pressures[:, ~network.is_junction] = np.nan
    columns = (*(finite(axis, 8) for axis in network.coordinates.T), *map(finite, (network.elevation_m, *pressures)))
    return tuple(NodeRow(*row) for row in zip(network.node_ids, kinds, *columns, strict=True))


def link_rows(
    network: Network,
    inspection: Inspection | None,
    roles: dict[int, str],
    diameter_m: Floats,
    roughness: Floats,
    cost: Floats,
) -> tuple[LinkRow, ...]:
    """`roles` names the pipes that are not just kept. The arrays are by link."""
    usual = np.where(network.is_pipe, np.where(network.is_open | network.is_controlled, "kept", "closed"), "valve")
    roles = dict(enumerate(usual.tolist())) | dict.fromkeys(network.pumps, "pump") | roles
    only_pipes = np.where(network.is_pipe, 1.0, np.nan)
    velocity = only_pipes * (inspection.greatest_velocity_m_s if inspection else np.nan)
    columns = (
        [network.node_ids[node] for node in network.start],
        [network.node_ids[node] for node in network.end],
        list(roles.values()),
        finite(network.length_m, 6),
        finite(1000 * diameter_m, 6),
        finite(only_pipes * roughness * (1.0 if network.units.roughness == 1 else 1000.0), 8),
        finite(cost, 6),
        finite(velocity),
    )
    return tuple(LinkRow(*row) for row in zip(network.link_ids, *columns, strict=True))
