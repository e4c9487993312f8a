"""What a running service holds, for its routes and its runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from starlette.requests import Request

from loantide_service.database import Database, StartupError
from loantide_service.datasets.store import Datasets
from loantide_service.panels.uploads import Uploads
from loantide_service.registry.selection import Registry
from loantide_service.runs.workers import Workers
from loantide_service.scratch import Scratch
from loantide_service.settings import Settings

GENERATION = "loantide.generation"
"""Where a request's scope holds the database's generation, as it was when the request came."""


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with _writing_to(settings.home):
            self._scratch = Scratch(_folder(settings.home / "scratch"))
        self.scratch = self._scratch.path
        self.database = Database(settings)
        self.database.migrate()
        url = settings.datasets_url or str(_folder(settings.home / "datasets"))
        self.datasets = Datasets(self.database, url, self.scratch)
        self.uploads = Uploads(url)
        self.registry = Registry(self.database)
        self.workers = Workers(self.database, settings.workers, settings.lease_seconds)
        self.closing = self.workers.closing
        """Set once the process begins to shut down."""

    def close(self) -> None:
        self.database.close()
        self._scratch.close()


def context_of(request: Request) -> Context:
    context: Context = request.app.state["context"]
    return context


def _folder(path: Path) -> Path:
    with _writing_to(path.parent):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(exist_ok=True)
    return path.resolve()


@contextmanager
def _writing_to(home: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StartupError(
            f"{home} cannot be written to: {error.strerror}. Set LOANTIDE_HOME to a folder that can."
        ) from None
