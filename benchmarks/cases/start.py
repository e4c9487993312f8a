"""A second start of the service, against a process that imports the packages that it starts with."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.comparison import Row, race, require
from benchmarks.servers import installation, started

DEPENDENCIES = (
    "alembic.command",
    "fastapi",
    "fastapi_offline",
    "fsspec",
    "httpx",
    "jinja2",
    "jwt",
    "numba",
    "pandas",
    "prometheus_client",
    "pyarrow.parquet",
    "pydantic_settings",
    "python_multipart",
    "rich.console",
    "scipy.linalg",
    "scipy.special",
    "sqlalchemy",
    "typer",
    "uvicorn",
)
# Like the service, it collects garbage seldom and is not timed as it tidies up.
RIVAL = f"import gc, os; gc.set_threshold(50_000, 20, 20); import {', '.join(DEPENDENCIES)}; os._exit(0)"
LIST_MODULES = "import sys, loantide_service.cli.installation.serving; print(*sys.modules)"


def run() -> Iterator[Row]:
    with installation() as environment:
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        loaded = subprocess.check_output([sys.executable, "-c", LIST_MODULES], env=environment, text=True)
        require(set(DEPENDENCIES) <= set(loaded.split()), "the rival imports only what the service does")

        def ours() -> None:
            with started("loantide_service", environment):
                pass

        def imports() -> None:
            subprocess.run([sys.executable, "-c", RIVAL], env=environment, check=True)

        # The round that is not counted is the first start, which makes the database and fills the caches.
        seconds, rival_seconds = race(ours, imports)
    yield Row(
        "Second start to `/ready`", seconds, "importing the dependencies", rival_seconds, "s", "at most", 2
    )
