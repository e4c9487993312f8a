"""The few kinds of HTTP call that the demo makes, as any client of the service would."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import pandas as pd

from loantide_service.cli import terminal
from loantide_service.cli.failures import CommandError

PARQUET = "application/vnd.apache.parquet"
PATIENCE_SECONDS = 600
POLL_SECONDS = 0.1


class Client:
    def __init__(self, http: httpx.Client) -> None:
        self._http = http

    def wait_until_ready(self) -> None:
        with terminal.progress("Starting the service, which compiles its kernels the first time"):
            for _ in _polls("get ready"):
                if self._http.get("/ready").status_code == 200:
                    return

    def get(self, path: str, **query: Any) -> Any:
        return self._send("GET", path, params=query).json()

    def items(self, path: str) -> list[Any]:
        page = self.get(path)
        items: list[Any] = page["items"]
        while page["next"] is not None:
            page = self.get(path, cursor=page["next"])
            items += page["items"]
        return items

    def post(self, path: str, body: Any = None) -> Any:
        return self._send("POST", path, json=body).json()

    def post_table(self, path: str, table: pd.DataFrame) -> Any:
        content, headers = table.to_parquet(index=False), {"Content-Type": PARQUET}
        return self._send("POST", path, content=content, headers=headers).json()

    def run(self, label: str, path: str, body: Any) -> Any:
        """The result of long work. Ctrl+C cancels it, or the service's next start would resume it."""
        run = self.post(path, body)
        location = f"/v1/runs/{run['id']}"
        try:
            with terminal.progress(label) as progress:
                for _ in _polls("finish a run"):
                    if run["status"] not in ("queued", "running"):
                        break
                    progress(run["progress"])
                    run = self.get(location)
        except KeyboardInterrupt:
            self._http.delete(location)
            raise
        if run["status"] != "succeeded":
            raise CommandError(
                f"{label} did not succeed: {(run['error'] or {}).get('detail', run['status'])}"
            )
        return run["result"]

    def _send(self, method: str, path: str, **request: Any) -> httpx.Response:
        answer = self._http.request(method, path, **request)
        if not answer.is_success:
            raise CommandError(f"{method} {path} answered {answer.status_code}: {answer.text}")
        return answer


@contextmanager
def connected(url: str, key: str | None = None) -> Iterator[Client]:
    headers = {"Authorization": f"Bearer {key}"} if key else None
    # A proxy named in the environment cannot reach this machine's loopback, so it is ignored.
    with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=PATIENCE_SECONDS) as http:
        try:
            yield Client(http)
        except httpx.TransportError as error:
            raise CommandError(f"The service at {url} stopped answering: {error}") from None


def _polls(goal: str) -> Iterator[None]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        yield
        time.sleep(POLL_SECONDS)
    raise CommandError(f"The service did not {goal} in {PATIENCE_SECONDS // 60} minutes.")
