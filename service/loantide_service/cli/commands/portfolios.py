"""The commands on a portfolio whose request is a JSON file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.commands.flags import (
    Lgd,
    ModelFile,
    Period,
    PortfolioFile,
    RequestFile,
    SeriesFiles,
    UnknownLevels,
)
from loantide_service.cli.commands.reading_flags import reads_a_table
from loantide_service.cli.failures import reported

app = typer.Typer()

Out = Annotated[
    Path | None, Option(metavar="FILE", help="A .json file for the totals, or a table for the loans.")
]


@app.command()
@reads_a_table
def provision(
    context: typer.Context,
    model: ModelFile,
    portfolio: PortfolioFile,
    request: RequestFile = None,
    out: Out = None,
    lgd: Lgd = None,
    previous: Annotated[
        Path | None,
        Option(metavar="FILE", help="The last provision's loans, from which probation carries on."),
    ] = None,
    period: Period = None,
    unknown_level: UnknownLevels = None,
    series: SeriesFiles = None,
) -> None:
    """Stage a portfolio and measure its expected credit loss under IFRS 9."""
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import portfolios

        file, version = inputs.table_file(portfolio, context.params), inputs.version(model, series, period)
        flags = {"lgd": lgd, "unknown_levels": inputs.unknown_levels(unknown_level, version.spec) or None}
        portfolios.work("provision", version, file, request, flags, out, model, previous)


@app.command("capital", help="Give a portfolio's IRB risk weights and expected loss.")
@app.command("reverse-stress", help="Find the smallest shock that brings a given loss.")
@reads_a_table
def on_a_portfolio(
    context: typer.Context,
    model: ModelFile,
    portfolio: PortfolioFile,
    request: RequestFile = None,
    out: Out = None,
    lgd: Lgd = None,
    period: Period = None,
    unknown_level: UnknownLevels = None,
    series: SeriesFiles = None,
) -> None:
    with reported():
        from loantide_service.cli import inputs
        from loantide_service.cli.files import portfolios

        file, version = inputs.table_file(portfolio, context.params), inputs.version(model, series, period)
        flags = {"lgd": lgd, "unknown_levels": inputs.unknown_levels(unknown_level, version.spec) or None}
        portfolios.work(context.command.name or "", version, file, request, flags, out, model)
