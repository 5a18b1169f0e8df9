"""The commands. Each imports what it needs only when it runs."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import wdnopt
from wdnopt.cli import options as o

_STARTED = time.monotonic()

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


@app.command("bound", help="Prove a lower bound, and give the gap of the design that the network holds.")
@app.command("size", help="Find the cheapest pipe sizes, and prove a lower bound on the cost.")
def _size_or_bound(
    context: typer.Context,
    problem: o.SizingInput,
    catalogue: o.Catalogue = None,
    min_pressure: o.MinPressure = None,
    max_pressure: o.MaxPressure = None,
    max_velocity: o.MaxVelocity = None,
    method: Annotated[
        str, typer.Option(help="hybrid, exact, minlp; for size also search, ils, ils+, tsol.")
    ] = "hybrid",
    time_limit: o.TimeLimit = 60,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    gap: o.Gap = 0.0001,
    max_evaluations: o.MaxEvaluations = None,
    parameters: o.Parameters = None,
    start: o.Start = None,
    out: o.Out = None,
    quiet: o.Quiet = False,
) -> None:
    from wdnopt.cli.solving import sizing_input, solve

    options = dict(context.params)
    solve(wdnopt.size if context.command.name == "size" else wdnopt.bound, sizing_input(options), options, _STARTED)


@app.command("expand", help="Find the cheapest added pipes that keep the critical nodes supplied.")
def _expand_or_control(
    context: typer.Context,
    problem: o.ProblemFile,
    method: Annotated[
        str, typer.Option(help="hybrid; for expand, enumerate, milp, alns; for control, mosa, exact.")
    ] = "hybrid",
    time_limit: o.TimeLimit = 60,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    gap: o.Gap = 0.0001,
    max_evaluations: o.MaxEvaluations = None,
    parameters: o.Parameters = None,
    start: o.Start = None,
    out: o.Out = None,
    quiet: o.Quiet = False,
) -> None:
    from wdnopt.cli.solving import solve

    options = dict(context.params)
    solve(getattr(wdnopt, str(context.command.name)), options.pop("problem"), options, _STARTED)


@app.command()
def verify(
    problem: o.ProblemFile, design: Annotated[Path, typer.Argument(help="An .inp file or a result folder.")]
) -> None:
    """Have EPANET check a design against a problem."""
    verification = wdnopt.verify(problem, design)
    typer.echo(verification)
    raise typer.Exit(0 if verification.passed else 1)


@app.command()
def export(
    problem: o.ProblemFile,
    model: Annotated[str, typer.Option(help="minlp, minlp-quadratic, polyhedral or polyhedral-quadratic.")],
    out: Annotated[Path, typer.Option(help="An .lp, .mps or .nl file.")],
) -> None:
    """Write a Pyomo formulation for another solver."""
    typer.echo(f"{wdnopt.export(problem, model, out).doc}\nWritten to {out}")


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
