"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProblemFile = Annotated[Path, Argument(help="A problem file (.toml).", metavar="PROBLEM")]
SizingInput = Annotated[Path, Argument(help="A problem file (.toml), or a network (.inp).", metavar="PROBLEM")]

_LIMITS, _RUN = "With a network instead of a problem file", "Run"
Catalogue = Annotated[Path | None, Option(help="The price list (.csv or .xlsx).", rich_help_panel=_LIMITS)]
MinPressure = Annotated[
    str | None,
    Option(
        help="At every junction, in metres or with its unit: 28, 40psi, 92ft, 275kPa, 2.75bar.", rich_help_panel=_LIMITS
    ),
]
MaxPressure = Annotated[str | None, Option(help="Likewise.", rich_help_panel=_LIMITS)]
MaxVelocity = Annotated[
    str | None, Option(help="In every pipe, in m/s or with its unit: 1.5, 5ft/s.", rich_help_panel=_LIMITS)
]
Units = Annotated[
    str | None,
    Option(help="SI or US, for the summary, report and tables. Default: as the limits.", rich_help_panel=_LIMITS),
]

TimeLimit = Annotated[float, Option(help="Seconds for the whole command.", rich_help_panel=_RUN)]
Seed = Annotated[int, Option(help="Seed of the random choices.", rich_help_panel=_RUN)]
Workers = Annotated[int | None, Option(help="Tasks at once. Default: 2, or 1 on one core.", rich_help_panel=_RUN)]
Gap = Annotated[float, Option(help="Stop at this gap: 0.02 is 2%.", rich_help_panel=_RUN)]
MaxEvaluations = Annotated[
    int | None,
    Option(
        help="Designs or steps that each task may try. With it, a seed gives the same design again.",
        rich_help_panel=_RUN,
    ),
]
Parameters = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter of the method.", rich_help_panel=_RUN)
]
Start = Annotated[Path | None, Option(help="A design to start from: .inp file or result folder.", rich_help_panel=_RUN)]
Out = Annotated[Path | None, Option(help="Folder for the result. Default: a new wdnopt-out.", rich_help_panel=_RUN)]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the tasks on this Dask scheduler.", rich_help_panel=_RUN)
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.", rich_help_panel=_RUN)]
