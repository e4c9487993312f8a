"""The commands that start the service or a worker."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from loantide_service.cli.failures import reported

app = typer.Typer()


@app.command()
def demo(
    loans: Annotated[
        int, Option(metavar="N", min=1_000, max=100_000, help="Loans alive in each month.")
    ] = 10_000,
) -> None:
    """Take a synthetic mortgage book through the whole job, over HTTP.

    It leaves a new model in the SQLite database in LOANTIDE_HOME, for `loantide serve`.
    """
    with reported():
        from loantide_service.cli.demo.story import run_demo

        run_demo(loans)


@app.command()
def serve(
    host: Annotated[str, Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="The port; 0 takes a free one.")] = 8000,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="A PEM certificate, for HTTPS.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key, if kept apart.")] = None,
) -> None:
    """Migrate the database and serve the HTTP API. With no keys set up, it serves loopback only.

    Settings come from LOANTIDE_HOME, LOANTIDE_DATABASE_URL and LOANTIDE_THREADS.
    """
    with reported():
        from loantide_service.cli.installation import serving

        serving.serve(host, port, tls_cert, tls_key)


@app.command()
def worker() -> None:
    """Work on queued runs, without serving.

    Give it the LOANTIDE_DATABASE_URL and LOANTIDE_DATASETS_URL of the service.
    """
    with reported():
        from loantide_service.cli.installation.worker import work

        work()
