"""Joins results, which hold a certificate only as bytes, with the models that write, check and go on from one."""

from dataclasses import replace
from typing import Any

import numpy as np

from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.drivers.sizing.proofs import Proofs
from wdnopt.files.inp import InpFile
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.check.checker import TOLERANCE, recomputed_bound, stated_cores
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, as_folded_in, fingerprint, mismatch
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.tree.check import exact_methods
from wdnopt.models.sizing.tree.check.true_heads import audit_root_box
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.claims import OPTIMALITY_GAP, ROUNDING, Bracket
from wdnopt.results.result import CERTIFICATE_FILE
from wdnopt.results.rows.numbers import is_useful, money, percent
from wdnopt.results.sizing import SizingResult, verify_sizing
from wdnopt.verification.inspection import Verification, refusal, with_findings

_FINE_AIM = 1e-6  # of the bound: how near the checker comes to a certificate that is to show an optimum
_SOLVE_AGAIN = "To get a true bound, solve the problem again with --start"


def certificate_fields(driver: LeastCostDriver, proofs: Proofs, least_cost: float) -> dict[str, Any]:
    """The fields of a result that hold its certificate, and say why any of the bound has none."""
    bound = driver.lower_bound
    if bound is None:
        return {}
    if not driver.is_final:
        return {"uncertified_because": "a certificate is written only when the run ends"}
    fields: dict[str, Any] = {}
    if proof := proofs.proof(bound, driver.cost is not None and bound >= driver.cost):
        if proof.bound >= bound * (1 - ROUNDING):
            return {"certified_bound": bound, "_certificate": proof.to_bytes()}
        fields = {"certified_bound": proof.bound, "_certificate": proof.to_bytes()}
    if bound <= least_cost * (1 + ROUNDING):
        return fields | {"uncertified_because": "it is the cost of the cheapest size in every pipe, which needs none"}
    return fields | {"uncertified_because": proofs.why_incomplete or "its proof was not kept"}


def start_certificate(problem: SizingProblem, held: SizingResult | InpFile | None) -> Certificate | str | None:
    """The certificate to go on from, or a note on why the start's cannot be used."""
    if not isinstance(held, SizingResult) or held.certified_bound is None:
        return None
    try:
        certificate = _proof_of(held).lagrangian
    except ValueError as error:
        found: str | None = str(error)
    else:
        if certificate is None or not (found := mismatch(certificate, bounding_system(problem))):
            return certificate
    return f"The start's certificate was not used, since {found}."


def verify_with_certificate(problem: SizingProblem, held: SizingResult | InpFile) -> Verification:
    """EPANET's verdict on the design, if there is one, and the checker's on the bound, if that has a certificate."""
    if isinstance(held, InpFile) or held.certified_bound is None:
        return verify_sizing(problem, held)[0]
    if held.verification is not None or held.design is not None or held.cost is not None:
        verification, design = verify_sizing(problem, held)
    else:
        verification = replace(refusal(), passed=True, _text="The result holds no design.")
        design = None
    system = bounding_system(problem)
    try:
        proof = _proof_of(held)
        if proof.problem != fingerprint(system):
            raise ValueError("it is of another problem")
        certificate = proof.lagrangian
        system = as_folded_in(certificate, system)
        cores = [] if certificate is None else stated_cores(system, certificate)
        shown = problem.least_cost if certificate is None else recomputed_bound(cores, certificate)
        if proof.is_of_exact_method:
            shown = max(shown, exact_methods.shown_by_exact_methods(problem, system, proof))
        elif certificate is not None and _rests_on_certificate(held) and not _shows_optimal(shown, held):
            shown = max(shown, recomputed_bound(cores, certificate, _FINE_AIM))
    except ValueError as error:
        return with_findings(verification, [f"the certificate is of no use, since {error}"])
    faults = _overstatements(problem, held, proof, shown)
    remarks = [_what_it_shows(proof, shown, held, design)]
    if design is None:
        remarks.append("Not checked: that the relaxation allows an accepted design, since there is none to try.")
    else:
        try:
            if certificate is not None:
                audit_cores(problem, system, certificate.periods, cores, design)
            if proof.steps:
                audit_root_box(problem, system, design)
        except ExcludedError as error:
            fault = f"the certificate's relaxation excludes the accepted design ({error}). Please report this network"
            return with_findings(verification, [fault])
    return replace(with_findings(verification, faults, remarks), recomputed_bound=shown)


def _what_it_shows(proof: Proof, shown: float, result: SizingResult, design: Design | None) -> str:
    how = (
        "Rechecked by judging the designs in order of cost"
        if proof.is_enumerated
        else "Recomputed from its multipliers"
    )
    opening = f"{how}, the certificate shows"
    if shown == np.inf:
        return f"{opening} that no design exists."
    gap = None if design is None else Bracket(result.cost, shown, None).true_gap
    leaves = f", which leaves a gap of {percent(gap)}" if gap is not None and is_useful(gap) else ""
    return f"{opening} a lower bound of {money(shown, down=True)}{leaves}."


def _rests_on_certificate(result: SizingResult) -> bool:
    """Whether it is called optimal, with a certificate for so much of its bound."""
    return result.status == "optimal" and _shows_optimal(result.certified_bound or 0.0, result)


def _shows_optimal(bound: float, result: SizingResult) -> bool:
    gap = Bracket(result.cost, bound, None).true_gap
    return gap is not None and gap <= OPTIMALITY_GAP + _FINE_AIM


def _proof_of(result: SizingResult) -> Proof:
    if result._certificate is None:
        raise ValueError(f"{CERTIFICATE_FILE} is missing from the result's folder, or cannot be read")
    return Proof.from_bytes(result._certificate)


def _overstatements(problem: SizingProblem, result: SizingResult, proof: Proof, shown: float) -> list[str]:
    """The checker stops a little short, so a bound has some grace. A Lagrangian's claim of an optimum has none."""
    grace = exact_methods.TOLERANCE if proof.is_of_exact_method else TOLERANCE
    claims = [(CERTIFICATE_FILE, proof.bound), ("result.json", result.certified_bound or 0.0)]
    if not result.uncertified_because and result.lower_bound is not None:
        claims.append(("result.json", result.lower_bound))
    for place, claim in claims:
        if not (shown >= claim or shown >= claim - grace * max(abs(claim), problem.least_cost)):
            return [f"{place} claims {money(claim)}, which is more than the certificate shows. {_SOLVE_AGAIN}"]
        if claim > proof.bound + ROUNDING * abs(claim) and claim > shown:
            return [f"{place} claims {money(claim)}, which is more than the certificate states"]
    if not proof.is_of_exact_method and _rests_on_certificate(result) and not _shows_optimal(shown, result):
        return [f'the certificate does not show the gap of {percent(OPTIMALITY_GAP)} that "optimal" means']
    return []
