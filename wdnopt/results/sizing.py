"""The result of sizing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from wdnopt.errors import counted, listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network import HeadLoss
from wdnopt.files.network_reader import read_network
from wdnopt.hydraulics.epanet.life_cost import cost_of_energy, life_cost
from wdnopt.problems.held_designs import HeldPipe, design_with, held_pump, pipes_in
from wdnopt.problems.options import LEAVE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.claims import is_true_cost
from wdnopt.results.least_cost import LeastCostResult
from wdnopt.results.result import CERTIFICATE_FILE, MATERIALS_FILE, Line
from wdnopt.results.rows.failures import failure_lines
from wdnopt.results.rows.limit_prices import LimitPrice, prices_in_words
from wdnopt.results.rows.payback import Payback
from wdnopt.results.rows.sites import site_findings, works_by_site
from wdnopt.results.rows.treatments import Treatment, treatments
from wdnopt.results.rows.works import totals
from wdnopt.results.storage.folder import HYDRANT_FILES
from wdnopt.verification.checks.sizing import design_of, verify_design_file
from wdnopt.verification.explain.available_flow import HydrantRow
from wdnopt.verification.failures import pressure_in_words
from wdnopt.verification.inspection import Margin, Verification, with_findings

FAILURES_FILE = "failures.csv"


@dataclass(frozen=True, kw_only=True, repr=False)
class SizingResult(LeastCostResult):
    """`design` gives each sized pipe's diameter in mm; 0 is not built. It is None unless EPANET verified one.

    Where all pipes are existing ones, a verified `design` is empty, and `treatments` holds the answer.
    """

    FILES: ClassVar[tuple[str, ...]] = (
        *LeastCostResult.FILES,
        "design.inp",
        "schedule.csv",
        "pressures.csv",
        FAILURES_FILE,
        MATERIALS_FILE,
        *HYDRANT_FILES,
        CERTIFICATE_FILE,
    )

    problem: str = "sizing"
    evaluator: str | None
    least_violation: tuple[Margin, ...]  # without a design: the limits that the nearest one broke
    design: dict[str, float] | None
    cost_parts: dict[str, float] = field(default_factory=dict)  # pipes, sites, pumps and energy: `cost` in all
    pump_choices: dict[str, str] = field(default_factory=dict)  # by pump that is chosen, the name of its row
    payback: Payback | None = None  # where energy has a price, and a design that is cheaper to build was found
    limit_prices: tuple[LimitPrice, ...] = ()  # estimates of what each limit costs, with the dearest first
    existing_cost: float | None = None  # of the file's own pipes, rounded up to the catalogue; None if it has none
    existing_passes: bool | None = None  # whether EPANET accepts those
    treatments: dict[str, Treatment] = field(default_factory=dict)  # of the existing pipes that do not stay as they are
    existing_pipes: int = 0  # how many are under [[existing]]
    hydrants: tuple[HydrantRow, ...] = ()  # one for each fire, once the run has ended with a design
    self_cleansing_velocity_m_s: float | None = None  # None where slow pipes are not reported

    def _figures(self) -> list[Line]:
        lines = super()._figures()
        if parts := self._life_parts():
            lines.insert(
                1, ("Made up of", listing([f"{self._money(cost)} for {part}" for part, cost in parts.items()]))
            )
        lines += [("Pump", f"{pump}: {name}") for pump, name in self.pump_choices.items()]
        if self.existing_cost is not None:
            cost = "" if self._own_pipes_are_free() else f"{self._money(self.existing_cost)}: "
            lines.append(("Own pipes", cost + self._against_existing(self._money)))
        for action, pipes, length_m, total in totals(self.links):
            cost = "" if action == LEAVE else f", for {self._money(total)}"
            lines.append((action.capitalize(), self._pipes(pipes, length_m) + cost))
        if sites := works_by_site(self.links):
            cost = f", for {self._money(self.cost_parts['sites'])} besides the pipes" if self._cost_per_site() else ""
            lines.append(("Sites", f"{counted(len(sites), 'site')} of work{cost}"))
        lines += self._findings(self._money).items()
        for margin in self.least_violation:
            lines.append(("", f"The nearest design tried has its {margin._described(self._display)}."))
        return lines + [("Fails", line) for line in failure_lines(self.failures, self._display)]

    def _findings(self, money: Callable[[float], str]) -> dict[str, str]:
        """A line each on doubtful works, the payback, the limits' prices, the hydrants and slow pipes, by heading."""
        units = self._display
        found = site_findings(self.links, units)
        if self.payback:
            found["Payback"] = self.payback.in_words(money)
        if self.limit_prices:
            found["Limits"] = prices_in_words(self.limit_prices, self.currency)
        if self.hydrants:
            low = min(self.hydrants, key=lambda row: row.residual_pressure_m)
            tight = min(self.hydrants, key=lambda row: row.available_flow_l_s / row.flow_l_s)
            found["Hydrants"] = (
                f"{len(self.hydrants):,} checked. The lowest residual pressure is "
                f"{pressure_in_words(low.residual_pressure_m, units)}, at node {low.hydrant}. "
                f"Node {tight.hydrant} has least to spare: {'about ' if tight.is_estimate else ''}"
                f"{units.flow(tight.available_flow_l_s)} available for {units.flow.number(tight.flow_l_s)} required."
            )
        if self.self_cleansing_velocity_m_s and self.design is not None:
            slow = [link.length_m for link in self.links if link.self_cleansing is False]
            least = f"the self-cleansing {units.velocity(self.self_cleansing_velocity_m_s, '.3g')}"
            found["Slow pipes"] = (
                f"{self._pipes(len(slow), sum(slow))}, below {least} in every ordinary period."
                if slow
                else f"none: every pipe reaches {least} in some ordinary period."
            )
        return found

    def _life_parts(self) -> dict[str, float]:
        """The parts of the cost that are not 0, where it is more than that of pipes and sites."""
        has_more = self.pump_choices or self.cost_parts.get("energy")
        return {part: cost for part, cost in self.cost_parts.items() if cost and has_more}

    def _cost_per_site(self) -> float:
        return self.cost_parts.get("sites", 0.0) / max(len(works_by_site(self.links)), 1)

    def _own_pipes_are_free(self) -> bool:
        """Whether the file's pipes are all in the ground, so that there is no price to compare with."""
        return bool(self.existing_pipes) and not self.existing_cost

    def _saving(self) -> float | None:
        """The price of the sized pipes alone is no measure for a plan that must treat the existing ones too."""
        if self.cost is None or not self.existing_cost or (self.existing_pipes and not self.existing_passes):
            return None
        return self.existing_cost - self.cost

    def _against_existing(self, money: Callable[[float], str]) -> str:
        """Whether the file's own pipes pass, and how this design compares with them."""
        state = "left as they are" if self._own_pipes_are_free() else "rounded up to the catalogue"
        if self.existing_pipes and self.existing_cost:
            state = f"with the sized ones {state} and the existing ones left as they are"
        if self.pump_choices:
            state += ", and with the listed pumps that are most like the file's"
        finding = {True: "meet", False: "do not meet", None: "were not checked in time against"}[self.existing_passes]
        verdict = f"{state}, they {finding} the limits."
        if self.cost_parts.get("energy"):
            verdict += " That cost includes their energy."
        if (saving := self._saving()) is None or not self.existing_cost:
            return verdict
        if saving == 0:
            return f"{verdict} This design costs the same."
        amount = f"{money(abs(saving))} ({abs(saving) / self.existing_cost:.1%})"
        return f"{verdict} This design {f'saves {amount}' if saving > 0 else f'costs {amount} more'}."

    def _pipes(self, count: int, length_m: float) -> str:
        return f"{counted(count, 'pipe')}, {self._display.length(length_m)}"

    def _checked_bound(self, problem: SizingProblem) -> float:
        """The price of the cheapest options is a bound that needs no certificate."""
        return max(problem.least_cost, self.certified_bound or 0.0)


def cost_parts(problem: SizingProblem, design: Design) -> dict[str, float]:
    pipes, pumps = np.split(problem.decision_costs(design), [problem.pipe_decisions])
    return {
        "pipes": float(pipes.sum()),
        "sites": problem.rules.cost_of_sites(design),
        "pumps": float(pumps.sum()),
        "energy": cost_of_energy(problem, design),
    }


def sizing_start(problem: SizingProblem, held: SizingResult | InpFile) -> Design | None:
    """Sizes that the catalogue lacks go to the nearest that it has. A result may hold only a certificate."""
    if isinstance(held, InpFile):
        return design_of(problem, pipes_in(problem, read_network(held)), held.name, nearest=True)
    return None if held.design is None else design_with(problem, held_pipes(problem, held), "the start", nearest=True)


def pump_choices(problem: SizingProblem, design: Design) -> dict[str, str]:
    """By the id of each pump that is chosen, the name of its row."""
    return {pump: option.name for pump, option in problem.pumps_in(design).items()}


def held_pipes(problem: SizingProblem, result: SizingResult) -> dict[str, HeldPipe]:
    unit = 1e-3 if problem.network.head_loss == HeadLoss.DARCY_WEISBACH else 1.0  # the table has millimetres
    held = {
        link.id: HeldPipe(link.diameter_mm / 1000, unit * link.roughness, link.action or "", link.material or "")
        for link in result.links
        if link.roughness is not None
    }
    for name, diameter_mm in (result.design or {}).items():
        held[name] = held.get(name, HeldPipe(0.0))._replace(diameter_m=diameter_mm / 1000)
    return held | {pump: held_pump(name) for pump, name in result.pump_choices.items()}


def verify_sizing(problem: SizingProblem, held: SizingResult | InpFile) -> tuple[Verification, Design | None]:
    """The verdict on the design's file and on what a result says of it, and the design if all of that passes."""
    if isinstance(held, InpFile):
        verification, design = verify_design_file(problem, held)
        return verification, design if verification.passed else None
    verification, design = verify_design_file(problem, held._design_file(), held_pipes(problem, held))
    if design is not None:
        faults = held._false_cost(life_cost(problem, design))
        parts = cost_parts(problem, design)
        if not faults and not all(is_true_cost(own, parts.get(key, 0.0)) for key, own in held.cost_parts.items()):
            faults.append("result.json states other cost_parts than the true ones")
        if held.design != problem.diameters_mm(design):
            faults.append("result.json and design.inp give different diameters")
        if held.pump_choices != pump_choices(problem, design):
            faults.append("result.json and design.inp give different pumps")
        if held.treatments != treatments(problem, design):
            faults.append("result.json and design.inp give different treatments")
        verification = with_findings(verification, faults)
    return verification, design if verification.passed else None
