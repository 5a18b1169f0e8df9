"""The verbs of the Python API. The command line is a thin layer over them."""

import os
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from wdnopt.asking import assessed, compared, in_phases
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.held_design import BoundDriver
from wdnopt.drivers.sizing.outcome import held_design_result
from wdnopt.errors import InputError
from wdnopt.keywords import checks_keywords
from wdnopt.kinds import kind_of, read_problem, read_result, verified
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.problem import Problem
from wdnopt.problems.reading.catalogue import CatalogueSource
from wdnopt.problems.reading.control import read_control
from wdnopt.problems.reading.expansion import read_expansion
from wdnopt.problems.reading.sizing import read_sizing
from wdnopt.problems.reading.spec import SizingLimitsSpec
from wdnopt.problems.reading.unit_keys import other_keys
from wdnopt.problems.sizing import SizingProblem
from wdnopt.results.assessment import AssessmentResult, PhasesResult
from wdnopt.results.comparison import Comparison
from wdnopt.results.control import ControlResult
from wdnopt.results.expansion import ExpansionResult
from wdnopt.results.front import FrontResult
from wdnopt.results.result import DesignSource, Result
from wdnopt.results.sizing import SizingResult
from wdnopt.results.storage.folder import refuse_overwrite
from wdnopt.solving import solved
from wdnopt.verification.inspection import Verification

_DataFrame = Any  # pandas is slow to import
_PipeList = Sequence[str] | str | Path | Mapping[str, Any] | _DataFrame
_LIMITS_IN_OTHER_UNITS = [other for key in SizingLimitsSpec.model_fields for other in other_keys(key)]
_OPTIONS = [option.name for option in fields(Settings)]


@checks_keywords()
def load_problem(path: str | Path) -> Problem:
    """Read a problem file of any kind."""
    return read_problem(Path(path))


@checks_keywords()
def load_result(path: str | Path) -> Result:
    """Open a result folder, or its result.json."""
    return read_result(Path(path))


@checks_keywords(_LIMITS_IN_OTHER_UNITS)
def sizing_problem(
    network: Any,
    catalogue: CatalogueSource | _DataFrame | None = None,
    *,
    min_pressure_m: float | None = None,
    max_pressure_m: float | None = None,
    max_velocity_m_s: float | None = None,
    pressure_at: str = "junctions",
    nodes: str | Path | _DataFrame | None = None,
    size: _PipeList | None = None,
    keep: _PipeList = (),
    optional: _PipeList | None = None,
    groups: Sequence[Mapping[str, Any]] = (),
    load_cases: Sequence[Mapping[str, Any]] = (),
    min_pressure_elsewhere_m: float | None = None,
    tanks: Mapping[str, Any] | None = None,
    max_head_loss_m_km: float | None = None,
    existing: Sequence[Mapping[str, Any]] = (),
    fire_flow: Sequence[Mapping[str, Any]] = (),
    resilience: Mapping[str, Any] | None = None,
    self_cleansing_velocity_m_s: float | None = None,
    title: str | None = None,
    currency: str | None = None,
    units: str = "SI",
    max_pump_starts_per_day: int | None = None,
    buildable: Mapping[str, Any] | None = None,
    energy: Mapping[str, Any] | None = None,
    pumps: Sequence[Mapping[str, Any]] = (),
    demand_factor: float = 1.0,
    **other_units: float,
) -> SizingProblem:
    """State a sizing problem without a problem file. The arguments are that file's keys.

    `network` is the path of an .inp file or a WNTR model. `catalogue` is the path of a table, or rows
    of (diameter_mm, cost_per_m) with an optional roughness, or dictionaries by the names of the columns.
    Pipes are listed by their ids, by the path of a table, or as {"tag": "CI"}. A data frame may stand for any table.
    A limit may be given in other units, as `min_pressure_psi` or `max_velocity_ft_s`.
    """
    limits = {
        "min_pressure_m": min_pressure_m,
        "min_pressure_elsewhere_m": min_pressure_elsewhere_m,
        "max_pressure_m": max_pressure_m,
        "max_velocity_m_s": max_velocity_m_s,
        "max_head_loss_m_km": max_head_loss_m_km,
        "self_cleansing_velocity_m_s": self_cleansing_velocity_m_s,
        "max_pump_starts_per_day": max_pump_starts_per_day,
        "pressure_at": pressure_at,
        "nodes": nodes,
    }
    parts = {"pipes": {"size": size, "keep": keep, "optional": optional}, "groups": groups, "load_cases": load_cases}
    parts |= {"existing": existing, "fire_flow": fire_flow, "buildable": buildable or {}, "pumps": pumps}
    stated = {key: value for key, value in (limits | other_units).items() if value is not None}
    tables = {"limits": stated, "tanks": tanks or {}, "resilience": resilience, "catalogue": catalogue}
    over_time = {"energy": energy, "demand_factor": demand_factor}
    return read_sizing(_study(network, title, currency, units) | tables | parts | over_time)


@checks_keywords()
def expansion_problem(
    network: Any,
    candidates: str | Path | _DataFrame | Sequence[Mapping[str, Any]],
    *,
    critical: Mapping[str, float],
    failures: Mapping[str, Any],
    limits: Mapping[str, Any] | None = None,
    title: str | None = None,
    currency: str | None = None,
    units: str = "SI",
) -> ExpansionProblem:
    """State an expansion problem without a problem file. The arguments are that file's keys and tables."""
    tables = {"critical": critical, "failures": failures, "limits": limits}
    return read_expansion(_study(network, title, currency, units) | {"candidates": candidates} | tables)


@checks_keywords()
def control_problem(
    network: Any,
    *,
    limits: Mapping[str, Any],
    new_pipes: Sequence[Mapping[str, Any]] = (),
    pressure_valves: Sequence[Mapping[str, Any]] = (),
    boundary_valves: Mapping[str, Any] | None = None,
    resilience: str = "todini",
    title: str | None = None,
    currency: str | None = None,
    units: str = "SI",
) -> ControlProblem:
    """State a design-for-control problem without a problem file. The arguments are that file's keys and tables."""
    decisions = {"new_pipes": new_pipes, "pressure_valves": pressure_valves, "boundary_valves": boundary_valves or {}}
    return read_control(
        _study(network, title, currency, units) | {"limits": limits, "resilience": resilience} | decisions
    )


def _study(network: Any, title: str | None, currency: str | None, units: str) -> dict[str, Any]:
    return {"network": network, "title": title, "currency": currency, "units": units}


def _any_problem(problem: Problem | str | Path) -> Problem:
    return read_problem(Path(problem)) if isinstance(problem, str | Path) else problem


@checks_keywords(_OPTIONS)
def size(
    problem: SizingProblem | str | Path,
    *,
    start: DesignSource | None = None,
    out: str | Path | None = None,
    model: Any = None,
    **options: Any,
) -> SizingResult:
    """Find the cheapest pipe sizes, and prove a lower bound on the cost.

    `start` is an .inp file, a WNTR model or a result to go on from. `out` is a folder to write to as the run goes.
    The options are method, time_limit, seed, workers, gap, max_evaluations, parameters, scheduler and progress.

    `model` is a Pyomo model that `export` made of this problem, with any changes. The design then satisfies that too,
    is the best found for its objective, and has no lower bound.
    """
    if model is None:
        return solved("size", problem, start, out, options)
    from wdnopt.drivers.sizing.changed_model import ChangedModelDriver  # it imports Pyomo, which is slow

    options["method"] = options.get("method") or "minlp"
    return solved("size", problem, start, out, options, partial(ChangedModelDriver.of_model, model))


@checks_keywords(_OPTIONS)
def bound(
    problem: SizingProblem | str | Path,
    *,
    start: DesignSource | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> SizingResult:
    """Prove a lower bound, and give the gap of the design that the network already holds. Options are as for `size`."""
    return solved("size", problem, start, out, options, BoundDriver.going_on_from, held_design_result)


@checks_keywords(_OPTIONS)
def front(
    problem: SizingProblem | str | Path,
    *,
    start: DesignSource | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> FrontResult:
    """Find the front of cost against resilience, and prove lower bounds along it. Options are as for `size`."""
    return solved("front", problem, start, out, options)


@checks_keywords(_OPTIONS)
def expand(
    problem: ExpansionProblem | str | Path,
    *,
    start: DesignSource | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> ExpansionResult:
    """Find the cheapest candidate pipes that keep the critical nodes supplied. Options are as for `size`."""
    return solved("expand", problem, start, out, options)


@checks_keywords(_OPTIONS)
def control(
    problem: ControlProblem | str | Path,
    *,
    start: DesignSource | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> ControlResult:
    """Find the front of average zone pressure against resilience, and bound it. Options are as for `size`."""
    return solved("control", problem, start, out, options)


@checks_keywords()
def verify(problem: Problem | str | Path, design: DesignSource) -> Verification:
    """Have EPANET check a design: an .inp file, a WNTR model, or a result. Recompute a certified bound too."""
    return verified(_any_problem(problem), design)


@checks_keywords()
def assess(
    problem: SizingProblem | str | Path, design: DesignSource | None = None, *, out: str | Path | None = None
) -> AssessmentResult:
    """Say where a design fails and what it costs. By default, that is the network as it stands.

    The design is an .inp file, a WNTR model or a result. Only its pipes and chosen pumps are taken, so it may have been
    made for other demands. A size that no catalogue has is checked, and left unpriced.
    """
    return assessed(problem, design, out)


@checks_keywords()
def compare(a: DesignSource, b: DesignSource, out: str | Path | None = None) -> Comparison:
    """Set two results, .inp files or WNTR models side by side. `out` is an .html file for the page and its map."""
    return compared(a, b, out)


@checks_keywords()
def phases(
    problem: SizingProblem | str | Path,
    result: DesignSource,
    budgets: Sequence[float],
    *,
    out: str | Path | None = None,
    time_limit: float = 60,
) -> PhasesResult:
    """Part a plan into phases of whole sites, one for each budget, so that the most failures are cured soonest.

    A last phase takes the rest. EPANET checks the network after each phase. The order is good, but not proven best.
    """
    return in_phases(problem, result, budgets, time_limit, out)


@checks_keywords()
def export(problem: Problem | str | Path, model: str, out: str | Path | None = None) -> Any:
    """Return a formulation as a Pyomo model whose `doc` gives its label, and write it to `out` (.lp, .mps or .nl)."""
    from wdnopt.models.solvers import is_linear, write_model

    stated = _any_problem(problem)
    built = pkgutil.resolve_name(kind_of(stated).formulate)(stated, model)
    if out is not None:
        refuse_overwrite([Path(out)], stated.input_files)
        write_model(built, Path(out), linear=is_linear(built))
    return built


@checks_keywords()
def generate(
    out: str | Path,
    *,
    problem: str = "sizing",
    pipes: int = 100,
    meshedness: float | None = None,
    reservoirs: int | None = None,
    clusters: int | None = None,
    seed: int = 0,
    network: str | Path | None = None,
    candidates: int = 20,
    critical: int = 3,
) -> Path:
    """Write a seeded synthetic town and its problem into a folder. Return the path of the problem file.

    For `problem="expansion"`, `network` puts the user's own network in the town's place.
    """
    from wdnopt.synthetic.expansion import ExpansionParameters, expansion_files
    from wdnopt.synthetic.problem_files import sizing_files, write_new
    from wdnopt.synthetic.town import TownParameters

    if problem != "expansion" and (problem != "sizing" or network is not None):
        raise InputError(f'problem is "{problem}". Give "sizing" for a town, or "expansion" for a town or a network.')
    meshedness = (0.15 if problem == "sizing" else 0.0) if meshedness is None else meshedness
    town = TownParameters(pipes, meshedness, reservoirs, clusters, seed)
    if problem == "sizing":
        return write_new(Path(out), sizing_files(town))
    source = town if network is None else Path(network)
    return write_new(Path(out), expansion_files(source, ExpansionParameters(candidates, critical), Path(out)))


@checks_keywords()
def init(
    network: str | Path, out: str | Path | None = None, *, encoding: str | None = None, units: str | None = None
) -> Path:
    """Write a sample catalogue and a commented problem file, by default beside the network. Return its path.

    Nodes that break the usual limits today go into a table beside it. `encoding` is the network's code page.
    `units` is "SI" or "US", and by default follows the network's flow unit.
    """
    from wdnopt.starter.problem import starter_files
    from wdnopt.synthetic.problem_files import write_new

    if not isinstance(network, str | os.PathLike):
        raise InputError(f"network: got a {type(network).__name__}. Save it as an .inp file, and give that path.")
    folder = Path(network).parent if out is None else Path(out)
    return write_new(folder, starter_files(Path(network), folder, encoding, units))
