"""A result as it is reported. Each kind of problem has a subclass in kinds/, and a template in page/."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import Any, ClassVar, NamedTuple

from wdnopt.files.display_units import DisplayUnits
from wdnopt.hydraulics.limits import LIMITS
from wdnopt.reports.csv_files import as_csv
from wdnopt.results.result import Result
from wdnopt.results.rows.failures import failure_table
from wdnopt.results.rows.materials import MaterialRow, materials
from wdnopt.results.rows.network_tables import LinkRow
from wdnopt.results.rows.tables import Table
from wdnopt.verification.explain.available_flow import HydrantRow

BLUE, ORANGE, GREY, GREEN, INK = "#1f5fa8", "#c2571a", "#9aa3ad", "#009e73", "#1c2530"


class Marks(NamedTuple):
    """A colouring of the map's pipes that one kind of report adds, and opens with."""

    name: str
    labels: Sequence[str]  # in the order of the legend
    by_pipe: Mapping[str, str]  # each one's label
    others: str  # what the legend calls the rest


class Report:
    """Checkpoints write its files too, so a subclass imports matplotlib only where it draws."""

    heading: ClassVar[str]  # the kind of problem, in words
    template: ClassVar[str]  # in page/; it fills the blocks of report.html
    has_costs: ClassVar[bool] = True
    has_chart: ClassVar[bool] = True  # on its page
    views: ClassVar[tuple[str, str]] = ("Before", "After")  # of the map

    def __init__(self, result: Result) -> None:
        self.result = result

    def draw_chart(self, axes: Any) -> None:
        """Draw the answer and its bound on matplotlib axes."""
        raise NotImplementedError

    def files(self) -> dict[str, bytes]:
        """The tables and pictures of the result's folder, by names that its `FILES` allow."""
        raise NotImplementedError

    def sheets(self) -> dict[str, Table]:
        """The workbook's tables that hold the answer, in SI, by the name of their sheet."""
        result = self.result
        rows: dict[str, Sequence[Any]] = {
            "Sites": result._sites(),
            "Materials": self.materials(),
            "Links": result.links,
            "Nodes": result.nodes,
        }
        failures = {"Failures": failure_table(result.failures, result._display)} if result.failures else {}
        return failures | {name: Table.of(own) for name, own in rows.items() if own}

    def materials(self) -> list[MaterialRow]:
        return materials(self.result.links) if self.result.verification and self.has_costs else []

    def context(self, chart: Any) -> dict[str, Any]:
        """What its template needs besides the result's fields. `chart` is the drawn figure; None without a design."""
        return {}

    def hydrants(self) -> Sequence[HydrantRow]:
        return ()

    def critical_nodes(self) -> Collection[str]:
        """The map marks them."""
        return ()

    def marks(self) -> Marks | None:
        broken = [own.at for own in self.result.failures if own.by is not None and LIMITS[own.limit].is_by_link]
        label = "breaks a limit"
        return Marks("failure", [label], dict.fromkeys(broken, label), "other pipes") if broken else None

    def valve_settings(self) -> Mapping[str, str]:
        """By valve, in words."""
        return {link.id: _setting(link, self.result._display) for link in self.result.links if link.valve_kind}

    def added_valves(self) -> Collection[str]:
        """The map of the network as it stands leaves them out."""
        return ()

    def title(self) -> str:
        """A file that is only called "network" is known by its folder."""
        path = PurePath(self.result.network.replace("\\", "/"))
        name = path.parent.name if path.stem.casefold() == "network" and path.parent.name.strip(".") else path.stem
        return self.result.title or (self.heading if name.casefold() == "network" else f"{self.heading}: {name}")

    def design_described(self) -> str:
        """What an export's nodes and links are."""
        if self.result.verification is None:
            return f"The network as it was given, and no design: the status is {self.result.status}."
        return f"The network with the design that EPANET verified{self.result.WHICH_DESIGN}."

    def _csv(self, table: Table) -> bytes:
        return as_csv(*self.result._shown(table))

    def _label_costs(self, axes: Any) -> None:
        from matplotlib.ticker import EngFormatter

        axes.set_ylabel(f"cost ({self.result.currency})" if self.result.currency else "cost", parse_math=False)
        axes.yaxis.set_major_formatter(EngFormatter())


def _setting(valve: LinkRow, units: DisplayUnits) -> str:
    if valve.setting_m is not None:
        return f"{valve.valve_kind}, set to {units.pressure(valve.setting_m)}"
    if valve.setting_l_s is not None:
        return f"{valve.valve_kind}, set to {units.flow(valve.setting_l_s)}"
    if valve.setting is not None:
        return f"{valve.valve_kind}, set to {valve.setting:g}"
    return f"{valve.valve_kind}, with no one setting: a curve, a control or its status decides"
