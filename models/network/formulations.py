"""The Pyomo formulations, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from wdnopt.errors import InputError, suggestion
from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, ModelEquations, equations_of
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


def is_relaxation(name: str) -> bool:
    """Relaxations get the tolerant limits, so that their bounds hold for all that EPANET accepts."""
    check_name(name)
    return LABELS[name] == "relaxation"


def formulate_system(
    system: System, name: str, source: str, cut: Callable[[System, Pieces], Pieces] = lambda _, pieces: pieces
) -> Formulation:
    """Raises UnboundedError for a network whose ranges interval arithmetic cannot give. `cut` may part the pieces."""

    def ranges(own: System) -> tuple[Domain, Pieces] | None:
        found = _ranges(own)
        return found and (found[0], cut(own, found[1]))

    return formulate_pieces(system.tolerant() if is_relaxation(name) else system, name, source, ranges)


def formulate_pieces(
    system: System, name: str, source: str, ranges: Callable[[System], tuple[Domain, Pieces] | None]
) -> Formulation:
    """`ranges` gives None where no design can meet the limits."""

    def checked(own: System) -> tuple[ModelEquations, Domain, Pieces]:
        if (found := ranges(own)) is None:
            raise InputError(f"{source}: no design can meet the limits. Solve the problem to see why.")
        check_size(len(found[1].block), source)
        return equations_of(own, list(range(len(own.demand_m3_s)))), *found

    equations, domain, pieces = checked(system)
    fit = fit_pieces(equations, pieces) if name.endswith("quadratic") else None
    if is_relaxation(name):
        model = quadratic_milp(equations, domain, pieces, fit) if fit else polyhedral_milp(equations, domain, pieces)
    else:
        if fit:  # ranges that were deduced from the true laws can exclude every solution of the fitted ones
            equations, domain, pieces = checked(replace(system, laws=fit.laws))
        pieces = smooth_pieces(equations, pieces)
        model = minlp(name, equations, domain, pieces)
    model.doc = f"{name}: {LABELS[name]}" + (f"; the fit's worst error is {fit.error_m.max():.3g} m" if fit else "")
    return Formulation(model, system, equations, pieces)


def check_size(pieces: int, source: str) -> None:
    if pieces > MAX_PIECES:
        raise InputError(
            f"{source}: the model would have {pieces:,} pieces, above the limit of "
            f"{MAX_PIECES:,}. Use fewer periods or sizes, or --method hybrid."
        )


def _ranges(system: System) -> tuple[Domain, Pieces] | None:
    periods = list(range(len(system.demand_m3_s)))
    if (domain := root_domain(system, periods)) is None:
        return None
    pieces = pieces_of(equations_of(system, periods), domain)
    return None if pieces is None else (domain, pieces)
