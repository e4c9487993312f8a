"""Work that the service does in the background."""

from collections.abc import Callable, Iterable
from math import inf
from time import monotonic, sleep
from typing import Any, Self

import pandas as pd

from loantide_client._connection import Connection
from loantide_client._encoding import Document, path_of
from loantide_client._errors import ServiceError, warn

POLL_SECONDS = 0.2


class Run:
    """A run as it was last read. ``document`` has all its fields, with its ``request``."""

    def __init__(self, connection: Connection, document: Document) -> None:
        self._connection, self.document = connection, document
        self.id: str = document["id"]
        self._warned = False

    def __repr__(self) -> str:
        return f"<Run {self.id}: {self.document['kind']}, {self.status}>"

    @property
    def status(self) -> str:
        return str(self.document["status"])

    @property
    def result(self) -> Document:
        """Waits for the run, if it has not ended."""
        result: Document = self.wait().document["result"]
        return result

    def wait(self, timeout: float | None = None, *, progress: Callable[[float], None] | None = None) -> Self:
        """Return once it has succeeded. Raise ``ServiceError`` if it fails or is cancelled.

        After ``timeout`` seconds this raises ``TimeoutError``, and the run goes on. ``progress`` is told the
        share that is done, about once a second.
        """
        deadline = inf if timeout is None else monotonic() + timeout
        while not self._ended:
            asked = monotonic()
            # The service holds its answer until the run ends, for a whole number of seconds.
            held = {"Prefer": "wait=1"} if deadline - asked >= 1 else {}
            try:
                self.document = self._connection.document(
                    "GET", self._path(), headers=held, deadline=deadline
                )
            except (ConnectionError, TimeoutError, ServiceError) as error:
                error.add_note(f"Run {self.id} may still be going. Read it with client.run(id).")
                raise
            if self._ended:
                break
            if progress:
                progress(self.document["progress"])
            if monotonic() >= deadline:
                raise TimeoutError(f"Run {self.id} is still {self.status}. Wait again, or cancel it.")
            sleep(max(0, min(asked + POLL_SECONDS, deadline) - monotonic()))
        if self.status != "succeeded":
            cancelled = {"title": "Conflict", "status": 409, "detail": f"Run {self.id} was cancelled."}
            raise ServiceError(self.document["error"] or cancelled, self.id)
        if progress:
            progress(1.0)
        if not self._warned:
            self._warned = True
            result = self.document["result"]
            fitting = (result.get("fit") or {}).get("warnings", ())
            warn(dict.fromkeys([*result.get("warnings", ()), *fitting]))
        return self

    def cancel(self) -> Self:
        """A run that has succeeded or failed is refused with a 409."""
        self.document = self._connection.document("DELETE", self._path())
        return self

    def table(self, name: str) -> pd.DataFrame:
        """All the rows of one of the result's ``tables``."""
        result = self.result
        frame = self._connection.frame("GET", self._path("/tables/{}", name))
        frame.attrs |= {own: result[own] for own in ("version", "period") if own in result}
        return frame

    def report(self, *, join: Iterable["Run | str"] = (), version: int | None = None) -> str:
        """A backtest's or simulation's report as HTML, with the runs in ``join``."""
        query = {"join": [id_of(own) for own in join], "version": version}
        return self._connection.send("GET", self.wait()._path("/report"), query).text

    @property
    def _ended(self) -> bool:
        return self.status not in ("queued", "running")

    def _path(self, rest: str = "", *names: Any) -> str:
        return path_of("/v1/runs/{}" + rest, self.id, *names)


def id_of(run: Run | str) -> str:
    return run.wait().id if isinstance(run, Run) else run
