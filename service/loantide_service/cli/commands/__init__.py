"""The commands and their flags. A flag has the name of the HTTP field that does the same.

The library and the service take seconds to import, so each command imports its work only when it runs.
"""

from importlib import metadata
from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.commands import (
    audit,
    comparisons,
    keys,
    models,
    panels,
    portfolios,
    service,
    simulations,
    storage,
    validation,
    vintages,
)

app = typer.Typer(
    help="Point-in-time credit risk: fit default models, score loans and simulate losses.",
    epilog="New here? Run: loantide demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group in (service, models, simulations, portfolios, comparisons, validation, vintages, storage):
    app.add_typer(group.app)
app.add_typer(panels.app, name="panel")
app.add_typer(keys.app, name="keys")
app.add_typer(audit.app, name="audit")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"loantide {metadata.version('loantide')}")
        raise typer.Exit


@app.callback()
def _loantide(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
