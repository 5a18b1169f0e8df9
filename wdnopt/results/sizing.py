"""The result of sizing."""

from dataclasses import dataclass, field
from typing import ClassVar

from wdnopt.files.inp import InpFile
from wdnopt.files.network import HeadLoss
from wdnopt.files.network_reader import read_network
from wdnopt.problems.held_designs import HeldPipe, design_in, design_with
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.reports.csv_files import rows_as_csv
from wdnopt.reports.numbers import money
from wdnopt.results.result import CERTIFICATE_FILE, LeastCostResult
from wdnopt.results.sources import cost_faults, design_file
from wdnopt.results.treatments import Treatment, treatments
from wdnopt.verification.inspection import Margin, Verification
from wdnopt.verification.sizing_checks import verify_design_file


@dataclass(frozen=True, kw_only=True, repr=False)
class SizingResult(LeastCostResult):
    """`design` gives each sized pipe's diameter in mm; 0 is not built. It is None unless EPANET verified one."""

    TITLE: ClassVar[str] = "Pipe sizing"
    FILES: ClassVar[tuple[str, ...]] = (
        *LeastCostResult.FILES,
        "design.inp",
        "schedule.csv",
        "pressures.csv",
        CERTIFICATE_FILE,
    )

    problem: str = "sizing"
    evaluator: str | None
    least_violation: tuple[Margin, ...]  # without a design: the limits that the nearest one broke
    design: dict[str, float] | None
    existing_cost: float | None = None  # of the file's own pipes, rounded up to the catalogue; None if it has none
    existing_passes: bool | None = None  # whether EPANET accepts those
    treatments: dict[str, Treatment] = field(default_factory=dict)  # of the existing pipes that do not stay as they are

    def _details(self) -> list[str]:
        existing = (
            [f"Own pipes    {money(self.existing_cost)}: {self._against_existing()}"]
            if self.existing_cost is not None
            else []
        )
        return existing + [f"The nearest design tried has its {margin}." for margin in self.least_violation]

    def _against_existing(self) -> str:
        """Whether the file's own pipes pass, and how this design compares with them."""
        verdict = f"rounded up to the catalogue, they {'meet' if self.existing_passes else 'do not meet'} the limits."
        if self.cost is None or not self.existing_cost:
            return verdict
        saving = self.existing_cost - self.cost
        if saving == 0:
            return f"{verdict} This design costs the same."
        amount = f"{money(abs(saving))} ({abs(saving) / self.existing_cost:.1%})"
        return f"{verdict} This design {f'saves {amount}' if saving > 0 else f'costs {amount} more'}."

    def _contents(self) -> dict[str, bytes]:
        if self.design is None:
            return super()._contents()
        pipes = [link for link in self.links if link.role not in ("pump", "valve")]
        return super()._contents() | {"schedule.csv": rows_as_csv(pipes), "pressures.csv": rows_as_csv(self.nodes)}


def sizing_start(problem: SizingProblem, held: SizingResult | InpFile) -> Design | None:
    """Sizes that the catalogue lacks go to the nearest that it has. A result may hold only a certificate."""
    if isinstance(held, InpFile):
        return design_in(problem, read_network(held), nearest=True)
    return None if held.design is None else design_with(problem, _held_pipes(problem, held), "the start", nearest=True)


def _held_pipes(problem: SizingProblem, result: SizingResult) -> dict[str, HeldPipe]:
    unit = 1e-3 if problem.network.head_loss == HeadLoss.DARCY_WEISBACH else 1.0  # the table has millimetres
    held = {
        link.id: HeldPipe(link.diameter_mm / 1000, unit * link.roughness, link.action or "", link.material or "")
        for link in result.links
        if link.roughness is not None
    }
    for name, diameter_mm in (result.design or {}).items():
        held[name] = held.get(name, HeldPipe(0.0))._replace(diameter_m=diameter_mm / 1000)
    return held


def verify_sizing(problem: SizingProblem, held: SizingResult | InpFile) -> Verification:
    def false_claims(design: Design) -> list[str]:
        faults = cost_faults(held, problem.cost(design))
        if isinstance(held, SizingResult) and held.design != problem.diameters_mm(design):
            faults.append("result.json and design.inp give different diameters")
        if isinstance(held, SizingResult) and held.treatments != treatments(problem, design):
            faults.append("result.json and design.inp give different treatments")
        return faults

    claimed = _held_pipes(problem, held) if isinstance(held, SizingResult) else {}
    return verify_design_file(problem, design_file(held), false_claims, claimed)
