"""The commands that choose between models."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from loantide_service.cli.commands.flags import CalibrationDate, HistoryFile, JsonOut, LastPeriod, SeriesFiles
from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer()


@app.command()
@reads_a_table
def select(
    context: typer.Context,
    history: HistoryFile,
    spec: Annotated[Path, Option(metavar="FILE", help="A model with every term to consider, as JSON.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A .json file, or the candidates alone as .csv, .parquet, .arrow or .xlsx."
        ),
    ] = None,
    spec_out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the chosen spec, as .json.")
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="TERM", help="A term to force in. Repeat it for each.")
    ] = None,
    transforms: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="To try for each series, or none. Default: level,change."),
    ] = None,
    max_lag_months: Annotated[int, Option(metavar="N", help="The longest lag to try for each series.")] = 24,
    scalings: Annotated[
        list[str] | None, Option(metavar="NAMES", help="To try, with commas, or none. Default: all four.")
    ] = None,
    orders: Annotated[
        list[str] | None,
        Option(metavar="P:Q", help="To try for each factor, or none. Default: 1:1,1:2,2:1,2:2."),
    ] = None,
    calibration_date: CalibrationDate = None,
    last_period: LastPeriod = None,
    series: SeriesFiles = None,
) -> None:
    """Choose a spec's terms, lags, scaling and order by AIC."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import comparisons

        search = comparisons.search(
            keep, max_lag_months, transforms=transforms, scalings=scalings, orders=orders
        )
        rows = comparisons.Rows(
            inputs.table_file(history, context.params), calibration_date, last_period, series
        )
        comparisons.select(rows, spec, search, out, spec_out)


@app.command()
@reads_a_table
def variance_inflation(
    context: typer.Context,
    history: HistoryFile,
    spec: Annotated[Path, Option(metavar="FILE", help="The model whose terms to measure, as JSON.")],
    out: JsonOut = None,
    calibration_date: CalibrationDate = None,
    last_period: LastPeriod = None,
    series: SeriesFiles = None,
) -> None:
    """Give each term's variance inflation factor."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import comparisons

        rows = comparisons.Rows(
            inputs.table_file(history, context.params), calibration_date, last_period, series
        )
        comparisons.variance_inflation(rows, spec, out)


@app.command()
def likelihood_ratio(
    restricted: Annotated[Path, Argument(metavar="RESTRICTED", help="The smaller model's file.")],
    full: Annotated[Path, Argument(metavar="FULL", help="The file of a model that it is nested in.")],
    out: JsonOut = None,
) -> None:
    """Test two nested models, fitted on the same rows."""
    with reported():
        from loantide_service.cli.files import comparisons

        comparisons.likelihood_ratio(restricted, full, out)


@app.command()
@reads_a_table
def compare_structures(
    context: typer.Context,
    history: HistoryFile,
    spec: Annotated[Path, Option(metavar="FILE", help="The model to fit, as JSON.")],
    structures: Annotated[
        list[str], Option(metavar="M:F:L", help="Numbers of macro, frailty and LGD factors, as 1:0,1:1.")
    ],
    out: JsonOut = None,
    calibration_date: CalibrationDate = None,
    last_period: LastPeriod = None,
    series: SeriesFiles = None,
) -> None:
    """Compare a joint model's factor structures by AIC and BIC."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import comparisons

        rows = comparisons.Rows(
            inputs.table_file(history, context.params), calibration_date, last_period, series
        )
        comparisons.structures(rows, spec, structures, out)
