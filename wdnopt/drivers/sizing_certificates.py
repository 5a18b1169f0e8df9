"""Joins results, which hold a certificate only as bytes, with the models that write, check and go on from one."""

from dataclasses import replace
from typing import Any

import numpy as np

from wdnopt.drivers.sizing import SizingDriver
from wdnopt.files.inp import InpFile
from wdnopt.models.sizing.lagrangian.certificate import Certificate, mismatch
from wdnopt.models.sizing.lagrangian.checker import TOLERANCE, recomputed_bound
from wdnopt.models.sizing.lagrangian.statement import bounding_system
from wdnopt.problems.sizing import SizingProblem
from wdnopt.reports.numbers import money
from wdnopt.results.result import CERTIFICATE_FILE
from wdnopt.results.sizing import SizingResult, verify_sizing
from wdnopt.verification.inspection import Verification, refusal

_ROUNDING = 1e-9


def certificate_fields(driver: SizingDriver) -> dict[str, Any]:
    """The fields of a result that hold its certificate, and say why any of the bound has none."""
    bound, certificate = driver.lower_bound, driver.certificate
    if bound is None:
        return {}
    if driver.stop_reason == "running":
        return {"uncertified_because": "a certificate is written only when the run ends"}
    fields: dict[str, Any] = {}
    if certificate is not None and certificate.bound > 0:  # a brief ascent may have shown nothing yet
        if certificate.bound >= bound * (1 - _ROUNDING):
            return {"certified_bound": bound, "_certificate": certificate.to_bytes()}
        fields = {"certified_bound": certificate.bound, "_certificate": certificate.to_bytes()}
    if bound <= driver.problem.least_cost * (1 + _ROUNDING):
        return fields | {"uncertified_because": "it is the cost of the cheapest size in every pipe, which needs none"}
    return fields | {"uncertified_because": "it comes from the tree of LPs or from enumeration, which leave none"}


def start_certificate(problem: SizingProblem, held: SizingResult | InpFile | None) -> Certificate | str | None:
    """The certificate to go on from, or a note on why the start's cannot be used."""
    if not isinstance(held, SizingResult) or held.certified_bound is None:
        return None
    try:
        certificate = _certificate_of(held)
    except ValueError as error:
        found: str | None = str(error)
    else:
        if not (found := mismatch(certificate, bounding_system(problem))):
            return certificate
    return f"The start's certificate was not used, since {found}."


def verify_with_certificate(problem: SizingProblem, held: SizingResult | InpFile) -> Verification:
    """EPANET's verdict on the design, if there is one, and the checker's on the bound, if that has a certificate."""
    if isinstance(held, InpFile) or held.certified_bound is None:
        return verify_sizing(problem, held)
    has_design = held.verification is not None or held.design is not None or held.cost is not None
    design = verify_sizing(problem, held) if has_design else replace(refusal(), passed=True)
    shown, fault = _checked(problem, held, held.certified_bound)
    lines = [str(design) if has_design else "The result holds no design."]
    if shown is not None:
        figure = "that no design exists" if shown == np.inf else f"a lower bound of {money(shown, down=True)}"
        lines.append(f"Recomputed from its multipliers, the certificate shows {figure}.")
    faults = [f"The certificate is rejected: {fault}."] if fault else []
    if not fault and held.uncertified_because:
        lines.append(f"The rest of the lower bound is not checked: {held.uncertified_because}.")
    return replace(
        design,
        passed=design.passed and not fault,
        faults=(*design.faults, *faults),
        recomputed_bound=shown,
        _text="\n".join(lines + faults),
    )


def _certificate_of(result: SizingResult) -> Certificate:
    if result._certificate is None:
        raise ValueError(f"{CERTIFICATE_FILE} is missing from the result's folder, or cannot be read")
    return Certificate.from_bytes(result._certificate)


def _checked(problem: SizingProblem, result: SizingResult, certified: float) -> tuple[float | None, str | None]:
    """The recomputed bound, if there is any, and the reason to reject the certificate, if there is any."""
    try:
        certificate = _certificate_of(result)
        shown = recomputed_bound(bounding_system(problem), certificate)
    except ValueError as error:
        return None, str(error)
    claims = [(CERTIFICATE_FILE, certificate.bound), ("result.json", certified)]
    if not result.uncertified_because and result.lower_bound is not None:
        claims.append(("result.json", result.lower_bound))
    for place, claim in claims:
        if not (shown >= claim or shown >= claim - TOLERANCE * max(abs(claim), problem.least_cost)):
            return shown, f"{place} claims {money(claim)}, which is more than it shows"
    return shown, None
