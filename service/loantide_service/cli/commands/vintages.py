"""The commands of the vintage reports."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.commands.flags import (
    HistoryFile,
    HorizonMonths,
    ModelFile,
    SeriesFiles,
    UnknownLevels,
)
from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer()

TableOut = Annotated[
    Path | None,
    Option(metavar="FILE", help="A .csv, .parquet, .arrow, .xlsx or .json file. Piped output is CSV."),
]


@app.command()
def vintage_effects(
    model: ModelFile,
    out: TableOut = None,
    reference: Annotated[
        list[str] | None,
        Option(metavar="COLUMN:VALUE", help="The loan at origination, if not the average one. Repeat it."),
    ] = None,
    horizon_months: HorizonMonths = 120,
    series: SeriesFiles = None,
) -> None:
    """Give the marginal vintage effect among survivors, by age."""
    with reported():
        from loantide_service.cli.files import vintages

        vintages.effects(model, out, series, reference or [], horizon_months)


@app.command("vintage-curves", help="Give a panel's cumulative default and prepayment by vintage and age.")
@app.command("past-hazards", help="Give what a panel's remaining loans have survived, to add to a tape.")
@reads_a_table
def over_a_panel(
    context: typer.Context,
    model: ModelFile,
    history: HistoryFile,
    out: TableOut = None,
    unknown_level: UnknownLevels = None,
    escape: Annotated[
        bool, Option(help="In CSV, put an apostrophe before text that a spreadsheet would run.")
    ] = True,
    series: SeriesFiles = None,
) -> None:
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import vintages

        file = inputs.table_file(history, context.params)
        vintages.over_a_panel(context.command.name or "", model, file, out, series, unknown_level, escape)
