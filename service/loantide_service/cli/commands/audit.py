"""The commands that read the audit log."""

from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.failures import reported

app = typer.Typer(help="Read and verify the audit log in the service's database.", no_args_is_help=True)


@app.command("list")
def list_events(
    caller: Annotated[str | None, Option(metavar="NAME", help="Such as key:modelling.")] = None,
    action: Annotated[
        str | None, Option(metavar="NAME", help="Such as version.approved, or version for all of those.")
    ] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Only this model's events.")] = None,
    since: Annotated[
        str | None, Option(metavar="TIME", help="At or after this date or time, in UTC.")
    ] = None,
    before: Annotated[str | None, Option(metavar="TIME", help="Before this date or time.")] = None,
) -> None:
    """Print the events as JSON, one a line, the oldest first."""
    with reported():
        from loantide_service.cli.installation import audit

        audit.list_events(caller=caller, action=action, model=model, since=since, before=before)


@app.command()
def verify(
    head: Annotated[
        str | None,
        Option(metavar="HASH", help="What an earlier verification printed. It must still be there."),
    ] = None,
) -> None:
    """Check the hash chain and the stored versions. Print the head, or name the first fault and fail."""
    with reported():
        from loantide_service.cli.installation import audit

        audit.verify(head)
