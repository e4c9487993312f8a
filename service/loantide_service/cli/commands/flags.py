"""The arguments and flags that several commands take."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

TABLE_HELP = "CSV, xlsx, Parquet, Arrow or JSON; - reads standard input."

ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A model file, or a version saved from the service.")
]
ModelOut = Annotated[
    Path | None,
    Option(metavar="FILE", help="Where to write the model, as JSON. Not needed if the output is piped."),
]
HistoryFile = Annotated[
    Path, Argument(metavar="HISTORY", help=f"A row for each loan and period. {TABLE_HELP}")
]
PortfolioFile = Annotated[
    Path, Argument(metavar="PORTFOLIO", help=f"Loans with their exposures. {TABLE_HELP}")
]
RequestFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="The HTTP request's JSON, less its table. Flags override it."),
]
JsonOut = Annotated[Path | None, Option(metavar="FILE", help="A .json file. Piped output is JSON.")]
CalibrationDate = Annotated[
    datetime | None,
    Option(
        metavar="YYYY-MM-DD",
        formats=["%Y-%m-%d"],
        help="Use no period that ends later. Required if periods are numbered.",
    ),
]
LastPeriod = Annotated[str | None, Option(metavar="PERIOD", help="The last period to fit on.")]
HorizonMonths = Annotated[int, Option(metavar="N", min=1, help="How many months to look ahead.")]
Period = Annotated[
    str | None,
    Option("--period", metavar="PERIOD", help="The horizon's first period, if not the model's coming one."),
]
Lgd = Annotated[
    float | None, Option(metavar="FRACTION", help="Loss given default, for loans without their own.")
]
PrepaymentRate = Annotated[
    float | None,
    Option(metavar="FRACTION", help="The share that prepays in a year, for a model without prepayment."),
]
FixedLgd = Annotated[bool, Option("--fixed-lgd", help="Hold the model's LGD at its mean.")]
Paths = Annotated[int, Option(metavar="N", help="How many paths to draw.")]
Seed = Annotated[int | None, Option(metavar="N", help="Drawn and recorded, if not given.")]
SeriesFiles = Annotated[
    list[str] | None,
    Option(metavar="NAME=FILE", help="A macro series that terms read. NAME defaults to the file's stem."),
]
UnknownLevels = Annotated[
    list[str] | None,
    Option(metavar="COLUMN:LEVEL", help="The level to use for a category never seen. Once for each column."),
]


def is_given(context: Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
