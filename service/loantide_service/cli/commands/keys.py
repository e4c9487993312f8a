"""The commands that manage API keys."""

from typing import Annotated

import typer
from typer import Argument, Option

from loantide_service.access.scopes import SCOPES
from loantide_service.cli.failures import reported

app = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)

Name = Annotated[str, Argument(metavar="NAME", help="Stands for the key in the audit log.")]


@app.command()
def create(
    name: Name,
    scope: Annotated[
        list[str],
        Option("--scope", metavar="SCOPE", help=f"Repeat it, or use commas: {', '.join(SCOPES)}."),
    ],
    expires_at: Annotated[
        str | None, Option(metavar="TIME", help="Such as 2030-01-31 or 2030-01-31T17:00, in UTC.")
    ] = None,
    requests_per_minute: Annotated[
        int | None, Option(metavar="N", help="In place of LOANTIDE_REQUESTS_PER_MINUTE.")
    ] = None,
    max_queued_runs: Annotated[
        int | None, Option(metavar="N", help="In place of LOANTIDE_MAX_QUEUED_RUNS.")
    ] = None,
) -> None:
    """Create a key and print it, this once. From the first key on, every caller needs one."""
    with reported():
        from loantide_service.cli.installation import keys

        keys.create(
            name=name,
            scopes=[own.strip() for given in scope for own in given.split(",")],
            expires_at=expires_at,
            requests_per_minute=requests_per_minute,
            max_queued_runs=max_queued_runs,
        )


@app.command("list")
def list_all() -> None:
    """List every key that was ever made, without the secrets."""
    with reported():
        from loantide_service.cli.installation import keys

        keys.show()


@app.command()
def revoke(name: Name) -> None:
    """Revoke a key for good, from the next request in any process."""
    with reported():
        from loantide_service.cli.installation import keys

        keys.revoke(name)
