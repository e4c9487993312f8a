"""The commands that validate a model."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.commands.flags import HistoryFile, LastPeriod, RequestFile, Seed, SeriesFiles
from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer()


@app.command()
@reads_a_table
def backtest(
    context: typer.Context,
    history: HistoryFile,
    spec: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A model to test, as JSON, named by its file. Repeat it for each."),
    ] = None,
    request: RequestFile = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The report as .html, the figures as .json, or the windows as a table."),
    ] = None,
    first_period: Annotated[str | None, Option(metavar="PERIOD", help="The first period forecast.")] = None,
    last_period: LastPeriod = None,
    seed: Seed = None,
    series: SeriesFiles = None,
) -> None:
    """Test specs on periods that they were not fitted on."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import validation

        flags = {"first_period": first_period, "last_period": last_period, "seed": seed}
        validation.backtest(
            inputs.table_file(history, context.params), spec or [], request, flags, series, out
        )
