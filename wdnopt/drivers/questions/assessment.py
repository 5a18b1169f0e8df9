"""Checks, prices and describes any design against a sizing problem."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from wdnopt.drivers.outcome import study_fields, with_sizing_evidence
from wdnopt.drivers.sizing.outcome import design_fields, explained_links
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.drawn_designs import UNPRICED, broken_ties, drawing_of
from wdnopt.problems.held_designs import HeldPipe, design_with, pipes_of
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.assessment import ASSESSED_FILE, AssessmentResult
from wdnopt.results.sizing import SizingResult, held_pipes
from wdnopt.verification.before import inspect_before, sizing_before
from wdnopt.verification.checks.comparison import differences_in_plant, differences_in_shared
from wdnopt.verification.checks.sizing import as_claimed, design_of
from wdnopt.verification.explain.available_flow import hydrant_rows
from wdnopt.verification.inspection import inspect_design, with_faults
from wdnopt.verification.warnings.design import sizing_warnings

Assessed = TypeVar("Assessed", bound=AssessmentResult)

WITHOUT_A_SEARCH: dict[str, Any] = {  # the fields that a result has only for the sake of one
    **dict.fromkeys(("lower_bound", "gap", "evaluator")),
    **dict.fromkeys(("history", "least_violation"), ()),
    **{"stop_reason": "completed", "method": "assess", "seed": 0, "seconds": 0.0, "statistics": {}},
}


class GivenDesign(NamedTuple):
    name: str | None  # None for the network as it stands
    problem: SizingProblem  # the user's, loosened so that it holds the design
    design: Design
    warnings: list[str]

    @property
    def unpriced(self) -> tuple[str, ...]:
        return tuple(name for name, pipe in pipes_of(self.problem, self.design).items() if pipe.material == UNPRICED)


def given_design(problem: SizingProblem, source: SizingResult | InpFile | None, name: str | None = None) -> GivenDesign:
    """Without a source, it is the network as it stands."""
    claimed: dict[str, HeldPipe] = {}
    if source is None:
        network = replace(problem.network, file=problem.own_file)
    else:
        file = source if isinstance(source, InpFile) else source._design_file()
        network = read_network(problem.under_growth(file))
        claimed = {} if isinstance(source, InpFile) else held_pipes(problem, source)
    loosened, held, warnings = drawing_of(problem, network)
    pumps = {choice.pump for choice in problem.pumps if choice.pump in claimed}
    listed = {option.name for choice in loosened.pumps for option in choice.options}
    claimed = {key: own for key, own in claimed.items() if key not in pumps or own.material in listed}
    design = design_of(loosened, as_claimed(held, claimed), network.name)
    if source is not None:
        warnings += _not_taken_over(network, read_network(loosened.design_file(design)))
    return GivenDesign(name, loosened, design, warnings)


def _not_taken_over(drawn: Network, assessed: Network) -> list[str]:
    if found := [*differences_in_shared(drawn, assessed), *differences_in_plant(drawn, assessed)]:
        return [
            f"Only the design's pipes are assessed, in the problem's own network. In the design, {'; '.join(found)}."
        ]
    return []


def _is_of(problem: SizingProblem, loosened: SizingProblem) -> bool:
    """Whether loosening has added no pipe and no pump."""
    return loosened.network.link_ids == problem.network.link_ids and loosened.pumps == problem.pumps


def assessment(problem: SizingProblem, given: GivenDesign, kind: type[Assessed], **more: Any) -> Assessed:
    """`more` has any further fields of this kind of result."""
    began = time.monotonic()
    name, loosened, design, warnings = given
    inspection = inspect_design(loosened, design)
    inspection.verification = with_faults(inspection.verification, broken_ties(problem, pipes_of(loosened, design)))
    file = loosened.design_file(design)
    cost = life_cost(loosened, design)
    fields = study_fields(problem) | design_fields(loosened, design, inspection)
    if not math.isfinite(cost):  # EPANET cannot run the design, so its energy is not known
        fields["cost_parts"]["energy"], cost = 0.0, loosened.cost(design)
    assert inspection.traces is not None
    fields |= {
        "status": "passes" if inspection.verification.passed else "fails",
        "assessed": name,
        "cost": cost,
        "unpriced": given.unpriced,
        "failures": inspection.failures,
        "hydrants": hydrant_rows(loosened, file, inspection.traces, inspection.failures),
        "warnings": (*warnings, *sizing_warnings(loosened, inspection, file)),
        "existing_pipes": problem.existing_count,
        "self_cleansing_velocity_m_s": problem.self_cleansing_velocity_m_s or None,
        "_files": {ASSESSED_FILE: file},
    }
    if inspection.verification.passed and not warnings and not given.unpriced and _is_of(problem, loosened):
        stated = design_with(problem, pipes_of(loosened, design), "the design")
        fields["links"] = explained_links(problem, stated, inspection)
    result = kind(**WITHOUT_A_SEARCH | fields | more)
    before = None if name is None else inspect_before(problem, sizing_before)
    result = with_sizing_evidence(result, loosened, design, inspection, before)
    return replace(result, seconds=round(result.seconds + time.monotonic() - began, 3))
