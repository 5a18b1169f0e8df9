"""The Pyomo formulations, by name."""

from dataclasses import dataclass, replace

import pyomo.environ as pyo

from wdnopt.errors import InputError, suggestion
from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, ModelEquations, equations_of
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.network.minlp import minlp, smooth_pieces
from wdnopt.models.network.polyhedral import polyhedral_milp, quadratic_milp
from wdnopt.models.network.quadratic import fit_pieces
from wdnopt.models.network.root_domain import root_domain
from wdnopt.models.network.vertex_lp import Pieces, pieces_of

LABELS = {
    "minlp": "exact",
    "minlp-quadratic": "approximation",
    "polyhedral": "relaxation",
    "polyhedral-quadratic": "relaxation",
}
MAX_PIECES = 1_000_000


@dataclass(frozen=True, eq=False)
class Formulation:
    model: pyo.ConcreteModel  # its `doc` gives the label
    system: System
    equations: ModelEquations
    pieces: Pieces


def check_name(name: str) -> None:
    if name not in LABELS:
        raise InputError(f'unknown model "{name}".{suggestion(name, LABELS)} The models are {", ".join(LABELS)}.')


def formulate_system(system: System, name: str, source: str) -> Formulation:
    """Relaxations get the tolerant limits, so that their bounds hold for all that EPANET accepts."""
    check_name(name)
    system = system.tolerant() if LABELS[name] == "relaxation" else system
    equations, domain, pieces = _ranges(system, source)
    fit = fit_pieces(equations, pieces) if name.endswith("quadratic") else None
    if LABELS[name] == "relaxation":
        model = quadratic_milp(equations, domain, pieces, fit) if fit else polyhedral_milp(equations, domain, pieces)
    else:
        if fit:  # ranges that were deduced from the true laws can exclude every solution of the fitted ones
            equations, domain, pieces = _ranges(replace(system, laws=fit.laws), source)
        pieces = smooth_pieces(equations, pieces)
        model = minlp(name, equations, domain, pieces)
    model.doc = f"{name}: {LABELS[name]}" + (f"; the fit's worst error is {fit.error_m.max():.3g} m" if fit else "")
    return Formulation(model, system, equations, pieces)


def _ranges(system: System, source: str) -> tuple[ModelEquations, Domain, Pieces]:
    periods = list(range(len(system.demand_m3_s)))
    try:
        domain = root_domain(system, periods)
    except UnboundedError as error:
        raise InputError(f"{source}: the formulations do not cover its {error}. Use --method hybrid.") from None
    equations = equations_of(system, periods)
    if domain is None or (pieces := pieces_of(equations, domain)) is None:
        raise InputError(f"{source}: no design can meet the limits. Solve the problem to see why.")
    if len(pieces.block) > MAX_PIECES:
        raise InputError(
            f"{source}: the model would have {len(pieces.block):,} pieces, above the limit of "
            f"{MAX_PIECES:,}. Use fewer periods or sizes, or --method hybrid."
        )
    return equations, domain, pieces
