"""The commands that simulate losses."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from loantide_service.cli.commands.flags import (
    TABLE_HELP,
    FixedLgd,
    HorizonMonths,
    Lgd,
    ModelFile,
    Paths,
    Period,
    PortfolioFile,
    PrepaymentRate,
    RequestFile,
    Seed,
    SeriesFiles,
    UnknownLevels,
    is_given,
)
from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer()


@app.command()
@reads_a_table
def simulate(
    context: typer.Context,
    model: ModelFile,
    portfolio: PortfolioFile,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .json, .csv, .parquet or .arrow file. Piped output is JSON."),
    ] = None,
    scenarios: Annotated[
        Path | None, Option(metavar="FILE", help="A JSON list of scenarios. Without it, the baseline runs.")
    ] = None,
    request: RequestFile = None,
    table: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For --out: periods, segments, segment_periods or contributions.",
        ),
    ] = None,
    lgd: Lgd = None,
    fixed_lgd: FixedLgd = False,
    prepayment_rate: PrepaymentRate = None,
    paths: Paths = 100_000,
    seed: Seed = None,
    horizon_months: HorizonMonths = 12,
    horizons_months: Annotated[
        list[str] | None, Option(metavar="MONTHS", help="Several horizons of the same paths, with commas.")
    ] = None,
    levels: Annotated[
        list[str], Option(metavar="FRACTIONS", help="The levels of VaR and expected shortfall, with commas.")
    ] = ["0.99,0.999"],  # noqa: B006 (typer copies it)
    period: Period = None,
    unknown_level: UnknownLevels = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the distributions, as .png, .svg or .pdf.")
    ] = None,
    series: SeriesFiles = None,
) -> None:
    """Simulate a portfolio's losses, at baseline or under shocks."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import simulations

        flags = {
            "lgd": lgd,
            "fixed_lgd": fixed_lgd,
            "prepayment_rate": prepayment_rate,
            "horizons_months": inputs.listed_values(horizons_months),
            "paths": paths,
            "seed": seed,
            "horizon_months": horizon_months,
            "levels": inputs.listed_values(levels),
        }
        given = {name: own for name, own in flags.items() if is_given(context, name)}
        simulations.simulate(
            model,
            inputs.table_file(portfolio, context.params),
            out,
            series=series,
            request=inputs.simulation(request, scenarios, given),
            period=period,
            unknown_level=unknown_level,
            plot=plot,
            table=table,
            documents=[request, scenarios],
        )


@app.command()
@reads_a_table
def impulse_responses(
    context: typer.Context,
    model: ModelFile,
    portfolio: Annotated[
        Path | None, Argument(metavar="[PORTFOLIO]", help=f"For losses too. {TABLE_HELP}")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A .json file, or a table.")] = None,
    factor: Annotated[
        list[str] | None, Option(metavar="NAME", help="A factor to shock. All if not given.")
    ] = None,
    size: Annotated[float, Option(metavar="X", help="The shock's size.")] = 1.0,
    unit: Annotated[str, Option(metavar="NAME", help="sd or logit.")] = "sd",
    horizon_months: HorizonMonths = 48,
    level: Annotated[float, Option(metavar="FRACTION", help="Of the loss quantile.")] = 0.99,
    start: Annotated[
        list[str] | None, Option(metavar="NAME=X", help="A factor's value before the shock.")
    ] = None,
    lgd: Lgd = None,
    fixed_lgd: FixedLgd = False,
    paths: Paths = 20_000,
    seed: Seed = None,
    period: Period = None,
    unknown_level: UnknownLevels = None,
    series: SeriesFiles = None,
) -> None:
    """Trace a shock to each factor through the factors, the macro variables and a portfolio's losses."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import responses

        fields = ("size", "unit", "horizon_months", "level", "paths", "seed", "lgd", "fixed_lgd")
        request = responses.impulse(factor, start, **{name: context.params[name] for name in fields})
        file = inputs.table_file(portfolio, context.params) if portfolio else None
        responses.impulse_responses(
            model, file, out, series=series, request=request, period=period, unknown_level=unknown_level
        )
