"""``loantide panel``: data of other shapes to a panel."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer(help="Make a panel, with a row for each loan and period.", no_args_is_help=True)

Out = Annotated[Path, Option(metavar="FILE", help="Where to write the panel, as .parquet.")]
SpecOut = Annotated[Path | None, Option(metavar="FILE", help="Also write a starting spec, as .json.")]


@app.command()
def agency(
    files: Annotated[list[Path], Argument(metavar="FILES", help="In any order; plain, gzipped or zipped.")],
    out: Out,
    spec_out: SpecOut = None,
    default_months_late: Annotated[
        int, Option(metavar="N", min=1, max=24, help="A loan defaults when it is this many months late.")
    ] = 3,
) -> None:
    """From Fannie Mae's or Freddie Mac's loan-level files."""
    with reported():
        from loantide_service.cli.files import panels

        panels.from_agency(files, out, spec_out, default_months_late)


@app.command()
@reads_a_table
def loans(
    context: typer.Context,
    table: Annotated[Path, Argument(metavar="TABLE", help="A row for each loan; - reads standard input.")],
    out: Out,
    endings: Annotated[
        list[str],
        Option(metavar="VALUE:MEANING", help="An ending, and default, prepaid or censored. Once for each."),
    ],
    spec_out: SpecOut = None,
    loan: Annotated[str, Option(metavar="COLUMN", help="The loan's id.")] = "loan",
    opened: Annotated[str, Option(metavar="COLUMN", help="When it began.")] = "opened",
    closed: Annotated[str, Option(metavar="COLUMN", help="When it ended; empty while open.")] = "closed",
    ending: Annotated[str, Option(metavar="COLUMN", help="How it ended.")] = "ending",
    lgd: Annotated[str | None, Option(metavar="COLUMN", help="The realised LGD of a default.")] = None,
    frequency: Annotated[str, Option(metavar="NAME", help="monthly, quarterly or annual.")] = "monthly",
    first_period: Annotated[str | None, Option(metavar="PERIOD", help="The first period observed.")] = None,
    last_period: Annotated[str | None, Option(metavar="PERIOD", help="The last period observed.")] = None,
    carry: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="The only other columns to copy, with commas.")
    ] = None,
) -> None:
    """From one row per loan: opened, closed, and how it ended."""
    with reported():
        from loantide_service.cli.files import panels

        panels.from_loans(table, out, spec_out, context.params)
