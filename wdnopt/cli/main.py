"""The commands. Each imports what it needs only when it runs."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import wdnopt
from wdnopt.cli import options as o
from wdnopt.cli.choices import ListsChoices

_RESULT_FORMATS = (".geojson", ".xlsx", ".graphml")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"wdnopt {wdnopt.__version__}")
        raise typer.Exit


@app.callback()
def _wdnopt(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Design water distribution networks, verified by EPANET, with a proof of how good the design is."""


@app.command(
    "bound", cls=ListsChoices, help="Prove a lower bound, and give the gap of the design that the network holds."
)
@app.command("front", cls=ListsChoices, help="Find what each step of resilience costs, with lower bounds.")
@app.command("size", cls=ListsChoices, help="Find the cheapest pipe sizes, and prove a lower bound on the cost.")
def _on_sizing(
    context: typer.Context,
    problem: o.SizingInput,
    catalogue: o.Catalogue = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    max_velocity: o.MaxVelocity = None,
    units: o.Units = None,
    method: str = "hybrid",
    time_limit: o.TimeLimit = 60,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    gap: o.Gap = 0.0001,
    max_evaluations: o.MaxEvaluations = None,
    parameters: o.Parameters = None,
    start: o.Start = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    started = time.monotonic()  # the time limit covers the imports too
    from wdnopt.cli.solving import sizing_input, solve

    options = dict(context.params)
    solve(getattr(wdnopt, str(context.command.name)), sizing_input(options), options, started)


@app.command("control", cls=ListsChoices, help="Trade average zone pressure against resilience with valves and pipes.")
@app.command("expand", cls=ListsChoices, help="Find the cheapest added pipes that keep the critical nodes supplied.")
def _expand_or_control(
    context: typer.Context,
    problem: o.ProblemFile,
    method: str = "hybrid",
    time_limit: o.TimeLimit = 60,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    gap: o.Gap = 0.0001,
    max_evaluations: o.MaxEvaluations = None,
    parameters: o.Parameters = None,
    start: o.Start = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    started = time.monotonic()
    from wdnopt.cli.solving import solve

    options = dict(context.params)
    solve(getattr(wdnopt, str(context.command.name)), options.pop("problem"), options, started)


@app.command()
def verify(
    problem: o.ProblemFile, design: Annotated[Path, typer.Argument(help="An .inp file or a result folder.")]
) -> None:
    """Have EPANET check a design against a problem, and recompute a result's bound from its certificate."""
    verification = wdnopt.verify(problem, design)
    typer.echo(verification)
    raise typer.Exit(0 if verification.passed else 1)


@app.command()
def assess(
    problem: o.ProblemFile,
    design: Annotated[
        Path | None, typer.Argument(help="An .inp file or a result folder. Default: the network as it stands.")
    ] = None,
    out: o.Out = None,
) -> None:
    """Say where a design or the network as it stands fails, and what the design costs."""
    from wdnopt.cli.solving import answer

    result = answer(lambda folder: wdnopt.assess(problem, design, out=folder), out)
    raise typer.Exit(0 if result.status == "passes" else 1)


@app.command()
def compare(
    a: Annotated[Path, typer.Argument(help="A result folder or an .inp file.")],
    b: Annotated[Path, typer.Argument(help="Another.")],
    out: Annotated[Path | None, typer.Option(help="An .html file for the page, with its map.")] = None,
) -> None:
    """Set two results or designs side by side."""
    typer.echo(wdnopt.compare(a, b, out).summary() + (f"\nWritten to {out}" if out else ""))


@app.command()
def phases(
    problem: o.ProblemFile,
    result: Annotated[Path, typer.Argument(help="The plan: a result folder or an .inp file.")],
    budgets: Annotated[str, typer.Option(help="A sum for each phase, as 1e6,500000. A last phase takes the rest.")],
    out: o.Out = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for choosing the order.")] = 60,
) -> None:
    """Part a plan into phases within budgets, so that the most failures are cured soonest."""
    from wdnopt.cli.quantities import sums
    from wdnopt.cli.solving import answer

    stated = sums(budgets)
    found = answer(lambda folder: wdnopt.phases(problem, result, stated, out=folder, time_limit=time_limit), out)
    raise typer.Exit(0 if found.status == "passes" else 1)


@app.command(cls=ListsChoices)
def export(
    source: Annotated[Path, typer.Argument(help="A result folder, or for a formulation a problem file.")],
    out: Annotated[
        Path, typer.Option(help="Of a result: .geojson, .xlsx or .graphml. Of a problem: .lp, .mps or .nl.")
    ],
    model: str | None = None,
    crs: Annotated[
        str | None, typer.Option(help="For .geojson: the network's coordinate system, as EPSG:27700.")
    ] = None,
) -> None:
    """Write a result for a GIS or a spreadsheet, or a problem's Pyomo formulation for another solver."""
    suffix = out.suffix.lower()
    is_result = source.is_dir() or source.suffix == ".json"
    if crs is not None and suffix != ".geojson":
        raise wdnopt.InputError(f"--crs: only a .geojson file has a coordinate system, and {out} is none. Drop it.")
    if is_result != (suffix in _RESULT_FORMATS) and source.exists():
        formats = ".geojson, .xlsx or .graphml" if is_result else ".lp, .mps or .nl"
        kind = "result" if is_result else "problem, and no result"
        raise wdnopt.InputError(f"{out}: {source} is a {kind}, so give a file that ends in {formats}.")
    if suffix in _RESULT_FORMATS:
        _export_result(source, out, crs)
    else:
        from wdnopt.kinds import kind_of

        problem = wdnopt.load_problem(source)
        linear, nonlinear = kind_of(problem).usual_models
        usual = nonlinear if out.suffix == ".nl" else linear
        typer.echo(wdnopt.export(problem, model or usual, out).doc)
    typer.echo(f"Written to {out}")


def _export_result(source: Path, out: Path, crs: str | None) -> None:
    result = wdnopt.load_result(source)
    if faults := result._contradictions():
        typer.echo(f"{source} is not exported: {'; '.join(faults)}. Give a folder as wdnopt wrote it.", err=True)
        raise typer.Exit(1)
    match out.suffix.lower():
        case ".geojson":
            result.to_geojson(out, crs)
        case ".xlsx":
            result.to_excel(out)
        case _:
            result.to_graphml(out)


@app.command()
def point(
    result: Annotated[Path, typer.Argument(help="A result folder of wdnopt front or wdnopt control.")],
    out: Annotated[Path, typer.Option(help="The .inp file to write.")],
    index: Annotated[int | None, typer.Argument(help="The point's number in front.csv.")] = None,
    budget: Annotated[float | None, typer.Option(help="Instead: the most resilient design within this sum.")] = None,
) -> None:
    """Write any point of a front as a verified .inp file."""
    front = wdnopt.load_result(result)
    if not hasattr(front, "write_point"):
        raise wdnopt.InputError(
            f"{result}: is a result of {front.problem}, which has no front. Give one of front or control."
        )
    if index is not None and budget is not None:
        raise wdnopt.InputError("both a point's number and --budget are given. Leave one of them out.")
    if budget is not None:
        if not hasattr(front, "best_within"):
            raise wdnopt.InputError(
                f"{result}: is a result of {front.problem}, which has no costs. Give a point's number."
            )
        index = front.best_within(budget)
    if index is None:
        raise wdnopt.InputError("no point is named. Give its number in front.csv, or --budget.")
    verification = front.write_point(index, out)
    if hasattr(front, "_described"):
        typer.echo(f"Point {front._described(index)}.")
    typer.echo(verification)
    if not verification.passed:
        raise typer.Exit(1)
    typer.echo(f"Written to {out}")


@app.command()
def init(
    network: Annotated[Path, typer.Argument(help="Your EPANET .inp file.")],
    out: Annotated[Path | None, typer.Option(help="Folder for the files. Default: the network's.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The network's code page, if it is not Unicode.")] = None,
    units: Annotated[str | None, typer.Option(help="SI or US. Default: those of the network's flow unit.")] = None,
) -> None:
    """Write a commented problem file and a sample catalogue to start from."""
    from wdnopt.starter.problem import WARNING

    path = wdnopt.init(network, out, encoding=encoding, units=units)
    typer.echo(f"Written {path}, with its tables beside it.")
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith(WARNING):
            typer.echo(line.removeprefix("# "))
    typer.echo(f'Read its limits and their exceptions, put in your own prices, then run: wdnopt size "{path}"')


@app.command()
def generate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="Folder for the problem. No file in it is overwritten.")],
    problem: Annotated[str, typer.Option(help="sizing or expansion.")] = "sizing",
    pipes: Annotated[int, typer.Option(help="Number of pipes.")] = 100,
    meshedness: Annotated[
        float | None,
        typer.Option(
            help="Loops, as a share of the most that a plane network has. Default: 0.15, and 0 for expansion."
        ),
    ] = None,
    reservoirs: Annotated[int | None, typer.Option(help="Default: one for each 150 pipes.")] = None,
    clusters: Annotated[int | None, typer.Option(help="Neighbourhoods. Default: one for each 50 pipes.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same town.")] = 0,
    network: Annotated[Path | None, typer.Option(help="For expansion: your own network, instead of a town.")] = None,
    candidates: Annotated[int, typer.Option(help="For expansion: the most candidate pipes to propose.")] = 20,
    critical: Annotated[int, typer.Option(help="For expansion: the number of critical nodes.")] = 3,
) -> None:
    """Write a seeded synthetic town and its problem file, or propose candidate pipes for your own network."""
    typer.echo(f"Written to {wdnopt.generate(**context.params)}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # ids may not fit the terminal's encoding
    try:
        app(prog_name="wdnopt")
    except wdnopt.InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"Error: {place}{error.strerror or error}. Check the disk's space and permissions.", err=True)
        sys.exit(2)
